"""How large a marine job may be: its grid, its bands and their iterations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.io import Records
from symfwi.jobs.planning.draft import rounded
from symfwi.starting.quality.spectra import Spectra
from symfwi.starting.sea.rock import Rock

ORDER = 8
LAYER = 12
# From this many shots on, the steps are taken on samples of them, which saves a little work.
MANY_SHOTS = 16
_SAMPLED = 0.85
# Cells in the water's wavelength at the highest corner.
CELLS = 3.5
# With so many rows of water, fitting them to the floor changes the spacing by a tenth at most.
_FEWEST_ROWS = 5
# A band's foot has this fraction of the peak's amplitude, and twice that of the noise.
_FOOT = 0.08
# The first band ends at this many times its foot, and each next one at most this much higher.
_FIRST, _RATIO = 1.35, 1.3
# The cell updates in the forward runs of all gradients, which two cores do in about 20 minutes.
_WORK = 1.2e11
# Filtering and comparing one sample of a trace costs as much as this many cell updates.
_SAMPLE = 140
# A band runs on a coarser grid if its corner lies this far below the highest.
_COARSE = 1.6
# The iterations of a stage. The band is lowered until the first number fits, and where even the
# narrowest band does not allow that, they fall as far as the last.
_ENOUGH, _MOST, _FEWEST = 35, 45, 10


def clear_low(spectrum: Spectra) -> float:
    """The lowest frequency that is worth a stage, in Hz."""
    below = spectrum.frequencies < spectrum.peak
    faint = below & (spectrum.signal < np.maximum(_FOOT, 2 * spectrum.noise))
    return float(np.clip(spectrum.frequencies[faint].max(initial=0), spectrum.low, spectrum.peak))


@dataclass(frozen=True)
class Size:
    """A grid and the band in Hz that it carries, with the records' length and step in seconds.

    Attributes:
        speed: The rock's mean one, in m/s.
        iterations: Those of a stage.
    """

    grid: Model
    low: float
    top: float
    seconds: float
    dt: float
    speed: float
    iterations: int = _ENOUGH

    @staticmethod
    def affordable(
        records: Records, shots: int, rock: Rock, band: tuple[float, float], seconds: float
    ) -> Size:
        """The finest that the data call for and a small machine can invert for some `shots`."""
        x = np.concatenate([records.sources[:, 0], *(at["p"][:, 0] for at in records.receivers)])
        traces = len(x) / len(records) - 1
        low, top = band[0], 0.85 * band[1]
        water, floor = rock.sounding.sea.speed, rock.sounding.floor[:, 1]
        depths, speeds = rock.profile(seconds - rock.sounding.pulse)
        speed = float(speeds[depths >= min(floor.max(), depths[-1])].mean())
        while True:
            spacing = _between_rows(water / (CELLS * top), floor)
            grid = _grid((x.min(), x.max()), depths[-1], spacing)
            dt = rounded(records.dt * max(math.floor(1 / (5 * top * records.dt)), 1), 6)
            size = Size(grid, rounded(low), rounded(top, 3), rounded(seconds, 3), dt, speed)
            iterations = _WORK / size._work(shots, traces, speeds.max())
            if iterations >= _ENOUGH or top < _FIRST * _RATIO * low:
                return replace(size, iterations=int(np.clip(iterations, _FEWEST, _MOST)))
            top *= 0.97

    @property
    def corners(self) -> list[float]:
        """Those of the lower bands, which rise evenly so that none skips a cycle."""
        first = min(_FIRST * self.low, self.top)
        count = math.ceil(math.log(self.top / first) / math.log(_RATIO)) + 1
        return [rounded(corner) for corner in np.geomspace(first, self.top, count)[:-1]]

    @property
    def passed(self) -> list[float]:
        """The corners of the filter on the records."""
        return [rounded(0.8 * self.low), rounded(1.2 * self.top)]

    def _work(self, shots: int, traces: float, fastest: float) -> float:
        """That of one iteration in each stage, of which two have the highest corner."""
        spacing = self.grid.spacing[0]
        # The solver leaves out cells from which no wave comes back in time.
        columns = min(self.grid.shape[0] + 2 * LAYER, fastest * self.seconds / spacing)
        updates = columns * (self.grid.shape[1] + LAYER) * 2 * self.seconds * fastest / spacing
        samples = traces * self.seconds / self.dt
        shares = np.minimum(_COARSE * np.r_[self.corners, self.top, self.top] / self.top, 1)
        # For four shots that are fitted, a held-out one runs forwards: a third of a gradient.
        runs = shots * (1 / 12 + (_SAMPLED if shots >= MANY_SHOTS else 1))
        return float(runs * np.sum(updates * shares**2 + _SAMPLE * samples * shares))


def _grid(ends: tuple[float, float], depth: float, spacing: float) -> Model:
    """From the sea's surface down, and two cells beyond the line's ends."""
    first, last = math.floor(ends[0] / spacing) - 2, math.ceil(ends[1] / spacing) + 2
    shape = (last - first + 1, math.ceil(depth / spacing) + 1)
    return Model({"vp": 1.0}, spacing, (first * spacing, 0.0), shape=shape)


def _between_rows(spacing: float, depths: NDArray) -> float:
    """A like spacing that puts the floor halfway between two rows, where it reflects in full."""
    depth = float(np.median(depths))
    rows = math.floor(depth / spacing)
    return rounded(depth / (rows + 0.5), 3) if rows >= _FEWEST_ROWS else rounded(spacing)
