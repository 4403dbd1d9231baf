"""Checks of an adjoint and a gradient that users can run on their own equation."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed
from symfwi.data.survey import Shot, Survey, with_wavelets
from symfwi.errors import ResolutionWarning, SurveyError
from symfwi.modeling.discretise import pinned
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.modeling.solver import Solver, check_solver


@dataclass(frozen=True)
class TaylorTest:
    """How well a gradient predicts the misfit along one direction.

    Attributes:
        steps: The sizes of the changes, relative to the model's values.
        remainders: What the first-order prediction leaves at each step.
        order: The rate at which the remainders fall: 2 for a right gradient, 1 for a wrong one.
        error: The relative difference between the gradient and a central difference.
    """

    steps: tuple[float, ...]
    remainders: tuple[float, ...]
    order: float
    error: float


def dot_test(solver: Solver, model: Model, survey: Survey, *, seed: int = 0) -> float:
    """The relative difference between `<F w, d>` and `<w, F* d>`, in float64: about 1e-14.

    F maps wavelets to traces. The survey gives the geometry; w and d are random. This shows that
    the adjoint is exact, not that the equation is the one you meant.
    """
    check_solver(solver)
    random, exact = (
        np.random.default_rng(seed),
        pinned(solver, model, survey).replace(dtype="float64"),
    )
    noise = [random.normal(size=(len(shot.sources), survey.nt)) for shot in survey]
    noisy = with_wavelets(survey, [list(rows) for rows in noise])
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        traces = exact.simulate(model, noisy)
        probes = [
            {name: _probe(array, random) for name, array in gather.items()} for gather in traces
        ]
        returned = exact.backpropagate(model, noisy, probes)
    forward = sum(
        np.sum(gather[n] * probe[n]) for gather, probe in zip(traces, probes) for n in probe
    )
    backward = sum(
        s.wavelet @ w for shot, found in zip(noisy, returned) for s, w in zip(shot.sources, found)
    )
    if not forward and not backward:
        raise SurveyError(
            "No wave reaches a receiver, so there is nothing to test. Record for longer."
        )
    return float(abs(forward - backward) / max(abs(forward), abs(backward)))


def taylor_test(
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: Observed | None = None,
    *,
    parameters: Iterable[str] | None = None,
    misfit: Misfit = least_squares,
    seed: int = 0,
) -> TaylorTest:
    """Compare the exact gradient, in float64, with the misfit along a random direction.

    Each entry changes in proportion to its value, so zeros stay. `observed` defaults to silence.
    """
    check_solver(solver)
    speed = solver.max_speed or 1.1 * solver.wave_speeds(model)[1]
    exact = pinned(solver, model, survey).replace(dtype="float64", storage="full", max_speed=speed)
    if observed is None:
        observed = [_silence(shot, survey.nt) for shot in survey]
    value, gradient = exact.gradient(model, survey, observed, parameters=parameters, misfit=misfit)
    random = np.random.default_rng(seed)
    direction = {name: model[name] * random.uniform(-1, 1, model[name].shape) for name in gradient}
    slope = sum(float(np.sum(gradient[name] * change)) for name, change in direction.items())
    if slope == 0:
        raise SurveyError(
            "The gradient is zero, so there is nothing to test. Give data that differ from "
            "the model's, and parameters that are not zero everywhere."
        )

    def at(step: float) -> float:
        changed = model.replace({name: model[name] + step * d for name, d in direction.items()})
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            return exact.misfit(changed, survey, observed, misfit=misfit)

    steps = (4e-4, 2e-4, 1e-4)
    ahead = [at(step) for step in steps]
    remainders = [abs(found - value - step * slope) for step, found in zip(steps, ahead)]
    central = (8 * (ahead[2] - at(-steps[2])) - (ahead[1] - at(-steps[1]))) / (12 * steps[2])
    order = np.polyfit(np.log(steps), np.log(np.maximum(remainders, 1e-300)), 1)[0]
    return TaylorTest(steps, tuple(remainders), float(order), abs(central / slope - 1))


def _probe(traces: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Noise plus the traces, so that no component is lost to its units or to cancellation."""
    size = np.sqrt(np.mean(traces**2)) or 1.0
    return (traces / size + random.normal(size=traces.shape)) / size


def _silence(shot: Shot, nt: int) -> Gather:
    return {name: np.zeros((len(positions), nt)) for name, positions in shot.positions.items()}
