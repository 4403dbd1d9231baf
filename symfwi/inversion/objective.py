"""One stage's misfit as a function of a vector: all that an optimiser sees."""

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
from symfwi.errors import InstabilityError, ModelError, OptionError, ResolutionWarning
from symfwi.inversion import skipping
from symfwi.inversion.comparison import Comparison, Fit
from symfwi.inversion.levels import Level, cheapest_level
from symfwi.inversion.misfits.base import TraceMisfit
from symfwi.inversion.spool import Spool
from symfwi.inversion.wavelets import Matcher
from symfwi.modeling.born import Change
from symfwi.modeling.medium import check_speed
from symfwi.modeling.survey_run import SurveyRun

if TYPE_CHECKING:
    from symfwi.inversion.stages import Settings
    from symfwi.inversion.task import Task

_RETREATS = 40
# Second derivatives of misfits and priors are differences over this share of the traces or model.
_NUDGE = 1e-4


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


class StageObjective:
    """The misfit of the training shots in a stage, plus its priors.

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
        self.task, self.settings, self.effort, self._survey = task, settings, Effort(), survey
        self.unknowns, self.shots = task.unknowns(settings, model, survey), task.training
        # The first misfit, in which priors count.
        self.unit = 0.0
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
            self._matcher = Matcher(spectrum, self.level.dt, count, settings.wavelets.length)
        self._shared = self._matcher is not None and settings.wavelets.shared

    def begin(self, *, gradient: bool = True, warn: bool = False) -> Point:
        """The stage's first point. `warn` looks for cycle skipping there."""
        periods: list[NDArray] = []
        warn = warn and getattr(self.settings.misfit, "skips", False)
        point = self._data(self.unknowns.first, self.shots, gradient, periods if warn else None)
        self.unit = abs(point.value)
        if warn:
            skipping.warn_if_skipped(np.concatenate(periods), self.settings.band)
        return self._with_priors(point)

    def at(self, vector: NDArray, batch: Sequence[int] | None = None) -> Point:
        """The misfit and its gradient. A batch of shots stands for all of them."""
        self._check(vector)
        point = self._data(vector, batch or self.shots, gradient=True)
        share = len(self.shots) / len(batch or self.shots)
        return self._with_priors(
            Point(vector, share * point.value, share * point.gradient, point.taps)
        )

    def towards(self, start: Point, step: NDArray) -> Point | None:
        """The point a step away, or as far along it as the model stays physical and stable."""
        for _ in range(_RETREATS):
            vector = self.admissible(start.vector, step)
            if np.array_equal(vector, start.vector):
                break
            try:
                return self.at(vector)
            except (ModelError, InstabilityError):
                step = (vector - start.vector) / 3
        return None

    def admissible(self, start: NDArray, step: NDArray) -> NDArray:
        """The vector a step away, with the step shortened in cells that would turn unphysical."""
        for _ in range(_RETREATS):
            vector = self.unknowns.moved(start, step)
            step = vector - start
            try:
                self._check(vector)
                return vector
            except ModelError as problem:
                guilty = self.unknowns.in_cells(problem.cells)
                step = np.where(guilty if step[guilty].any() else True, step / 3, step)
        return start

    def validation(self, point: Point) -> Point:
        """The misfit of the held-out shots. A shared wavelet is that of the training shots."""
        fit = None
        if self._shared:
            taps = next(iter(point.taps.values()))
            fit = taps, np.zeros_like(taps)
        spent = self.effort.shots
        found = self._data(point.vector, self.task.held_out, False, fit=fit)
        self.effort.shots = spent
        return found

    def curvature(self, point: Point, direction: NDArray) -> NDArray:
        """The Gauss-Newton Hessian times a direction."""
        unknowns, level, shots = self.unknowns, self.level, self.shots
        run, sources = self._run(point.vector, shots), Spool()
        wavelets = unknowns.wavelets(direction)
        change = Change(
            level.restricted(unknowns.arrays(direction)),
            None if wavelets is None else [wavelets[index] for index in shots],
        )

        def respond(k: int, traces: Gather, change: Gather) -> None:
            here, step = level.predicted(shots[k], traces), level.changed(change)
            sizes = [(np.abs(step[n]).max(), np.abs(here[n]).max()) for n in here]
            nudge = _NUDGE / max((a / (b or a) for a, b in sizes if a), default=1.0)
            comparison, fit = self._comparison(shots[k]), None
            if self._shared:
                fit = point.taps[shots[k]], np.zeros_like(point.taps[shots[k]])
            ahead, behind = (
                comparison.measure({n: here[n] + side * step[n] for n in here}, fit)[1]
                for side in (nudge, -nudge)
            )
            sources[k] = {name: (ahead[name] - behind[name]) / (2 * nudge) for name in here}

        list(run.born(change, respond))
        self.effort.shots += len(shots)
        product = self._pull(run, shots, lambda k, _: (0.0, level.transposed(sources[k])))[1]
        if self.settings.priors and direction.any():
            nudge = _NUDGE * (np.abs(point.vector).max() or 1.0) / np.abs(direction).max()
            ahead, behind = (self._priors(point.vector + s * direction)[1] for s in (nudge, -nudge))
            product += (ahead - behind) / (2 * nudge)
        return product

    def scrambled_gradient(self, vector: NDArray) -> NDArray:
        """The gradient for residuals of white noise, whose mean square is the illumination."""
        level, shots = self.level, self.shots

        def compare(k: int, traces: Gather) -> tuple[float, Gather]:
            comparison, random = self._comparison(shots[k]), np.random.default_rng(shots[k])
            noise = {}
            for name, array in comparison.observed.items():
                roots = comparison.emphasis.roots(name)
                noise[name] = roots * random.normal(size=array.shape)
            return 0.0, level.transposed(noise)

        return self._pull(self._run(vector, shots), shots, compare)[1]

    def survey(self, vector: NDArray) -> Survey:
        """The survey with the wavelets of a vector."""
        wavelets = self.unknowns.wavelets(vector)
        return self._survey if wavelets is None else with_wavelets(self._survey, wavelets)

    def estimates(self, taps: Mapping[int, NDArray]) -> dict[int, list[NDArray]]:
        """The wavelets of some shots after their filters, within the stage's band."""
        matcher, band, dt = self._matcher, self.settings.band, self._survey.dt
        if matcher is None:
            return {}
        found = {}
        for index, own in taps.items():
            first = np.array([source.wavelet for source in self._survey[index].sources])
            found[index] = list(matcher.filter(band.filter(first, dt), own, self.level.stride))
        return found

    def _data(
        self,
        vector: NDArray,
        shots: Sequence[int],
        gradient: bool,
        periods: list[NDArray] | None = None,
        fit: Fit | None = None,
    ) -> Point:
        run, level, taps = self._run(vector, shots), self.level, {}
        if self._shared and fit is None:
            fit = self._shared_fit(run, shots)

        def compare(k: int, traces: Gather) -> tuple[float, Gather]:
            index = shots[k]
            comparison, predicted = self._comparison(index), level.predicted(index, traces)
            value, derivative, taps[index] = comparison.measure(predicted, fit)
            if periods is not None:
                matched = comparison.matched(predicted, taps[index])
                periods.append(skipping.delays(matched, comparison.observed, comparison.emphasis))
            return value, level.transposed(derivative) if gradient else {}

        if gradient:
            return Point(vector, *self._pull(run, shots, compare), taps)
        value = sum(run.forward(lambda k, traces: compare(k, traces)[0]))
        self.effort.shots += len(shots) / 2
        return Point(vector, value, np.zeros(len(vector)), taps)

    def _shared_fit(self, run: SurveyRun, shots: Sequence[int]) -> Fit:
        """One filter for all shots needs all their traces first, which takes a run of its own."""
        assert self._matcher is not None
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
        return value, unknowns.pack(
            self.level.extended(found), dict(zip(shots, found.wavelets or ()))
        )

    def _run(self, vector: NDArray, shots: Sequence[int]) -> SurveyRun:
        level = self.level
        survey = self.survey(vector) if self.unknowns.has_wavelets else level.survey
        chosen = Survey([survey[index] for index in shots], survey.dt, survey.nt)
        with _quiet():
            return level.solver._prepare(level.model(self.unknowns.model(vector)), chosen)

    def _comparison(self, index: int) -> Comparison:
        settings, level = self.settings, self.level
        emphasis = self.task.weighting.emphasis(
            index, settings.time, settings.offset, self._period, level.stride
        )
        return Comparison(index, level, emphasis, settings.misfit, self._matcher)

    def _check(self, vector: NDArray) -> None:
        model, solver = self.unknowns.model(vector), self.task.solver
        self.unknowns.check_ratios(model)
        check_speed(solver._material(model), solver.max_speed)

    def _with_priors(self, point: Point) -> Point:
        if not self.settings.priors:
            return point
        value, gradient = self._priors(point.vector)
        return Point(point.vector, point.value + value, point.gradient + gradient, point.taps)

    def _priors(self, vector: NDArray) -> tuple[float, NDArray]:
        whole, names = self.unknowns.model(vector), self.unknowns.free
        total, slopes = 0.0, {name: np.zeros(whole[name].shape) for name in names}
        for prior in self.settings.priors:
            value, gradient = prior(whole, self.task.start)
            total += value
            for name in names.keys() & gradient.keys():
                slopes[name] += gradient[name]
        packed = self.unknowns.pack(slopes)
        if not (np.isfinite(total) and np.isfinite(packed).all()):
            raise OptionError("A prior's value or gradient is not finite. Check the prior.")
        return self.unit * total, self.unit * packed


def _quiet() -> warnings.catch_warnings:
    """The start has had its warning; a trial model or a coarse grid needs none."""
    return warnings.catch_warnings(action="ignore", category=ResolutionWarning)
