"""Traces that reached the recorder's limit."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.io.shots.records import Records
from symfwi.starting.quality.gathers import shots_of

# A plateau is level within this fraction of its height, and its flanks begin at this fraction.
_LEVEL = 0.005
_FLANK = 0.8
# Of the samples above the flanks' foot, a parabola has √(0.005 / 0.2) = 16 % on its plateau.
_FLAT = 0.5
# Noise makes shorter plateaus by chance, though not of equal samples.
_FEWEST = 5
# A trace with fewer values than this has plateaus from its rounding alone.
_COARSE = 32
# A peak within this fraction of the ceiling has touched it.
_TOUCHING = 0.95
# A sine that is cut at 0.7 touches for this fraction of each lobe, and 2 % of its energy change
# shape.
_SPOILT = 0.55


def clipped_traces(records: Records) -> list[NDArray]:
    """For each shot, which traces have lost their shape at a plateau or the survey's ceiling."""
    peaks, troughs, offsets = [], [], []
    for shot in shots_of(records):
        peaks.append(shot.traces.max(axis=1))
        troughs.append(-shot.traces.min(axis=1))
        offsets.append(shot.offsets)
    ceiling = _ceiling(peaks, troughs, offsets)
    clipped = []
    for shot in shots_of(records):
        spoilt = [_is_spoilt(trace, min(_plateau(trace), ceiling)) for trace in shot.traces]
        clipped.append(_without_gaps(np.array(spoilt), np.abs(shot.traces).max(axis=1)))
    return clipped


def _plateau(trace: NDArray) -> float:
    """The size just below a trace's flat top, or infinity. A filter may overshoot its corners."""
    size = np.abs(trace).max()
    heights, samples = [], 0
    for wave in (trace, -trace):
        top = np.sort(wave[wave > _FLANK**2 * size])
        if not len(top):
            continue
        level = np.arange(len(top)) + 1 - np.searchsorted(top, (1 - _LEVEL) * top)
        height = top[level.argmax()]
        if level.max() > max(_FLAT * np.sum(wave > _FLANK * height), 1):
            heights.append(height)
            samples += level.max()
    ties = sum(np.sum(trace == end) - 1 for end in (trace.min(), trace.max()))
    is_flat = samples >= (_FEWEST if ties < 2 else 2) and len(np.unique(trace)) > _COARSE
    return _TOUCHING * min(heights) if is_flat else np.inf


def _is_spoilt(trace: NDArray, limit: float) -> bool:
    """Whether some lobe lies beyond a limit for much of its length."""
    beyond = np.abs(trace) > limit
    if not beyond.any():
        return False
    # A lobe ends where it falls to a tenth, since it may ride on a slower wave.
    sides = np.sign(trace) * (np.abs(trace) > limit / 10)
    lobes = np.cumsum(np.diff(sides, prepend=sides[0]) != 0)
    return bool(np.any(np.bincount(lobes, beyond) > _SPOILT * np.bincount(lobes)))


def _without_gaps(clipped: NDArray, sizes: NDArray) -> NDArray:
    """A trace that is as large as the clipped ones on both its sides is clipped too."""
    as_large = sizes[1:-1] > _TOUCHING * np.minimum(sizes[:-2], sizes[2:])
    return clipped | np.pad(clipped[:-2] & clipped[2:] & as_large, 1)[: len(sizes)]


def _ceiling(peaks: list[NDArray], troughs: list[NDArray], offsets: list[NDArray]) -> float:
    """The size from which a trace is clipped, or infinity.

    A recorder that stacks blows, or saturates gently, leaves no plateau. But in shot after shot,
    traces at quite different offsets then reach one size, both upwards and downwards.
    """
    sizes = [np.maximum(up, down) for up, down in zip(peaks, troughs)]
    ceiling = _TOUCHING * float(np.median([size.max() for size in sizes]))
    witnesses = 0
    for up, down, size, distances in zip(peaks, troughs, sizes, offsets):
        touching = distances[size > ceiling]
        # Where most traces have one size, they were scaled to it.
        if 1 < len(touching) < len(size) / 2 and size.max() < ceiling / _TOUCHING**2:
            witnesses += touching.max() > 2 * touching.min() and min(up.max(), down.max()) > ceiling
    return ceiling if witnesses >= max(len(sizes) / 3, 2) else np.inf
