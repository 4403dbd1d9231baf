"""Picks that no first arrival can have made. Times are in samples of the gathers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.gather import PERIOD, parents_of
from symfwi.starting.picking.tracking import Moveout
from symfwi.starting.robust import scatter

# A curve is continued from this many picks. One that lies this many samples above it, and this
# share of the curve's rise since its last pick, belongs to a later wave.
_BEHIND = 5
_STEP = 0.6 * PERIOD
_BENT = 0.4
# A pick is held against this many of other shots. It may differ from them by this many times
# their usual difference, and always by this many samples.
_PEERS = 8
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


def agreed_by_others(shots: list[Breaks], moveout: Moveout) -> list[NDArray]:
    """For each shot, which picks agree with other shots' picks of nearly the same path.

    A path counts in both directions, so reciprocal picks are among the nearest.
    """
    counts = [len(shot.times) for shot in shots]
    owners = np.repeat(np.arange(len(shots)), counts)
    sources = np.array([shot.source for shot in shots])[owners]
    receivers = np.vstack([shot.receivers for shot in shots])
    offsets = np.concatenate([shot.offsets for shot in shots])
    usual = moveout(offsets)
    delays = np.concatenate([shot.times for shot in shots]) - usual
    paths = np.hstack([sources, receivers])
    tree = KDTree(np.vstack([paths, np.hstack([receivers, sources])]))
    misses = np.full(len(delays), np.nan)
    for rows in np.array_split(np.arange(len(delays)), len(delays) // 10_000 + 1):
        nearest = tree.query(paths[rows], k=np.arange(min(6 * _PEERS, tree.n)) + 1)[1] % len(delays)
        foreign = owners[nearest] != owners[rows, None]
        peers = np.ma.array(delays[nearest], mask=~foreign | (foreign.cumsum(axis=1) > _PEERS))
        enough = peers.count(axis=1) >= _PEERS / 2
        misses[rows] = np.where(
            enough, delays[rows] - np.ma.median(peers, axis=1).filled(0), np.nan
        )
    judged = np.isfinite(misses)
    limit = max(_UNUSUAL * scatter(misses[judged]), _TOLERATED) if judged.any() else np.inf
    # No ground is so much faster than its surroundings; noise at a record's start seems to be.
    possible = delays + usual > 0.25 * usual - PERIOD / 4
    return np.split(possible & ~(np.abs(misses) > limit), np.cumsum(counts)[:-1])
