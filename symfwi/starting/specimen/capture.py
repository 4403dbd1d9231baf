"""The traces of an array as complex signals, to be stacked along curves."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.processing.filters import butterworth
from symfwi.starting.surface_waves.spreads import live_traces, sampled_shots

_MOST_SHOTS = 64
_FEWEST_OFFSETS = 4
# The band that is measured, over the dominant frequency.
_BAND = (0.4, 1.8)
# The near pairs lie within this fraction of the aperture.
_NEAR = 1 / 8


class Capture:
    """Pairs of different elements. One that hears itself mostly hears its own ringing.

    Attributes:
        offsets: The distance between each pair's elements, in metres.
        times: Those of the samples, in seconds.
        period: The dominant one, in seconds.
        near: Which pairs are close together.
        signals: The analytic traces, indexed (pair, time).
    """

    def __init__(self, records: Records) -> None:
        traces, offsets = [], []
        for index in sampled_shots(records, records.components[0], _MOST_SHOTS):
            samples, receivers = live_traces(records, index, records.components[0])
            apart = np.linalg.norm(receivers - records.sources[index], axis=1)
            traces.append(samples[apart > 0])
            offsets.append(apart[apart > 0])
        self.offsets = np.concatenate(offsets)
        distinct = np.unique(self.offsets.round(6))
        if len(distinct) < _FEWEST_OFFSETS:
            raise SurveyError(
                f"The capture has live pairs of elements at {len(distinct)} distances, and it "
                f"takes {_FEWEST_OFFSETS}. Give --data a full or half matrix of an array."
            )
        self.near = self.offsets.round(6) <= max(_NEAR * distinct[-1], distinct[1])
        self.times = records.dt * np.arange(records.nt)
        samples = np.vstack(traces)
        self.period = 1 / _dominant_frequency(samples, records.dt)
        length = 2 * fft.next_fast_len(records.nt, real=True)
        low, high = np.divide(_BAND, self.period)
        gain = butterworth(fft.rfftfreq(length, records.dt), low, high, 4)
        self.signals = 2 * fft.ifft(fft.rfft(samples, length) * gain, length)[:, : records.nt]
        # Without their carrier, the signals are smooth enough for linear interpolation.
        self._slow = self.signals * np.exp(-2j * np.pi * self.times / self.period)

    def at(self, times: NDArray) -> NDArray:
        """The signals at times that are indexed (..., pair); zero outside the record."""
        rows = np.broadcast_to(np.arange(len(self.offsets)), times.shape)
        slow = ndimage.map_coordinates(self._slow, [rows, times / self.times[1]], order=1)
        return slow * np.exp(2j * np.pi * times / self.period)

    def peak(
        self, curve: NDArray, periods: float, pairs: NDArray | slice = slice(None)
    ) -> tuple[float, float]:
        """The lag of a stack's peak behind a curve, within some periods; and its coherence."""
        lags = self.period * np.linspace(-periods, periods, 1 + round(24 * periods))
        values = self.at(curve + lags[:, None])[:, pairs]
        envelope = np.abs(values.sum(axis=1))
        best = envelope.argmax()
        if best in (0, len(lags) - 1):
            return float(lags[best]), 0.0
        # The top of a parabola through three samples.
        before, top, after = envelope[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * top + after))
        return float(lags[best] + shift * (lags[1] - lags[0])), float(coherence(values[best]))


def coherence(values: NDArray) -> NDArray:
    """How well the phases agree along the last axis, from 0 to 1. Zeros count against it."""
    sizes = np.abs(values)
    return np.abs(np.mean(values / np.where(sizes > 0, sizes, 1), axis=-1))


def _dominant_frequency(traces: NDArray, dt: float) -> float:
    """The centre of the spectrum's upper half, with a gain that favours echoes over ringing."""
    gain = np.sin(np.pi * np.linspace(0, 1, traces.shape[1])) ** 2
    power = np.mean(np.abs(fft.rfft(gain * traces)) ** 2, axis=0)
    power = ndimage.gaussian_filter1d(power, len(power) / 100)
    frequencies = fft.rfftfreq(traces.shape[1], dt)
    return float(np.average(frequencies, weights=np.maximum(power - power.max() / 2, 0)))
