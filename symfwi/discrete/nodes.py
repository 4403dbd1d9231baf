"""The kinds of node in the graph of `coefficients`, each with its value and its derivatives.

`values` holds the arrays of a node's operands, and `periodic` names the axes that wrap. `change`
applies the node's Jacobian to the changes of its operands, and `share` the transpose of that to the
gradient for the node, for one operand. `bend` is the change of `share` with the operands.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.grid import following, following_transposed
from symfwi.symbolic.numeric import Values, evaluate

Periodic = Collection[int]
_derivative = cache(sp.diff)


@dataclass(frozen=True)
class Formula:
    """An expression of earlier nodes. A guarded one is zero wherever it would not be finite."""

    expr: sp.Expr
    guarded: bool

    @cached_property
    def operands(self) -> list[sp.Symbol]:
        return sorted(self.expr.free_symbols, key=str)

    def value(self, values: Values, periodic: Periodic) -> Any:
        return self._evaluated(self.expr, values)

    def change(self, changes: Values, values: Values, periodic: Periodic) -> Any:
        changed = [operand for operand in self.operands if operand in changes]
        return sum(self.share(operand, changes[operand], values, periodic) for operand in changed)

    def share(self, operand: sp.Symbol, factor: NDArray, values: Values, periodic: Periodic) -> Any:
        return self._times(_derivative(self.expr, operand), factor, values)

    def bend(
        self, operand: sp.Symbol, factor: NDArray, changes: Values, values: Values, _: Periodic
    ) -> Any:
        changed = [other for other in self.operands if other in changes]
        return sum(
            self._times(_curvature(self.expr, operand, other), factor * changes[other], values)
            for other in changed
        )

    def _times(self, derivative: sp.Expr, factor: NDArray, values: Values) -> Any:
        """A slope times a factor. That is zero with the factor, whatever the slope."""
        slope = self._evaluated(derivative, values)
        if not np.isfinite(slope).all():
            slope = np.where(factor == 0, 0.0, slope)
        with np.errstate(invalid="ignore"):
            return factor * slope

    def _evaluated(self, expr: sp.Expr, values: Values) -> Any:
        result = evaluate(expr, values)
        return np.where(np.isfinite(result), result, 0.0) if self.guarded else result


@dataclass(frozen=True)
class Mean:
    """The mean of each cell's value a and the next one's b along an axis.

    It is `(a + b) / 2`, or `2 a b / (a + b)` if it is harmonic.
    """

    of: sp.Symbol
    axis: int
    harmonic: bool

    @property
    def operands(self) -> list[sp.Symbol]:
        return [self.of]

    def value(self, values: Values, periodic: Periodic) -> Any:
        a = values[self.of]
        b = following(a, self.axis, periodic)
        return a * _harmonic_ratio(a, b) if self.harmonic else 0.5 * (a + b)

    def change(self, changes: Values, values: Values, periodic: Periodic) -> Any:
        by_cell, by_next = self._slopes(values, periodic)
        change = changes[self.of]
        return by_cell * change + by_next * following(change, self.axis, periodic)

    def share(self, operand: sp.Symbol, factor: NDArray, values: Values, periodic: Periodic) -> Any:
        by_cell, by_next = self._slopes(values, periodic)
        return by_cell * factor + following_transposed(by_next * factor, self.axis, periodic)

    def bend(
        self, _: sp.Symbol, factor: NDArray, changes: Values, values: Values, periodic: Periodic
    ) -> Any:
        """The harmonic mean's slopes change by `(-b, a) · 4 (b δa - a δb) / (a + b)³`."""
        if not self.harmonic or self.of not in changes:
            return 0.0
        a, change = values[self.of], changes[self.of]
        b = following(a, self.axis, periodic)
        of_b, of_a = _harmonic_ratio(a, b), _harmonic_ratio(b, a)
        imbalance = factor * (of_b * change - of_a * following(change, self.axis, periodic))
        common = np.divide(imbalance, a + b, out=np.zeros_like(imbalance), where=a + b != 0)
        return following_transposed(of_a * common, self.axis, periodic) - of_b * common

    def _slopes(self, values: Values, periodic: Periodic) -> tuple[Any, Any]:
        """The derivatives by a and by b.

        Those of the harmonic mean are `2 b² / (a + b)²` and `2 a² / (a + b)²`.
        """
        if not self.harmonic:
            return 0.5, 0.5
        a = values[self.of]
        b = following(a, self.axis, periodic)
        return 0.5 * _harmonic_ratio(a, b) ** 2, 0.5 * _harmonic_ratio(b, a) ** 2


@dataclass(frozen=True)
class Lookup:
    """In each cell, the value of the cell that a table names along the last axis."""

    of: sp.Symbol
    table: sp.Symbol

    @property
    def operands(self) -> list[sp.Symbol]:
        return [self.of]

    def value(self, values: Values, periodic: Periodic) -> Any:
        return _looked_up(values[self.of], values[self.table])

    def change(self, changes: Values, values: Values, periodic: Periodic) -> Any:
        return _looked_up(changes[self.of], values[self.table])

    def share(self, operand: sp.Symbol, factor: NDArray, values: Values, periodic: Periodic) -> Any:
        result = np.zeros_like(factor)
        np.add.at(result.T, values[self.table], factor.T)
        return result

    def bend(self, *_: Any) -> Any:
        return 0.0


Node = Formula | Mean | Lookup


@cache
def _curvature(expr: sp.Expr, first: sp.Symbol, second: sp.Symbol) -> sp.Expr:
    """A second derivative, away from any kink."""
    return sp.diff(expr, first, second).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def _looked_up(array: Any, table: NDArray) -> Any:
    """The cells that a table names along the last axis, unless the array is uniform along it."""
    is_uniform = np.shape(array)[-1:] in ((), (1,))
    return array if is_uniform else array[..., table]


def _harmonic_ratio(a: NDArray, b: NDArray) -> NDArray:
    """The harmonic mean over a: `2 b / (a + b)`, or zero where the signs differ or both vanish."""
    if np.min(a) > 0 or np.max(a) < 0:
        return 2 * b / (a + b)
    total = np.asarray(a + b)
    is_defined = (a * b >= 0) & (total != 0)
    return np.divide(2 * b, total, out=np.zeros_like(total), where=is_defined)
