"""How much each sample looks like a first break: a rise of energy, with none before it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from symfwi.starting.picking.gather import PERIOD, Gather

# The energy of this many samples after a time is held against that of this many before it.
_AFTER = PERIOD // 2
_BEFORE = 4 * PERIOD
# Slower waves than this fraction of the dominant frequency are mostly noise.
_LOWEST = 0.6
# This fraction of the peak counts as quiet, in traces without noise too.
_QUIET = 1e-3
# The ringing that zero-phase filters put before a wave falls by e in this many samples.
_FADING = 2 * PERIOD
# Noise alone often reaches the first ratio of amplitudes, and seldom the second.
_COMMON = 1.5
_RARE = 2.2


def rises(gather: Gather, ripple: float) -> NDArray:
    """The amplitude after each sample over that before it (Allen, 1978; Coppens, 1985).

    What comes just before a wave with less than the fraction `ripple` of its size counts as quiet.
    """
    waves = signal.lfilter(*signal.butter(2, _LOWEST, "highpass", fs=PERIOD), gather.waves)
    nt = waves.shape[1]
    sums = np.cumsum(np.pad(waves**2, ((0, 0), (_BEFORE + 1, _AFTER))), axis=1)
    now = sums[:, _BEFORE : _BEFORE + nt]
    after = (sums[:, _BEFORE + _AFTER : -1] - now) / _AFTER
    counts = np.minimum(np.arange(nt), _BEFORE)
    missing = np.maximum(_AFTER - counts, 0)
    before = (now - sums[:, :nt] + missing * gather.background[:, None] ** 2) / (counts + missing)
    fading = np.arange(nt) / _FADING
    ahead = np.maximum.accumulate((np.log(np.abs(waves) + _QUIET) - fading)[:, ::-1], axis=1)
    ringing = ripple * np.exp(ahead[:, ::-1] + fading)
    return np.sqrt(after / (before + ringing**2 + _QUIET**2))


def evidence(rise: NDArray) -> NDArray:
    """Up to one for a great rise, less twice what any earlier one has above the noise.

    A weak first arrival so outweighs the strong waves that follow it.
    """
    strength = 1 - _COMMON / np.maximum(rise, _COMMON)
    beyond_noise = np.maximum(strength - (1 - _COMMON / _RARE), 0)
    earlier = np.pad(np.maximum.accumulate(beyond_noise, axis=1), ((0, 0), (PERIOD, 0)))
    return strength - 2 * earlier[:, :-PERIOD]
