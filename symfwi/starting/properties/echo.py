"""The depth of the sea floor, from its echo behind the direct wave."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.starting.properties.direct_wave import FEWEST_TRACES, NearTraces, Streamer

# The depths that are tried, and the offsets that are used, over a first guess of the depth.
_DEPTHS = np.linspace(0.3, 1.5, 161)
_OFFSETS = 3.0
# The fraction of the wavelet's highest power below which it is not divided out.
_DAMPING = 0.02
# An echo's stack is this many times the median one's, and this fraction of the direct wave's.
_CLEAR = 2.0
_FAINT = 0.01
# Relief of fewer wavelengths than this may as well come from the rock beneath.
_LEVEL = 1 / 8
# A direct wave fades with these powers of the distance: in 2D or 3D, with or without a ghost.
_POWERS = np.array([0.5, 1.0, 1.5, 2.0])


def sounded_floor(streamer: Streamer, speed: float, guess: float) -> NDArray | None:
    """Rows of x and depth in metres, or None unless most shots show an echo near a guessed depth.

    `speed` is the water's, in m/s.
    """
    soundings = []
    count = 0
    for shot in streamer.near_traces(speed, _OFFSETS * guess):
        count += 1
        stacks = _stacks(shot, streamer.frequencies / speed, guess * _DEPTHS)
        best = stacks.argmax()
        if 0 < best < len(stacks) - 1 and stacks[best] > max(_CLEAR * np.median(stacks), _FAINT):
            middle = (shot.source[0] + shot.receivers[:, 0].mean()) / 2
            soundings.append((middle, guess * _DEPTHS[best]))
    if 2 * len(soundings) <= count:
        return None
    x, depths = np.transpose(sorted(soundings))
    depths = ndimage.median_filter(depths, 3, mode="nearest")
    if np.ptp(depths) < _LEVEL * speed / streamer.frequency:
        depths[:] = np.median(depths)
    return np.c_[x, depths]


def _stacks(shot: NearTraces, wavenumbers: NDArray, depths: NDArray) -> NDArray:
    """The envelope of the stack along the echo of each depth, over that of the direct wave.

    The nearest direct waves give the wavelet, so that neither it nor time zero need be known.
    """
    aligned = shot.aligned(wavenumbers)
    wavelet = aligned[np.argsort(shot.offsets)[: FEWEST_TRACES // 2]].mean(axis=0)
    power = np.abs(wavelet) ** 2
    direct, _ = np.linalg.qr(shot.offsets[:, None] ** -_POWERS)
    rest = aligned - direct @ (direct.T @ aligned)
    spiking = np.sqrt(shot.offsets)[:, None] * wavelet.conj() / (power + _DAMPING * power.max())
    rest *= spiking / abs(np.sum(aligned * spiking))
    across = np.linalg.norm((shot.receivers - shot.source)[:, :-1], axis=1)
    down_and_up = np.maximum(2 * depths[:, None] - shot.source[-1] - shot.receivers[:, -1], 0)
    detours = np.hypot(across, down_and_up) - shot.offsets
    return np.abs([np.sum(rest * np.exp(2j * np.pi * np.outer(d, wavenumbers))) for d in detours])
