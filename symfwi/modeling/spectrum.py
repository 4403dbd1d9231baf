"""What band a wavelet occupies, and filters along the time axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.survey import Survey, distinct_wavelets

# The highest frequency that counts has this share of the power above it.
_POWER_BEYOND = 0.01


class Spectrum:
    """The summed power of some wavelets, each scaled to the same peak, under a response."""

    def __init__(
        self,
        wavelets: Sequence[NDArray],
        dt: float,
        response: Callable[[NDArray], NDArray] = np.ones_like,
    ) -> None:
        length = fft.next_fast_len(max(4 * len(wavelets[0]), 512), real=True)
        self.frequencies = fft.rfftfreq(length, dt)
        live = [w / np.abs(w).max() for w in wavelets if w.any()] or [np.ones(1)]
        self._power = np.sum([np.abs(fft.rfft(w, length)) ** 2 for w in live], axis=0)
        self._power *= response(self.frequencies) ** 2

    @property
    def mean(self) -> float:
        """The power-weighted mean frequency, in Hz."""
        return float(np.average(self.frequencies, weights=self._power))

    def edge(self, beyond: float, slope: int = 0) -> float:
        """The frequency above which lies a share of the power of the `slope`-th derivative."""
        tail = np.cumsum((self._power * self.frequencies ** (2 * slope))[::-1])[::-1]
        return float(self.frequencies[max(np.count_nonzero(tail > beyond * tail[0]) - 1, 1)])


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
