"""How a stage models its band of the data: on the model's own grid, or on a cheaper one.

A cheaper level has coarser cells, longer steps and thinner absorbing layers. It models only how the
traces change from those of the stage's first model, which come from the model's own grid. Its
errors therefore vanish at that model, and stay a small fraction of the change.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather, GatherReader, Observed
from symfwi.data.survey import Survey
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.resolve import Boundaries
from symfwi.discrete.grid import Grid
from symfwi.errors import InstabilityError, ModelError, SurveyError
from symfwi.inversion.multiscale.band_limited import BandLimitedShot
from symfwi.inversion.multiscale.blends import Blend, read_together, signed_sum
from symfwi.inversion.multiscale.coarse_grid import Restriction, coarse_shape
from symfwi.inversion.multiscale.coarse_survey import low_wavelets, moved_shots
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.problem.bands import Band
from symfwi.modeling.discretise import pinned
from symfwi.modeling.options import variant
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.survey_run import SurveyRun
from symfwi.modeling.solver import Solver
from symfwi.modeling.time.timeline import interpolation
from symfwi.symbolic.medium import Medium

# The top of a band, as a multiple of its corner.
_TOP = 1.2
# The last stage's factor on the points per wavelength.
_FINAL = 1.8
# The least points per wavelength along x, y and z, however high the stencil's order. A wave is
# reflected by layers of half its length, and the grid must hold those too.
_POINTS = np.array([3.9, 3.9, 5.5])
# The points in a surface wave's length, and twice as many in depth. The layers that it dies away
# in are averaged at second order, however high the stencil's is.
_SURFACE_POINTS = 7.5
# The fraction of its usual points that a mesh gets before the last stage.
_MESH_POINTS = 0.75
# The fraction of the cells whose waves may be slower than the grid is made for.
_FEW = 0.01
# The samples in a period of the corner.
_SAMPLES = 10
# The cells of an absorbing layer.
_LAYER = 8
# How much faster the model may get before the step changes.
_HEADROOM = 1.1
# A level must save this factor of the work.
_SAVING = 1.3
# Its traces may differ from the true ones by this fraction.
_DEFECT = 0.5


class Level:
    """The model's own grid and the survey's own samples."""

    stride = 1

    def __init__(self, solver: Solver, survey: Survey, observed: Observed, band: Band) -> None:
        self.solver = solver
        self.survey = survey
        self.band = band
        self.records = observed
        self.dt = survey.dt

    def model(self, model: Model) -> Model:
        """The model to simulate."""
        return model

    def restricted(self, change: Mapping[str, NDArray]) -> Mapping[str, NDArray]:
        """The change of the model to simulate."""
        return change

    def extended(self, gradient: Mapping[str, NDArray]) -> Mapping[str, NDArray]:
        """The transpose of `restricted`."""
        return gradient

    def shot(self, index: int) -> BandLimitedShot:
        """How one shot's traces meet its data."""
        return BandLimitedShot(self.band, self.dt, GatherReader(self.records, self.survey, index))

    def blended(self, blend: Blend) -> BandLimitedShot:
        """The same for shots that fire together."""
        readers = [(sign, GatherReader(self.records, self.survey, k)) for k, sign in blend.items()]
        return BandLimitedShot(self.band, self.dt, partial(read_together, readers))


class CoarseLevel(Level):
    """A cheaper grid or mesh. With `sparse`, traces are also compared at its longer interval."""

    def __init__(
        self, fine: Level, solver: Solver, restriction: Restriction, start: Model, *, sparse: bool
    ) -> None:
        survey = fine.survey
        corner = fine.band.high
        assert corner is not None
        self.band = fine.band
        self.records = []
        self._restriction = restriction
        coarse = restriction.model(start)
        # A step that followed the model would make the misfit jump, the more so the longer it is.
        speed = _HEADROOM * solver.wave_speeds(coarse)[1] if coarse.shape != start.shape else 0.0

        step = max(int(1 / (_SAMPLES * corner * survey.dt)), 1)
        self.stride = step if sparse else 1
        self.dt = self.stride * survey.dt
        lead, wavelets = low_wavelets(survey, corner, step)
        shots = moved_shots(survey, wavelets, partial(restriction.positions, coarse=coarse))
        self.survey = Survey(shots, step * survey.dt, wavelets.shape[1])
        self.solver = pinned(variant(solver, speed), coarse, self.survey)
        instants = lead + np.arange(0, survey.nt, self.stride) / step
        self._resampling = interpolation(instants, self.survey.nt)
        self._observed = TraceCache()
        self._corrections = TraceCache()

    def correct(self, fine: Level, fine_run: SurveyRun, coarse_run: SurveyRun) -> float:
        """Store what makes the first model's traces exact, and return its relative size."""
        uncorrected = TraceCache()
        in_band = BandLimitedShot(self.band, self.dt, {}, self._resampling).changed
        for index, traces in enumerate(coarse_run.forward(lambda _: in_band)):
            uncorrected[index] = traces
        defects = []
        shots = fine_run.forward(lambda k: partial(_thinned_traces, fine.shot(k), self.stride))
        for index, (exact, observed) in enumerate(shots):
            cheap = uncorrected[index]
            correction = {name: exact[name] - cheap[name] for name in exact}
            self._observed[index] = observed
            self._corrections[index] = correction
            for name in exact:
                power = np.sum(exact[name] ** 2)
                defects.append(math.sqrt(np.sum(correction[name] ** 2) / power) if power else 0.0)
        return float(np.mean(defects))

    def model(self, model: Model) -> Model:
        return self._restriction.model(model)

    def restricted(self, change: Mapping[str, NDArray]) -> Mapping[str, NDArray]:
        return self._restriction(change)

    def extended(self, gradient: Mapping[str, NDArray]) -> Mapping[str, NDArray]:
        return self._restriction.transposed(gradient)

    def shot(self, index: int) -> BandLimitedShot:
        observed = self._observed[index]
        correction = self._corrections[index]
        return BandLimitedShot(self.band, self.dt, observed, self._resampling, correction)

    def blended(self, blend: Blend) -> BandLimitedShot:
        observed = signed_sum((sign, self._observed[k]) for k, sign in blend.items())
        correction = signed_sum((sign, self._corrections[k]) for k, sign in blend.items())
        return BandLimitedShot(self.band, self.dt, observed, self._resampling, correction)


def cheapest_level(
    fine: Level, solver: Solver, start: Model, *, sparse: bool, last: bool, first_release: bool
) -> tuple[Level, int]:
    """The cheapest level that models a band well, and the forward runs that it took to find.

    `solver` is the user's. The last stage leaves the final model, so it gets more points per
    wavelength. A run of the `first_release` keeps the grids that it had.
    """
    space = solver.space.for_low_band(start, 1 if last else _MESH_POINTS)
    # Initial fields cannot be filtered to a band, as wavelets are.
    if fine.band.high is None or space is None or any(shot.initial for shot in fine.survey):
        return fine, 0
    fine_run = prepare(fine.solver, start, fine.survey, fine.records)
    medium = fine_run.discrete.medium
    grid = fine_run.discrete.grid
    options: dict[str, Any] = {"space": space}
    if not space.on_model_cells:
        # The scheme follows the band by itself, and the model keeps its grid.
        shapes = [start.shape]
    else:
        points = _points_needed(medium, grid, fine.band.high, last=last)
        wavelength = _slow_speed(medium) / (_TOP * fine.band.high)
        least = np.zeros(start.ndim) if first_release else _POINTS[-start.ndim :]
        shapes = [
            coarse_shape(medium, grid, fine.survey, share * wavelength, points, least)
            for share in (1, 0.6)
        ]
        options["boundaries"] = _thinned_layers(solver.boundaries, space.absorbing)
    runs = 0
    for shape in dict.fromkeys(shapes):
        try:
            restriction = Restriction(medium, grid, shape, sharp=not first_release)
            cheaper = variant(solver, 0.0, **options)
            level = CoarseLevel(fine, cheaper, restriction, start, sparse=sparse)
            coarse_run = prepare(level.solver, level.model(start), level.survey)
            if _SAVING * _work(coarse_run) > _work(fine_run):
                break
            runs += 2
            if level.correct(fine, fine_run, coarse_run) <= _DEFECT:
                return level, runs
        except (ModelError, SurveyError, InstabilityError):
            # The model and the survey are sound, so the fault is this grid's.
            continue
    return fine, runs


def _points_needed(medium: Medium, grid: Grid, corner: float, *, last: bool) -> float:
    """The points in the shortest wavelength of a coarse grid."""
    points = grid.points_per_wavelength(medium, corner).needed * (_FINAL if last else 1)
    if grid.surface_kind == "fitted" and math.isfinite(medium.surface_speed):
        return max(points, _SURFACE_POINTS)
    return points


def _thinned_traces(shot: BandLimitedShot, stride: int, traces: Gather) -> tuple[Gather, Gather]:
    """Every `stride`-th sample of the predicted and of the observed traces."""

    def thinned(gather: Gather) -> Gather:
        return {name: array[:, ::stride] for name, array in gather.items()}

    return thinned(shot.predicted(traces)), thinned(shot.observed())


def _slow_speed(medium: Medium) -> float:
    """The slowest speed, but for a few cells, which a coarse grid averages away."""
    return float(np.quantile(medium.slowest[np.isfinite(medium.slowest)], _FEW))


def _work(run: SurveyRun) -> float:
    """Cell updates, with those in absorbing layers counted twice."""
    grid = run.discrete.grid
    layers = math.prod(grid.shape) - math.prod(grid.model_cells.shape) if grid.faces.layers else 0
    return (math.prod(grid.shape) + layers) * run.timeline.steps


def _thinned_layers(boundaries: Boundaries, absorbing: Boundary) -> Boundaries:
    """The boundaries with thinner CPMLs. `absorbing` is what that word means to the scheme."""

    def face(value: object) -> object:
        value = absorbing if value is None or value == "absorbing" else value
        if isinstance(value, CPML) and value.width > _LAYER:
            return replace(value, width=_LAYER, reflection=None)
        return value

    stated = boundaries if isinstance(boundaries, Mapping) else {"all": boundaries}
    return {name: face(value) for name, value in {"all": None, **stated}.items()}  # type: ignore[misc]
