"""Tell whether a starting model's waves arrive more than half a period from the observed ones."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.records import Gather
from symfwi.errors import CycleSkipWarning
from symfwi.inversion.bands import Band
from symfwi.inversion.misfits.base import dot
from symfwi.inversion.weights import Emphasis

# A pair of traces counts if it correlates this well at some lag; this share of those may be off.
_ALIKE, _SHARE = 0.5, 0.25


def delays(predicted: Gather, observed: Gather, emphasis: Emphasis) -> NDArray:
    """The lag between each pair of traces that look alike, in periods of the observed one."""
    found = [np.zeros(0)]
    for name, traces in predicted.items():
        own, other = traces * emphasis.roots(name), observed[name] * emphasis.roots(name)
        sizes = np.sqrt(dot(own, own) * dot(other, other))[:, 0]
        loud = sizes > 1e-6 * sizes.mean()
        length = 2 * fft.next_fast_len(traces.shape[1], real=True)
        spectrum = fft.rfft(other[loud], length)
        correlation = fft.irfft(fft.rfft(own[loud], length) * spectrum.conj(), length)
        lags = (correlation.argmax(axis=1) + length // 2) % length - length // 2
        power = np.abs(spectrum) ** 2
        frequencies = power @ fft.rfftfreq(length) / power.sum(axis=1)
        found.append((lags * frequencies)[correlation.max(axis=1) > _ALIKE * sizes[loud]])
    return np.concatenate(found)


def warn_if_skipped(periods: NDArray, band: Band) -> None:
    """Warn if many traces are more than half a period early or late."""
    off = np.abs(periods[np.abs(periods) > 0.5])
    if len(off) > _SHARE * len(periods):
        warnings.warn(
            f"The start is probably cycle-skipped: at {band}, {len(off) / len(periods):.0%} of the "
            f"traces are more than half a period off, typically {np.median(off):.1f} periods. "
            "Begin with a lower band or shorter offsets, or with misfit='transport'.",
            CycleSkipWarning,
            stacklevel=2,
        )
