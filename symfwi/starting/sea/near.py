"""A shot's nearest traces, and the wavelet that fits waves of a closed form to them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

from symfwi.io.shots.records import Records
from symfwi.processing.filters import resample
from symfwi.starting.surface_waves.spreads import live_traces

FEWEST_TRACES = 4
_MOST_TRACES = 24
# Nearer than this many wavelengths, the size of a source or of a modeller's cell matters.
_NEAR_FIELD = 1 / 3
# Traces within this many wavelengths of the nearest tell the direct wave from the echoes.
_APERTURE = 4.0
# A wavelet may last this many periods before its pulse, and this many after it.
_BEFORE, _AFTER = 4.0, 3.0
# The water level of a wavelet's fit, as a fraction of the waves' mean power.
_DAMPING = 1e-4


class Match(NamedTuple):
    """A wavelet, and what it leaves of the traces' windows, whose sum of squares was one."""

    wavelet: NDArray
    residuals: NDArray

    @property
    def unexplained(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True)
class NearShot:
    """Traces by (trace, time), with their positions in metres, and their period in seconds."""

    traces: NDArray
    dt: float
    period: float
    source: NDArray
    receivers: NDArray

    @staticmethod
    def of(records: Records, index: int, speed: float, period: float, dt: float) -> NearShot | None:
        """A shot of one component on new samples, or None if it has too few live traces."""
        traces, receivers = live_traces(records, index, records.components[0])
        source = records.sources[index]
        offsets = np.linalg.norm(receivers - source, axis=1) / (speed * period)
        order = np.argsort(offsets)
        order = order[offsets[order] > _NEAR_FIELD]
        if len(order) < FEWEST_TRACES:
            return None
        count = max(np.sum(offsets[order] < offsets[order[0]] + _APERTURE), FEWEST_TRACES)
        near = order[: count : 1 + (count - 1) // _MOST_TRACES]
        samples = resample(traces[near], records.dt, dt)
        return NearShot(samples, dt, period, source, receivers[near])

    def until(self, seconds: float) -> NearShot:
        """The same without later samples."""
        return replace(self, traces=self.traces[:, : round(seconds / self.dt)])

    def within(self, offset: float) -> NearShot:
        """The same without traces beyond an offset in metres, as far as enough remain."""
        count = max(np.sum(self.offsets <= offset), FEWEST_TRACES)
        return replace(self, traces=self.traces[:count], receivers=self.receivers[:count])

    @property
    def offsets(self) -> NDArray:
        return np.linalg.norm(self.receivers - self.source, axis=1)

    @property
    def times(self) -> NDArray:
        return self.dt * np.arange(self.traces.shape[1])

    @property
    def frequencies(self) -> NDArray:
        """Those of `spectra`, in Hz. Zero is left out, since a line source has no value there."""
        return fft.rfftfreq(self._length, self.dt)[1:]

    def spectra(self, samples: NDArray) -> NDArray:
        return fft.rfft(samples, self._length)[..., 1:]

    def analytic(self, spectra: NDArray) -> NDArray:
        """The complex traces of some spectra, with negative times at their end."""
        padded = np.concatenate([0 * spectra[..., :1], spectra], axis=-1)
        return 2 * fft.ifft(padded, self._length)

    def echo_times(self, depths: NDArray | float, speed: float) -> NDArray:
        """The travel times by way of a level floor, indexed (depth, trace) or (trace)."""
        heights = 2 * np.asarray(depths)[..., None] - self.source[1] - self.receivers[:, 1]
        return np.hypot(self.receivers[:, 0] - self.source[0], heights) / speed

    def match(self, waves: NDArray, pulse: float, ends: NDArray) -> Match:
        """The wavelet by which some spectra best fit the traces, by damped least squares.

        The wavelet is strongest at the time `pulse`. Each trace counts until its time in `ends`,
        and all count alike.
        """
        fading = np.clip((ends[:, None] - self.times) / (self.period / 2), 0, 1)
        rows, samples = np.nonzero(fading * (self.times > pulse - _BEFORE * self.period))
        norms = np.linalg.norm(fading * self.traces, axis=1) * np.sqrt(len(ends))
        weights = (fading / np.where(norms > 0, norms, np.inf)[:, None])[rows, samples]
        first, last = (round((pulse + n * self.period) / self.dt) for n in (-_BEFORE, _AFTER))
        lags = np.arange(max(first, 0), last + 1)
        responses = self.analytic(waves * self._roll_off).real
        matrix = weights[:, None] * responses[rows[:, None], samples[:, None] - lags]
        data = weights * self.traces[rows, samples]
        normal = matrix.T @ matrix
        normal += (_DAMPING * np.trace(normal) / len(lags) or 1.0) * np.eye(len(lags))
        wavelet = np.zeros(last + 1)
        wavelet[lags] = linalg.solve(normal, matrix.T @ data, assume_a="pos")
        return Match(wavelet, data - matrix @ wavelet[lags])

    @property
    def _length(self) -> int:
        return 2 * fft.next_fast_len(self.traces.shape[1], real=True)

    @cached_property
    def _roll_off(self) -> NDArray:
        """A sharp end at the Nyquist frequency would ring."""
        return np.sin(np.pi / 2 * np.clip(5 * (1 - 2 * self.dt * self.frequencies), 0, 1)) ** 2
