"""Weights that read a sampled function, or a derivative of it, between its samples."""

from __future__ import annotations

from math import factorial

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0

# Hicks (2002): this window keeps the error near 0.1 % down to four points per wavelength.
HALF_WIDTH = 4
_KAISER = 6.31


def windowed_sinc(distance: NDArray, half_width: int, beta: float) -> NDArray:
    """A sinc under a Kaiser window. It is exactly 0 or 1 at whole distances.

    At a distance of x samples, within a half width r, it is

        sinc(x) · I₀(β √(1 - x² / r²)) / I₀(β)        (Hicks, 2002)
    """
    # Regular geometries repeat a few distances many times.
    distinct, index = np.unique(distance, return_inverse=True)
    window = i0(beta * np.sqrt(np.maximum(1 - (distinct / half_width) ** 2, 0))) / i0(beta)
    whole = np.abs(distinct - np.rint(distinct)) < 1e-9
    values = np.where(whole, np.abs(distinct) < 0.5, np.sinc(distinct) * window)
    return values[index.reshape(distance.shape)]


def line_weights(
    position: NDArray,
    low: NDArray | float,
    high: NDArray | float,
    derivative: int = 0,
    *,
    sinc: bool = True,
    fewest: int = 4,
) -> tuple[NDArray, NDArray]:
    """Sample indices and weights, one row per position, using samples `low` to `high` alone.

    With room to both sides that is a windowed sinc. Otherwise, for a derivative, or without `sinc`,
    it is the polynomial through the nearest samples: centred if it can be, and `fewest` or more.
    """
    below = np.floor(position + 1e-9)
    index = below[:, None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    room = np.minimum(below - low + 1, high - below)
    weights = np.zeros(index.shape)

    by_sinc = (room >= HALF_WIDTH) & (sinc and derivative == 0)
    distance = index[by_sinc] - position[by_sinc, None]
    weights[by_sinc] = windowed_sinc(distance, HALF_WIDTH, _KAISER)

    counts = np.minimum(np.clip(2 * room, fewest, 2 * HALF_WIDTH), high - low + 1)
    first = np.clip(below + 1 - counts // 2, low, high + 1 - counts)
    for count in np.unique(counts[~by_sinc]).astype(int):
        rows = ~by_sinc & (counts == count)
        index[rows] = first[rows, None] + np.arange(2 * HALF_WIDTH)
        offsets = index[rows, :count] - position[rows, None]
        weights[rows, :count] = polynomial_weights(offsets, derivative)
    return index.astype(np.int64), weights


def polynomial_weights(offsets: NDArray, derivative: int) -> NDArray:
    """For each row of offsets, the weights that give their polynomial's derivative at zero.

    With n offsets xⱼ, the weights for the derivative of order d are exact for each power k < n:

        Σ wⱼ xⱼᵏ = d!  for k = d,  and 0 otherwise
    """
    rows, count = offsets.shape
    exponents = np.arange(count)[:, None]
    powers = offsets[:, None, :] ** exponents
    moments = np.where(exponents == derivative, factorial(derivative), 0)
    weights = np.linalg.solve(powers, np.broadcast_to(moments, (rows, count, 1)))[..., 0]
    return np.where(np.abs(weights) < 1e-11, 0.0, weights)
