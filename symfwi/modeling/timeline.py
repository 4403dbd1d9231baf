"""The solver's own time steps, and resampling between them and a survey's samples."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.interpolation import windowed_sinc

# This window interpolates to 1e-6 up to 0.65 of the Nyquist frequency.
_HALF_WIDTH, _KAISER = 12, 13.0
# Steps are 8 / m of the sampling interval, so that a small change of the model leaves them alone.
_LADDER = 8


def fitting_step(limit: float, interval: float) -> float:
    """The longest step of the ladder that exceeds neither a limit nor the sampling interval."""
    return interval * (_LADDER / max(math.ceil(_LADDER * interval / limit), _LADDER))


class Timeline:
    """Steps of `dt` that cover a survey's samples, and the interpolation window to both sides.

    Step n starts at `(n - lead) * dt`. A series has a row for each of its `stages`. The matrices
    take one stage's rows, and an offset: the share of each step at which that row holds.
    """

    def __init__(self, dt: float, interval: float, samples: int, stages: int = 1) -> None:
        self.dt, self.interval, self.samples, self.stages = dt, interval, samples, stages
        self.lead = math.ceil(_HALF_WIDTH * interval / dt) + 1
        self.steps = self.lead + math.ceil((samples - 1) * interval / dt) + _HALF_WIDTH
        self.feeding = cache(self._feeding)
        self.recording = cache(self._recording)

    def rows(self, stage: int) -> slice:
        """The rows of one stage in a series; -1 is the last."""
        return slice(stage % self.stages, self.steps * self.stages, self.stages)

    def position(self, times: NDArray | float, offset: float) -> NDArray:
        """The fractional steps whose start, plus `offset` steps, falls on some times."""
        return np.asarray(times) / self.dt + self.lead - offset

    def _feeding(self, offset: float) -> sparse.csr_array:
        """The matrix from a wavelet's samples to the steps."""
        times = (np.arange(self.steps) - self.lead + offset) * self.dt
        return interpolation(times / self.interval, self.samples)

    def _recording(self, offset: float, order: int) -> sparse.csr_array:
        """The matrix from a field at the steps to the samples of a time derivative of it."""
        position = self.position(np.arange(self.samples) * self.interval, offset)
        shifts, weights = np.zeros(1), np.ones(1)
        for _ in range(order):
            shifts = (shifts[:, None] + [-1.5, -0.5, 0.5, 1.5]).ravel()
            weights = np.outer(weights, np.array([1, -27, 27, -1]) / (24 * self.dt)).ravel()
        parts = [w * interpolation(position + s, self.steps) for s, w in zip(shifts, weights)]
        return sum(parts[1:], parts[0])


def interpolation(position: NDArray, count: int) -> sparse.csr_array:
    """The matrix from `count` samples to some fractional positions among them."""
    index = np.floor(position)[:, None] + np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)
    weights = windowed_sinc(index - position[:, None], _HALF_WIDTH, _KAISER)
    keep = (weights != 0) & (index >= 0) & (index < count)
    pairs = np.nonzero(keep)[0], index[keep].astype(int)
    return sparse.csr_array((weights[keep], pairs), shape=(len(position), count))
