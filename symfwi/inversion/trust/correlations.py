"""The correlations of random fields between nearby cells and between parameters.

For fields whose covariance is the Hessian H, the correlation of two cells is H_ij / √(H_ii H_jj).
Along a line through a cell, that is its point-spread function. All lengths count in cells.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import ratio

# Each distance that is tried is so many times the last.
_GROWTH = 1.4
# Below this fraction of a parameter's largest variance, no wave has come by.
_DARK = 1e-12
# Correlations are taken as no lower than this, where their logarithm is interpolated.
_LOWEST = 0.1

# A mean of an array around each of its cells.
Mean = Callable[[NDArray], NDArray]


class Correlations:
    """Sums of products of the fields that have been added.

    Attributes:
        squares: By parameter, the sum of the squares in each cell.
    """

    def __init__(self, names: Iterable[str], shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.squares = {name: np.zeros(shape) for name in names}
        self._crossed = {pair: np.zeros(shape) for pair in itertools.combinations(self.squares, 2)}
        self._distances = [_distances(count) for count in shape]
        self._lagged: dict[tuple[str, int, int], NDArray] = {}

    def add(self, fields: Mapping[str, NDArray]) -> None:
        """One more draw of all parameters."""
        for (a, b), total in self._crossed.items():
            total += fields[a] * fields[b]
        for name, total in self.squares.items():
            total += fields[name] ** 2
            for axis, distances in enumerate(self._distances):
                for distance in distances:
                    key = name, axis, distance
                    products = _paired(fields[name], axis, distance)
                    self._lagged[key] = self._lagged.get(key, 0.0) + products

    def lit(self, name: str) -> NDArray:
        """The cells in which a parameter's fields are more than round-off."""
        return self.squares[name] > _DARK * self.squares[name].max()

    def between(self, a: str, b: str, mean: Mean) -> NDArray:
        """The correlation of two parameters in each cell."""
        crossed = self._crossed[(a, b) if (a, b) in self._crossed else (b, a)]
        sizes = self._size(a) * self._size(b)
        return (sizes > 0) * ratio(mean(ratio(crossed, sizes)), mean(1.0 * (sizes > 0)))

    def widths(self, name: str, mean: Mean) -> NDArray:
        """The correlation's full width at half its height, indexed (axis, *cell).

        It is one cell at least. Where it is dark or never falls so far, it is the model's length.
        """
        return np.array([self._width(name, axis, mean) for axis in range(len(self._shape))])

    def _width(self, name: str, axis: int, mean: Mean) -> NDArray:
        """Between two distances, the logarithm is taken to fall as a Gaussian's does."""
        count = self._shape[axis]
        width = np.full(self._shape, float(count))
        wanted = self.lit(name)
        last_distance, last_decay = 0, np.zeros(self._shape)
        for distance in self._distances[axis]:
            decay = -np.log(np.maximum(self._along(name, axis, distance, mean), _LOWEST))
            crosses = wanted & (decay > math.log(2))
            share = ratio(math.log(2) - last_decay, crosses * (decay - last_decay))
            squared = last_distance**2 + share * (distance**2 - last_distance**2)
            width[crosses] = 2 * np.sqrt(squared[crosses])
            wanted &= ~crosses
            last_distance, last_decay = distance, decay
        return np.clip(width, 1, count)

    def _along(self, name: str, axis: int, distance: int, mean: Mean) -> NDArray:
        """The mean correlation of each cell with those at a distance before and behind it."""
        sizes = _paired(self._size(name), axis, distance)

        def to_both_ends(pairs: NDArray) -> NDArray:
            total = np.zeros(self._shape)
            for cells in (slice(None, -distance), slice(distance, None)):
                np.moveaxis(total, axis, 0)[cells] += pairs
            return mean(total)

        correlations = ratio(self._lagged[name, axis, distance], sizes)
        return ratio(to_both_ends(correlations), to_both_ends(sizes > 0))

    def _size(self, name: str) -> NDArray:
        return self.lit(name) * np.sqrt(self.squares[name])


def _paired(array: NDArray, axis: int, distance: int) -> NDArray:
    """The products of all cells that lie a distance apart along an axis, with that axis first."""
    along = np.moveaxis(array, axis, 0)
    return along[:-distance] * along[distance:]


def _distances(count: int) -> list[int]:
    """1, 2, 3, 4, 6, 8 and so on, up to half the length of an axis."""
    distances = [0]
    while distances[-1] < count // 2:
        distances.append(max(distances[-1] + 1, round(_GROWTH * distances[-1])))
    return distances[1:]
