"""A Gaussian mean whose width differs from cell to cell."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

# A Gaussian with a smaller standard deviation than this, in cells, changes nothing.
_NARROWEST = 0.25


class Window:
    """Takes means along each axis in turn, between those of widths that are powers of two.

    Args:
        widths: The standard deviations in cells, indexed (axis, *cell).
    """

    def __init__(self, widths: NDArray) -> None:
        self._octaves = np.log2(np.maximum(widths, _NARROWEST))

    def __call__(self, array: NDArray) -> NDArray:
        for axis, octaves in enumerate(self._octaves):
            total = np.zeros(array.shape)
            for octave in range(math.floor(octaves.min()), math.ceil(octaves.max()) + 1):
                share = np.maximum(1 - np.abs(octaves - octave), 0)
                total += share * gaussian_filter1d(np.asarray(array, float), 2.0**octave, axis)
            array = total
        return array
