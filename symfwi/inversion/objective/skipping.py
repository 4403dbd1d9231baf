"""Tell whether a starting model's waves arrive more than half a period from the observed ones."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.records import Gather
from symfwi.errors import CycleSkipWarning
from symfwi.inversion.misfits.base import dot
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.problem.bands import Band

# A pair of traces counts if it correlates this well at some lag; this share of those may be off.
_ALIKE, _SHARE = 0.5, 0.25


def delays(comparison: Comparison, traces: Gather, value: float) -> NDArray:
    """The lag between each pair of a shot's traces that look alike, in periods."""
    roots, observed = comparison.emphasis.roots, comparison.observed
    return np.concatenate(
        [_periods(a * roots(n), observed[n] * roots(n)) for n, a in traces.items()]
    )


def warn_if_skipped(shots: Iterable[NDArray], band: Band) -> None:
    """Warn if too many of the shots' `delays` exceed half a period."""
    periods = np.abs(np.concatenate(list(shots)))
    off = periods[periods > 0.5]
    if len(off) > _SHARE * len(periods):
        warnings.warn(
            f"The start is probably cycle-skipped ({band}): {len(off) / len(periods):.0%} of "
            f"the traces are more than half a period off, typically by {np.median(off):.1f}. "
            "Begin with a lower band or shorter offsets, or with misfit='transport'.",
            CycleSkipWarning,
            stacklevel=2,
        )


def _periods(own: NDArray, other: NDArray) -> NDArray:
    """The lags, in periods of each observed trace."""
    sizes = np.sqrt(dot(own, own) * dot(other, other))[:, 0]
    loud = sizes > 1e-6 * sizes.mean()
    length = 2 * fft.next_fast_len(own.shape[1], real=True)
    spectrum = fft.rfft(other[loud], length)
    correlation = fft.irfft(fft.rfft(own[loud], length) * spectrum.conj(), length)
    lags = (correlation.argmax(axis=1) + length // 2) % length - length // 2
    power = np.abs(spectrum) ** 2
    frequencies = power @ fft.rfftfreq(length) / power.sum(axis=1)
    return (lags * frequencies)[correlation.max(axis=1) > _ALIKE * sizes[loud]]
