"""One shot's traces, made ready for picking."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from symfwi.data.arrays import finite_array
from symfwi.data.onsets import dominant_periods
from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.processing.filters import bandpass, resample

# Traces are resampled to this many samples in a period, so that every window has a fixed length.
PERIOD = 32
# The band that is kept, in multiples of the dominant frequency.
_LOWEST = 0.1
_HIGHEST = 5.0
# Above this multiple, noise often outweighs the wave.
_MAIN = 2.5
_NEIGHBOURS = 6


class Gather:
    """The live traces of a shot, in the order of their offsets, each with a peak of one.

    Attributes:
        shot: The shot's index in the records.
        rows: The index of each trace among the shot's receivers.
        dt: The sampling interval of `waves`, in seconds.
        waves: Indexed (trace, time), in the band of most of their energy.
        details: What the band above it adds, which sharpens an onset.
        receivers: Their positions.
        offsets: Their distances from the source, in metres.
    """

    def __init__(self, records: Records, shot: int, component: str, period: float) -> None:
        traces, self.rows = live_traces(records, shot, component)
        self.shot = shot
        self.source = records.sources[shot]
        self.receivers = records.receivers[shot][component][self.rows]
        self.offsets = np.linalg.norm(self.receivers - self.source, axis=1)
        self.dt = period / PERIOD
        whole = self.waves = traces
        if len(traces):
            whole = _filtered(traces, records.dt, period)
            self.waves = bandpass(whole, 1 / PERIOD, (None, _MAIN))
        self.details = whole - self.waves

    @cached_property
    def parents(self) -> NDArray:
        """For each trace, the one that it hangs on."""
        return parents_of(self.receivers)

    @cached_property
    def neighbours(self) -> NDArray:
        """For each trace, itself and those of the nearest receivers."""
        ranks = np.arange(min(_NEIGHBOURS + 1, len(self.rows))) + 1
        return KDTree(self.receivers).query(self.receivers, k=ranks)[1]

    @cached_property
    def background(self) -> NDArray:
        """The noise to assume before each trace's record: a bit above its quieter parts."""
        energy = uniform_filter1d(self.waves**2, PERIOD)
        return 1.5 * np.sqrt(np.maximum(np.quantile(energy, 0.25, axis=1), 0))


def windows(
    waves: NDArray, centres: NDArray, lags: NDArray, rows: NDArray | None = None
) -> NDArray:
    """Waves at some lags from a time on each, or on some rows of them. Their ends continue."""
    rows = (np.arange(len(centres)) if rows is None else rows)[..., None]
    at = np.clip(centres[..., None] + lags, 0, waves.shape[1] - 1)
    below = np.minimum(at.astype(int), waves.shape[1] - 2)
    share = at - below
    return (1 - share) * waves[rows, below] + share * waves[rows, below + 1]


def parents_of(receivers: NDArray) -> NDArray:
    """For each receiver, the nearest of those before it. The first has itself."""
    parents = np.zeros(len(receivers), int)
    for trace in range(1, len(parents)):
        gaps = receivers[:trace] - receivers[trace]
        parents[trace] = np.einsum("ij,ij->i", gaps, gaps).argmin()
    return parents


def live_traces(records: Records, shot: int, component: str) -> tuple[NDArray, NDArray]:
    """A shot's traces that are not constant, by offset, and their rows."""
    label = f"The {component!r} of shot {records.names[shot]}"
    traces = finite_array(records[shot][component], label, SurveyError)
    offsets = np.linalg.norm(records.receivers[shot][component] - records.sources[shot], axis=1)
    order = np.argsort(offsets, kind="stable")
    rows = order[np.ptp(traces, axis=1)[order] > 0]
    return traces[rows], rows


def main_period(records: Records, shots: Iterable[int], component: str) -> float:
    """The dominant period in seconds of the traces nearest to the sources, where noise is least."""
    periods = []
    for shot in shots:
        traces, _ = live_traces(records, shot, component)
        near = _normalised(traces[: len(traces) // 2 + 1])
        periods += dominant_periods(near).tolist()
    if not periods:
        raise SurveyError(f"Every trace of {component!r} is constant, so there is nothing to pick.")
    # A drift seems to have the period of the record, which must hold a few of the wave's.
    return records.dt * min(float(np.median(periods)), records.nt / 4)


def early_periods(gather: Gather, onsets: NDArray) -> NDArray:
    """The dominant period in seconds of what follows an onset on each trace."""
    lags = np.arange(-PERIOD // 4, 3 * PERIOD // 2)
    early = windows(gather.waves, onsets, lags) * signal.windows.tukey(len(lags))
    padded = np.pad(early, ((0, 0), (0, 2 * len(lags))))
    return gather.dt * dominant_periods(padded + 1e-30 * np.arange(padded.shape[1]))


def _normalised(traces: NDArray) -> NDArray:
    centred = traces - np.median(traces, axis=1, keepdims=True)
    return centred / np.abs(centred).max(axis=1, keepdims=True)


def _filtered(traces: NDArray, dt: float, period: float) -> NDArray:
    """Drift is removed by a causal filter, which puts nothing before an onset."""
    traces = _normalised(traces)
    # A gentle slope well below the Nyquist frequency keeps a sharp onset from ringing.
    traces = bandpass(traces, dt, (None, min(_HIGHEST / period, 0.3 / dt)), order=2)
    waves = resample(traces, dt, period / PERIOD)
    high_pass = signal.butter(1, _LOWEST, "highpass", fs=PERIOD)
    # The filter starts as if the trace had long been at its first level, unless a wave is there.
    first = waves[:, : PERIOD // 4].mean(axis=1, keepdims=True)
    first = np.where(np.abs(first) < 5 * np.median(np.abs(waves), axis=1, keepdims=True), first, 0)
    waves = signal.lfilter(*high_pass, waves - first)
    return waves / (np.abs(waves).max(axis=1, keepdims=True) + 1e-300)
