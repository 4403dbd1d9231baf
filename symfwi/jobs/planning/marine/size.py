"""How large a marine job may be: its band, its grid and its records."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.io import Records
from symfwi.jobs.planning.draft import rounded
from symfwi.starting.quality.spectra import Spectra
from symfwi.starting.sea.rock import Rock

ORDER = 8
LAYER = 12
# Cells in the water's wavelength at the highest corner. Order 8 is then 0.3 % too slow.
_CELLS = 3.5
# With so many rows of water, fitting them to the floor changes the spacing by a tenth at most.
_FEWEST_ROWS = 5
# A band's foot has this share of the peak's amplitude, and twice that of the noise.
_FOOT = 0.08
# The first band ends at this many times its foot, and each next one at most this much higher.
FIRST, RATIO = 1.35, 1.3
# Cells times steps times shots, in one gradient of the last stage: about five seconds on a core.
_WORK = 1e9
# From this many shots on, the steps are taken on samples of them.
MANY_SHOTS = 16


def clear_low(spectrum: Spectra) -> float:
    """The lowest frequency that is worth a stage, in Hz."""
    below = spectrum.frequencies < spectrum.peak
    faint = below & (spectrum.signal < np.maximum(_FOOT, 2 * spectrum.noise))
    return float(np.clip(spectrum.frequencies[faint].max(initial=0), spectrum.low, spectrum.peak))


@dataclass(frozen=True)
class Size:
    """A grid and the band in Hz that it carries, with the records' length and step in seconds."""

    grid: Model
    low: float
    top: float
    seconds: float
    dt: float

    @staticmethod
    def affordable(
        records: Records, shots: int, rock: Rock, band: tuple[float, float], seconds: float
    ) -> Size:
        """The finest that the data call for and a small machine can invert."""
        low, top = band[0], 0.85 * band[1]
        sounding = rock.sounding
        x = np.concatenate([records.sources[:, 0], *(at["p"][:, 0] for at in records.receivers)])
        depths, speeds = rock.profile(seconds - sounding.pulse)
        while True:
            spacing = _between_rows(sounding.sea.speed / (_CELLS * top), sounding.floor[:, 1])
            first, last = math.floor(x.min() / spacing) - 2, math.ceil(x.max() / spacing) + 2
            shape = (last - first + 1, math.ceil(depths[-1] / spacing) + 1)
            cells = (shape[0] + 2 * LAYER) * (shape[1] + LAYER)
            steps = 2 * seconds * speeds.max() / spacing
            if cells * steps * _in_a_step(shots) <= _WORK or top < FIRST * RATIO * low:
                break
            top *= 0.97
        grid = Model({"vp": 1.0}, spacing, (first * spacing, 0.0), shape=shape)
        dt = records.dt * max(math.floor(1 / (5 * top * records.dt)), 1)
        return Size(grid, rounded(low), rounded(top, 3), rounded(seconds, 3), rounded(dt, 6))

    @property
    def passed(self) -> list[float]:
        """The corners of the filter on the records."""
        return [rounded(0.8 * self.low), rounded(1.2 * self.top)]


def _between_rows(spacing: float, depths: NDArray) -> float:
    """A like spacing that puts the floor halfway between two rows, where it reflects in full."""
    depth = float(np.median(depths))
    rows = math.floor(depth / spacing)
    return rounded(depth / (rows + 0.5), 3) if rows >= _FEWEST_ROWS else rounded(spacing)


def _in_a_step(shots: int) -> float:
    """About how many shots an iteration runs."""
    return shots if shots < MANY_SHOTS else max(0.7 * shots, MANY_SHOTS)
