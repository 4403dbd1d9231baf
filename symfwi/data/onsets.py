"""When a trace's main wave sets in, and how long its period is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Gaussian noise peaks at 4 to 5 standard deviations, so a peak of twice that is a wave.
_CLEAR = 10.0
# Anything below this fraction of the peak counts as quiet, in traces without noise too.
_QUIET = 3e-3
# The quietest of this many parts of a trace bounds its noise from below.
_PARTS = 8
# The fewest samples that show a level of noise.
_FEWEST = 4
# How many periods a wave may take to reach half its peak. What comes before is another event,
# such as the release of a weight or the step of whoever swings the hammer.
_LONGEST_RISE = 2.5


@dataclass(frozen=True)
class Onsets:
    """The main wave of each trace. Times are in samples, and NaN where no wave stands out.

    Attributes:
        starts: The last quiet sample. It is NaN too if the record begins within the wave.
        rises: The first sample that reaches half the peak.
        periods: The dominant period.
        strengths: The root mean square of the trace.
    """

    starts: NDArray
    rises: NDArray
    periods: NDArray
    strengths: NDArray


def find_onsets(traces: NDArray) -> Onsets:
    """The onsets of traces that are indexed (trace, time).

    Near a source they are the first breaks. Far from it, a weak first arrival is passed over for a
    stronger wave that comes some periods later. Dead, ringing and noisy traces have no onset.
    """
    waves = np.array(traces, float)
    waves -= np.median(waves, axis=1, keepdims=True)
    peaks = np.abs(waves).max(axis=1)
    waves /= np.where(peaks > 0, peaks, 1.0)[:, None]
    count, nt = waves.shape
    starts, rises, periods = np.full((3, count), np.nan)
    if nt >= _PARTS * _FEWEST:
        parts = waves[:, : nt - nt % _PARTS].reshape(count, _PARTS, -1)
        transient = (peaks > 0) & (_CLEAR * parts.std(axis=2).min(axis=1) < 1)
        rises[transient] = np.argmax(np.abs(waves[transient]) >= 0.5, axis=1)
        periods[transient] = dominant_periods(waves[transient])
        for row in np.flatnonzero(transient):
            end = int(rises[row]) + 1
            first = max(end - int(_LONGEST_RISE * periods[row]) - _FEWEST, 0)
            starts[row] = first + last_quiet_sample(waves[row, first:end])
    return Onsets(starts, rises, periods, peaks * waves.std(axis=1))


def last_quiet_sample(wave: NDArray) -> float:
    """Where noise gives way to a wave whose peak is one, or NaN if there is no quiet before it.

    The n samples are split after the k-th, where Akaike's criterion is least:

        AIC(k) = k ln(variance before) + (n - k) ln(variance after)        (Maeda, 1985)
    """
    if len(wave) <= _FEWEST:
        return np.nan
    energy = np.cumsum(wave**2)
    counts = np.arange(_FEWEST, len(wave))
    rest = len(wave) - counts
    before = energy[counts - 1] / counts + _QUIET**2
    after = (energy[-1] - energy[counts - 1]) / rest + _QUIET**2
    best = np.argmin(counts * np.log(before) + rest * np.log(after))
    return counts[best] - 1 if _CLEAR**2 * before[best] < 1 else np.nan


def dominant_periods(waves: NDArray) -> NDArray:
    """From the mean frequency under the squared power spectrum, where a peak outweighs noise."""
    weights = np.abs(np.fft.rfft(waves)[:, 1:]) ** 4
    frequencies = np.fft.rfftfreq(waves.shape[1])[1:]
    return weights.sum(axis=1) / (weights @ frequencies)
