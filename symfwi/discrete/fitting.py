"""Weights that are fitted to a band of wavenumbers, and the errors of any weights.

Classical weights are exact for the longest waves, and fail ever faster towards the shortest. Fitted
ones spread a small error over all waves with some `points` per wavelength or more (Holberg, 1987).
They minimise its square at Chebyshev's nodes, which comes close to the least greatest error.

A wave advances by a phase θ = 2π / points from one cell to the next.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.matrices import Weights

_NODES = np.cos(np.pi / 2 * (np.arange(48) + 0.5) / 48)
# What changes a band's errors by less than this fraction is left as it is.
_NEGLIGIBLE = 1e-9
# The error of phase speed that the shortest wave may have.
_SPEED_ERROR = 0.02


@cache
def fitted_weights(radius: int, spacing: tuple[float, ...], points: float | None) -> Weights:
    """`stencils.weights` for waves with some points per wavelength, or the classical for None."""
    if points is None:
        return stencils.weights(radius, spacing)
    table = {"midpoint": _fitted("midpoint", radius, points)}
    for axis, h in enumerate(spacing):
        for kind, degree in (("difference", 1), ("centred", 1), ("curvature", 2)):
            unit = (min(spacing) / h) ** degree
            table[f"{kind} {axis}"] = tuple(unit * w for w in _fitted(kind, radius, points))
    return table


def stencil_error(kind: str, radius: int, points: float | None, phase: NDArray) -> NDArray:
    """The relative error of a "difference", a "curvature" or a "midpoint" at some phases θ.

    For the first two it is that of a wave's speed.
    """
    weights = _fitted(kind, radius, points)[-radius:]
    response = _responses(kind, radius, phase) @ weights
    return (np.sqrt(np.abs(response)) if kind == "curvature" else response) - 1


@cache
def points_needed(radius: int, points: float | None = None) -> float:
    """The points per wavelength at which staggered differences slow a wave by 2 %."""
    phase = np.linspace(0.05, np.pi, 500)
    too_slow = stencil_error("difference", radius, points, phase) < -_SPEED_ERROR
    return float(2 * np.pi / phase[np.argmax(too_slow) - 1])


@dataclass(frozen=True)
class Reading:
    """Weights that read a sampled wave, or a derivative of it, between its samples.

    Attributes:
        half_width: The samples that are read to each side.
        points: The fewest points per wavelength for which they are fitted.
    """

    half_width: int
    points: float

    def weights(self, position: NDArray, derivative: int = 0) -> tuple[NDArray, NDArray]:
        """Sample indices and weights, one row per position. They make Σ wⱼ exp(iθ xⱼ) ≈ (iθ)ᵈ."""
        below = np.floor(position + 1e-9)
        offsets = np.arange(1 - self.half_width, self.half_width + 1)
        # Regular geometries repeat a few fractions many times.
        fraction, which = np.unique((position - below).round(9), return_inverse=True)
        phase = 2 * np.pi / self.points * np.r_[_NODES, -_NODES][:, None]
        waves = np.exp(1j * phase * offsets) / (1j * phase) ** derivative
        wanted = np.exp(1j * phase * fraction)
        weights = np.linalg.lstsq(waves, wanted, rcond=None)[0].real.T
        if not derivative:
            weights[fraction == 0] = offsets == 0
        return (below[:, None] + offsets).astype(np.int64), weights[which]

    def error(self, phase: NDArray) -> NDArray:
        """The relative error halfway between two samples, where it is greatest, at some phases."""
        (index,), (weights,) = self.weights(np.array([0.5]))
        return np.cos(phase[:, None] * (index - 0.5)) @ weights - 1


@cache
def _fitted(kind: str, radius: int, points: float | None) -> tuple[float, ...]:
    """The weights of one kind of stencil, for a spacing of one."""
    classical = stencils.weights(radius, (1.0,))[kind if kind == "midpoint" else f"{kind} 0"]
    if points is None:
        return classical
    if kind == "centred":
        return _below_curvature(np.array(classical), points)
    responses = _responses(kind, radius, 2 * np.pi / points * _NODES)
    weights = np.array(classical[-radius:])
    weights += np.linalg.lstsq(responses, 1 - responses @ weights, rcond=_NEGLIGIBLE)[0]
    centre = [-2 * float(weights.sum())] if kind == "curvature" else []
    return (*centre, *weights.tolist())


def _below_curvature(centred: NDArray, points: float) -> tuple[float, ...]:
    """A centred difference for the absorbing layers that go with a fitted curvature.

    They are matched if its square equals the curvature for the longest waves, and stable if it is
    nowhere greater. So it is scaled, and blended with the weaker one of second order.
    """
    radius = len(centred)
    phase = np.linspace(0, np.pi, 200)
    bound = 1 + stencil_error("curvature", radius, points, phase)
    weaker = 0.5 * np.eye(radius)[0]
    own, other = (_responses("centred", radius, phase[1:-1]) @ w for w in (centred, weaker))
    blend = max(np.max((own - bound[1:-1] / bound[0]) / (own - other)), 0)
    return tuple((bound[0] * (centred + blend * (weaker - centred))).tolist())


def _responses(kind: str, radius: int, phase: NDArray) -> NDArray:
    """What each pair of taps gives for a wave, over the exact result, indexed [..., pair]."""
    turns = np.asarray(phase)[..., None] / np.pi
    halves = np.arange(radius) + 0.5
    if kind == "midpoint":
        return 2 * np.cos(np.pi * turns * halves)
    if kind == "difference":
        return 2 * halves * np.sinc(turns * halves)
    wholes = halves + 0.5
    if kind == "centred":
        return 2 * wholes * np.sinc(turns * wholes)
    return (wholes * np.sinc(turns * wholes / 2)) ** 2
