"""How a stage models its band of the data: on the model's own grid, or on a cheaper one.

A cheaper level has coarser cells, longer steps and thinner absorbing layers. It models only how the
traces change from those of the stage's first model, which come from the model's own grid. Its
errors therefore vanish at that model, and stay a small share of the change.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed, Record
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.resolve import Boundaries
from symfwi.discrete.stencils import points_needed
from symfwi.errors import InstabilityError, ModelError, SurveyError
from symfwi.inversion.multiscale.band_limited import BandLimitedShot
from symfwi.inversion.multiscale.coarse_grid import Restriction, coarse_shape
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.problem.bands import Band
from symfwi.modeling.discretise import pinned
from symfwi.modeling.options import variant
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.survey_run import SurveyRun
from symfwi.modeling.solver import Solver
from symfwi.modeling.spectrum import filtered
from symfwi.modeling.timeline import interpolation
from symfwi.symbolic.medium import Medium

# The top of a band as a multiple of its corner, and the last stage's factor on the points it needs.
_TOP, _FINAL = 1.2, 1.8
# The share of its usual points that a mesh gets before the last stage.
_MESH_POINTS = 0.75
# The share of the cells whose waves may be slower than the grid is made for.
_FEW = 0.01
# The samples in a period of the corner, and the cells of an absorbing layer.
_SAMPLES, _LAYER = 10, 8
# How much faster the model may get before the step changes.
_HEADROOM = 1.1
# A level must save this factor, and its traces may differ from the true ones by this share.
_SAVING, _DEFECT = 1.3, 0.5


class Level:
    """The model's own grid and the survey's own samples."""

    stride = 1

    def __init__(self, solver: Solver, survey: Survey, observed: Observed, band: Band) -> None:
        self.solver, self.survey, self.band = solver, survey, band
        self.records, self.dt = observed, survey.dt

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
        return BandLimitedShot(self.band, self.dt, Record(self.records, self.survey, index))


class CoarseLevel(Level):
    """A cheaper grid or mesh. With `sparse`, traces are also compared at its longer interval."""

    def __init__(
        self, own: Level, solver: Solver, restriction: Restriction, start: Model, *, sparse: bool
    ) -> None:
        survey, band = own.survey, own.band
        assert band.high is not None
        self._restriction, self.band, coarse = restriction, band, restriction.model(start)
        self.records = []
        # A step that followed the model would make the misfit jump, the more so the longer it is.
        speed = _HEADROOM * solver.wave_speeds(coarse)[1] if coarse.shape != start.shape else 0.0

        step = max(int(1 / (_SAMPLES * band.high * survey.dt)), 1)
        self.stride = step if sparse else 1
        self.dt = self.stride * survey.dt
        lead, wavelets = _band_limited(survey, band.high, step)
        groups = {
            g: Receivers(g.components, restriction.positions(g.positions, coarse))
            for g in {g for shot in survey for g in shot.receivers}
        }
        shots = [
            Shot(
                [
                    Source(s.field, restriction.positions(s.position[None], coarse)[0], wavelet)
                    for s, wavelet in zip(shot.sources, limited)
                ],
                [groups[g] for g in shot.receivers],
            )
            for shot, limited in zip(survey, wavelets)
        ]
        self.survey = Survey(shots, step * survey.dt, len(wavelets[0][0]))
        self.solver = pinned(variant(solver, speed), coarse, self.survey)
        instants = lead + np.arange(0, survey.nt, self.stride) / step
        self._resampling = interpolation(instants, self.survey.nt)
        self._goals, self._corrections = TraceCache(), TraceCache()

    def correct(self, own: Level, fine: SurveyRun, coarse: SurveyRun) -> float:
        """Store what makes the first model's traces exact, and return its relative size."""
        modelled, pairs = TraceCache(), []
        change = BandLimitedShot(self.band, self.dt, {}, self._resampling).changed
        for index, traces in enumerate(coarse.forward(lambda _: change)):
            modelled[index] = traces
        found = fine.forward(lambda index: partial(_thinned_traces, own.shot(index), self.stride))
        for index, (exact, self._goals[index]) in enumerate(found):
            cheap = modelled[index]
            self._corrections[index] = gaps = {name: exact[name] - cheap[name] for name in exact}
            pairs += [(np.sum(gaps[name] ** 2), np.sum(exact[name] ** 2)) for name in exact]
        return float(np.mean([math.sqrt(gap / power) if power else 0.0 for gap, power in pairs]))

    def model(self, model: Model) -> Model:
        return self._restriction.model(model)

    def restricted(self, change: Mapping[str, NDArray]) -> Mapping[str, NDArray]:
        return self._restriction(change)

    def extended(self, gradient: Mapping[str, NDArray]) -> Mapping[str, NDArray]:
        return self._restriction.transposed(gradient)

    def shot(self, index: int) -> BandLimitedShot:
        goal, correction = self._goals[index], self._corrections[index]
        return BandLimitedShot(self.band, self.dt, goal, self._resampling, correction)


def _thinned_traces(view: BandLimitedShot, stride: int, traces: Gather) -> list[Gather]:
    """Every `stride`-th sample of the predicted and of the observed traces."""
    gathers = view.predicted(traces), view.observed()
    return [{name: array[:, ::stride] for name, array in gather.items()} for gather in gathers]


def cheapest_level(
    own: Level, solver: Solver, start: Model, *, sparse: bool, last: bool
) -> tuple[Level, int]:
    """The cheapest level that models a band well, and the forward runs that it took to find.

    `solver` is the user's. The last stage leaves the final model, so it gets more points per
    wavelength.
    """
    space = solver.space.for_low_band(start, 1 if last else _MESH_POINTS)
    if own.band.high is None or space is None:
        return own, 0
    fine, runs = prepare(own.solver, start, own.survey, own.records), 0
    medium, grid = fine.discrete.medium, fine.discrete.grid
    options: dict[str, Any] = {"space": space}
    if not space.on_model_cells:
        # The scheme follows the band by itself, and the model keeps its grid.
        shapes = [start.shape]
    else:
        points = points_needed(grid.radius) * (_FINAL if last else 1)
        spacing = _slow_speed(medium) / (_TOP * own.band.high * points)
        shapes = [coarse_shape(medium, grid, own.survey, share * spacing) for share in (1, 0.6)]
        options["boundaries"] = _thinned(solver.boundaries)
    for shape in dict.fromkeys(shapes):
        try:
            restriction = Restriction(start, grid, shape)
            level = CoarseLevel(
                own, variant(solver, 0.0, **options), restriction, start, sparse=sparse
            )
            coarse = prepare(level.solver, level.model(start), level.survey)
            if _SAVING * _work(coarse) > _work(fine):
                break
            runs += 2
            if level.correct(own, fine, coarse) <= _DEFECT:
                return level, runs
        except (ModelError, SurveyError, InstabilityError):
            # The model and the survey are sound, so the fault is this grid's.
            continue
    return own, runs


def _slow_speed(medium: Medium) -> float:
    """The slowest speed, but for a few cells, which a coarse grid averages away."""
    return float(np.quantile(medium.slowest[np.isfinite(medium.slowest)], _FEW))


def _work(run: SurveyRun) -> float:
    """Cell updates, with those in absorbing layers counted twice."""
    grid = run.discrete.grid
    layers = math.prod(grid.shape) - math.prod(grid.model_cells.shape) if grid.faces.layers else 0
    return (math.prod(grid.shape) + layers) * run.timeline.steps


def _thinned(boundaries: Boundaries) -> Boundaries:
    def face(value: object) -> object:
        value = CPML() if value is None or value == "absorbing" else value
        if isinstance(value, CPML) and value.width > _LAYER:
            return replace(value, width=_LAYER, reflection=None)
        return value

    stated = boundaries if isinstance(boundaries, Mapping) else {"all": boundaries}
    return {name: face(value) for name, value in {"all": None, **stated}.items()}  # type: ignore[misc]


def _band_limited(survey: Survey, corner: float, step: int) -> tuple[int, list[list[NDArray]]]:
    """Every `step`-th sample of the wavelets without what lies far above a corner.

    The filter rings ahead of t = 0; the first result is the number of samples that hold that.
    """
    lead = math.ceil(2 / (corner * step * survey.dt))

    def response(frequency: NDArray) -> NDArray:
        return 0.5 * erfc((frequency / corner - 1.8) / 0.45)

    wavelets = [source.wavelet for shot in survey for source in shot.sources]
    padded = np.pad(wavelets, ((0, 0), (lead * step, step - 1)))
    limited = filtered(padded, survey.dt, response, lead * step)[:, ::step]
    loud = np.abs(limited) > 3e-3 * np.abs(limited).max(axis=1, keepdims=True)
    first = min(int(loud.any(axis=0).argmax()), lead)
    rows = iter(limited[:, first:])
    return lead - first, [[next(rows) for _ in shot.sources] for shot in survey]
