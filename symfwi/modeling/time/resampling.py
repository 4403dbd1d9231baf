"""Linear maps from series at some instants to series at others. Time is their last axis."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.special import i0

# The samples that are transformed at once, which then stay in the processor's cache.
_BLOCK = 2**17


@dataclass(frozen=True)
class Instants:
    """Evenly spaced times."""

    first: float
    interval: float
    count: int

    @property
    def last(self) -> float:
        return self.first + self.interval * (self.count - 1)


class Gridding(NamedTuple):
    """How well a spectrum is interpolated: to about exp(-π taps √(1 - 1 / padding)).

    Attributes:
        taps: The frequencies that each one is interpolated from.
        padding: The length of the FFT, over that of the series.
    """

    taps: int
    padding: float


class Resampling(Protocol):
    """A linear map of one series, or of one in each row, in their own precision."""

    def forward(self, series: NDArray) -> NDArray:
        """The series at the new instants."""

    def transposed(self, series: NDArray) -> NDArray:
        """The transpose of `forward`."""


class SparseResampling:
    """The map that a matrix stands for."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = cache(matrix.astype)

    def forward(self, series: NDArray) -> NDArray:
        return (self._matrix(series.dtype) @ series.T).T

    def transposed(self, series: NDArray) -> NDArray:
        return (self._matrix(series.dtype).T @ series.T).T


class SpectralResampling:
    """The map for which the spectra obey `output(ω) = gain(ω) * input(source(ω))`.

    The input's spectrum is found between the frequencies of its FFT by gridding: the series is
    divided by a window, and its spectrum convolved with that window's, a short Kaiser-Bessel
    function (Jackson, Meyer, Nishimura and Macovski, 1991).

    Args:
        inputs: The times of the series that it takes.
        outputs: Those of the series that it gives, in the same unit.
        moved: From angular frequencies ω to source(ω) and gain(ω).
        top: The ω above which the gain is nothing. It may exceed the outputs' Nyquist frequency.
        period: A time that holds the whole output, which else would wrap around.
        gridding: The precision.
        taper: Factors on the last samples of the input.
    """

    def __init__(
        self,
        inputs: Instants,
        outputs: Instants,
        moved: Callable[[NDArray], tuple[NDArray, NDArray]],
        *,
        top: float,
        period: float,
        gridding: Gridding,
        taper: NDArray | None = None,
    ) -> None:
        self._inputs = inputs.count
        self._outputs = outputs.count
        self._input_length = _fast_length(gridding.padding * inputs.count)
        self._output_length = _fast_length(period / outputs.interval)

        spacing = 2 * np.pi / (self._output_length * outputs.interval)
        frequency = spacing * np.arange(math.floor(top / spacing) + 1)
        source, gain = moved(frequency)
        # Each transform counts time from its own first sample.
        gain = gain * np.exp(1j * (frequency * outputs.first - source * inputs.first))
        gain *= inputs.interval / outputs.interval
        # The negative frequencies mirror the positive ones, and zero is its own image.
        gain[0] /= 2

        bins, weights, window = self._gridded(source * inputs.interval, gridding)
        if taper is not None:
            window[-len(taper) :] /= taper
        matrix = self._between_spectra(bins, gain[:, None] * weights)
        self._scale = cache((1 / window).astype)
        # The inverse FFT counts the frequencies between its two ends twice, for their images.
        into_output = _end_factors(matrix.shape[0], self._output_length)
        into_input = _end_factors(matrix.shape[1], self._input_length)
        self._forward = cache((into_output @ matrix).astype)
        lengths = self._input_length / self._output_length
        self._transposed = cache(sparse.csr_array(lengths * into_input @ matrix.T).astype)

    def forward(self, series: NDArray) -> NDArray:
        lengths = self._input_length, self._output_length
        matrix = self._forward(series.dtype)
        return _through_spectra(series, self._scale(series.dtype), matrix, lengths, self._outputs)

    def transposed(self, series: NDArray) -> NDArray:
        lengths = self._output_length, self._input_length
        matrix = self._transposed(series.dtype)
        result = _through_spectra(series, 1, matrix, lengths, self._inputs)
        result *= self._scale(series.dtype)
        return result

    def _gridded(self, frequency: NDArray, gridding: Gridding) -> tuple[NDArray, NDArray, NDArray]:
        """The bins and weights for frequencies in radians per sample, and the series' window."""
        taps, padding = gridding
        count, length = self._inputs, self._input_length
        position = frequency[:, None] * length / (2 * np.pi)
        bins = np.ceil(position - taps / 2) + np.arange(taps)
        distance = bins - position
        shape = np.pi * taps * (1 - 0.5 / padding)
        weights = i0(shape * np.sqrt(np.maximum(1 - (2 * distance / taps) ** 2, 0)))

        # The window is centred on the series.
        middle = (count - 1) / 2
        weights = weights * np.exp(2j * np.pi * distance * middle / length)
        root = np.sqrt(shape**2 - (np.pi * taps * (np.arange(count) - middle) / length) ** 2)
        peak = i0(shape)
        return bins.astype(int), weights / peak, taps * np.sinh(root) / (root * peak)

    def _between_spectra(self, bins: NDArray, weights: NDArray) -> sparse.csr_array:
        """The complex weights as a real matrix, on real and imaginary parts that alternate."""
        rows, row_signs = _folded(np.indices(bins.shape)[0], self._output_length)
        columns, column_signs = _folded(bins, self._input_length)
        values = [
            weights.real,
            -weights.imag * column_signs,
            weights.imag * row_signs,
            weights.real * row_signs * column_signs,
        ]
        row_index = [2 * rows + part for part in (0, 0, 1, 1)]
        column_index = [2 * columns + part for part in (0, 1, 0, 1)]
        return sparse.csr_array((np.ravel(values), (np.ravel(row_index), np.ravel(column_index))))


def _through_spectra(
    series: NDArray,
    scale: NDArray | int,
    matrix: sparse.csr_array,
    lengths: tuple[int, int],
    count: int,
) -> NDArray:
    """Scale each series, apply a matrix to its spectrum, and keep `count` samples of the result."""
    rows = np.atleast_2d(series)
    result = np.empty((len(rows), count), series.dtype)
    size = min(max(_BLOCK // max(lengths), 8), len(rows))
    padded = np.zeros((size, lengths[0]), series.dtype)
    moved = np.zeros((size, lengths[1] + 2), series.dtype)
    for first in range(0, len(rows), size):
        block = rows[first : first + size]
        np.multiply(block, scale, out=padded[: len(block), : rows.shape[1]])
        spectra = fft.rfft(padded)
        parts = spectra.view(series.dtype)[:, : matrix.shape[1]]
        moved[:, : matrix.shape[0]] = (matrix @ parts.T).T
        result[first : first + size] = fft.irfft(moved.view(spectra.dtype))[: len(block), :count]
    return result.reshape(*series.shape[:-1], count)


def _folded(bins: NDArray, length: int) -> tuple[NDArray, NDArray]:
    """The bins of a real FFT that hold any others, and the signs of their imaginary parts."""
    bins = bins % length
    return np.minimum(bins, length - bins), np.where(2 * bins > length, -1, 1)


def _end_factors(parts: int, length: int) -> sparse.dia_array:
    """Doubles the first and the last frequency of a real FFT."""
    return sparse.diags_array(np.where(np.arange(parts) // 2 % (length // 2), 1.0, 2.0))


def _fast_length(least: float) -> int:
    """An even length for an FFT."""
    return 2 * fft.next_fast_len(math.ceil(least / 2), real=True)
