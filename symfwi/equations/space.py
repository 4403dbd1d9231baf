"""Shorthand for writing an equation once for every number of dimensions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from symfwi.errors import OptionError
from symfwi.symbolic.coordinates import t, x, y, z


class Space:
    """The coordinates x, (x, z) or (x, y, z), and the functions that live on them.

    A vector is a dict by axis, and a tensor a dict by pair of axes. `pairs` lists the distinct
    components of a symmetric tensor, the diagonal first.
    """

    def __init__(self, ndim: int, allowed: Sequence[int] = (1, 2, 3)) -> None:
        if ndim not in allowed:
            raise OptionError(f"ndim={ndim!r} has no meaning here. Choose from {list(allowed)}.")
        self.axes = {1: (x,), 2: (x, z), 3: (x, y, z)}[ndim]
        diagonal = [(a, a) for a in self.axes]
        self.pairs = diagonal + list(itertools.combinations(self.axes, 2))

    def field(self, name: str) -> sp.Expr:
        return sp.Function(name)(t, *self.axes)

    def vector(self, name: str) -> dict[sp.Symbol, sp.Expr]:
        return {a: self.field(f"{name}{a}") for a in self.axes}

    def tensor(self, name: str, suffix: str = "") -> dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]:
        """A symmetric tensor field, which answers to both orders of its indices."""
        upper = {(a, b): self.field(f"{name}{a}{b}{suffix}") for a, b in self.pairs}
        return upper | {(b, a): field for (a, b), field in upper.items()}

    def positive(self, name: str) -> sp.Expr:
        """A parameter that every model must keep above zero."""
        return sp.Function(name, positive=True)(*self.axes)

    def nonnegative(self, name: str) -> sp.Expr:
        """A parameter that may be zero, but not below it."""
        return sp.Function(name, nonnegative=True)(*self.axes)

    def signed(self, name: str) -> sp.Expr:
        """A parameter of either sign."""
        return sp.Function(name, real=True)(*self.axes)

    def symmetry_axis(self, *, tilted: bool) -> dict[sp.Symbol, sp.Expr]:
        """The unit vector along z, or one that the parameters `theta` and `phi` tilt and turn."""
        theta = self.signed("theta") if tilted else sp.S.Zero
        phi = self.signed("phi") if tilted and y in self.axes else sp.S.Zero
        return {x: sp.sin(theta) * sp.cos(phi), y: sp.sin(theta) * sp.sin(phi), z: sp.cos(theta)}

    def div(self, vector: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        return sp.Add(*(sp.Derivative(vector[a], a) for a in self.axes))

    def grad(self, scalar: sp.Expr, factor: sp.Expr = sp.S.One) -> dict[sp.Symbol, sp.Expr]:
        return {a: factor * scalar.diff(a) for a in self.axes}

    def curl(self, vector: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """The curl of a vector whose missing components are zero."""

        def d(component: sp.Symbol, axis: sp.Symbol) -> sp.Expr:
            present = component in vector and axis in self.axes
            return sp.Derivative(vector[component], axis) if present else sp.S.Zero

        return {a: d(c, b) - d(b, c) for a, b, c in ((x, y, z), (y, z, x), (z, x, y))}
