"""Finite differences on a staggered grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import factorial, prod

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.step import Stencil

# The error of phase speed that the shortest wave may have.
_SPEED_ERROR = 0.02


def difference(radius: int, axis: int, from_half: bool) -> Stencil:
    """The first derivative, half a cell away. Entry `i` of a half grid lies at `i + 1/2`."""
    return _staggered(f"difference {axis}", radius, axis, from_half, -1)


def midpoint(radius: int, axis: int, from_half: bool) -> Stencil:
    """The value half a cell away."""
    return _staggered("midpoint", radius, axis, from_half, 1)


def centred(radius: int, axis: int) -> Stencil:
    """The first derivative at the same place."""
    taps = tuple((side * (k + 1), side, k) for k in range(radius) for side in (1, -1))
    return Stencil(f"centred {axis}", axis, taps)


def curvature(radius: int, axis: int) -> Stencil:
    """The second derivative at the same place, in half the width of two staggered ones."""
    taps = tuple((side * k, 1, k) for k in range(1, radius + 1) for side in (1, -1))
    return Stencil(f"curvature {axis}", axis, ((0, 1, 0), *taps))


def weights(radius: int, spacing: tuple[float, ...]) -> dict[str, tuple[float, ...]]:
    """The weights of all stencils by name, with lengths in units of the smallest spacing."""
    halves = [Fraction(2 * k + 1, 2) for k in range(radius)]
    wholes = [Fraction(k + 1) for k in range(radius)]
    second = [w / x**2 for w, x in zip(_extrapolation(wholes), wholes)]
    table = {"midpoint": tuple(float(w / 2) for w in _extrapolation(halves))}
    for axis, h in enumerate(spacing):
        unit = min(spacing) / h
        for name, points in (("difference", halves), ("centred", wholes)):
            table[f"{name} {axis}"] = tuple(
                unit * float(w / (2 * x)) for w, x in zip(_extrapolation(points), points)
            )
        table[f"curvature {axis}"] = tuple(unit**2 * float(w) for w in (-2 * sum(second), *second))
    return table


def correction_series(radius: int) -> list[float]:
    """The q in `difference = two-point difference * sum(q[j] * three-point curvature**j)`."""
    return [
        (-1) ** j * factorial(2 * j) / (16**j * factorial(j) ** 2 * (2 * j + 1))
        for j in range(radius)
    ]


def _staggered(name: str, radius: int, axis: int, from_half: bool, behind: int) -> Stencil:
    pairs = (((k + 1 - from_half, 1, k), (-k - from_half, behind, k)) for k in range(radius))
    return Stencil(name, axis, tuple(tap for pair in pairs for tap in pair))


def _extrapolation(points: list[Fraction]) -> list[Fraction]:
    """Weights that extrapolate an even function to zero from its values at the points."""
    return [
        prod((y**2 / (y**2 - x**2) for y in points if y != x), start=Fraction(1)) for x in points
    ]


def kernel(stencil: Stencil, table: Mapping[str, Sequence[float]]) -> NDArray:
    """A stencil's weights in a row, with the centre in the middle. `table` is from `weights`."""
    row = np.zeros(2 * stencil.radius + 1)
    for offset, sign, k in stencil.taps:
        row[stencil.radius + offset] = sign * table[stencil.name][k]
    return row


def points_needed(radius: int) -> float:
    """The points per wavelength at which staggered differences slow a wave by 2 %."""
    phase = np.linspace(0.05, np.pi, 500)
    taps = enumerate(weights(radius, (1.0,))["difference 0"])
    seen = sum(2 * weight * np.sin((k + 0.5) * phase) for k, weight in taps)
    too_slow = 1 - seen / phase > _SPEED_ERROR
    return float(2 * np.pi / phase[np.argmax(too_slow) - 1])
