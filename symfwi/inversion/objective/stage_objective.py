"""One stage's misfit and priors as a function of a vector: all that an optimiser sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import InstabilityError, ModelError, OptionError
from symfwi.inversion.mismatch.summary import Summary, summarise
from symfwi.inversion.mismatch.verdict import warn_if_mismatched
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.objective.data_misfit import NUDGE, DataMisfit, Point, Watch
from symfwi.inversion.objective.skipping import delays, warn_if_skipped
from symfwi.modeling.discretise import checked_medium
from symfwi.symbolic.medium import check_speed

if TYPE_CHECKING:
    from symfwi.inversion.problem.stages import Settings
    from symfwi.inversion.problem.task import Task

_RETREATS = 40


class StageObjective:
    """The misfit of the training shots, plus the priors. The arguments are `DataMisfit`'s."""

    def __init__(
        self, task: Task, settings: Settings, model: Model, survey: Survey, *, last: bool
    ) -> None:
        self.task, self.settings, self.shots = task, settings, task.training
        self.data = DataMisfit(task, settings, model, survey, last=last)
        self.unknowns, self.effort = self.data.unknowns, self.data.effort
        # The first misfit, in which priors count.
        self.unit = 0.0

    def begin(
        self, *, gradient: bool = True, warn: bool = False, later: Sequence[Settings] = ()
    ) -> Point:
        """The stage's first point.

        `warn` looks there for what neither this stage nor the `later` ones can fit, and else for
        cycle skipping.
        """
        skips = getattr(self.settings.misfit, "skips", False)
        watch = partial(_first_look, skips) if warn else None
        point = self.data.at(self.unknowns.first, self.shots, gradient=gradient, watch=watch)
        self.unit = abs(point.value)
        if watch is not None:
            summaries = {index: summary for index, (summary, _) in point.seen.items()}
            stages = [self.settings, *later]
            if not warn_if_mismatched(summaries, self.task.survey, stages) and skips:
                warn_if_skipped((lags for _, lags in point.seen.values()), self.settings.band)
        return self._with_priors(replace(point, seen={}))

    def at(self, vector: NDArray, batch: Sequence[int] | None = None) -> Point:
        """The misfit and its gradient. A batch of shots stands for all of them."""
        self._check(vector)
        return self._with_priors(
            self.data.at(vector, batch or self.shots), len(self.shots) / len(batch or self.shots)
        )

    def towards(self, start: Point, step: NDArray) -> Point | None:
        """The point a step away, or as far along it as the model stays physical and stable."""
        for _ in range(_RETREATS):
            vector = self.admissible(start.vector, step)
            if np.array_equal(vector, start.vector):
                break
            try:
                return self._with_priors(self.data.at(vector, self.shots))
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

    def validation(self, point: Point, watch: Watch | None = None) -> Point:
        """The misfit of the held-out shots, which counts as no work, and all wavelet filters."""
        spent, shots = self.effort.shots, self.task.held_out
        found = self.data.at(point.vector, shots, gradient=False, watch=watch, fitted=point)
        self.effort.shots = spent
        return replace(found, taps={**point.taps, **found.taps})

    def curvature(self, point: Point, direction: NDArray) -> NDArray:
        """The Gauss-Newton Hessian times a direction."""
        product = self.data.curvature(point, direction, self.shots)
        if self.settings.priors and direction.any():
            nudge = NUDGE * (np.abs(point.vector).max() or 1.0) / np.abs(direction).max()
            ahead, behind = (self._priors(point.vector + s * direction)[1] for s in (nudge, -nudge))
            product += (ahead - behind) / (2 * nudge)
        return product

    def _check(self, vector: NDArray) -> None:
        model, solver = self.unknowns.model(vector), self.task.solver
        self.unknowns.check_ratios(model)
        check_speed(checked_medium(solver, model), solver.max_speed)

    def _with_priors(self, point: Point, share: float = 1.0) -> Point:
        value, gradient = self._priors(point.vector) if self.settings.priors else (0.0, 0.0)
        return replace(
            point, value=share * point.value + value, gradient=share * point.gradient + gradient
        )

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


def _first_look(
    skips: bool, comparison: Comparison, traces: Gather, value: float
) -> tuple[Summary, NDArray | None]:
    """A shot's summary, and its delays if the misfit can skip a cycle."""
    return summarise(comparison, traces), delays(comparison, traces, value) if skips else None
