"""The delay that all shots share, such as a wavelet's. Times are in samples of the gathers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.io.shots.evidence import SLOWEST_SPEED
from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.gather import PERIOD
from symfwi.starting.picking.triggers import LEAST, SIGNIFICANT, UNEVEN
from symfwi.starting.robust import scatter

# The nearest picks form this many groups, each of which reaches this many times its least offset.
_GROUPS = 5
_WIDTH = 1.4
# The ground at a source has at least this fraction of the first moveout's speed.
_SLOWER = 0.1


def common_delay(shots: list[Breaks], dt: float) -> tuple[float, bool]:
    """The time at which the nearest picks reach zero offset, and whether shots were fired then.

    First arrivals only ever gain speed with offset, so the steepest of the lines between the
    nearest picks is the direct wave, or the nearest thing to it. A head wave's line misses the
    origin too. So it takes a wave that is the strongest on its trace, or a delay that no slow
    ground can explain.

    Args:
        shots: Picks without trigger errors.
        dt: The length of a sample, in seconds.
    """
    groups = [group for group in map(_groups, shots) if len(group) > 1]
    if not groups:
        return 0.0, False
    count = int(np.median([len(group) for group in groups]))
    x, t, strongest = np.array([group[:count] for group in groups if len(group) >= count]).T
    slopes = np.diff(t, axis=0) / np.diff(x, axis=0)
    intercepts = t[:-1] - slopes * x[:-1]
    usual = np.median(intercepts, axis=1)
    line = usual.argmin()
    delay = float(np.median(usual[usual < usual[line] + PERIOD / 8]))
    way = np.median(np.abs(slopes[line]) * x[line])
    # Another line must confirm it, unless it begins so near the source that its slope is no matter.
    bend = min(np.delete(usual, line).min(initial=np.inf) - usual[line], max(way, PERIOD / 16))
    spread = scatter(intercepts[line] - usual[line]) if x.shape[1] > 3 else PERIOD / 16 + way / 20
    error = bend + spread / np.sqrt(x.shape[1]) + min(UNEVEN * way / 3, spread)
    in_slowest_soil = np.median(x[0]) / SLOWEST_SPEED / dt
    if delay > 0 and np.median(t[0]) > in_slowest_soil + PERIOD / 2:
        # No ground is that slow, so even an uncertain delay is better than none.
        return delay, True
    longest = min(np.median(slopes[line] * x[0]) / _SLOWER, in_slowest_soil)
    explained = strongest[line : line + 2].mean() < 0.5 and 0 < delay < np.median(t[0]) < longest
    return delay, not explained and abs(delay) > max(SIGNIFICANT * error, LEAST)


def _groups(shot: Breaks) -> list[NDArray]:
    """The mean offset, time and share of strongest waves, for each group of the nearest picks."""
    columns = np.c_[shot.offsets, shot.times, shot.strongest]
    groups: list[NDArray] = []
    # Between boreholes the offsets differ little.
    span = shot.offsets[-1] / shot.offsets[0] if shot.offsets[0] else np.inf
    width = min(_WIDTH, span ** (1 / 4))
    while len(columns) and len(groups) < _GROUPS:
        # Offsets on the two sides of a source that are nearly equal show no slope.
        nearest = columns[0, 0]
        size = np.sum(columns[:, 0] <= max(width * nearest, nearest + shot.interval / 2))
        groups.append(columns[:size].mean(axis=0))
        columns = columns[size:]
    return groups
