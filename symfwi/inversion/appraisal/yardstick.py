"""The band, the offsets and the times in which a model is held against the data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot, Survey
from symfwi.inversion.problem.stages import Settings

# The longest wavelet, in periods of the band's centre.
_PERIODS = 4
# An open end of a band lies where the wavelets have this fraction of their power beyond it.
_BEYOND = 1e-3
# The parts of the band, equal in octaves, that get a figure of their own.
_PARTS = 10


@dataclass(frozen=True)
class Yardstick:
    """A stage's limits, with those of the survey in place of its open ends.

    Attributes:
        band: In Hz.
        offsets: In metres.
        window: In seconds.
    """

    band: tuple[float, float]
    offsets: tuple[float, float]
    window: tuple[float, float]

    @staticmethod
    def of(stage: Settings, survey: Survey) -> Yardstick:
        """The yardstick of a stage."""
        spectrum = stage.band.spectrum(survey)
        high = min(stage.band.high or spectrum.edge(_BEYOND), 0.5 / survey.dt)
        low = stage.band.low or min(spectrum.edge(1 - _BEYOND), high / 2)
        distances = [np.abs(apart) for shot in survey for apart in signed_offsets(shot).values()]
        spread = min(map(np.min, distances)), max(map(np.max, distances))
        return Yardstick(
            band=(low, max(high, low)),
            offsets=_closed(stage.offset, spread),
            window=_closed(stage.time, (0.0, survey.times[-1])),
        )

    @property
    def centre(self) -> float:
        """The band's arithmetic centre in Hz, which allows a shorter wavelet than the geometric."""
        return float(np.mean(self.band))

    @property
    def longest_wavelet(self) -> float:
        """In seconds."""
        return _PERIODS / self.centre

    @property
    def parts(self) -> NDArray:
        """The edges of the band's parts, in Hz."""
        return np.geomspace(*self.band, _PARTS + 1)


def signed_offsets(shot: Shot) -> dict[str, NDArray]:
    """Each trace's distance from its source in metres, negative on the side of smaller x."""
    apart = {name: positions - shot.centre for name, positions in shot.positions.items()}
    return {
        name: np.copysign(np.linalg.norm(way, axis=1), way[:, 0]) for name, way in apart.items()
    }


def _closed(stated: tuple[float, float], limits: tuple[float, float]) -> tuple[float, float]:
    first, last = (end if math.isfinite(end) else limit for end, limit in zip(stated, limits))
    return float(first), float(last)
