"""Smoothing and differences on a regular grid."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from symfwi.data.cells.neighbourhood import Neighbourhood

# An edge of a grid is compared with the cells this far inside.
_INSIDE = 3


class GridNeighbourhood(Neighbourhood):
    """Equal cells in rows. `rock` is False for those in the air."""

    volumes = 1.0

    def __init__(self, spacing: tuple[float, ...], rock: NDArray) -> None:
        self._spacing = spacing
        self._rock = rock

    def blur(self, array: NDArray, width: float | NDArray) -> NDArray:
        return gaussian_filter(array, width)

    def blur_along_ground(self, array: NDArray, width: float | NDArray) -> NDArray:
        # Each column moves up until its first cell of rock is on top.
        below_ground = np.flip(self._rock, -1)
        levelled = np.zeros(array.shape)
        levelled[below_ground] = array[self._rock]
        blurred = np.zeros(array.shape)
        blurred[self._rock] = gaussian_filter(levelled, width)[below_ground]
        return blurred

    def wavelength(self, array: NDArray) -> float:
        scaled = array / np.abs(array).max()
        slopes = sum(np.sum(np.diff(scaled, axis=axis) ** 2) for axis in range(array.ndim))
        length = np.sqrt(np.sum(scaled**2) / (slopes or 1e-30))
        return float(min(length, max(array.shape, default=0)))

    def roughening(self, array: NDArray, order: int) -> NDArray:
        return self._transposed_differences(self._differences(array, order), order)

    def total_variation(
        self, array: NDArray, unit: float, rounding: float, weight: float
    ) -> tuple[float, NDArray]:
        slopes = self._differences(array / unit, 1)
        steepness = np.sqrt(sum(slope**2 for slope in slopes) + rounding**2)
        derivative = self._transposed_differences([slope / steepness for slope in slopes], 1)
        return np.mean(steepness - rounding), weight * derivative / (unit * steepness.size)

    def edge_factors(self, gradient: NDArray) -> NDArray:
        """An edge cell continues into the absorbing layer, and so acts for several.

        Envelopes are too smooth to see that, so it is taken from the gradient a few cells inside.
        """
        factors = np.ones(gradient.shape)
        for axis, count in enumerate(gradient.shape):
            if count <= 2 * _INSIDE:
                continue
            planes = np.moveaxis(gradient, axis, 0) / np.abs(gradient).max()
            for edge, inside in ((0, _INSIDE), (-1, -1 - _INSIDE)):
                ratio = np.linalg.norm(planes[edge]) / (np.linalg.norm(planes[inside]) or np.inf)
                np.moveaxis(factors, axis, 0)[edge] *= np.clip(ratio, 1, 10)
        return factors

    def _differences(self, array: NDArray, order: int) -> list[NDArray]:
        """The differences along each axis, filled up with zeros to the model's shape."""
        by_axis = []
        for axis in range(array.ndim if order else 1):
            differences = np.diff(array, order, axis) * self._factors(axis, order)
            by_axis.append(_padded(differences, axis, (0, order)))
        return by_axis

    def _transposed_differences(self, by_axis: list[NDArray], order: int) -> NDArray:
        total = np.zeros(self._rock.shape)
        for axis, differences in enumerate(by_axis):
            inner = differences.take(range(total.shape[axis] - order), axis)
            padded = _padded(inner * self._factors(axis, order), axis, (order, order))
            total += (-1) ** order * np.diff(padded, order, axis)
        return total

    def _factors(self, axis: int, order: int) -> NDArray:
        """Lengths count in the smallest spacing, and a difference that reaches the air is zero."""
        rock = np.moveaxis(self._rock, axis, 0)
        shifted = [rock[k : len(rock) - order + k] for k in range(order + 1)]
        in_rock = np.moveaxis(np.logical_and.reduce(shifted), 0, axis)
        return in_rock * (min(self._spacing) / self._spacing[axis]) ** order


def _padded(array: NDArray, axis: int, widths: tuple[int, int]) -> NDArray:
    return np.pad(array, [widths if other == axis else (0, 0) for other in range(array.ndim)])
