"""Checks of an adjoint and a gradient that users can run on their own equation."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed, silence
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ResolutionWarning, SurveyError
from symfwi.modeling.discretise import pinned
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.gradient import given
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.modeling.solver import Solver, check_solver

# The Taylor test's smallest change, as a fraction of the model's values. The Hessian's remainder
# needs a larger one to stay above round-off.
_SMALLEST_STEP = 1e-4
_SMALLEST_FOR_HESSIAN = 1e-3


@dataclass(frozen=True)
class TaylorTest:
    """How well a gradient, and perhaps the Hessian, predict the misfit along one direction.

    Attributes:
        steps: The sizes of the changes, relative to the model's values.
        remainders: What the prediction leaves at each step.
        order: The rate at which the remainders fall: 2 for a right gradient, 1 for a wrong one,
            and 3 or more with a right Hessian.
        error: The relative difference between the highest derivative and a central difference.
    """

    steps: tuple[float, ...]
    remainders: tuple[float, ...]
    order: float
    error: float


def dot_test(solver: Solver, model: Model, survey: Survey, *, seed: int = 0) -> float:
    """The relative difference between `<F w, d>` and `<w, F* d>`, in float64: about 1e-14.

    F maps wavelets and any initial fields to traces. The survey gives the geometry and those
    fields; the wavelets and d are random. This shows that the adjoint is exact, not that the
    equation is the one you meant.

    Args:
        solver: The system and its discretisation.
        model: The model, in SI units.
        survey: The shots.
        seed: The same seed gives the same random numbers.

    Returns:
        The relative difference.

    Example:
        >>> fw.dot_test(solver, model, survey) < 1e-12
        True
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
        backward = _through_initial_fields(exact, model, noisy, data)

    forward = 0.0
    for gather, shot_data in zip(gathers, data):
        for name in gather:
            forward += np.sum(gather[name] * shot_data[name])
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
    hessian: bool = False,
    seed: int = 0,
) -> TaylorTest:
    """Compare the exact gradient, in float64, with the misfit along a random direction.

    Each entry changes in proportion to its value, so zeros stay. `observed` defaults to silence.
    With `hessian`, the prediction includes `Solver.hessian_product`, and is of second order.

    Args:
        solver: The system and its discretisation.
        model: The model, in SI units.
        survey: The shots.
        observed: The traces to match, laid out as `solver.simulate` returns them.
        parameters: Those to change; all by default.
        misfit: One of `misfits`, or a function as in `Solver.gradient`.
        hessian: Whether to check the Hessian too.
        seed: The same seed gives the same random numbers.

    Returns:
        A `TaylorTest`. For a right gradient its `order` is 2, and its `error` about 1e-6 or less.

    Example:
        >>> round(fw.taylor_test(solver, model, survey, observed).order)
        2
    """
    check_solver(solver)
    # A fixed speed keeps the time step and the absorbing layers the same for all the models.
    speed = solver.max_speed or 1.1 * max(solver.wave_speeds(model))
    exact = pinned(solver, model, survey).replace(dtype="float64", storage="full", max_speed=speed)
    if observed is None:
        observed = [silence(survey, index) for index in range(len(survey))]
    value, gradient = exact.gradient(model, survey, observed, parameters=parameters, misfit=misfit)
    random = np.random.default_rng(seed)
    direction = {name: model[name] * random.uniform(-1, 1, model[name].shape) for name in gradient}
    slope = _along(direction, gradient)
    if slope == 0:
        raise SurveyError(
            "The gradient is zero, so there is nothing to test. Give data that differ from "
            "the model's, and parameters that are not zero everywhere."
        )

    def misfit_at(step: float) -> float:
        values = {name: model[name] + step * change for name, change in direction.items()}
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            return exact.misfit(model.replace(values), survey, observed, misfit=misfit)

    curvature = 0.0
    if hessian:
        options: dict[str, Any] = {"parameters": gradient, "misfit": misfit}
        curvature = _along(
            direction, exact.hessian_product(model, survey, observed, direction, **options)
        )

    h = _SMALLEST_FOR_HESSIAN if hessian else _SMALLEST_STEP
    steps = (4 * h, 2 * h, h)
    rise = {step: misfit_at(step) - value for step in (*steps, -h, -2 * h)}

    def remainder(step: float) -> float:
        return abs(rise[step] - step * slope - step**2 / 2 * curvature)

    remainders = tuple(map(remainder, steps))
    if hessian:
        # The terms of third and fourth order may cancel on one side, but not on both.
        rise[-4 * h] = misfit_at(-4 * h) - value
        remainders = tuple(max(remainder(step), remainder(-step)) for step in steps)
    order, _ = np.polyfit(np.log(steps), np.log(np.maximum(remainders, 1e-300)), 1)

    # Central differences of fourth order.
    if hessian:
        central = (16 * (rise[h] + rise[-h]) - (rise[2 * h] + rise[-2 * h])) / (12 * h**2)
    else:
        central = (8 * (rise[h] - rise[-h]) - (rise[2 * h] - rise[-2 * h])) / (12 * h)
    error = abs(central / (curvature if hessian else slope) - 1)
    return TaylorTest(steps, remainders, float(order), error)


def _through_initial_fields(
    solver: Solver, model: Model, survey: Survey, data: list[Gather]
) -> float:
    """The initial fields' share of `<w, F* d>`."""
    if not any(shot.initial for shot in survey):
        return 0.0
    run = prepare(solver, model, survey)
    _, gradient, _ = run.gradient(lambda index: partial(given, data[index]), [], "checkpoint")
    return sum(_along(shot.initial, found) for shot, found in zip(survey, gradient.initial))


def _along(direction: Mapping[str, NDArray], gradient: Mapping[str, NDArray]) -> float:
    return sum(float(np.sum(gradient[name] * change)) for name, change in direction.items())


def _random_data(gather: Gather, random: np.random.Generator) -> Gather:
    """Noise plus the traces, so that no component is lost to its units or to cancellation."""
    data = {}
    for name, traces in gather.items():
        size = np.sqrt(np.mean(traces**2)) or 1.0
        data[name] = (traces / size + random.normal(size=traces.shape)) / size
    return data
