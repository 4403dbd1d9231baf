"""The best curve through the evidence of a shot's traces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from symfwi.starting.picking.gather import PERIOD, Gather

_RANGES = 16
# From trace to trace, a curve may miss the usual moveout by this fraction of it at no cost. Missing
# it by this many samples more, and that share again, costs as much as one clear onset gains.
_LEEWAY = 0.3
_JUMP = PERIOD / 2


class Moveout:
    """The usual time against offset, but for a constant, which no trigger error can bend.

    Args:
        steps: For pairs of neighbouring traces: their mean offset, and the differences of their
            offsets and of their onsets, in metres and samples.
    """

    def __init__(self, steps: Sequence[NDArray]) -> None:
        offsets, runs, rises = np.hstack(steps)
        usable = runs > 0.2 * np.median(runs) if len(runs) else runs > 0
        offsets, slopes = offsets[usable], rises[usable] / runs[usable]
        ranges = (_RANGES * np.sqrt(offsets / offsets.max(initial=0))).astype(int)
        inside = [ranges == number for number in np.unique(ranges)]
        self._offsets = np.array([0.0, *(offsets[rows].max() for rows in inside)])
        # A slope that grows with offset is that of a later wave.
        usual = np.minimum.accumulate([max(np.median(slopes[rows]), 0) for rows in inside] or [0])
        self._times = np.append(0, np.cumsum(usual * np.diff(self._offsets)))
        self._last_slope = usual[-1]

    def __call__(self, offsets: NDArray) -> NDArray:
        beyond = np.maximum(offsets - self._offsets[-1], 0)
        return np.interp(offsets, self._offsets, self._times) + self._last_slope * beyond


def steps_between(gather: Gather, onsets: NDArray, clear: NDArray) -> NDArray:
    """What `Moveout` takes, from the neighbours that both have a clear onset."""
    parents = gather.parents
    far = np.flatnonzero(clear & clear[parents])
    near = parents[far]
    x = gather.offsets
    return np.array([(x[far] + x[near]) / 2, x[far] - x[near], onsets[far] - onsets[near]])


def track(gather: Gather, evidence: NDArray, moveout: Moveout) -> NDArray:
    """A sample near the first break of each trace."""
    usual = moveout(gather.offsets)
    steps = np.rint(usual - usual[gather.parents]).astype(int)
    leeways = np.rint(_LEEWAY * np.abs(steps)).astype(int)
    return best_path(evidence, gather.parents, steps, leeways, 1 / (_JUMP + leeways))


def best_path(
    gains: NDArray, parents: NDArray, steps: NDArray, leeways: NDArray, costs: NDArray
) -> NDArray:
    """The sample on each trace for which the gains, less the cost of all jumps, are greatest.

    Each trace hangs on a parent that comes before it. On that tree, dynamic programming finds the
    best of all curves (Viterbi, 1967), on a line and on a map alike.

    Args:
        gains: Indexed (trace, sample).
        parents: For each trace but the first.
        steps: By how many samples it is expected to follow its parent.
        leeways: By how many it may miss that at no cost.
        costs: The cost of each further sample.
    """
    samples = np.arange(gains.shape[1])
    # Inwards: the best that a trace and all beyond it can gain, for each of its samples.
    gains = gains.copy()
    for trace in range(len(parents) - 1, 0, -1):
        best = maximum_filter1d(gains[trace], 2 * leeways[trace] + 1)
        ramp = costs[trace] * samples
        from_earlier = np.maximum.accumulate(best + ramp) - ramp
        from_later = np.maximum.accumulate((best - ramp)[::-1])[::-1] + ramp
        best = np.maximum(from_earlier, from_later)
        gains[parents[trace]] += best[np.clip(samples + steps[trace], 0, samples[-1])]
    # Outwards: the samples that gave it.
    path = np.full(len(parents), gains[0].argmax())
    for trace in range(1, len(parents)):
        expected = np.clip(path[parents[trace]] + steps[trace], 0, samples[-1])
        misses = np.maximum(np.abs(samples - expected) - leeways[trace], 0)
        path[trace] = np.argmax(gains[trace] - costs[trace] * misses)
    return path
