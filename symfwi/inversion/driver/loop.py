"""Take an inversion through its stages, one iteration at a time."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from symfwi.data.survey import with_wavelets
from symfwi.inversion.driver.widening import allowed
from symfwi.inversion.objective.scaling import Preconditioner, scale_for
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.protocol import Batching, Point, Search
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.wavelets import wavelets_of
from symfwi.inversion.restart.state import State
from symfwi.inversion.result import Iteration, Result


def first_state(task: Task) -> State:
    """An inversion that has not begun."""
    wavelets = wavelets_of(task.survey)
    result = Result(task.start, wavelets=wavelets, held_out=task.held_out)
    return State(result, task.start, wavelets, np.random.default_rng([task.seed, 1]))


def advance(
    task: Task, stages: Sequence[Settings], state: State, patience: int | None
) -> Iterator[bool]:
    """Change the state in place. Yields True after an iteration, and False after a stage."""
    history = state.result.history
    began = time.monotonic() - (history[-1].seconds if history else 0.0)
    for index in range(len(state.result.stages), len(stages)):
        stage = _StageRun(task, stages[index], state, began, later=stages[index + 1 :])
        while stage.iterate(patience):
            yield True
        stage.finish()
        yield False


class _StageRun:
    """The stage that a state is in. `began` is the inversion's start on the monotonic clock."""

    def __init__(
        self,
        task: Task,
        settings: Settings,
        state: State,
        began: float,
        *,
        later: Sequence[Settings],
    ) -> None:
        self._state = state
        self._began = began
        self._later = later
        result = state.result
        self._index = len(result.stages)
        model = result.stages[-1] if result.stages else state.start
        survey = with_wavelets(task.survey, state.wavelets)
        work = 0.0
        if settings.widen and later:
            settings, work = allowed(task, settings, model, survey)
        self._settings = settings
        # A level takes two forward runs to set up, which one iteration does not earn back.
        settings = replace(settings, coarsen=settings.coarsen and settings.iterations > 1)
        self._objective = StageObjective(task, settings, model, survey, last=not later)
        self._objective.unit = state.unit
        self._objective.effort.shots += work
        self._resume_counting()
        ratios = np.divide(self._objective.data.level.model(model).spacing, model.spacing)
        self._coarsening = math.prod(ratios.tolist()) ** (1 / model.ndim)

    def iterate(self, patience: int | None) -> bool:
        """Add a line to the history, unless the stage is over."""
        state = self._state
        lines = [line for line in state.result.history if line.stage == self._index]
        validations = [line.validation or 0.0 for line in lines]
        if state.point is None:
            point: Point | None = self._first_point()
        elif len(lines) > self._settings.iterations or _has_stalled(validations, patience):
            return False
        else:
            last = not self._later and len(lines) == self._settings.iterations
            point = self._next_point(state.point, last=last)
        if point is None:
            return False

        validation = None
        if self._objective.task.held_out:
            held_out = self._objective.validation(point)
            validation = held_out.value
            point = replace(point, taps=held_out.taps)
            if patience is not None and validation < min(validations, default=np.inf):
                state.best = point
        state.point = point
        self._publish(point)
        state.result.history.append(self._line(len(lines), point, validation))
        return True

    def finish(self) -> None:
        """Hand the stage's best or last model, and its wavelets, on to the next."""
        state = self._state
        point = state.best or state.point
        assert point is not None
        self._publish(point)
        state.wavelets = self._objective.unknowns.wavelets(point.vector) or state.wavelets
        state.result.stages.append(state.result.model)
        state.point = state.best = state.scale = None
        state.memory = {}

    def _resume_counting(self) -> None:
        effort = self._objective.effort
        history = self._state.result.history
        if self._state.point is not None:
            # The history of a continued stage holds the work of its set-up already.
            effort.shots = 0.0
        if history:
            effort.evaluations = history[-1].evaluations
            effort.shots += history[-1].shots

    def _first_point(self) -> Point:
        needed = self._settings.optimizer.needs_curvature and self._settings.iterations > 0
        objective = self._objective
        needed = needed and not objective.batches
        point = objective.begin(gradient=needed, warn=self._index == 0, later=self._later)
        assert objective.lags is not None
        self._state.unit = objective.unit
        self._state.result.lags[self._index] = objective.lags
        return point

    def _next_point(self, point: Point, *, last: bool) -> Point | None:
        state = self._state
        objective = self._objective
        optimizer = self._settings.optimizer
        if state.scale is None:
            state.scale = scale_for(optimizer, objective, point)
        preconditioner = Preconditioner(objective, state.scale)
        batching = Batching(objective.batches, objective.on) if objective.batches else None
        search = Search(
            objective,
            preconditioner,
            state.memory,
            state.random,
            batching,
            objective.task.first_release,
        )
        better = optimizer.step(search, point)
        if last and better is not None and better.estimated:
            return objective.measured(better.vector)
        return better

    def _publish(self, point: Point) -> None:
        self._state.result.model = self._objective.unknowns.model(point.vector)
        self._state.result.wavelets = self._objective.data.wavelets(point)

    def _line(self, iteration: int, point: Point, validation: float | None) -> Iteration:
        return Iteration(
            band=self._settings.band.high,
            iteration=iteration,
            misfit=float(point.value),
            evaluations=self._objective.effort.evaluations,
            seconds=time.monotonic() - self._began,
            stage=self._index,
            shots=self._objective.effort.shots,
            validation=validation,
            coarsening=self._coarsening,
            low=self._settings.band.low,
        )


def _has_stalled(validations: list[float], patience: int | None) -> bool:
    """Whether the lowest validation misfit lies `patience` or more iterations back."""
    return patience is not None and len(validations) - 1 - int(np.argmin(validations)) >= patience
