"""Misfits that compare amplitudes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.errors import OptionError
from symfwi.inversion.misfits.protocol import MISFITS, TraceMisfit, dot, quadrature

# An envelope is kept above this fraction of the observed RMS, since it has no derivative at zero.
_FLOOR = 1e-3


@MISFITS.register("l2")
@dataclass(frozen=True)
class L2(TraceMisfit):
    """`0.5 * dt * sum(residual**2)`.

    Example:
        >>> misfit = fw.misfits.L2()
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        residual = simulated - observed
        derivative = (dt * weights) * residual
        return 0.5 * dot(residual, derivative).sum(), derivative


@MISFITS.register("l1")
@dataclass(frozen=True)
class L1(TraceMisfit):
    """`dt * sum(abs(residual))`, which spikes and bad traces sway less than `L2`.

    Example:
        >>> misfit = fw.misfits.L1()
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        residual = simulated - observed
        derivative = (dt * weights) * np.sign(residual)
        return dot(residual, derivative).sum(), derivative


@MISFITS.register("huber")
@dataclass(frozen=True)
class Huber(TraceMisfit):
    """`L2` for small residuals, continued by straight lines for large ones.

    Args:
        threshold: Where the lines start, as a fraction of the RMS of the gather's median observed
            trace, which a few bad traces do not move.

    Example:
        >>> misfit = fw.misfits.Huber(threshold=0.3)
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    threshold: float = 0.5

    def __post_init__(self) -> None:
        if not is_positive(self.threshold):
            raise OptionError(f"Huber threshold={self.threshold!r} must be a positive number.")

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        power = dot(observed, observed)[weights > 0] / observed.shape[1]
        limit = self.threshold * np.sqrt(np.median(power[power > 0])) if power.any() else np.inf
        residual = simulated - observed
        clipped = np.clip(residual, -limit, limit)
        derivative = (dt * weights) * clipped
        return dot(residual - 0.5 * clipped, derivative).sum(), derivative


@MISFITS.register("envelope")
@dataclass(frozen=True)
class Envelope(TraceMisfit):
    """`L2` between the magnitudes of the analytic signals, which do not oscillate.

    Example:
        >>> misfit = fw.misfits.Envelope()
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    skips = False

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        floor = _FLOOR**2 * np.mean(observed**2) + np.finfo(float).tiny
        turned = quadrature(simulated)
        envelope = np.sqrt(simulated**2 + turned**2 + floor)
        residual = envelope - np.sqrt(observed**2 + quadrature(observed) ** 2 + floor)
        share = (dt * weights) * residual / envelope
        derivative = share * simulated - quadrature(share * turned)
        return 0.5 * dt * np.sum(weights * dot(residual, residual)), derivative
