"""Split what a Devito user would hand to an Operator into equations between scalars."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from symfwi.errors import EquationError


def scalar_sides(item: Any) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The two sides of each component of an equation, of a residual, or of nested lists of them."""
    if isinstance(item, sp.Eq):
        _check_holds_everywhere(item)
        yield from _components(item.lhs, item.rhs)
    elif isinstance(item, sp.MatrixBase):
        yield from _components(item, sp.S.Zero)
    elif hasattr(item, "interpolator"):
        raise EquationError(
            f"{item!r} is an injection or an interpolation, not a wave equation. Leave it out, and "
            "give the survey a Source or Receivers in its place."
        )
    elif isinstance(item, sp.Expr):
        yield item, sp.S.Zero
    elif isinstance(item, list | tuple | Iterator):
        for member in item:
            yield from scalar_sides(member)
    else:
        what = repr(item) if isinstance(item, bool | str) else f"A {type(item).__name__}"
        raise EquationError(
            f"{what} is not an equation. Give a list of devito.Eq(lhs, rhs), or of expressions "
            "that are zero; `lhs == rhs` only compares."
        )


def _components(lhs: Any, rhs: Any) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """As in Devito, a scalar beside a vector or a tensor stands for each of its entries."""
    shapes = {side.shape for side in (lhs, rhs) if isinstance(side, sp.MatrixBase)}
    if len(shapes) > 1:
        raise EquationError(
            f"The two sides of the equation for {lhs} have the shapes {lhs.shape} and "
            f"{rhs.shape}. Set a vector equal to a vector, and a tensor to a tensor."
        )
    rows, columns = shapes.pop() if shapes else (1, 1)
    for k in range(rows * columns):
        left, right = (side[k] if isinstance(side, sp.MatrixBase) else side for side in (lhs, rhs))
        yield sp.sympify(left, strict=True), sp.sympify(right, strict=True)


def _check_holds_everywhere(equation: sp.Eq) -> None:
    """Refuse an equation that is not a plain equality, in every cell and at every step."""
    name = f"The equation for {equation.lhs}"
    if getattr(equation, "is_Reduction", False):
        raise EquationError(
            f"{name} is an {type(equation).__name__}, which gathers values into its left side. "
            "Add its terms to that field's Eq, or leave it out if it forms an image or a gradient."
        )
    if getattr(equation, "implicit_dims", ()):
        raise EquationError(
            f"{name} has implicit_dims={equation.implicit_dims}. Leave them out: a wave equation "
            "holds in every cell and at all times."
        )
    if getattr(equation, "substitutions", None) is not None:
        raise EquationError(
            f"{name} has difference coefficients of its own. Leave them out, and choose the "
            "stencil with Solver(space=...)."
        )
    subdomain = getattr(equation, "subdomain", None)
    if subdomain is not None and any(axis.is_Derived for axis in subdomain.dimensions):
        raise EquationError(
            f"{name} holds only in the subdomain {subdomain.name!r}. Give one equation for the "
            "whole grid, with parameters that vary; reflecting boundaries, a free surface and "
            "absorbing layers come from Solver(boundaries=...)."
        )
