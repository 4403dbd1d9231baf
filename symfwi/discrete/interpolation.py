"""Weights that read a sampled function, or a derivative of it, between its samples."""

from __future__ import annotations

from math import factorial

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0

# Hicks (2002): this window keeps the error near 0.1 % down to four points per wavelength.
HALF_WIDTH, _KAISER = 4, 6.31


def windowed_sinc(distance: NDArray, half_width: int, beta: float) -> NDArray:
    """A sinc under a Kaiser window. It is exactly 0 or 1 at whole distances."""
    # Regular geometries repeat a few distances many times.
    distinct, index = np.unique(distance, return_inverse=True)
    window = i0(beta * np.sqrt(np.maximum(1 - (distinct / half_width) ** 2, 0))) / i0(beta)
    whole = np.abs(distinct - np.rint(distinct)) < 1e-9
    values = np.where(whole, np.abs(distinct) < 0.5, np.sinc(distinct) * window)
    return values[index.reshape(distance.shape)]


def line_weights(
    position: NDArray, low: NDArray | float, high: NDArray | float, derivative: int = 0
) -> tuple[NDArray, NDArray]:
    """Sample indices and weights, one row per position, using samples `low` to `high` alone.

    With room to both sides that is a windowed sinc. Otherwise, and for a derivative, it is the
    polynomial through the nearest samples: centred if it can be, and at least cubic.
    """
    base = np.floor(position + 1e-9)
    index = base[:, None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    room = np.minimum(base - low + 1, high - base)
    weights = np.zeros(index.shape)
    smooth = (room >= HALF_WIDTH) & (derivative == 0)
    weights[smooth] = windowed_sinc(index[smooth] - position[smooth, None], HALF_WIDTH, _KAISER)

    counts = np.minimum(np.clip(2 * room, 4, 2 * HALF_WIDTH), high - low + 1)
    first = np.clip(base + 1 - counts // 2, low, high + 1 - counts)
    for count in np.unique(counts[~smooth]).astype(int):
        rows = ~smooth & (counts == count)
        index[rows] = first[rows, None] + np.arange(2 * HALF_WIDTH)
        offsets = index[rows, :count] - position[rows, None]
        weights[rows, :count] = polynomial_weights(offsets, derivative)
    return index.astype(np.int64), weights


def polynomial_weights(offsets: NDArray, derivative: int) -> NDArray:
    """For each row of offsets, the weights that give their polynomial's derivative at zero."""
    count = offsets.shape[1]
    moments = factorial(derivative) * (np.arange(count) == derivative)
    powers = offsets[:, None, :] ** np.arange(count)[:, None]
    solved = np.linalg.solve(powers, np.broadcast_to(moments[:, None], (len(powers), count, 1)))
    return np.where(np.abs(solved[..., 0]) < 1e-11, 0.0, solved[..., 0])
