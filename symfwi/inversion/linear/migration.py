"""Images of what scatters waves in a background model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.data.model import Model
from symfwi.data.records import Gather, GatherReader, Observed
from symfwi.data.survey import Survey
from symfwi.errors import OptionError
from symfwi.inversion.linear.jacobian import Jacobian
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.objective.scaling import illumination, volumes
from symfwi.inversion.problem.bounds import Mask
from symfwi.modeling.prepare import checked_records, prepare
from symfwi.modeling.runs.gradient import Score, given
from symfwi.modeling.shots.born import Change, change_only
from symfwi.modeling.solver import Solver, check_solver

# The illumination is averaged over two wavelengths, in radians, lest its noise mottle the image.
_BLUR = 4 * np.pi


def migrate(
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: Observed,
    *,
    parameters: Iterable[str] | None = None,
    mask: Mask | None = None,
    iterations: int = 1,
    scattered: bool = False,
) -> dict[str, NDArray]:
    """The change of a background model whose Born traces explain the data, in the model's units.

    One iteration is reverse-time migration, corrected for illumination and scaled to fit. More are
    least-squares migration by conjugate gradients. Traces wait in a temporary file.

    Args:
        solver: The system and its discretisation.
        model: The background model.
        survey: The shots.
        observed: The traces, laid out as `solver.simulate` returns them.
        parameters: The parameters to image; all by default.
        mask: True where the image may differ from zero.
        iterations: Each costs about two gradients.
        scattered: Whether the background's own waves are already out of the data.

    Returns:
        The image: an array for each parameter, in its unit.

    Example:
        >>> fw.migrate(solver, model, survey, observed)["vp"].shape
        (40, 30)
    """
    check_solver(solver)
    if not is_count(iterations):
        raise OptionError(f"iterations={iterations!r} must be a whole number, 1 or more.")
    if solver.storage == "auto":
        # An image needs no exact transpose, and sampling is the faster way where it fits.
        solver = solver.replace(storage=solver.plan(model, survey, parameters=parameters).storage)
    jacobian = Jacobian(solver, model, survey, parameters=parameters, mask=mask)
    downhill = _migrated(jacobian, checked_records(solver, observed, survey), scattered)
    if not downhill.any():
        return jacobian.unpack_model(downhill)
    scale = _compensation(jacobian)
    return jacobian.unpack_model(scale * _solved(jacobian, scale, scale * downhill, iterations))


def _migrated(jacobian: Jacobian, observed: Observed, scattered: bool) -> NDArray:
    """Jᵀ d, where d is what the background leaves of the data."""
    solver = jacobian._solver
    survey = jacobian._survey
    record = partial(GatherReader, observed, survey)
    if scattered:
        return jacobian._backprojected(lambda index: partial(_recorded, record(index)), observed)
    run = prepare(solver, jacobian._model, survey, observed)
    data = TraceCache()
    residuals = run.forward(lambda index: partial(_unexplained, record(index), solver.dtype))
    for index, residual in enumerate(residuals):
        data[index] = residual
    return _transposed(jacobian, data)


def _compensation(jacobian: Jacobian) -> NDArray:
    """One over the root of the illumination, which the image of white noise shows."""
    # One stream of numbers runs through all shots, and each is told where its part begins.
    random = np.random.default_rng(0)
    starts = []
    for shapes in jacobian._shapes:
        starts.append(random.bit_generator.state)
        for shape in shapes.values():
            random.normal(size=shape)
    noise = jacobian._backprojected(lambda index: partial(_white, starts[index]))
    unknowns = jacobian._unknowns
    scale = np.zeros(len(noise))
    for name, entries in unknowns.parts.items():
        if noise[entries].any():
            diagonal = illumination(unknowns, name, noise, _BLUR) * volumes(unknowns)[entries]
            scale[entries] = diagonal**-0.5
    return scale


def _solved(jacobian: Jacobian, scale: NDArray, downhill: NDArray, iterations: int) -> NDArray:
    """Conjugate gradients on AᵀA x = Aᵀd, with A = J diag(scale) and `downhill` = Aᵀd.

    In exact arithmetic the steps are those of LSQR (Paige and Saunders, 1982), but no vector has
    the size of the data.
    """
    solution = np.zeros(len(downhill))
    direction = downhill
    for remaining in reversed(range(iterations)):
        traces, power = _scattered(jacobian, scale * direction)
        if not power:
            break
        steepness = downhill @ downhill
        step = steepness / power
        solution += step * direction
        if remaining:
            downhill = downhill - step * scale * _transposed(jacobian, traces)
            direction = downhill + (downhill @ downhill) / steepness * direction
    return solution


def _scattered(jacobian: Jacobian, vector: NDArray) -> tuple[TraceCache, float]:
    """The Born traces of a model vector, and their sum of squares."""
    run = prepare(jacobian._solver, jacobian._model, jacobian._survey)
    change = Change(jacobian.unpack_model(vector))
    traces = TraceCache()
    power = 0.0
    for index, gather in enumerate(run.born(change, lambda _: change_only)):
        traces[index] = gather
        power += sum(np.sum(np.square(array, dtype=float)) for array in gather.values())
    return traces, power


def _transposed(jacobian: Jacobian, traces: TraceCache) -> NDArray:
    return jacobian._backprojected(lambda index: partial(given, traces[index]))


def _recorded(record: GatherReader, _: Gather) -> Score:
    return Score(0.0, {name: np.asarray(traces, float) for name, traces in record().items()})


def _unexplained(record: GatherReader, dtype: np.dtype, background: Gather) -> Gather:
    """The data without the background's traces, as `simulate` would round them."""
    return {
        name: np.subtract(traces, background[name].astype(dtype), dtype=float)
        for name, traces in record().items()
    }


def _white(start: Mapping[str, Any], traces: Gather) -> Score:
    random = np.random.default_rng()
    random.bit_generator.state = start
    return Score(0.0, {name: random.normal(size=array.shape) for name, array in traces.items()})
