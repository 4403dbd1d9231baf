"""Take an inversion through its stages, one iteration at a time."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from symfwi.data.survey import with_wavelets
from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.objective.scaling import Preconditioner, inverse_curvature
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.base import Search
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.restart.state import State
from symfwi.inversion.result import Iteration, Result


def first_state(task: Task) -> State:
    """An inversion that has not begun."""
    wavelets = [[source.wavelet for source in shot.sources] for shot in task.survey]
    result = Result(task.start, wavelets=wavelets, held_out=task.held_out)
    return State(result, task.start, wavelets, np.random.default_rng([task.seed, 1]))


def advance(
    task: Task, stages: Sequence[Settings], state: State, patience: int | None
) -> Iterator[bool]:
    """Change the state in place. Yields True after an iteration, and False after a stage."""
    history = state.result.history
    began = time.monotonic() - (history[-1].seconds if history else 0.0)
    while (index := len(state.result.stages)) < len(stages):
        stage = _StageRun(task, stages[index], state, began, later=stages[index + 1 :])
        while stage.iterate(patience):
            yield True
        stage.finish()
        yield False


class _StageRun:
    def __init__(
        self,
        task: Task,
        settings: Settings,
        state: State,
        began: float,
        *,
        later: Sequence[Settings],
    ) -> None:
        self._state, self._settings, self._began = state, settings, began
        self._later, result = later, state.result
        model = result.stages[-1] if result.stages else state.start
        # A level takes two forward runs to set up, which one iteration does not earn back.
        settings = replace(settings, coarsen=settings.coarsen and settings.iterations > 1)
        self._objective = objective = StageObjective(
            task, settings, model, with_wavelets(task.survey, state.wavelets), last=not later
        )
        objective.unit, effort = state.unit, objective.effort
        if state.point is not None:
            effort.shots = 0.0
        if result.history:
            effort.evaluations = result.history[-1].evaluations
            effort.shots += result.history[-1].shots
        ratios = np.divide(objective.data.level.model(model).spacing, model.spacing)
        self._coarsening = math.prod(ratios.tolist()) ** (1 / model.ndim)

    def iterate(self, patience: int | None) -> bool:
        """Add a line to the history, unless the stage is over."""
        state, objective, optimizer = self._state, self._objective, self._settings.optimizer
        index = len(state.result.stages)
        lines = [line for line in state.result.history if line.stage == index]
        scores = [line.validation or 0.0 for line in lines]
        point: Point | None
        if state.point is None:
            needed = optimizer._scaled and self._settings.iterations > 0
            point = objective.begin(gradient=needed, warn=index == 0, later=self._later)
            state.unit = objective.unit
        elif len(lines) > self._settings.iterations or (
            patience is not None and len(lines) - 1 - np.argmin(scores) >= patience
        ):
            return False
        else:
            if state.scale is None:
                scaled = optimizer._scaled
                state.scale = inverse_curvature(objective, state.point) if scaled else np.ones(1)
            scaling = Preconditioner(objective, state.scale)
            point = optimizer._step(
                Search(objective, scaling, state.memory, state.random), state.point
            )
        if point is None:
            return False

        validation = None
        if objective.task.held_out:
            held = objective.validation(point)
            validation, point = held.value, replace(point, taps=held.taps)
            if patience is not None and validation < min(scores, default=np.inf):
                state.best = point
        state.point, band, effort = point, self._settings.band, objective.effort
        self._publish(point)
        state.result.history.append(
            Iteration(
                band=band.high,
                iteration=len(lines),
                misfit=float(point.value),
                evaluations=effort.evaluations,
                seconds=time.monotonic() - self._began,
                stage=index,
                shots=effort.shots,
                validation=validation,
                coarsening=self._coarsening,
                low=band.low,
            )
        )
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

    def _publish(self, point: Point) -> None:
        self._state.result.model = self._objective.unknowns.model(point.vector)
        self._state.result.wavelets = self._objective.data.wavelets(point)
