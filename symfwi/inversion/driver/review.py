"""How well an inversion's first and last models explain the data, by its last stage's measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.data.survey import with_wavelets
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.problem.task import Task
from symfwi.inversion.result import Result


@dataclass(frozen=True)
class Review:
    """The first and the last model against the data.

    Attributes:
        misfits: Indexed (first or last, shot).
        gathers: The traces of some shots, by shot and by "observed", "start" or "result".
        wavelets: Those of the last model, indexed [shot][source].
    """

    misfits: NDArray
    gathers: dict[int, dict[str, Gather]]
    wavelets: list[list[NDArray]]

    def totals(self, held_out: Sequence[int]) -> dict[str, NDArray]:
        """The first and the last misfit of the inverted shots, and of the others."""
        held = np.isin(np.arange(self.misfits.shape[1]), held_out)
        groups = {"inverted": ~held, "held-out": held}
        return {
            name: self.misfits[:, shots].sum(axis=1)
            for name, shots in groups.items()
            if shots.any()
        }


def review(inversion: Inversion, result: Result, shown: int) -> Review:
    """Each model gets its own wavelet estimates. The traces of `shown` shots are kept."""
    task = inversion.task
    stage = replace(inversion.stages[-1], coarsen=False, priors=())
    chosen = _shown_shots(task, shown)
    inverted = any(settings.wavelets.method == "invert" for settings in inversion.stages)
    last_survey = with_wavelets(task.survey, result.wavelets) if inverted else task.survey
    ends = [("start", task.start, task.survey), ("result", result.model, last_survey)]
    misfits = np.zeros((2, len(task.survey)))
    gathers: dict[int, dict[str, Gather]] = {index: {} for index in chosen}
    for row, (title, model, survey) in enumerate(ends):
        objective = StageObjective(task, stage, model, survey, last=True)
        data = objective.data
        vector = objective.unknowns.first
        point = data.at(vector, task.training, gradient=False, inspect=_misfit)
        by_shot = dict(point.inspected)
        if task.held_out:
            point = objective.validation(point, _misfit)
            by_shot |= point.inspected
        for index, misfit in by_shot.items():
            misfits[row, index] = misfit
        compared = data.at(vector, chosen, gradient=False, inspect=_counted, fitted=point)
        for index, (observed, simulated) in compared.inspected.items():
            gathers[index] |= {"observed": observed, title: simulated}
    return Review(misfits, gathers, data.wavelets(point))


def _shown_shots(task: Task, count: int) -> list[int]:
    """Held-out shots for up to half of the count, and evenly spread training shots for the rest."""
    held_out = task.held_out[: count // 2]
    spread = np.linspace(0, len(task.training) - 1, count - len(held_out)).round().astype(int)
    return sorted({*held_out, *(task.training[k] for k in spread)})


def _misfit(comparison: Comparison, traces: Gather, misfit: float) -> float:
    return misfit


def _counted(comparison: Comparison, traces: Gather, misfit: float) -> tuple[Gather, Gather]:
    """What counts of the observed and of the simulated traces."""
    weights = comparison.weights

    def counted(gather: Gather) -> Gather:
        muted = weights.muted(gather)
        return {name: muted[name] * (weights.traces[name] > 0)[:, None] for name in muted}

    return counted(comparison.observed), counted(traces)
