"""Finite differences on a staggered grid.

A stencil of radius r is of order 2r. All of them come from one rule. An even function g, known at
some distances xₖ, extrapolates to zero as a polynomial in x²:

    g(0) ≈ Σ Lₖ g(xₖ),    Lₖ = Π xⱼ² / (xⱼ² - xₖ²)  over j ≠ k

The value of u takes `g = (u(x) + u(-x)) / 2`, its first derivative `g = (u(x) - u(-x)) / 2x`, and
its second `g = (u(x) - 2 u(0) + u(-x)) / x²`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import factorial, prod

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.step import Stencil

# The name of the stencil that only moves a value along an axis.
SHIFT = "shift"


def shift(axis: int, offset: int) -> Stencil:
    """The value some cells further along an axis."""
    return Stencil(SHIFT, axis, ((offset, 1, 0),))


def difference(radius: int, axis: int, from_half: bool) -> Stencil:
    """The first derivative, half a cell away. Entry `i` of a half grid lies at `i + 1/2`."""
    taps = _staggered_taps(radius, from_half, sign_behind=-1)
    return Stencil(f"difference {axis}", axis, taps)


def midpoint(radius: int, axis: int, from_half: bool) -> Stencil:
    """The value half a cell away."""
    return Stencil("midpoint", axis, _staggered_taps(radius, from_half, sign_behind=1))


def centred(radius: int, axis: int) -> Stencil:
    """The first derivative at the same place."""
    taps = []
    for k in range(radius):
        taps += [(k + 1, 1, k), (-k - 1, -1, k)]
    return Stencil(f"centred {axis}", axis, tuple(taps))


def curvature(radius: int, axis: int) -> Stencil:
    """The second derivative at the same place, in half the width of two staggered ones."""
    taps = [(0, 1, 0)]
    for k in range(1, radius + 1):
        taps += [(k, 1, k), (-k, 1, k)]
    return Stencil(f"curvature {axis}", axis, tuple(taps))


@cache
def weights(radius: int, spacing: tuple[float, ...]) -> Mapping[str, tuple[float, ...]]:
    """The weights of all stencils by name, with lengths in units of the smallest spacing."""
    halves = [Fraction(2 * k + 1, 2) for k in range(radius)]
    wholes = [Fraction(k + 1) for k in range(radius)]
    table = {"midpoint": tuple(float(weight / 2) for weight in _extrapolation(halves))}
    for axis, h in enumerate(spacing):
        unit = min(spacing) / h
        table[f"difference {axis}"] = _scaled(unit, _first_derivative(halves))
        table[f"centred {axis}"] = _scaled(unit, _first_derivative(wholes))
        table[f"curvature {axis}"] = _scaled(unit**2, _second_derivative(wholes))
    return table


def kernel(stencil: Stencil, table: Mapping[str, Sequence[float]]) -> NDArray:
    """A stencil's weights in a row, with the centre in the middle. `table` is from `weights`."""
    row = np.zeros(2 * stencil.radius + 1)
    for offset, sign, index in stencil.taps:
        row[stencil.radius + offset] = sign * table[stencil.name][index]
    return row


def correction_series(radius: int) -> list[float]:
    """The q in `difference = two-point difference * sum(q[j] * three-point curvature**j)`.

    With δ the two-point difference, these are the first terms of `h ∂ = 2 arsinh(δ / 2)`:

        qⱼ = (-1)ʲ (2j)! / (16ʲ (j!)² (2j + 1))
    """
    return [
        (-1) ** j * factorial(2 * j) / (16**j * factorial(j) ** 2 * (2 * j + 1))
        for j in range(radius)
    ]


def _staggered_taps(
    radius: int, from_half: bool, sign_behind: int
) -> tuple[tuple[int, int, int], ...]:
    """Pairs of taps, 1/2, 3/2, ... cells ahead of the result and as far behind it."""
    nearest_ahead = 0 if from_half else 1
    taps = []
    for k in range(radius):
        taps += [(nearest_ahead + k, 1, k), (nearest_ahead - 1 - k, sign_behind, k)]
    return tuple(taps)


def _extrapolation(points: list[Fraction]) -> list[Fraction]:
    """Weights that extrapolate an even function to zero from its values at the points."""
    lagrange = []
    for x in points:
        ratios = [other**2 / (other**2 - x**2) for other in points if other != x]
        lagrange.append(prod(ratios, start=Fraction(1)))
    return lagrange


def _first_derivative(points: list[Fraction]) -> list[Fraction]:
    """The weight of `u(x) - u(-x)` at each of the points."""
    return [weight / (2 * x) for weight, x in zip(_extrapolation(points), points)]


def _second_derivative(points: list[Fraction]) -> list[Fraction]:
    """The weight of `u(0)`, and then that of `u(x) + u(-x)` at each of the points."""
    sides = [weight / x**2 for weight, x in zip(_extrapolation(points), points)]
    return [Fraction(-2) * sum(sides), *sides]


def _scaled(unit: float, exact: list[Fraction]) -> tuple[float, ...]:
    return tuple(unit * float(weight) for weight in exact)
