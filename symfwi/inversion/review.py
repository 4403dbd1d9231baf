"""How well an inversion's first and last models explain the data, by its last stage's measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey, with_wavelets
from symfwi.inversion.invert import Inversion
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.result import Result


@dataclass(frozen=True)
class Review:
    """Misfits indexed (first or last, shot), some shots' traces by title, and the last wavelets."""

    misfits: NDArray
    gathers: dict[int, dict[str, Gather]]
    wavelets: list[list[NDArray]]

    def totals(self, held_out: Sequence[int]) -> dict[str, NDArray]:
        """The first and the last misfit of the inverted shots, and of the others."""
        held = np.isin(np.arange(self.misfits.shape[1]), held_out)
        groups = {"inverted": ~held, "held-out": held}
        return {name: self.misfits[:, own].sum(axis=1) for name, own in groups.items() if own.any()}


def review(inversion: Inversion, result: Result, shown: int) -> Review:
    """Each model gets its own wavelet estimates. The traces of `shown` shots are kept."""
    task, stage = inversion.task, replace(inversion.stages[-1], coarsen=False, priors=())
    held = task.held_out[: shown // 2]
    picks = np.linspace(0, len(task.training) - 1, shown - len(held)).round().astype(int)
    chosen = sorted({*held, *(task.training[k] for k in picks)})
    inverted = any(settings.wavelets.method == "invert" for settings in inversion.stages)
    last = with_wavelets(task.survey, result.wavelets) if inverted else task.survey
    misfits = np.zeros((2, len(task.survey)))
    gathers: dict[int, dict[str, Gather]] = {index: {} for index in chosen}

    def rate(row: int, title: str, model: Model, survey: Survey) -> list[list[NDArray]]:
        objective = StageObjective(task, stage, model, survey, last=True)
        data, first = objective.data, objective.unknowns.first
        point = data.at(first, task.training, gradient=False, watch=_value)
        seen = dict(point.seen)
        if task.held_out:
            point = objective.validation(point, _value)
        for index, value in (seen | dict(point.seen)).items():
            misfits[row, index] = value
        pairs = data.at(first, chosen, gradient=False, watch=_counted, fitted=point).seen
        for index, (observed, simulated) in pairs.items():
            gathers[index] |= {"observed": observed, title: simulated}
        return data.wavelets(point)

    rate(0, "start", task.start, task.survey)
    return Review(misfits, gathers, rate(1, "result", result.model, last))


def _value(comparison: Comparison, traces: Gather, value: float) -> float:
    return value


def _counted(comparison: Comparison, traces: Gather, value: float) -> list[Gather]:
    """What counts of the observed and of the simulated traces."""
    emphasis = comparison.emphasis
    return [
        {
            n: array * (emphasis.traces[n] > 0)[:, None]
            for n, array in emphasis.muted(gather).items()
        }
        for gather in (comparison.observed, traces)
    ]
