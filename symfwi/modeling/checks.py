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

# The Taylor test's smallest change, as a share of the model's values.
_SMALLEST_STEP = 1e-4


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
    random = np.random.default_rng(seed)
    exact = pinned(solver, model, survey).replace(dtype="float64")
    wavelets = [list(random.normal(size=(len(shot.sources), survey.nt))) for shot in survey]
    noisy = with_wavelets(survey, wavelets)
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        gathers = exact.simulate(model, noisy)
        data = [_random_data(gather, random) for gather in gathers]
        backpropagated = exact.backpropagate(model, noisy, data)

    forward = 0.0
    for gather, shot_data in zip(gathers, data):
        for name in gather:
            forward += np.sum(gather[name] * shot_data[name])
    backward = 0.0
    for shot, by_source in zip(noisy, backpropagated):
        for source, returned in zip(shot.sources, by_source):
            backward += source.wavelet @ returned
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
    # A fixed speed keeps the time step and the absorbing layers the same for all the models.
    speed = solver.max_speed or 1.1 * max(solver.wave_speeds(model))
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

    def misfit_at(step: float) -> float:
        values = {name: model[name] + step * change for name, change in direction.items()}
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            return exact.misfit(model.replace(values), survey, observed, misfit=misfit)

    h = _SMALLEST_STEP
    steps = (4 * h, 2 * h, h)
    ahead = {step: misfit_at(step) for step in steps}
    remainders = tuple(abs(ahead[step] - value - step * slope) for step in steps)
    order, _ = np.polyfit(np.log(steps), np.log(np.maximum(remainders, 1e-300)), 1)

    # The central difference of fourth order: J' = (8 (J(h) - J(-h)) - (J(2h) - J(-2h))) / (12 h).
    near = ahead[h] - misfit_at(-h)
    far = ahead[2 * h] - misfit_at(-2 * h)
    central = (8 * near - far) / (12 * h)
    return TaylorTest(steps, remainders, float(order), abs(central / slope - 1))


def _random_data(gather: Gather, random: np.random.Generator) -> Gather:
    """Noise plus the traces, so that no component is lost to its units or to cancellation."""
    data = {}
    for name, traces in gather.items():
        size = np.sqrt(np.mean(traces**2)) or 1.0
        data[name] = (traces / size + random.normal(size=traces.shape)) / size
    return data


def _silence(shot: Shot, nt: int) -> Gather:
    return {name: np.zeros((len(positions), nt)) for name, positions in shot.positions.items()}
