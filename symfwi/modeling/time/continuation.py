"""Continue a series that begins with a jump back in time, so that it can be resampled.

A shot with initial fields jumps at t = 0, and any filter would ring on that. So its earlier rows
are replaced by a smooth guess that fades away. The guess is the mean of a Gaussian process, given
the first rows (Rasmussen and Williams, 2006). It is linear in them, and so has a transpose.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from symfwi.modeling.time.resampling import Resampling

# The steps that the guess takes to fade, and those that it is made from.
FADING = 60
KNOWN = 12
# The process's correlation times in steps, each with its variance, and that of noise. The row
# before the first is then right to 0.1 % for periods of 30 steps, and to 2 % for those of 12.
_PROCESS = {3.0: 1e-2, 10.0: 1.0}
_NOISE = 1e-8


@cache
def guess() -> NDArray:
    """The matrix from the `KNOWN` rows to the `FADING` ones before them."""
    known = np.arange(KNOWN)

    def covariance(rows: NDArray) -> NDArray:
        apart = known[:, None] - rows
        return np.sum([v * np.exp(-0.5 * (apart / time) ** 2) for time, v in _PROCESS.items()], 0)

    among_known = covariance(known) + _NOISE * np.eye(KNOWN)
    return np.linalg.solve(among_known, covariance(np.arange(-FADING, 0))).T


class Continued:
    """A resampling of series that hold from their row `first` on."""

    def __init__(self, resampling: Resampling, first: int) -> None:
        self._resampling = resampling
        self._first = first

    def forward(self, series: NDArray) -> NDArray:
        first = self._first
        continued = series.copy()
        continued[..., :first] = 0
        continued[..., first - FADING : first] = series[..., first : first + KNOWN] @ guess().T
        return self._resampling.forward(continued)

    def transposed(self, series: NDArray) -> NDArray:
        return folded(self._resampling.transposed(series), self._first)


def folded(weights: NDArray, first: int) -> NDArray:
    """From weights on the rows of a continued series to those on its true rows, in place."""
    weights[..., first : first + KNOWN] += weights[..., first - FADING : first] @ guess()
    weights[..., :first] = 0
    return weights
