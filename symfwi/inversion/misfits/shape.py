"""Misfits that compare the shapes of traces, whatever their sizes."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.inversion.misfits.base import TraceMisfit, by_norms, dot, norms

# The share of a trace's mass that transport spreads evenly, so that every time has some.
_EVEN = 1e-3


class _Normalised(TraceMisfit):
    normalised = True

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        sizes = norms(simulated)
        unit = simulated / sizes
        values, slope = self.between(unit, observed / norms(observed), dt)
        slope = weights * slope / sizes
        return np.sum(weights * values), slope - by_norms(simulated, dot(slope, unit))

    @abstractmethod
    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        """A column of values for traces of norm one, or less if faint, and their derivatives."""


@dataclass(frozen=True)
class Correlation(_Normalised):
    """One minus the normalised correlation at zero lag, summed over the traces."""

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        residual = unit - target
        return 0.5 * dot(residual, residual), residual


@dataclass(frozen=True)
class Traveltime(_Normalised):
    """`0.5 * sum(lag**2)` in s², for the lag of each trace's highest cross-correlation.

    A trace should hold one dominant arrival; a time window or mutes can see to that.
    """

    skips = False

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        count = unit.shape[1]
        length = 2 * fft.next_fast_len(count, real=True)
        omega, goal = 2 * np.pi * fft.rfftfreq(length, dt), fft.rfft(target, length)
        goal[:, -1] = 0
        cross = fft.rfft(unit, length) * goal.conj()
        peak = fft.irfft(cross, length).argmax(axis=1)[:, None]
        lag = dt * ((peak + length // 2) % length - length // 2)
        # Newton's method on the correlation's Fourier series finds the peak between the samples.
        for _ in range(5):
            turned = cross * np.exp(1j * omega * lag)
            bend = (turned.real @ omega**2)[:, None]
            bend = np.where(bend > 1e-30 * omega[1] ** 2, bend, np.inf)
            lag = lag - np.clip((turned.imag @ omega)[:, None] / bend, -dt / 2, dt / 2)
        rate = fft.irfft(1j * omega * goal * np.exp(-1j * omega * lag), length)[:, :count]
        own, other = dot(unit, unit), dot(target, target)
        slope = other * lag * (lag * unit - own * rate * (length / 2) / bend)
        return 0.5 * own * other * lag**2, slope


@dataclass(frozen=True)
class Transport(_Normalised):
    """Half the squared Wasserstein distance between the squares of each pair of traces, in s².

    It grows with the square of a delay, however long that is.
    """

    skips = False

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        count = unit.shape[1]
        own, other = dot(unit, unit), dot(target, target)
        masses = (unit**2 + _EVEN / count) / (own + _EVEN)
        goals = (target**2 + _EVEN / count) / (other + _EVEN)
        costs, slopes = map(np.array, zip(*map(_transport, masses, goals)))
        costs, slopes = dt**2 * costs[:, None], dt**2 * slopes
        by_square = costs + own * (slopes - dot(slopes, masses)) / (own + _EVEN)
        return own * other * costs, 2 * other * unit * by_square


def _transport(mass: NDArray, goal: NDArray) -> tuple[float, NDArray]:
    """Half the squared distance, in samples, of two step-shaped densities, and its derivative."""
    edges = np.arange(len(mass) + 1.0)
    own, other = (np.r_[0, np.cumsum(density)] for density in (mass, goal))
    levels = np.sort(np.r_[own, other])
    times = np.interp(levels, own, edges)
    gaps, spans = times - np.interp(levels, other, edges), np.diff(times)
    a, b = gaps[:-1], gaps[1:]
    cost = np.diff(levels) @ (a * a + a * b + b * b) / 6
    # The derivative is the mean over each sample of the potential, whose slope is the gap.
    potential = np.r_[0, np.cumsum(spans * (a + b) / 2)][:-1]
    samples = np.minimum((times[:-1] + spans / 2).astype(int), len(mass) - 1)
    return cost, np.bincount(samples, spans * (potential + spans * (2 * a + b) / 6), len(mass))
