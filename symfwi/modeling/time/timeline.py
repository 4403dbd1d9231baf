"""The solver's own time steps, and resampling between them and a survey's samples."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.interpolation import polynomial_weights, windowed_sinc
from symfwi.discrete.stability import rounded_down
from symfwi.modeling.time.dispersion import instant_weights, overrun, trace_warp, wavelet_warp
from symfwi.modeling.time.resampling import Instants, Resampling, SparseResampling
from symfwi.modeling.time.spectrum import Spectrum

# This Kaiser window interpolates to 1e-6 up to 0.65 of the Nyquist frequency.
_HALF_WIDTH = 12
_KAISER_SHAPE = 13.0
# Steps are 8 / m of the sampling interval, so that a small change of the model leaves them alone.
_LADDER = 8
# The time derivative of fourth order, as its taps in steps and their weights.
_TAPS = np.array([-1.5, -0.5, 0.5, 1.5])
_DIFFERENCE = np.array([1, -27, 27, -1])


class Timeline:
    """Time steps that cover a survey's samples, and the interpolation window to both sides.

    Step n starts at `(n - lead) * dt`. A series has a row for each stage of each step. The two
    resamplings work on the rows of one stage. Their `offset` is the fraction of each step at which
    those rows hold.

    Attributes:
        dt: The time step, in seconds.
        interval: The survey's sampling interval, in seconds.
        samples: The number of the survey's samples.
        stages: The number of runs of the kernel that make up a step.
        warped: Whether the resamplings take leapfrog's dispersion out.
        lead: The number of steps before time zero.
        steps: The number of all steps.
    """

    _by_wavelets = True

    def __init__(
        self, dt: float, interval: float, samples: int, stages: int = 1, *, warped: bool = False
    ) -> None:
        self.dt = dt
        self.interval = interval
        self.samples = samples
        self.stages = stages
        self.warped = warped
        self.lead = self._lead()
        self._sampled = Instants(0.0, interval / dt, samples)
        duration = (samples - 1) * interval / dt
        after = overrun(self._sampled.last) if warped else _HALF_WIDTH
        self.steps = self.lead + math.ceil(duration) + after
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

    def instant(
        self, time: float, offset: float, spectrum: Spectrum, *, adjoint: bool
    ) -> tuple[NDArray, NDArray]:
        """The steps and the weights that give a field at one time, if a spectrum drives it."""
        if self.warped:
            first = offset - self.lead
            return instant_weights(time / self.dt, first, spectrum, self.dt, adjoint=adjoint)
        # The cubic through the four steps around it.
        position = self.position(time, offset)
        steps = np.floor(position).astype(int) + np.arange(-1, 3)
        return steps, polynomial_weights(steps[None] - position, 0)[0]

    def _lead(self) -> int:
        return math.ceil(_HALF_WIDTH * max(self.interval / self.dt, 1)) + 1

    def _samples_to_steps(self, offset: float) -> Resampling:
        """The map from a wavelet's samples to the steps."""
        if self.warped:
            return wavelet_warp(self._sampled, self._stepped(offset))
        times = (np.arange(self.steps) - self.lead + offset) * self.dt
        return SparseResampling(interpolation(times / self.interval, self.samples))

    def _steps_to_samples(self, offset: float, order: int) -> Resampling:
        """The map from a field at the steps to the samples of a time derivative of it.

        That derivative is per step, which keeps float32 in range.
        """
        if self.warped:
            return trace_warp(self._stepped(offset), self._sampled, order, self._by_wavelets)
        shifts = np.zeros(1)
        weights = np.ones(1)
        for _ in range(order):
            shifts = (shifts[:, None] + _TAPS).ravel()
            weights = np.outer(weights, _DIFFERENCE / 24).ravel()
        position = self.position(np.arange(self.samples) * self.interval, offset)
        terms = [
            weight * interpolation(position + shift, self.steps)
            for shift, weight in zip(shifts, weights)
        ]
        return SparseResampling(sum(terms[1:], terms[0]))

    def _stepped(self, offset: float) -> Instants:
        """The times of the rows of one stage, in steps."""
        return Instants(offset - self.lead, 1.0, self.steps)


def fitting_step(limit: float, interval: float, longest: float | None = None) -> float:
    """The longest step of a ladder that exceeds neither a limit nor the sampling interval.

    A `longest` step takes the place of that interval, on a ladder that does not depend on it.
    """
    if longest is not None:
        return min(rounded_down(limit, 16), longest)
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
