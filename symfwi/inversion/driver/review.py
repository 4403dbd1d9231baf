"""How well an inversion's first and last models explain the data, as its last stage sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.survey import Survey, with_wavelets
from symfwi.inversion.appraisal.conditions import broken_conditions
from symfwi.inversion.appraisal.rating import Rating, rate
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.problem.task import Task
from symfwi.inversion.result import Result


@dataclass(frozen=True)
class Review:
    """The first and the last model against the data.

    Attributes:
        task: The data, and which shots were held out.
        yardstick: What counts of them.
        shown: Some fitted shots. Both ratings hold their traces, and those of the held-out shots.
    """

    task: Task
    yardstick: Yardstick
    start: Rating
    end: Rating
    shown: list[int]

    @property
    def misfits(self) -> NDArray:
        """By the last stage's own measure, indexed (first or last, shot)."""
        return np.array([self.start.misfits, self.end.misfits])

    @property
    def broken(self) -> list[str]:
        """A sentence for each condition of the explained share that the last stage breaks."""
        survey = self.task.survey
        return broken_conditions(self.yardstick, self.end.census, survey.nt * survey.dt)

    def explained(self, rating: Rating) -> dict[str, float | None]:
        """The explained share of the "fitted" shots, and of any "held_out" ones."""
        groups = {"fitted": self.task.training, "held_out": self.task.held_out}
        return {name: rating.fit(ks).explained if ks else None for name, ks in groups.items()}

    def totals(self, held_out: Sequence[int]) -> dict[str, NDArray]:
        """The first and the last misfit of the inverted shots, and of the others."""
        misfits = self.misfits
        held = np.isin(np.arange(misfits.shape[1]), held_out)
        groups = {"inverted": ~held, "held-out": held}
        return {
            name: misfits[:, shots].sum(axis=1) for name, shots in groups.items() if shots.any()
        }


def review(inversion: Inversion, result: Result, shown: int) -> Review:
    """Each model gets its own wavelet estimates. The traces of `shown` fitted shots are kept."""
    task = inversion.task
    yardstick = Yardstick.of(inversion.stages[-1], task.survey)
    places = (np.arange(shown) + 0.5) * len(task.training) / shown
    chosen = sorted({task.training[int(place)] for place in places})
    inverted = any(settings.wavelets.method == "invert" for settings in inversion.stages)
    last_survey = with_wavelets(task.survey, result.wavelets) if inverted else task.survey
    start, end = (
        rate(_last_stage(inversion, model, survey), yardstick, {*chosen, *task.held_out})
        for model, survey in ((task.start, task.survey), (result.model, last_survey))
    )
    return Review(task, yardstick, start, end, chosen)


def _last_stage(inversion: Inversion, model: Model, survey: Survey) -> StageObjective:
    stage = replace(inversion.stages[-1], coarsen=False, priors=())
    return StageObjective(inversion.task, stage, model, survey, last=True)
