"""Carry values from one regular axis to another."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray


def resample_axis(values: NDArray, axis: int, places: NDArray, step: float, method: str) -> NDArray:
    """Values at fractional indices that lie `step` apart. Beyond the ends, the edge repeats.

    "linear" interpolates, and on a coarser grid averages over each new cell. With u the linear
    interpolant, and all lengths counted in old cells, the value at p is

        (1 / w) ∫ u(p + s) ds  over |s| < w / 2,    w = sqrt(step² - 1),

    by the midpoint rule. Near an end, w shrinks to fit. The weights are positive and centred, so
    it never overshoots and it keeps a constant gradient.
    """
    last = values.shape[axis] - 1
    places = np.clip(np.round(places, 9), 0, last)
    on_old_points = step <= 1 + 1e-9 and not (places % 1).any()
    if method == "nearest" or on_old_points:
        return values.take(np.floor(places + 0.5).astype(int), axis)
    # The old samples are averages already, so only the rest of the new cell's width is added.
    full_width = math.sqrt(max(step**2 - 1, 0))
    width = np.minimum(full_width, 2 * np.minimum(places, last - places))
    count = max(1, math.ceil(2 * width.max()))
    along_axis = [-1 if k == axis else 1 for k in range(values.ndim)]
    base = values.take(np.floor(places).astype(int), axis).astype(float)
    change = np.zeros_like(base)
    for fraction in (np.arange(count) + 0.5) / count - 0.5:
        points = places + fraction * width
        below = np.floor(points).astype(int)
        # Summing differences leaves a uniform region, such as water, exactly as it was.
        low = values.take(np.minimum(below, last), axis) - base
        high = values.take(np.minimum(below + 1, last), axis) - base
        change += low + (points - below).reshape(along_axis) * (high - low)
    return base + change / count
