"""Picks that no first arrival can have made. Times are in samples of the gathers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.gather import PERIOD, parents_of
from symfwi.starting.picking.tracking import Moveout
from symfwi.starting.robust import Peers, by_offset, scatter

# A curve is continued from this many picks. One that lies this many samples above it, and this
# share of the curve's rise since its last pick, belongs to a later wave.
_BEHIND = 5
_STEP = 0.45 * PERIOD
_BENT = 0.3
# A pick may differ from its peers by this many times their usual difference, and always by this
# many samples.
_UNUSUAL = 3.5
_TOLERATED = PERIOD / 6


def on_first_wave(shot: Breaks, moveout: Moveout) -> NDArray:
    """Which picks continue those nearer to the source.

    First arrivals never jump to a later time. Picks do, where a weak wave fades into the noise.
    """
    x, t = shot.offsets, shot.times
    usual = moveout(x)
    kept = np.ones(len(x), bool)
    behind: list[list[int]] = [[0]]
    parents = parents_of(shot.receivers)
    for trace, parent in enumerate(parents[1:], 1):
        earlier = behind[parent]
        if len(earlier) > 2:
            runs = x[trace] - x[earlier]
            slope = (t[earlier[-1]] - t[earlier[0]]) / max(runs[0] - runs[-1], shot.interval)
            rises = np.maximum(slope * runs, usual[trace] - usual[earlier])
            kept[trace] = t[trace] < np.median(t[earlier] + rises) + _STEP + _BENT * rises[-1]
        behind.append([*earlier, trace][-_BEHIND:] if kept[trace] else earlier)
    return kept & ~_overtaken(shot, parents)


def _overtaken(shot: Breaks, parents: NDArray) -> NDArray:
    """Which picks lie on a strong wave, although two weak ones farther out are earlier."""
    weak = ~shot.strongest & ~shot.strongest[parents]
    earliest = np.where(weak, np.maximum(shot.times, shot.times[parents]), np.inf)
    for trace in range(len(parents) - 1, 0, -1):
        earliest[parents[trace]] = min(earliest[parents[trace]], earliest[trace])
    return shot.strongest & (shot.times > earliest + _TOLERATED)


def agreed_by_others(shots: list[Breaks]) -> list[NDArray]:
    """For each shot, which picks agree with other shots' picks of nearly the same path."""
    counts = [len(shot.times) for shot in shots]
    sources = np.repeat([shot.source for shot in shots], counts, axis=0)
    receivers = np.vstack([shot.receivers for shot in shots])
    offsets = np.concatenate([shot.offsets for shot in shots])
    times = np.concatenate([shot.times for shot in shots])
    usual = np.interp(offsets, *by_offset(offsets, times, np.median))
    delays = times - usual
    misses = delays - Peers(sources, receivers).median(delays)
    judged = np.isfinite(misses)
    limit = np.full(len(times), _TOLERATED)
    if judged.any():
        band = np.interp(offsets, *by_offset(offsets[judged], misses[judged], scatter))
        limit = np.maximum(limit, _UNUSUAL * np.maximum(band, scatter(misses[judged])))
    # No ground is so much faster than its surroundings; noise at a record's start seems to be.
    possible = times > 0.25 * usual - PERIOD / 4
    return np.split(possible & ~(np.abs(misses) > limit), np.cumsum(counts)[:-1])
