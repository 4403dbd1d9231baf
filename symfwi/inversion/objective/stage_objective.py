"""One stage's misfit and priors as a function of a vector: all that an optimiser sees."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import InstabilityError, ModelError
from symfwi.inversion.mismatch.summary import Summary, summarise
from symfwi.inversion.mismatch.verdict import warn_if_mismatched
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.objective.data_misfit import DataMisfit
from symfwi.inversion.objective.penalties import Penalties
from symfwi.inversion.objective.scores import Inspection
from symfwi.inversion.objective.skipping import Lags, survey_lags, trace_lags, warn_of_skipping
from symfwi.inversion.optimizers.protocol import Batch, Block, Point
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.modeling.discretise import checked_medium
from symfwi.symbolic.medium import check_speed

# How often a step is cut to a third before it is given up.
_RETREATS = 40


class StageObjective:
    """The misfit of the training shots, plus the priors. The arguments are `DataMisfit`'s.

    It is the optimisers' `Minimand`.

    Attributes:
        batches: What deals its shots, unless each step takes all.
        unit: The stage's first misfit, in which priors count.
        lags: How far the traces lay from the data at its first point.
    """

    def __init__(
        self, task: Task, settings: Settings, model: Model, survey: Survey, *, last: bool
    ) -> None:
        self.task = task
        self.settings = settings
        self.shots = task.training
        self.shared_wavelet = settings.wavelets.shared
        self.data = DataMisfit(task, settings, model, survey, last=last)
        self.unknowns = self.data.unknowns
        self._penalties = Penalties(task, settings, self.unknowns)
        self.effort = self.data.effort
        self.batches = task.batches(settings, last=last)
        self.unit = 0.0
        self.lags: Lags | None = None
        self._evaluated_on: Sequence[Batch] = ()

    def begin(
        self, *, gradient: bool = True, warn: bool = False, later: Sequence[Settings] = ()
    ) -> Point:
        """The stage's first point, which is checked for cycle skipping.

        `warn` first looks there for what neither this stage nor the `later` ones can fit.
        """
        inspect = partial(_first_look, warn)
        point = self.data.at(self.unknowns.first, self.shots, gradient=gradient, inspect=inspect)
        self.unit = abs(point.value)
        looks = point.inspected
        survey = self.task.survey
        self.lags = survey_lags({index: look.lags for index, look in looks.items()}, survey)
        summaries = {index: look.summary for index, look in looks.items()}
        mismatched = warn and warn_if_mismatched(summaries, survey, [self.settings, *later])
        if getattr(self.settings.misfit, "skips", False) and not mismatched:
            warn_of_skipping(self.lags, self.settings.band)
        return self._with_priors(replace(point, inspected={}))

    @cached_property
    def blocks(self) -> list[Block]:
        """The parts of a vector: each parameter, and then any wavelets."""
        unknowns = self.unknowns
        blocks = []
        for name, entries in unknowns.parts.items():
            sizes = np.abs(unknowns.first[entries])
            has_size = name in unknowns.free and sizes.any()
            blocks.append(Block(entries, sizes.mean() if has_size else 0.0))
        return blocks

    def on(self, batches: Sequence[Batch]) -> StageObjective:
        """The objective of the first batch, with the others beside it. It counts its work here."""
        other = copy.copy(self)
        other._evaluated_on = batches
        return other

    def at(self, vector: NDArray, batch: Sequence[int] | None = None) -> Point:
        """The misfit and its gradient. A batch of shots stands for all of them."""
        self._check(vector)
        return self._evaluated(vector, batch or self.shots)

    def measured(self, vector: NDArray) -> Point:
        """The misfit of all shots, without its gradient."""
        return self._with_priors(self.data.at(vector, self.shots, gradient=False))

    def towards(self, start: Point, step: NDArray) -> Point | None:
        """The point a step away, or as far along it as the model stays physical and stable."""
        for _ in range(_RETREATS):
            vector = self.admissible(start.vector, step)
            if np.array_equal(vector, start.vector):
                break
            try:
                return self._evaluated(vector, self.shots)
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
                step = np.where(guilty, step / 3, step) if step[guilty].any() else step / 3
        return start

    def movable(self, point: Point) -> NDArray:
        """Which entries no bound keeps from going downhill."""
        can_fall = point.vector > self.unknowns.lower
        can_rise = point.vector < self.unknowns.upper
        return np.where(point.gradient > 0, can_fall, can_rise)

    def validation(self, point: Point, inspect: Inspection | None = None) -> Point:
        """The misfit of the held-out shots, which counts as no work, and all wavelet filters."""
        work = self.effort.shots
        held_out = self.data.at(
            point.vector, self.task.held_out, gradient=False, inspect=inspect, fitted=point
        )
        self.effort.shots = work
        return replace(held_out, taps={**point.taps, **held_out.taps})

    def curvature(self, point: Point, direction: NDArray) -> NDArray:
        """The Gauss-Newton Hessian times a direction. The priors' part is a central difference."""
        product = self.data.curvature(point, direction, self.shots)
        return self._penalties.curvature(point, direction, product, self.unit)

    def hessian(self, point: Point, direction: NDArray) -> NDArray:
        """Like `curvature`, with the full Hessian of the data's misfit."""
        product = self.data.hessian(point, direction, self.shots)
        return self._penalties.curvature(point, direction, product, self.unit)

    def _evaluated(self, vector: NDArray, shots: Sequence[int]) -> Point:
        """The point of the batches that the objective is `on`, or else of some shots."""
        batches = self._evaluated_on
        if not batches:
            return self._with_priors(self.data.at(vector, shots), len(self.shots) / len(shots))
        first, *others = (
            self._with_priors(point, len(self.shots) / len(batch.shots))
            for point, batch in zip(self.data.of_batches(vector, batches), batches)
        )
        return replace(first, beside=others)

    def _check(self, vector: NDArray) -> None:
        """Refuse a vector whose model is unphysical, too fast, or outside a ratio's bounds."""
        model = self.unknowns.model(vector)
        solver = self.task.solver
        self.unknowns.limits.check_ratios(model)
        check_speed(checked_medium(solver, model), solver.max_speed)

    def _with_priors(self, point: Point, data_factor: float = 1.0) -> Point:
        whole = replace(
            point, value=data_factor * point.value, gradient=data_factor * point.gradient
        )
        return self._penalties.added(whole, self.unit)


class _FirstLook(NamedTuple):
    """A shot's summary, if one was asked for, and the lags of its traces."""

    summary: Summary | None
    lags: Gather


def _first_look(summed: bool, comparison: Comparison, traces: Gather, misfit: float) -> _FirstLook:
    summary = None
    if summed:
        summary = summarise(traces, comparison.observed, comparison.weights, comparison.shot.dt)
    return _FirstLook(summary, trace_lags(comparison, traces))
