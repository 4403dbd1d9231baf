"""What band a wavelet occupies, and filters along the time axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.survey import Survey, distinct_wavelets

# The highest frequency that counts has this fraction of the power above it.
_POWER_BEYOND = 0.01


class Spectrum:
    """The summed power of some wavelets, each scaled to the same peak, under a response."""

    def __init__(
        self,
        wavelets: Sequence[NDArray],
        dt: float,
        response: Callable[[NDArray], NDArray] = np.ones_like,
    ) -> None:
        length = fft.next_fast_len(max(4 * max(map(len, wavelets), default=0), 512), real=True)
        self.frequencies = fft.rfftfreq(length, dt)
        live = [wavelet / np.abs(wavelet).max() for wavelet in wavelets if wavelet.any()]
        if not live:
            # Silence counts as a spike, which has all frequencies.
            live = [np.ones(1)]
        self._power = np.sum([np.abs(fft.rfft(wavelet, length)) ** 2 for wavelet in live], axis=0)
        self._power *= response(self.frequencies) ** 2

    @property
    def mean(self) -> float:
        """The power-weighted mean frequency, in Hz."""
        return float(np.average(self.frequencies, weights=self._power))

    def power_at(self, frequencies: NDArray) -> NDArray:
        """The power at some frequencies in Hz, in arbitrary units."""
        return np.interp(frequencies, self.frequencies, self._power, right=0.0)

    def edge(self, beyond: float, derivative: int = 0) -> float:
        """The frequency above which lies a fraction of the power of a time derivative."""
        power = self._power * self.frequencies ** (2 * derivative)
        above = np.cumsum(power[::-1])[::-1]
        last = np.count_nonzero(above > beyond * above[0]) - 1
        return float(self.frequencies[max(last, 1)])


def highest_frequency(survey: Survey) -> float:
    """The top of the wavelets' band, in Hz, or zero if they are all silent."""
    live = [wavelet for wavelet in distinct_wavelets(survey) if wavelet.any()]
    return Spectrum(live, survey.dt).edge(_POWER_BEYOND) if live else 0.0


def filtered(
    samples: NDArray,
    dt: float,
    response: Callable[[NDArray], NDArray],
    padding: int,
    axis: int = -1,
) -> NDArray:
    """Samples under a frequency response, with enough zeros after them to keep the ends apart."""
    count = samples.shape[axis]
    length = fft.next_fast_len(count + padding, real=True)
    spectrum = np.moveaxis(fft.rfft(samples, length, axis), axis, -1)
    spectrum *= response(fft.rfftfreq(length, dt)).astype(spectrum.dtype)
    return np.moveaxis(fft.irfft(spectrum, length)[..., :count], -1, axis)
