"""Finite differences on a staggered grid."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import factorial, prod

from symfwi.data.arrays import is_count
from symfwi.discrete.step import Stencil
from symfwi.errors import OptionError


@dataclass(frozen=True)
class Staggered:
    """Centred differences on a staggered grid, of an even order from 2 to 16."""

    order: int = 4

    def __post_init__(self) -> None:
        if not is_count(self.order) or self.order not in range(2, 17, 2):
            raise OptionError(f"order={self.order!r} must be an even number from 2 to 16.")

    @property
    def radius(self) -> int:
        """How many cells a stencil reaches to each side."""
        return int(self.order) // 2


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
