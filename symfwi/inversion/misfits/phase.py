"""The misfit of the instantaneous phase."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.errors import OptionError
from symfwi.inversion.misfits.protocol import MISFITS, ShapeMisfit, quadrature


@MISFITS.register("instantaneous-phase")
@dataclass(frozen=True)
class InstantaneousPhase(ShapeMisfit):
    """`dt * sum(1 - cos(φ - φ_observed))`, in which weak arrivals count as much as strong ones.

    φ is the phase of the analytic signal. For small differences this is the half square of Bozdağ,
    Trampert and Tromp (2011), and the cosine spares the unwrapping.

    Args:
        level: The fraction of the observed trace's highest envelope below which samples fade out.
            Keep it above the noise.

    Example:
        >>> misfit = fw.misfits.InstantaneousPhase(level=0.2)
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    level: float = 0.1

    def __post_init__(self) -> None:
        if not is_positive(self.level):
            raise OptionError(f"InstantaneousPhase level={self.level!r} must be a positive number.")

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        analytic = unit + 1j * quadrature(unit)
        goal = target + 1j * quadrature(target)
        # A faint trace fades out below the height of a steady one whose norm is 1.
        highest = np.maximum(np.abs(goal).max(axis=1, keepdims=True), unit.shape[1] ** -0.5)
        envelope = np.hypot(np.abs(analytic), self.level * highest)
        phasor = analytic / envelope
        residual = phasor - goal / np.hypot(np.abs(goal), self.level * highest)
        slope = dt * (residual - phasor * (phasor.conj() * residual).real) / envelope
        values = 0.5 * dt * np.sum(np.abs(residual) ** 2, axis=1, keepdims=True)
        return values, slope.real - quadrature(slope.imag)
