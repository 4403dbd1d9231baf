"""All that is known of a finished inversion, from which a verdict and a report are made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.appraisal.conditions import broken_conditions
from symfwi.inversion.appraisal.rating import Rating
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.problem.bands import Band
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.result import Result

# The data constrain a cell in which they would notice a change by this fraction, and not by this.
CONSTRAINED = 0.1
BLIND = 0.4
# Neighbouring traces of a wave are alike if its length holds this many receiver intervals.
_INTERVALS = 4


@dataclass(frozen=True)
class Review:
    """The first and the last model against the data.

    Attributes:
        task: The data, and which shots were held out.
        yardstick: What counts of them.
        shown: Some fitted shots. Both ratings hold their traces, and those of the held-out shots.
        speed: That of the slowest waves, but for a few cells, in m/s.
        tolerances: By inverted parameter, the relative change that the data would just notice.
    """

    task: Task
    stages: Sequence[Settings]
    result: Result
    yardstick: Yardstick
    start: Rating
    end: Rating
    shown: list[int]
    speed: float
    tolerances: dict[str, NDArray]

    @property
    def misfits(self) -> NDArray:
        """By the last stage's own measure, indexed (first or last, shot)."""
        return np.array([self.start.misfits, self.end.misfits])

    @property
    def broken(self) -> list[str]:
        """A sentence for each condition of the explained fraction that the last stage breaks."""
        return broken_conditions(self.yardstick, self.end.census, self.task.survey)

    @property
    def judges(self) -> list[int]:
        """The held-out shots, or the fitted ones if there are no others."""
        return self.task.held_out or self.task.training

    @property
    def bands(self) -> list[Band]:
        """The band that each stage took, which may be less than it was allowed."""
        return [Band(line.low, line.band) for line in self.result.history if line.iteration == 0]

    @property
    def wavelength(self) -> float:
        """That of the slowest waves at the band's centre, in metres."""
        return self.speed / self.yardstick.centre

    @property
    def seen(self) -> dict[str, NDArray]:
        """The cells to which the data are not blind, for each parameter that has any."""
        cells = {name: tolerance < BLIND for name, tolerance in self.tolerances.items()}
        return {name: seen for name, seen in cells.items() if seen.any()}

    def change(self, name: str) -> NDArray:
        """A parameter's update, over the mean of its first and last size."""
        first, last = self.task.start[name], self.result.model[name]
        size = (np.abs(first) + np.abs(last)) / 2
        if name not in self.task.solver.system.analysis.validity.nonnegative:
            # Such as an angle, or Thomsen's parameters, which start from zero.
            size = np.maximum(size.max(), 1.0)
        return np.asarray((last - first) / np.where(size > 0, size, 1))

    def coherence(self, band: Band) -> float | None:
        """What neighbouring traces have in common in a band; None if they are too far apart."""
        survey = self.task.survey
        steps = [np.diff(places, axis=0) for places in survey[0].positions.values()]
        intervals = np.linalg.norm(np.concatenate(steps), axis=1)
        shortest = self.speed / (band.high or self.yardstick.band[1])
        if not intervals.size or shortest < _INTERVALS * np.median(intervals):
            return None
        return self.end.census.coherence(band, survey)

    def explained(self, rating: Rating) -> dict[str, float | None]:
        """The explained fraction of the "fitted" shots, and of any "held_out" ones."""
        groups = {"fitted": self.task.training, "held_out": self.task.held_out}
        return {name: rating.fit(ks).explained if ks else None for name, ks in groups.items()}

    def totals(self, held_out: Sequence[int]) -> dict[str, NDArray]:
        """The first and the last misfit of the inverted shots, and of the others."""
        misfits = self.misfits
        held = np.isin(np.arange(misfits.shape[1]), held_out)
        groups = {"inverted": ~held, "held-out": held}
        return {name: misfits[:, ks].sum(axis=1) for name, ks in groups.items() if ks.any()}
