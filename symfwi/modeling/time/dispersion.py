"""Take leapfrog's error in time out of the traces, at no cost in the time loop.

Leapfrog's difference turns a frequency ω into ω' = (2 / dt) sin(ω dt / 2), in every term and for
every medium. So a run at ω is the true problem at ω'. If the wavelet's spectrum is moved from ω' to
ω before the run, and that of the traces back afterwards, the time step leaves no error (Koene,
Robertsson, Broggini and Andersson, 2018). Both moves are linear, and so have transposes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.special import erfc

from symfwi.discrete.interpolation import windowed_sinc

# This window interpolates a spectrum to 1e-6, if the signal fills at most half of its period.
_HALF_WIDTH, _KAISER = 9, 13.0
# In ω' dt / 2: the middle and the width of the slope beyond which the traces keep nothing. Below it
# a period has five steps or more, and at 1 leapfrog has no such frequency.
_CUT, _CUT_WIDTH = 0.76, 0.035


class NoWarp:
    """The linear map that leaves a series as it is."""

    def __init__(self, samples: int) -> None:
        self.inputs = self.outputs = samples

    def forward(self, series: NDArray) -> NDArray:
        return series

    def transposed(self, series: NDArray) -> NDArray:
        return series


class FrequencyWarp:
    """The linear map between two series for which `output(ω) = gain(ω) * input(source(ω))`.

    Args:
        inputs: The samples that it takes.
        outputs: The samples that it gives.
        moved: From ω to source(ω) and gain(ω), with frequencies in radians per sample.
        taper: Factors on the last samples of the input.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        moved: Callable[[NDArray], tuple[NDArray, NDArray]],
        taper: NDArray,
    ) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self._taper = np.r_[np.ones(inputs - len(taper)), taper]
        self._length = 2 * fft.next_fast_len(max(inputs, outputs, 2 * _HALF_WIDTH), real=True)
        self._matrix = self._interpolation(*moved(2 * np.pi * fft.rfftfreq(self._length)))

    def forward(self, series: NDArray) -> NDArray:
        """The map, applied along the first axis, in the series' own precision."""
        spectrum = fft.rfft(self._tapered(series), self._length, axis=0)
        moved = _times(self._matrix, spectrum)
        return fft.irfft(moved, self._length, axis=0)[: self.outputs]

    def transposed(self, series: NDArray) -> NDArray:
        """The transpose of `forward`."""
        spectrum = fft.rfft(series, self._length, axis=0)
        # The inverse transform counts each frequency twice, but for zero and the highest.
        spectrum[[0, -1]] /= 2
        moved = _times(self._matrix.T, spectrum)
        moved[[0, -1]] *= 2
        return self._tapered(fft.irfft(moved, self._length, axis=0)[: self.inputs])

    def _tapered(self, series: NDArray) -> NDArray:
        return (series.T * self._taper.astype(series.dtype)).T

    def _interpolation(self, source: NDArray, gain: NDArray) -> sparse.csr_array:
        """The matrix from a spectrum's real and imaginary parts to those at other frequencies."""
        length, count = self._length, len(source)
        position = source * length / (2 * np.pi)
        bins = np.floor(position)[:, None] + np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)
        distance = bins - position[:, None]
        # The spectrum is smoothest once the signal is centred on time zero.
        centring = np.exp(1j * np.pi * distance * self.inputs / length)
        weights = gain[:, None] * windowed_sinc(distance, _HALF_WIDTH, _KAISER) * centring

        # A negative frequency holds the conjugate of the positive one.
        bins = bins.astype(int) % length
        sign = np.where(bins < count, 1, -1)
        index = (
            np.repeat(np.arange(count), 2 * _HALF_WIDTH),
            np.minimum(bins, length - bins).ravel(),
        )

        def block(values: NDArray) -> sparse.coo_array:
            return sparse.coo_array((values.ravel(), index), shape=(count, count))

        blocks = [
            [block(weights.real), block(-sign * weights.imag)],
            [block(weights.imag), block(sign * weights.real)],
        ]
        return sparse.block_array(blocks, format="csr")


@lru_cache(maxsize=8)
def wavelet_warp(samples: int, ratio: float) -> FrequencyWarp:
    """From a wavelet to the one that leapfrog must be given. `ratio` is dt over the samples'."""

    def moved(frequency: NDArray) -> tuple[NDArray, NDArray]:
        return 2 / ratio * np.sin(frequency * ratio / 2), np.ones(len(frequency))

    return FrequencyWarp(samples, samples + _spread(samples, ratio), moved, taper=np.ones(0))


@lru_cache(maxsize=8)
def trace_warp(samples: int, ratio: float) -> FrequencyWarp:
    """From leapfrog's traces, which go on for `extra_samples`, to the true ones."""

    def moved(frequency: NDArray) -> tuple[NDArray, NDArray]:
        sine = frequency * ratio / 2
        gain = 0.5 * erfc((sine - _CUT) / _CUT_WIDTH)
        return 2 / ratio * np.arcsin(np.minimum(sine, 1)), gain

    # The traces end smoothly, well after the record, or their cut would ring back into it.
    fading = _spread(samples, ratio)
    taper = np.cos(np.pi / 2 * np.arange(1, fading + 1) / (fading + 1)) ** 2
    return FrequencyWarp(samples + extra_samples(samples, ratio), samples, moved, taper)


def extra_samples(samples: int, ratio: float) -> int:
    """By how many samples a run must outlast the record."""
    return 2 * _spread(samples, ratio)


def _spread(samples: int, ratio: float) -> int:
    """The samples over which a spike at the record's end spreads the wrong way in time.

    It becomes an Airy function of the time over (T dt² / 8)^(1/3), which is below 1e-3 from 4 on.
    """
    return math.ceil(4 * (samples * ratio**2 / 8) ** (1 / 3)) + 4


def _times(matrix: sparse.sparray, spectrum: NDArray) -> NDArray:
    """A real matrix, applied to the real parts of a spectrum followed by its imaginary parts."""
    parts = np.concatenate([spectrum.real, spectrum.imag])
    real, imaginary = np.split(matrix.astype(parts.dtype) @ parts, 2)
    return real + 1j * imaginary
