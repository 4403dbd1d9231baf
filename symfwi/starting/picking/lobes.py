"""The lobes of a wave, and the odds that each is its first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import expit

from symfwi.starting.picking.gather import PERIOD

# The samples of a window, from a rough pick. Lobes may peak within a period of that.
LAGS = np.arange(-4 * PERIOD, 2 * PERIOD)
_PEAKS = np.flatnonzero(np.abs(LAGS) < PERIOD)
# A lobe's height is its rise within this many samples. It sets in at this fraction of its flank,
# which begins where the slope falls to this fraction of the steepest.
_FLANK = PERIOD // 2
_FOOT = 0.18
_LEVEL = 0.05
# The odds that a lobe belongs to the wave are even at this many times the noise. They are also even
# if its height takes this many samples at its steepest slope: the ringing of a low cut is so slow.
_CLEAR = 3.5
_SLOWEST = 0.375 * PERIOD
# The odds grow with this power of the margin.
_POWER = 4
# No lobe is certain.
_DOUBT = 0.03


class Lobes(NamedTuple):
    """An entry for each lobe of some windows.

    Attributes:
        rows: Its window.
        onsets: Its onset, in samples from the rough pick.
        signs: 1 for a peak, and -1 for a trough.
        ratios: Its height over the noise before it.
        rises: The samples from its onset to its peak.
        scores: The logarithm of the chance that it belongs to the wave, and no earlier one does.
    """

    rows: NDArray
    onsets: NDArray
    signs: NDArray
    ratios: NDArray
    rises: NDArray
    scores: NDArray


def find_lobes(windows: NDArray, recorded: NDArray, background: NDArray, share: float) -> Lobes:
    """Heights count from a flank's foot and not from zero, so slow noise does little harm.

    Args:
        windows: Waves at `LAGS`, indexed (window, lag).
        recorded: Which of those samples lie within the record.
        background: For each window, the noise to assume before the record.
        share: The odds are also even if a lobe has this fraction of the slope of the wave behind
            it.
    """
    slopes = np.diff(windows)
    rows, columns = np.nonzero(slopes[:, _PEAKS - 1] * slopes[:, _PEAKS] < 0)
    peaks = _PEAKS[columns]
    signs = np.sign(slopes[rows, peaks - 1])
    flanks = signs[:, None] * sliding_window_view(windows, PERIOD + 1, 1)[rows, peaks - PERIOD]
    onsets = peaks - _rise_times(flanks)
    flanks = flanks[:, -_FLANK - 1 :]
    heights = flanks[:, -1] - flanks.min(axis=1)

    noise = _noise_before(windows, recorded, background)[rows, onsets.astype(int) - PERIOD // 8]
    ratios = heights / (noise + 1e-3 * heights)
    steepest = np.diff(flanks).max(axis=1)
    following = sliding_window_view(np.abs(slopes), PERIOD - 1, 1)[rows, peaks].max(axis=1)
    shares = steepest / np.maximum(following, steepest)
    haste = _SLOWEST * steepest / heights
    chances = expit(_POWER * np.log(np.minimum.reduce([ratios / _CLEAR, shares / share, haste**3])))
    misses = np.log1p(-chances * (1 - _DOUBT))
    earlier = np.cumsum(misses) - misses
    earlier -= earlier[np.searchsorted(rows, rows)]
    scores = np.log(np.maximum(chances, _DOUBT)) + earlier
    return Lobes(rows, LAGS[0] + onsets, signs, ratios, peaks - onsets, scores)


def _rise_times(flanks: NDArray) -> NDArray:
    """How many samples before its end each rising flank passes the foot of its lobe."""
    backwards = flanks[:, ::-1]
    falls = -np.diff(backwards)
    steepest = np.maximum.accumulate(falls, axis=1)
    # The flank begins where it levels out, so that a drift before it does not count.
    level = falls < _LEVEL * steepest
    level[:, -1] = True
    ends = np.maximum(level.argmax(axis=1), PERIOD // 4)
    base = np.where(np.arange(flanks.shape[1]) <= ends[:, None], backwards, np.inf).min(axis=1)
    foot = base + _FOOT * (backwards[:, 0] - base)
    below = np.argmax(backwards < foot[:, None], axis=1)
    rows = np.arange(len(flanks))
    return below - (foot - backwards[rows, below]) / falls[rows, below - 1]


def _noise_before(windows: NDArray, recorded: NDArray, background: NDArray) -> NDArray:
    """Up to each sample, the root mean square of the change in a quarter of a period."""
    changes = windows - np.pad(windows, ((0, 0), (PERIOD // 4, 0)), "edge")[:, : len(LAGS)]
    counts = np.cumsum(recorded, axis=1)
    missing = np.maximum(PERIOD // 2 - counts, 0)
    energy = np.cumsum(recorded * changes**2, axis=1) + missing * background[:, None] ** 2
    return np.sqrt(energy / (counts + missing))
