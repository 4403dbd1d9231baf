"""Misfits that compare the shapes of traces, whatever their sizes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.inversion.misfits.protocol import MISFITS, ShapeMisfit, dot

# The fraction of a trace's mass that transport spreads evenly, so that every time has some.
_EVEN = 1e-3


@MISFITS.register("normalised-correlation")
@MISFITS.register("correlation")
@dataclass(frozen=True)
class NormalisedCorrelation(ShapeMisfit):
    """One minus the normalised correlation at zero lag, summed over the traces.

    Example:
        >>> misfit = fw.misfits.NormalisedCorrelation()
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        residual = unit - target
        return 0.5 * dot(residual, residual), residual


@MISFITS.register("traveltime")
@dataclass(frozen=True)
class Traveltime(ShapeMisfit):
    """`0.5 * sum(lag**2)` in s², for the lag of each trace's highest cross-correlation.

    A trace should hold one dominant arrival; a time window or mutes can see to that.

    Example:
        >>> misfit = fw.misfits.Traveltime()
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    skips = False

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        # The lag τ is a root of the correlation's slope c'(τ), so dτ/du = -(dc'/du) / c''(τ).
        count = unit.shape[1]
        length = 2 * fft.next_fast_len(count, real=True)
        omega = 2 * np.pi * fft.rfftfreq(length, dt)
        target_spectrum = fft.rfft(target, length)
        target_spectrum[:, -1] = 0
        lag, curvature = _peak(fft.rfft(unit, length) * target_spectrum.conj(), omega, dt)
        delayed_rate = 1j * omega * target_spectrum * np.exp(-1j * omega * lag)
        rate = fft.irfft(delayed_rate, length)[:, :count]
        # The powers are 1, but for faint traces, which fade out.
        power = dot(unit, unit)
        target_power = dot(target, target)
        slope = target_power * lag * (lag * unit - power * rate * (length / 2) / curvature)
        return 0.5 * power * target_power * lag**2, slope


@MISFITS.register("transport")
@dataclass(frozen=True)
class Transport(ShapeMisfit):
    """Half the squared Wasserstein distance between the squares of each pair of traces, in s².

    It grows with the square of a delay, however long that is.

    Example:
        >>> misfit = fw.misfits.Transport()
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    skips = False

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        count = unit.shape[1]
        power = dot(unit, unit)
        target_power = dot(target, target)
        masses = (unit**2 + _EVEN / count) / (power + _EVEN)
        goals = (target**2 + _EVEN / count) / (target_power + _EVEN)
        transports = [_transport(mass, goal) for mass, goal in zip(masses, goals)]
        costs = dt**2 * np.array([cost for cost, _ in transports])[:, None]
        slopes = dt**2 * np.array([slope for _, slope in transports])
        by_square = costs + power * (slopes - dot(slopes, masses)) / (power + _EVEN)
        return power * target_power * costs, 2 * target_power * unit * by_square


def _peak(cross_spectrum: NDArray, omega: NDArray, dt: float) -> tuple[NDArray, NDArray]:
    """The lag of each correlation's highest peak in seconds, and minus the curvature there."""
    length = 2 * (len(omega) - 1)
    highest = fft.irfft(cross_spectrum, length).argmax(axis=1)[:, None]
    lag = dt * ((highest + length // 2) % length - length // 2)
    # Newton's method on the correlation's Fourier series finds the peak between the samples.
    for _ in range(5):
        shifted = cross_spectrum * np.exp(1j * omega * lag)
        curvature = (shifted.real @ omega**2)[:, None]
        curvature = np.where(curvature > 1e-30 * omega[1] ** 2, curvature, np.inf)
        lag = lag - np.clip((shifted.imag @ omega)[:, None] / curvature, -dt / 2, dt / 2)
    return lag, curvature


def _transport(mass: NDArray, goal: NDArray) -> tuple[float, NDArray]:
    """Half the squared distance, in samples, of two step-shaped densities, and its derivative.

    With their cumulative distributions F and G (Engquist and Froese, 2014),

        W² = ∫ (F⁻¹(q) - G⁻¹(q))² dq        over q from 0 to 1

    The gap F⁻¹ - G⁻¹ is linear between the levels of both, from a to b, so the integral is exact.
    """
    edges = np.arange(len(mass) + 1.0)
    cumulative_mass = np.r_[0, np.cumsum(mass)]
    cumulative_goal = np.r_[0, np.cumsum(goal)]
    levels = np.sort(np.r_[cumulative_mass, cumulative_goal])
    times = np.interp(levels, cumulative_mass, edges)
    gaps = times - np.interp(levels, cumulative_goal, edges)
    spans = np.diff(times)
    a, b = gaps[:-1], gaps[1:]
    cost = np.diff(levels) @ (a * a + a * b + b * b) / 6
    # The derivative is the mean over each sample of the potential, whose slope is the gap.
    potential = np.r_[0, np.cumsum(spans * (a + b) / 2)][:-1]
    samples = np.minimum((times[:-1] + spans / 2).astype(int), len(mass) - 1)
    return cost, np.bincount(samples, spans * (potential + spans * (2 * a + b) / 6), len(mass))
