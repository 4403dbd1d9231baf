"""Tell whether a starting model's waves arrive more than half a period from the observed ones."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.records import Gather
from symfwi.errors import CycleSkipWarning
from symfwi.inversion.misfits.protocol import dot
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.problem.bands import Band

# A pair of traces counts if it correlates this well at some lag.
_ALIKE = 0.5
# The share of those pairs that may be more than half a period off.
_SHARE = 0.25


def delays(comparison: Comparison, traces: Gather) -> NDArray:
    """The lag between each pair of a shot's traces that look alike, in periods."""
    by_component = []
    for name, modelled in traces.items():
        roots = comparison.weights.roots(name)
        by_component.append(_lags(modelled * roots, comparison.observed[name] * roots))
    return np.concatenate(by_component)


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


def _lags(modelled: NDArray, observed: NDArray) -> NDArray:
    """The lags of the highest cross-correlations, in mean periods of each observed trace."""
    sizes = np.sqrt(dot(modelled, modelled) * dot(observed, observed))[:, 0]
    loud = sizes > 1e-6 * sizes.mean()
    length = 2 * fft.next_fast_len(modelled.shape[1], real=True)
    spectrum = fft.rfft(observed[loud], length)
    correlation = fft.irfft(fft.rfft(modelled[loud], length) * spectrum.conj(), length)
    lags = (correlation.argmax(axis=1) + length // 2) % length - length // 2
    power = np.abs(spectrum) ** 2
    frequencies = power @ fft.rfftfreq(length) / power.sum(axis=1)
    return (lags * frequencies)[correlation.max(axis=1) > _ALIKE * sizes[loud]]
