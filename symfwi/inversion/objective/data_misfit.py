"""A stage's misfit of the data, and its derivatives by the unknowns, for any set of shots."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ResolutionWarning
from symfwi.inversion.misfits.protocol import TraceMisfit
from symfwi.inversion.multiscale.band_limited import BandLimitedShot
from symfwi.inversion.multiscale.blends import fired_together
from symfwi.inversion.multiscale.levels import Level, cheapest_level
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.objective import scores
from symfwi.inversion.objective.comparison import Comparison, SharedFilter
from symfwi.inversion.optimizers.protocol import Batch, Point
from symfwi.inversion.problem.coupling import Coupling, coupling_lags, fitted_coupling
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.wavelets import MatchingFilter, wavelets_of
from symfwi.modeling.discretise import pinned
from symfwi.modeling.options import with_discrete_adjoint
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.gradient import Score
from symfwi.modeling.runs.hessian import of_second_order
from symfwi.modeling.runs.survey_run import ByShot, SurveyRun
from symfwi.modeling.shots.born import Change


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

    Attributes:
        coupling: The receivers' filters, which stay as they are through the stage.
    """

    def __init__(
        self, task: Task, settings: Settings, model: Model, survey: Survey, *, last: bool
    ) -> None:
        self._task = task
        self._settings = settings
        self._survey = survey
        self.unknowns = task.unknowns(settings, model, survey)
        self.effort = Effort()
        self.level = Level(pinned(task.solver, model, survey), survey, task.observed, settings.band)
        if settings.coarsen and settings.wavelets.method != "invert":
            sparse = isinstance(settings.misfit, TraceMisfit)
            with _quiet():
                self.level, runs = cheapest_level(
                    self.level,
                    task.solver,
                    model,
                    sparse=sparse,
                    last=last,
                    first_release=task.first_release,
                )
            self.effort.shots += runs * len(survey) / 2
        spectrum = settings.band.spectrum(survey)
        self._period = 1 / spectrum.mean
        self._matching = None
        if settings.wavelets.method == "estimate":
            count = len(survey.times[:: self.level.stride])
            self._matching = MatchingFilter(spectrum, self.level.dt, count, settings.wavelets)
        self._shares_filter = self._matching is not None and settings.wavelets.shared
        lags = coupling_lags(spectrum, self.level.dt)
        self.coupling = Coupling(self.level.dt, lags, {})
        if settings.coupling:
            self.coupling = self._fitted_coupling(lags)

    def at(
        self,
        vector: NDArray,
        shots: Sequence[int],
        *,
        gradient: bool = True,
        inspect: scores.Inspection | None = None,
        fitted: Point | None = None,
    ) -> Point:
        """The misfit of some shots. A shared wavelet filter is that of `fitted`, if it is given."""
        run = self._run(vector, shots)
        shared = self._fixed_filter(fitted) if fitted else self._fitted_filter(run)

        def compare(index: int) -> Callable[[Gather], Score]:
            return partial(scores.scored, self._comparison(index), shared, gradient, inspect)

        if gradient:
            value, slope, notes = self._gradient(run, compare)
        else:
            values, _, notes = zip(*run.forward(compare))
            value = sum(values)
            slope = np.zeros(len(vector))
            self.effort.shots += len(shots) / 2
        taps = {index: note.taps for index, note in zip(shots, notes)}
        inspected = {index: note.inspected for index, note in zip(shots, notes)}
        return Point(vector, value, slope, taps, inspected if inspect else {})

    def of_batches(self, vector: NDArray, batches: Sequence[Batch]) -> list[Point]:
        """The misfit and the gradient of each batch. Shots that fire together weigh alike."""
        level = self.level
        blends = [blend for batch in batches for blend in batch.blends()]
        run = self._run(vector, range(len(blends)), fired_together(level.survey, blends))

        def compare(k: int) -> Callable[[Gather], Score]:
            comparison = self._comparison(min(blends[k]), level.blended(blends[k]))
            return partial(scores.scored, comparison, None, True, None)

        counts = [batch.runs for batch in batches]
        sums = run.gradients(counts, compare, self.unknowns.free, level.solver.storage)
        self.effort.evaluations += len(batches)
        self.effort.shots += len(blends)
        points = []
        for batch, (value, gradient, notes) in zip(batches, sums):
            taps = {index: note.taps for index, note in zip(batch.shots, notes)}
            points.append(Point(vector, value, self.unknowns.pack(level.extended(gradient)), taps))
        return points

    def curvature(self, point: Point, direction: NDArray, shots: Sequence[int]) -> NDArray:
        """The Gauss-Newton Hessian times a direction. It holds a shared wavelet filter fixed.

        That is Jᵀ M J, for the Jacobian J of the traces and the misfit's Hessian M by the traces.
        """
        run = self._run(point.vector, shots)
        shared = self._fixed_filter(point)
        responses = run.born(
            self._change(direction),
            lambda k: partial(scores.responded, self._comparison(k), shared),
        )
        adjoint_sources = TraceCache()
        for response, index in zip(responses, shots):
            adjoint_sources[index] = response
        self.effort.shots += len(shots)
        _, product, _ = self._gradient(
            run, lambda k: partial(scores.given, self._comparison(k).shot, adjoint_sources[k])
        )
        return product

    def hessian(self, point: Point, direction: NDArray, shots: Sequence[int]) -> NDArray:
        """Like `curvature`, for the full Hessian."""
        run = self._run(point.vector, shots, exact=True)
        shared = self._fixed_filter(point)

        def compare(index: int) -> Callable[[Gather], Score]:
            return partial(of_second_order, partial(scores.slope, self._comparison(index), shared))

        self.effort.shots += len(shots)
        _, product, _ = self._gradient(run, compare, self._change(direction))
        return product

    def scrambled_gradient(self, vector: NDArray, shots: Sequence[int]) -> NDArray:
        """The gradient for residuals of white noise, whose mean square is the illumination."""
        run = self._run(vector, shots)
        _, gradient, _ = self._gradient(
            run, lambda k: partial(scores.scrambled, self._comparison(k), k)
        )
        return gradient

    def wavelets(self, point: Point) -> list[list[NDArray]]:
        """A point's wavelets, indexed [shot][source]. Estimates hold the stage's band alone."""
        wavelets = self.unknowns.wavelets(point.vector) or wavelets_of(self._survey)
        if self._matching is not None:
            for index, taps in point.taps.items():
                guess = self._settings.band.filter(np.array(wavelets[index]), self._survey.dt)
                wavelets[index] = list(self._matching.filter(guess, taps, self.level.stride))
        return wavelets

    def _fixed_filter(self, point: Point) -> SharedFilter | None:
        """A point's shared filter, as one that does not follow the traces."""
        if not self._shares_filter:
            return None
        taps = next(iter(point.taps.values()))
        return SharedFilter(taps, np.zeros_like(taps))

    def _fitted_filter(self, run: SurveyRun) -> SharedFilter | None:
        """One filter for all shots needs all their traces first, which takes a run of its own."""
        if self._matching is None or not self._shares_filter:
            return None
        kept = TraceCache()
        equations = np.zeros(())
        by_shot = run.forward(
            lambda index: partial(scores.filter_equations, self._comparison(index))
        )
        for (predicted, shot_equations), index in zip(by_shot, run.shots):
            kept[index] = predicted
            equations = equations + shot_equations
        self.effort.shots += len(run.shots) / 2
        taps = self._matching.solve(equations)
        slopes = list(run.each(lambda k: partial(self._comparison(k).by_taps, kept[k], taps)))
        return SharedFilter(taps, self._matching.solve(equations, np.sum(slopes, axis=0)))

    def _fitted_coupling(self, lags: NDArray) -> Coupling:
        """That of the stage's first model, from the training shots alone."""
        shots = self._task.training
        run = self._run(self.unknowns.first, shots)
        shared = self._fitted_filter(run)
        products = run.forward(
            lambda k: partial(scores.coupling_products, self._comparison(k), shared, lags)
        )
        self.effort.shots += len(shots) / 2
        fitted = zip((self._survey[k] for k in shots), products)
        return fitted_coupling(fitted, lags, self.level.dt, self._survey)

    def _change(self, direction: NDArray) -> Change:
        """A change of the unknowns, as the level's solver takes it."""
        arrays = self.level.restricted(self.unknowns.arrays(direction))
        return Change(arrays, self.unknowns.wavelets(direction))

    def _gradient(
        self,
        run: SurveyRun,
        compare: ByShot[Callable[[Gather], Score]],
        change: Change | None = None,
    ) -> tuple[float, NDArray, Sequence[Any]]:
        """The sum of the shots' scores, its gradient by the unknowns, and each shot's note."""
        unknowns = self.unknowns
        value, gradient, notes = run.gradient(
            compare,
            unknowns.free,
            self.level.solver.storage,
            wavelets=unknowns.has_wavelets,
            change=change,
        )
        self.effort.evaluations += 1
        self.effort.shots += len(run.shots)
        by_wavelets = dict(zip(run.shots, gradient.wavelets or ()))
        return value, unknowns.pack(self.level.extended(gradient), by_wavelets), notes

    def _run(
        self,
        vector: NDArray,
        shots: Sequence[int],
        survey: Survey | None = None,
        *,
        exact: bool = False,
    ) -> SurveyRun:
        """Some shots of a survey, by default the level's, on a vector's model.

        An `exact` run takes the discrete adjoint, whichever the solver has.
        """
        level = self.level
        solver = with_discrete_adjoint(level.solver) if exact else level.solver
        wavelets = self.unknowns.wavelets(vector)
        if survey is None:
            survey = level.survey if wavelets is None else with_wavelets(level.survey, wavelets)
        model = level.model(self.unknowns.model(vector))
        with _quiet():
            return prepare(solver, model, survey, level.records, shots)

    def _comparison(self, index: int, shot: BandLimitedShot | None = None) -> Comparison:
        """A shot's comparison, or that of a blended `shot` with the same weights."""
        settings = self._settings
        weights = self._task.weighting.of_shot(
            index, settings.time, settings.offset, self._period, self.level.stride
        )
        coupling = self.coupling.of_shot(self._survey[index])
        shot = replace(shot or self.level.shot(index), coupling=coupling)
        return Comparison(shot, weights, settings.misfit, self._matching)


def _quiet() -> warnings.catch_warnings:
    """The start has had its warning; a trial model or a coarse grid needs none."""
    return warnings.catch_warnings(action="ignore", category=ResolutionWarning)
