"""A stage's misfit of the data, and its derivatives by the unknowns, for any set of shots."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ResolutionWarning
from symfwi.inversion.comparison import Comparison, Fit
from symfwi.inversion.levels import Level, cheapest_level
from symfwi.inversion.misfits.base import TraceMisfit
from symfwi.inversion.spool import Spool
from symfwi.inversion.wavelets import Matcher
from symfwi.modeling.born import Change
from symfwi.modeling.survey_run import SurveyRun

if TYPE_CHECKING:
    from symfwi.inversion.stages import Settings
    from symfwi.inversion.task import Task

# Second derivatives of misfits and priors are differences over this share of the traces or model.
NUDGE = 1e-4

# Sees a shot's index, its comparison, its traces with the estimated wavelet, and its misfit.
Watch = Callable[[int, Comparison, Gather, float], None]


@dataclass(frozen=True)
class Point:
    """A vector of unknowns with its misfit and gradient, and the wavelet filter of each shot."""

    vector: NDArray
    value: float
    gradient: NDArray
    taps: Mapping[int, NDArray]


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
        self.level = Level(task.solver, survey, task.observed, settings.band)
        if settings.coarsen and settings.wavelets.method != "invert":
            sparse = isinstance(settings.misfit, TraceMisfit)
            with _quiet():
                self.level, runs = cheapest_level(self.level, model, sparse=sparse, last=last)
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
        run, level, taps = self._run(vector, shots), self.level, {}
        fit = self._frozen(fitted) if fitted else self._shared_fit(run, shots)

        def compare(k: int, traces: Gather) -> tuple[float, Gather]:
            index = shots[k]
            comparison, predicted = self._comparison(index), level.predicted(index, traces)
            value, derivative, taps[index] = comparison.measure(predicted, fit)
            if watch is not None:
                watch(index, comparison, comparison.matched(predicted, taps[index]), value)
            return value, level.transposed(derivative) if gradient else {}

        if gradient:
            return Point(vector, *self._pull(run, shots, compare), taps)
        value = sum(run.forward(lambda k, traces: compare(k, traces)[0]))
        self.effort.shots += len(shots) / 2
        return Point(vector, value, np.zeros(len(vector)), taps)

    def curvature(self, point: Point, direction: NDArray, shots: Sequence[int]) -> NDArray:
        """The Gauss-Newton Hessian times a direction. It holds a shared wavelet filter fixed."""
        level, fit, wavelets = self.level, self._frozen(point), self.unknowns.wavelets(direction)
        run, sources = self._run(point.vector, shots), Spool()
        change = Change(
            level.restricted(self.unknowns.arrays(direction)),
            None if wavelets is None else [wavelets[index] for index in shots],
        )

        def respond(k: int, traces: Gather, scattered: Gather) -> None:
            here, step = level.predicted(shots[k], traces), level.changed(scattered)
            sizes = [(np.abs(step[n]).max(), np.abs(here[n]).max()) for n in here]
            nudge = NUDGE / max((a / (b or a) for a, b in sizes if a), default=1.0)
            comparison = self._comparison(shots[k])
            ahead, behind = (
                comparison.measure({n: here[n] + side * step[n] for n in here}, fit)[1]
                for side in (nudge, -nudge)
            )
            sources[k] = {name: (ahead[name] - behind[name]) / (2 * nudge) for name in here}

        list(run.born(change, respond))
        self.effort.shots += len(shots)
        return self._pull(run, shots, lambda k, _: (0.0, level.transposed(sources[k])))[1]

    def scrambled_gradient(self, vector: NDArray, shots: Sequence[int]) -> NDArray:
        """The gradient for residuals of white noise, whose mean square is the illumination."""

        def compare(k: int, _: Gather) -> tuple[float, Gather]:
            comparison, random = self._comparison(shots[k]), np.random.default_rng(shots[k])
            noise = {
                name: comparison.emphasis.roots(name) * random.normal(size=traces.shape)
                for name, traces in comparison.observed.items()
            }
            return 0.0, self.level.transposed(noise)

        return self._pull(self._run(vector, shots), shots, compare)[1]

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

    def _shared_fit(self, run: SurveyRun, shots: Sequence[int]) -> Fit | None:
        """One filter for all shots needs all their traces first, which takes a run of its own."""
        if self._matcher is None or not self._shared:
            return None
        kept = Spool()

        def keep(k: int, traces: Gather) -> NDArray:
            kept[k] = predicted = self.level.predicted(shots[k], traces)
            return self._comparison(shots[k]).equations(predicted)

        equations = np.sum(list(run.forward(keep)), axis=0)
        self.effort.shots += len(shots) / 2
        taps = self._matcher.solve(equations)
        slopes = [self._comparison(index).by_taps(kept[k], taps) for k, index in enumerate(shots)]
        return taps, self._matcher.solve(equations, np.sum(slopes, axis=0))

    def _pull(
        self,
        run: SurveyRun,
        shots: Sequence[int],
        compare: Callable[[int, Gather], tuple[float, Gather]],
    ) -> tuple[float, NDArray]:
        unknowns, storage = self.unknowns, self.level.solver.storage
        value, found = run.gradient(compare, unknowns.free, storage, wavelets=unknowns.has_wavelets)
        self.effort.evaluations += 1
        self.effort.shots += len(shots)
        by_shot = dict(zip(shots, found.wavelets or ()))
        return value, unknowns.pack(self.level.extended(found), by_shot)

    def _run(self, vector: NDArray, shots: Sequence[int]) -> SurveyRun:
        level, wavelets = self.level, self.unknowns.wavelets(vector)
        survey = level.survey if wavelets is None else with_wavelets(level.survey, wavelets)
        chosen = Survey([survey[index] for index in shots], survey.dt, survey.nt)
        with _quiet():
            return level.solver._prepare(level.model(self.unknowns.model(vector)), chosen)

    def _comparison(self, index: int) -> Comparison:
        settings, level = self._settings, self.level
        emphasis = self._task.weighting.emphasis(
            index, settings.time, settings.offset, self._period, level.stride
        )
        return Comparison(index, level, emphasis, settings.misfit, self._matcher)


def _quiet() -> warnings.catch_warnings:
    """The start has had its warning; a trial model or a coarse grid needs none."""
    return warnings.catch_warnings(action="ignore", category=ResolutionWarning)
