"""The solver's own time steps, and resampling between them and a survey's samples."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.interpolation import windowed_sinc
from symfwi.modeling.time.dispersion import NoWarp, trace_warp, wavelet_warp

# This Kaiser window interpolates to 1e-6 up to 0.65 of the Nyquist frequency.
_HALF_WIDTH = 12
_KAISER_SHAPE = 13.0
# Steps are 8 / m of the sampling interval, so that a small change of the model leaves them alone.
_LADDER = 8
# A time derivative, as its taps in steps, their weights, and what those are divided by. Leapfrog's
# own is exact once the traces are warped.
_FOURTH_ORDER_DIFFERENCE = ((-1.5, -0.5, 0.5, 1.5), (1, -27, 27, -1), 24)
_LEAPFROG_DIFFERENCE = ((-0.5, 0.5), (-1, 1), 1)


class Timeline:
    """Time steps that cover a survey's samples, and the interpolation window to both sides.

    Step n starts at `(n - lead) * dt`. A series has a row for each stage of each step. The two
    resampling matrices work on the rows of one stage. Their `offset` is the share of each step at
    which those rows hold.

    Attributes:
        dt: The time step, in seconds.
        interval: The survey's sampling interval, in seconds.
        samples: The number of the survey's samples.
        stages: The number of runs of the kernel that make up a step.
        lead: The number of steps before time zero.
        steps: The number of all steps.
        wavelet_warp: What a wavelet passes through before `samples_to_steps`.
        trace_warp: What traces pass through after `steps_to_samples`. If `warped`, the two take
            leapfrog's dispersion out.
    """

    def __init__(
        self, dt: float, interval: float, samples: int, stages: int = 1, *, warped: bool = False
    ) -> None:
        self.dt = dt
        self.interval = interval
        self.samples = samples
        self.stages = stages
        self.lead = math.ceil(_HALF_WIDTH * interval / dt) + 1
        self.wavelet_warp = wavelet_warp(samples, dt / interval) if warped else NoWarp(samples)
        self.trace_warp = trace_warp(samples, dt / interval) if warped else NoWarp(samples)
        self._difference = _LEAPFROG_DIFFERENCE if warped else _FOURTH_ORDER_DIFFERENCE
        last_sample = self.trace_warp.inputs - 1
        self.steps = self.lead + math.ceil(last_sample * interval / dt) + _HALF_WIDTH
        self.samples_to_steps = cache(self._samples_to_steps)
        self.steps_to_samples = cache(self._steps_to_samples)

    @property
    def length(self) -> int:
        """The number of rows in a series."""
        return self.steps * self.stages

    def rows(self, stage: int) -> slice:
        """The rows of one stage in a series; -1 is the last."""
        return slice(stage % self.stages, self.length, self.stages)

    def position(self, times: NDArray | float, offset: float) -> NDArray:
        """The fractional steps whose start, plus `offset` steps, falls on some times."""
        return np.asarray(times) / self.dt + self.lead - offset

    def _samples_to_steps(self, offset: float) -> sparse.csr_array:
        """The matrix from a wavelet's samples to the steps."""
        times = (np.arange(self.steps) - self.lead + offset) * self.dt
        return interpolation(times / self.interval, self.wavelet_warp.outputs)

    def _steps_to_samples(self, offset: float, order: int) -> sparse.csr_array:
        """The matrix from a field at the steps to the samples of a time derivative of it."""
        taps, numerators, denominator = self._difference
        shifts = np.zeros(1)
        weights = np.ones(1)
        for _ in range(order):
            shifts = (shifts[:, None] + taps).ravel()
            weights = np.outer(weights, np.array(numerators) / (denominator * self.dt)).ravel()
        position = self.position(np.arange(self.trace_warp.inputs) * self.interval, offset)
        terms = [
            weight * interpolation(position + shift, self.steps)
            for shift, weight in zip(shifts, weights)
        ]
        return sum(terms[1:], terms[0])


def fitting_step(limit: float, interval: float) -> float:
    """The longest step of the ladder that exceeds neither a limit nor the sampling interval."""
    rung = max(math.ceil(_LADDER * interval / limit), _LADDER)
    return interval * (_LADDER / rung)


def interpolation(position: NDArray, count: int) -> sparse.csr_array:
    """The matrix from `count` samples to some fractional positions among them.

    The weights are a sinc under a Kaiser window. Samples beyond the two ends count as zero.
    """
    index = np.floor(position)[:, None] + np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)
    weights = windowed_sinc(index - position[:, None], _HALF_WIDTH, _KAISER_SHAPE)
    keep = (weights != 0) & (index >= 0) & (index < count)
    rows = np.nonzero(keep)[0]
    columns = index[keep].astype(int)
    return sparse.csr_array((weights[keep], (rows, columns)), shape=(len(position), count))
