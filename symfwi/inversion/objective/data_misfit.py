"""A stage's misfit of the data, and its derivatives by the unknowns, for any set of shots."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ResolutionWarning
from symfwi.inversion.misfits.base import TraceMisfit
from symfwi.inversion.multiscale.levels import Level, cheapest_level
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.multiscale.view import View
from symfwi.inversion.objective.comparison import Comparison, Fit
from symfwi.inversion.problem.wavelets import Matcher
from symfwi.modeling.discretise import pinned
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.gradient import Score
from symfwi.modeling.runs.survey_run import ByShot, SurveyRun
from symfwi.modeling.shots.born import Change

if TYPE_CHECKING:
    from symfwi.inversion.problem.stages import Settings
    from symfwi.inversion.problem.task import Task

# Second derivatives of misfits and priors are differences over this share of the traces or model.
NUDGE = 1e-4

# Makes something of a shot's comparison, its traces with the estimated wavelet, and its misfit.
Watch = Callable[[Comparison, Gather, float], Any]


@dataclass(frozen=True)
class Point:
    """A vector of unknowns with its misfit and gradient, and the wavelet filter of each shot.

    `seen` is what a watch made of each shot.
    """

    vector: NDArray
    value: float
    gradient: NDArray
    taps: Mapping[int, NDArray]
    seen: Mapping[int, Any] = field(default_factory=dict)


@dataclass
class Effort:
    """Gradients and Hessian products, and the work in shot gradients: two runs through time."""

    evaluations: int = 0
    shots: float = 0.0


class DataMisfit:
    """Runs shots on a stage's level, compares their traces, and counts the work.

    Args:
        task: The data and the limits.
        settings: The stage.
        model: The stage's first model.
        survey: The shots, with the stage's first wavelets.
        last: Whether no stage follows.
    """

    def __init__(
        self, task: Task, settings: Settings, model: Model, survey: Survey, *, last: bool
    ) -> None:
        self._task, self._settings, self._survey = task, settings, survey
        self.unknowns, self.effort = task.unknowns(settings, model, survey), Effort()
        self.level = Level(pinned(task.solver, model, survey), survey, task.observed, settings.band)
        if settings.coarsen and settings.wavelets.method != "invert":
            sparse = isinstance(settings.misfit, TraceMisfit)
            with _quiet():
                self.level, runs = cheapest_level(
                    self.level, task.solver, model, sparse=sparse, last=last
                )
            self.effort.shots += runs * len(survey) / 2
        spectrum, self._matcher = settings.band.spectrum(survey), None
        self._period = 1 / spectrum.mean
        if settings.wavelets.method == "estimate":
            count = len(survey.times[:: self.level.stride])
            self._matcher = Matcher(spectrum, self.level.dt, count, settings.wavelets)
        self._shared = self._matcher is not None and settings.wavelets.shared

    def at(
        self,
        vector: NDArray,
        shots: Sequence[int],
        *,
        gradient: bool = True,
        watch: Watch | None = None,
        fitted: Point | None = None,
    ) -> Point:
        """The misfit of some shots. A shared wavelet filter is that of `fitted`, if it is given."""
        run = self._run(vector, shots)
        fit = self._frozen(fitted) if fitted else self._shared_fit(run)

        def compare(index: int) -> Callable[[Gather], Score]:
            return partial(_scored, self._comparison(index), fit, gradient, watch)

        if gradient:
            value, slope, notes = self._pull(run, compare)
        else:
            values, _, notes = zip(*run.forward(compare))
            value, slope = sum(values), np.zeros(len(vector))
            self.effort.shots += len(shots) / 2
        taps, seen = ({index: note[k] for index, note in zip(shots, notes)} for k in (0, 1))
        return Point(vector, value, slope, taps, seen if watch else {})

    def curvature(self, point: Point, direction: NDArray, shots: Sequence[int]) -> NDArray:
        """The Gauss-Newton Hessian times a direction. It holds a shared wavelet filter fixed."""
        run, fit, sources = self._run(point.vector, shots), self._frozen(point), TraceCache()
        arrays = self.level.restricted(self.unknowns.arrays(direction))
        change = Change(arrays, self.unknowns.wavelets(direction))
        responses = run.born(change, lambda k: partial(_response, self._comparison(k), fit))
        for response, index in zip(responses, shots):
            sources[index] = response
        self.effort.shots += len(shots)
        return self._pull(run, lambda k: partial(_given, self.level.view(k), sources[k]))[1]

    def scrambled_gradient(self, vector: NDArray, shots: Sequence[int]) -> NDArray:
        """The gradient for residuals of white noise, whose mean square is the illumination."""
        run = self._run(vector, shots)
        return self._pull(run, lambda k: partial(_scrambled, self._comparison(k), k))[1]

    def wavelets(self, point: Point) -> list[list[NDArray]]:
        """A point's wavelets, indexed [shot][source]. Estimates hold the stage's band alone."""
        found = self.unknowns.wavelets(point.vector) or [
            [source.wavelet for source in shot.sources] for shot in self._survey
        ]
        if self._matcher is not None:
            for index, taps in point.taps.items():
                first = self._settings.band.filter(np.array(found[index]), self._survey.dt)
                found[index] = list(self._matcher.filter(first, taps, self.level.stride))
        return found

    def _frozen(self, point: Point) -> Fit | None:
        taps = next(iter(point.taps.values()))
        return (taps, np.zeros_like(taps)) if self._shared else None

    def _shared_fit(self, run: SurveyRun) -> Fit | None:
        """One filter for all shots needs all their traces first, which takes a run of its own."""
        if self._matcher is None or not self._shared:
            return None
        kept, equations = TraceCache(), np.zeros(())
        found = run.forward(lambda index: partial(_equations, self._comparison(index)))
        for (predicted, part), index in zip(found, run.shots):
            kept[index] = predicted
            equations = equations + part
        self.effort.shots += len(run.shots) / 2
        taps = self._matcher.solve(equations)
        slopes = list(run.each(lambda k: partial(self._comparison(k).by_taps, kept[k], taps)))
        return taps, self._matcher.solve(equations, np.sum(slopes, axis=0))

    def _pull(
        self, run: SurveyRun, compare: ByShot[Callable[[Gather], Score]]
    ) -> tuple[float, NDArray, Sequence[Any]]:
        unknowns, storage = self.unknowns, self.level.solver.storage
        value, found, notes = run.gradient(
            compare, unknowns.free, storage, wavelets=unknowns.has_wavelets
        )
        self.effort.evaluations += 1
        self.effort.shots += len(run.shots)
        by_shot = dict(zip(run.shots, found.wavelets or ()))
        return value, unknowns.pack(self.level.extended(found), by_shot), notes

    def _run(self, vector: NDArray, shots: Sequence[int]) -> SurveyRun:
        level, wavelets = self.level, self.unknowns.wavelets(vector)
        survey = level.survey if wavelets is None else with_wavelets(level.survey, wavelets)
        model = level.model(self.unknowns.model(vector))
        with _quiet():
            return prepare(level.solver, model, survey, level.records, shots)

    def _comparison(self, index: int) -> Comparison:
        settings, level = self._settings, self.level
        emphasis = self._task.weighting.emphasis(
            index, settings.time, settings.offset, self._period, level.stride
        )
        return Comparison(level.view(index), emphasis, settings.misfit, self._matcher)


def _scored(
    comparison: Comparison, fit: Fit | None, gradient: bool, watch: Watch | None, traces: Gather
) -> Score:
    predicted = comparison.view.predicted(traces)
    value, derivative, taps = comparison.measure(predicted, fit)
    seen = watch(comparison, comparison.matched(predicted, taps), value) if watch else None
    return Score(value, comparison.view.transposed(derivative) if gradient else {}, (taps, seen))


def _response(comparison: Comparison, fit: Fit | None, traces: Gather, change: Gather) -> Gather:
    """The change of the misfit's derivative with a change of the traces."""
    here, step = comparison.view.predicted(traces), comparison.view.changed(change)
    sizes = [(np.abs(step[n]).max(), np.abs(here[n]).max()) for n in here]
    nudge = NUDGE / max((a / (b or a) for a, b in sizes if a), default=1.0)
    ahead, behind = (
        comparison.measure({n: here[n] + side * step[n] for n in here}, fit)[1]
        for side in (nudge, -nudge)
    )
    return {name: (ahead[name] - behind[name]) / (2 * nudge) for name in here}


def _given(view: View, derivative: Gather, _: Gather) -> Score:
    return Score(0.0, view.transposed(derivative))


def _scrambled(comparison: Comparison, seed: int, traces: Gather) -> Score:
    random = np.random.default_rng(seed)
    noise = {
        name: comparison.emphasis.roots(name) * random.normal(size=array.shape)
        for name, array in comparison.observed.items()
    }
    return _given(comparison.view, noise, traces)


def _equations(comparison: Comparison, traces: Gather) -> tuple[Gather, NDArray]:
    predicted = comparison.view.predicted(traces)
    return predicted, comparison.equations(predicted)


def _quiet() -> warnings.catch_warnings:
    """The start has had its warning; a trial model or a coarse grid needs none."""
    return warnings.catch_warnings(action="ignore", category=ResolutionWarning)
