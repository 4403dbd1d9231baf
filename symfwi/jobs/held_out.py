"""The shots that a job keeps out of its fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from symfwi import io
from symfwi.inversion.problem.task import held_out_shots
from symfwi.jobs.keys.inversion import Inversion


class HeldOut:
    """The `holdout` of a job's [inversion], among its records.

    Attributes:
        shots: Their indices.
    """

    def __init__(self, table: Inversion, records: io.Records) -> None:
        holdout: Any = table.holdout
        if isinstance(holdout, list):
            holdout = [records.find(shot) for shot in holdout]
        self.shots = held_out_shots(holdout, len(records), table.seed)
        self._sources = records.sources

    def removed_from(self, picks: io.Picks) -> io.Picks:
        """The picks of the other shots."""
        if not self.shots or picks.sources.shape[1] != self._sources.shape[1]:
            return picks
        # A file's positions may be rounded, so each of its shots is the nearest of the records'.
        used, held = (
            np.linalg.norm(picks.sources[:, None] - sources, axis=-1).min(axis=1)
            for sources in (np.delete(self._sources, self.shots, axis=0), self._sources[self.shots])
        )
        return picks.select(used < held)
