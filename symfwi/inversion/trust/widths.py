"""The widths of point-spread functions, from the correlation of their responses to white noise.

Where those functions are Gaussians of the deviation σ, responses that lie l apart have the
correlation  ρ = exp(-l² / (4 σ²)).  That falls to 1 / √2 at half of their full width at half height,
and twice that distance serves as the width of any other shape too. All lengths count in cells.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import ratio

# -ln ρ at half the width.
_LEVEL = math.log(2) / 2
# Each distance that is tried is so many times the last.
_GROWTH = 1.4

# A mean of an array over some or all of its cells.
Mean = Callable[[NDArray], NDArray]


def widths(responses: NDArray, lit: NDArray, mean: Mean) -> NDArray:
    """The width along each axis, from responses that are indexed (probe, *cell).

    It is one cell at least, and at most the model's length.
    """
    return np.array([_width(responses, lit, axis, mean) for axis in range(lit.ndim)])


def _width(responses: NDArray, lit: NDArray, axis: int, mean: Mean) -> NDArray:
    """Between two distances, -ln ρ is taken to rise with their square, as for a Gaussian."""
    count = lit.shape[axis]
    width = np.array(float(count))
    found = np.array(False)
    last_distance, last_decay = 0, np.array(0.0)
    while last_distance < count // 2 and not found.all():
        distance = max(last_distance + 1, round(_GROWTH * last_distance))
        correlation = _correlation(responses, lit, axis, distance, mean)
        decay = -np.log(np.maximum(correlation, 1 / 4))
        crosses = ~found & (decay > _LEVEL)
        share = ratio(_LEVEL - last_decay, np.where(crosses, decay - last_decay, 0))
        squared = last_distance**2 + share * (distance**2 - last_distance**2)
        width = np.where(crosses, 2 * np.sqrt(squared), width)
        found = found | crosses
        last_distance, last_decay = distance, decay
    return np.clip(width, 1, count)


def _correlation(responses: NDArray, lit: NDArray, axis: int, distance: int, mean: Mean) -> NDArray:
    """ρ of the pairs of lit cells so far apart. A pair counts in the middle between its cells."""
    along = np.moveaxis(responses, axis + 1, 1)
    both = np.moveaxis(lit, axis, 0)
    both = both[:-distance] & both[distance:]
    first, second = along[:, :-distance], along[:, distance:]

    def summed(products: NDArray) -> NDArray:
        pairs = both * products.sum(axis=0)
        others = [(0, 0)] * (lit.ndim - 1)
        ends = [(distance // 2, (distance + 1) // 2), ((distance + 1) // 2, distance // 2)]
        centred = sum(np.pad(pairs, [padding, *others], "edge") for padding in ends)
        return mean(np.moveaxis(centred, 0, axis))

    return ratio(summed(first * second), np.sqrt(summed(first**2) * summed(second**2)))
