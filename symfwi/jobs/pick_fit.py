"""How well a job's models fit its first breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.io import Picks
from symfwi.jobs.setup import Setup
from symfwi.starting.rays.prior import FirstBreaks, first_slowness
from symfwi.starting.rays.tracing import traveltimes


@dataclass(frozen=True)
class PickFit:
    """Picks, and the times of rays through one model."""

    picks: Picks
    times: NDArray

    @staticmethod
    def of(picks: Picks, model: Model) -> PickFit:
        """The rays run in whichever parameter first arrivals feel."""
        _, slowness, _ = first_slowness(model)
        return PickFit(picks, traveltimes(model.replace(vp=1 / slowness), picks))

    @property
    def rms(self) -> float:
        """The root mean square of the residuals, in seconds."""
        return float(np.sqrt(np.mean((self.times - self.picks.times) ** 2)))


def job_picks(setup: Setup) -> Picks | None:
    """The picks that a job keeps in its objective, or else those that gave its start."""
    for stage in reversed(setup.inversion.stages):
        for prior in stage.priors:
            if isinstance(prior, FirstBreaks):
                return prior.picks
    if not setup.job.model.from_data:
        return None
    tomogram = setup.start_from_data.tomogram
    return None if tomogram is None else tomogram.picks
