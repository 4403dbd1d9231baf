"""The band, the sampling and the grid for waves between holes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.io import Records
from symfwi.jobs.planning.boreholes.crossing import Crossing
from symfwi.jobs.planning.draft import rounded
from symfwi.processing import process
from symfwi.starting.quality.gathers import shots_of
from symfwi.starting.quality.length import record_length
from symfwi.starting.quality.spectra import Spectra, spectra

# What takes this many periods of the first arrivals is drift, which a radar calls wow.
_DRIFT = 5.0
# The last band ends between these multiples of the spectrum's peak, and spans two octaves.
_TOP = (1.3, 2.0)
_SPAN = 4.0
# The first ends at this multiple of the peak, and each further one this many times higher.
_FIRST = 0.65
_STEP = 1.45
_EARLY_SPAN = 2.5
# The cells in the start's shortest wavelength. Order 8 then still carries half that speed.
_CELLS = 6.0
_SAMPLES_A_PERIOD = 6
# The grid reaches this many wavelengths beyond the stations, since waves feel what lies there.
_MARGIN = 0.4
# The offsets keep at least this fraction of the live traces, and that of the picked ones.
_KEPT = 0.75
_PICKED = 0.99
# The shots of one gradient may take this many updates of a cell: about ten seconds on two cores.
_MOST_WORK = 3e9
_FEWEST_SHOTS = 15


@dataclass(frozen=True, kw_only=True)
class Scales:
    """Frequencies are in Hz, times in seconds and lengths in metres.

    Attributes:
        spectra: Signal and noise.
        bands: The corners of each stage.
        speed: The usual one of the waves that the grid must carry.
        farthest: The greatest offset to fit.
        duration: The length of a record.
        spacing: The size of a cell.
    """

    spectra: Spectra
    bands: list[tuple[float, float]]
    speed: float
    farthest: float
    duration: float
    spacing: float

    @property
    def dt(self) -> float:
        return rounded(1 / (_SAMPLES_A_PERIOD * self.bands[-1][1]))

    @property
    def wavelength(self) -> float:
        """That of the spectrum's peak."""
        return self.speed / self.spectra.peak

    def grid(self, points: NDArray, top: float | None = None) -> Model:
        """A grid around some stations, which begins at z = `top` if that is given."""
        margin = max(_MARGIN * self.wavelength, 4 * self.spacing)
        low = self.spacing * np.floor((points.min(axis=0) - margin) / self.spacing)
        low[1] = low[1] if top is None else top
        shape = np.ceil((points.max(axis=0) + margin - low) / self.spacing).astype(int) + 1
        return Model({"vp": 1.0}, self.spacing, low, shape=shape)

    def affordable_shots(self, grid: Model, fastest: float, fields: int) -> int:
        """How many shots one gradient has time for, with so many fields in each cell."""
        steps = 2 * self.duration * fastest / self.spacing
        cells = math.prod(size + 20 for size in grid.shape)
        return max(int(_MOST_WORK / (fields * cells * steps)), _FEWEST_SHOTS)


def measure_scales(
    records: Records, crossing: Crossing, slower: float = 1.0, steepest: float = 90.0
) -> Scales:
    """The scales of some records.

    Args:
        records: The fitted shots.
        crossing: What their first breaks say.
        slower: How many times slower than the first waves the slowest are.
        steepest: The dip in degrees beyond which paths are left out, if enough others remain.
    """
    found = spectra(process(records, dead=False, band=(1 / (_DRIFT * crossing.period), None)))
    speeds = crossing.model["vp"] / slower
    top = rounded(float(np.clip(found.high, *np.multiply(_TOP, found.peak))))
    first = min(max(_FIRST * found.peak, 1.5 * found.low), top)
    count = round(math.log(top / first) / math.log(_STEP))
    highs = [rounded(high) for high in np.geomspace(first, top, count + 1)[:-1]]
    bands = [(rounded(min(high / _EARLY_SPAN, top / _SPAN)), high) for high in highs]
    bands.append((top / _SPAN, top))

    offsets = np.concatenate([shot.offsets[shot.live] for shot in shots_of(records)])
    picks = crossing.picks
    apart = np.median(np.abs(picks.sources - picks.receivers)[:, 0])
    trusted = np.quantile(picks.offsets, _PICKED)
    if steepest < 90:
        trusted = min(trusted, apart / math.cos(math.radians(steepest)))
    farthest = max(np.quantile(offsets, _KEPT), trusted)
    farthest = math.ceil(100 * min(farthest, offsets.max())) / 100
    # Low bands spread an arrival out, so the record goes on for one more period.
    duration = record_length(records, bands[-1], (0, farthest)) + 1 / found.peak
    return Scales(
        spectra=found,
        bands=bands,
        speed=float(np.median(speeds)),
        farthest=farthest,
        duration=min(rounded(duration), rounded(0.99 * (records.nt - 1) * records.dt, 3)),
        spacing=rounded(float(np.quantile(speeds, 0.02)) / (_CELLS * top)),
    )


def stations(records: Records) -> NDArray:
    """Every source and receiver position."""
    return np.vstack([records.sources, *(at for shot in records.receivers for at in shot.values())])
