"""How long a record must be."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.processing.filters import bandpass
from symfwi.starting.quality.gathers import shots_of

# A wave stands out if its power over a period is this many times that of the noise.
_CLEAR = 25.0
# This fraction of the traces has its fraction of energy within the record. The others ring or are
# noisy.
_MOST = 0.95
# A strongest arrival later than this many times the usual one at its offset is a burst of noise.
_BURST = 2.0


def record_length(
    records: Records,
    band: tuple[float | None, float | None],
    offsets: tuple[float, float] = (0.0, np.inf),
    *,
    energy: float = 0.9,
) -> float:
    """The time in seconds that holds each trace's strongest arrival, and most of its energy.

    Args:
        records: Without their faulty traces. If they will be corrected for spreading, after that.
        band: The corners of the band that will be inverted, in Hz.
        offsets: The nearest and the farthest traces that will be, in metres.
        energy: The fraction of what a trace has above its noise.
    """
    whole = (records.nt - 1) * records.dt
    measured = []
    for shot in shots_of(records):
        kept = shot.live & (shot.offsets >= offsets[0]) & (shot.offsets <= offsets[1])
        if kept.any():
            waves = bandpass(shot.traces[kept], records.dt, band)
            measured.append(np.c_[shot.offsets[kept], _ends(waves, energy)])
    if not measured:
        raise SurveyError(
            f"No live trace has an offset from {offsets[0]:g} to {offsets[1]:g} m. Widen the range."
        )
    distances, strongest, most = np.vstack(measured).T
    clear = np.isfinite(strongest)
    if not clear.any():
        return whole
    strongest = strongest[clear][np.argsort(distances[clear], kind="stable")]
    # The upper quartile of a tenth of the traces follows the slowest wave that is often strongest.
    parts = np.array_split(strongest, min(10, len(strongest)))
    latest = max(part[part <= _BURST * np.quantile(part, 0.75)].max() for part in parts)
    return min(records.dt * float(max(latest, np.quantile(most[clear], _MOST))), whole)


def _ends(waves: NDArray, energy: float) -> NDArray:
    """The samples at which the strongest arrival ends and the energy is in; NaN in mere noise."""
    waves = waves / np.abs(waves).max(axis=1, keepdims=True)
    period = 2 * np.pi * np.sqrt(np.sum(waves**2) / np.sum(np.diff(waves) ** 2))
    power = uniform_filter1d(waves**2, max(round(period), 1))
    noise = np.quantile(power, 0.25, axis=1, keepdims=True)
    gathered = np.cumsum(np.where(power > _CLEAR / 2 * noise, power, 0), axis=1)
    most = np.argmax(gathered >= energy * gathered[:, -1:], axis=1)
    ends = np.c_[np.abs(waves).argmax(axis=1) + period, most]
    return np.where(power.max(axis=1, keepdims=True) > _CLEAR * noise, ends, np.nan)
