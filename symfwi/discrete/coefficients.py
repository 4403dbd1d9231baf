"""The differentiable map from parameters to the coefficient arrays of a Step.

All that is nonlinear in the parameters happens here, once per model and outside the time loop.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.grid import following, following_transposed
from symfwi.discrete.step import Factor, Kind, Scale
from symfwi.symbolic.numeric import Values, evaluate
from symfwi.symbolic.staggering import Place, half_axes

STEP = sp.Symbol("constant:dt", positive=True)
LENGTH = sp.Symbol("constant:h", positive=True)
SPEED = sp.Symbol("constant:speed", positive=True)


@dataclass(frozen=True)
class _Formula:
    """An expression of earlier nodes. A guarded one is zero wherever it would not be finite."""

    expr: sp.Expr
    guarded: bool


@dataclass(frozen=True)
class _Mean:
    """The mean of each cell and the next one along an axis."""

    of: sp.Symbol
    axis: int
    harmonic: bool


@dataclass(frozen=True)
class _Moved:
    """In each cell, the value of the cell that a table names along the last axis."""

    of: sp.Symbol
    table: sp.Symbol


_Node = _Formula | _Mean | _Moved


class Given(Protocol):
    """An array that depends on the grid alone, in a form that serves any grid."""

    def values(self, grid: Any) -> NDArray: ...


class Coefficients:
    """A graph of pointwise formulas and means, in which equal nodes are shared."""

    def __init__(self) -> None:
        self._symbols: dict[_Node, sp.Symbol] = {}
        self._nodes: dict[sp.Symbol, _Node] = {}
        self.givens: dict[Given, sp.Symbol] = {}
        self._inputs: dict[sp.Symbol, frozenset[sp.Symbol]] = {}

    def named(self, expr: sp.Expr, *, guarded: bool = False) -> sp.Expr:
        """An expression as a number times one symbol of the graph, if it varies in space."""
        return self._named(expr, guarded) if self.varies(expr) else expr

    def _named(self, expr: sp.Expr, guarded: bool) -> sp.Expr:
        number, rest = expr.as_coeff_Mul()
        if rest.could_extract_minus_sign():
            number, rest = -number, -rest
        if rest in self._nodes:
            return number * rest
        return number * self._add(_Formula(rest, guarded), rest.free_symbols)

    def mean(self, expr: sp.Expr, place: Place, *, harmonic: bool = False) -> sp.Expr:
        """An expression of the nodes, averaged to another place in the cell."""
        if not self.varies(expr):
            return expr
        number, symbol = self.named(expr).as_coeff_Mul()
        for axis in half_axes(place):
            symbol = self._add(_Mean(symbol, axis, harmonic), [symbol])
        return number * symbol

    def given(self, array: Given) -> sp.Symbol:
        """The input that stands for an array of the grid's own."""
        return self.givens.setdefault(array, sp.Symbol(f"given:{len(self.givens)}", real=True))

    def moved(self, expr: sp.Expr, table: Given) -> sp.Expr:
        """An expression, taken in the cells that a table names."""
        if not self.varies(expr):
            return expr
        number, symbol = self.named(expr).as_coeff_Mul()
        return number * self._add(_Moved(symbol, self.given(table)), [symbol])

    def scale(self, expr: sp.Expr) -> tuple[float, tuple[Factor, ...]]:
        """The weight and the factors by which a term of a Step multiplies with an expression."""
        if expr.is_number:
            return float(expr), ()
        number, symbol = self._named(expr, guarded=False).as_coeff_Mul()
        kind = Kind.MEDIUM if self.varies(symbol) else Kind.CONSTANT
        return float(number), (Scale(symbol.name, kind),)

    def inputs(self, expr: sp.Expr) -> frozenset[sp.Symbol]:
        """The parameters, coordinates, given arrays and constants that an expression comes from."""
        return frozenset().union(*(self._inputs.get(s, {s}) for s in expr.free_symbols))

    def varies(self, expr: sp.Expr) -> bool:
        return not self.inputs(expr) <= {STEP, LENGTH, SPEED}

    @staticmethod
    def symbol(name: str) -> sp.Symbol:
        """The node that a Scale names."""
        return sp.Symbol(name, real=True)

    def evaluate(
        self, wanted: Iterable[sp.Expr], inputs: Values, periodic: Collection[int]
    ) -> dict[sp.Symbol, Any]:
        """The inputs, and the values of all nodes that the wanted expressions need."""
        values = dict(inputs)
        for symbol in self._ancestry(wanted):
            node = self._nodes[symbol]
            if symbol in values:
                continue
            if isinstance(node, _Formula):
                values[symbol] = _formula(node.expr, node.guarded, values)
            elif isinstance(node, _Moved):
                values[symbol] = _taken(values[node.of], values[node.table])
            else:
                a = values[node.of]
                b = following(a, node.axis, periodic)
                values[symbol] = a * _share(a, b) if node.harmonic else 0.5 * (a + b)
        return values

    def value(self, expr: sp.Expr, inputs: Values, periodic: Collection[int]) -> Any:
        """The values of one expression of the nodes."""
        return evaluate(expr, self.evaluate([expr], inputs, periodic))

    def pull_back(
        self,
        gradients: Mapping[sp.Symbol, NDArray],
        wanted: Collection[sp.Symbol],
        inputs: Values,
        periodic: Collection[int],
    ) -> dict[sp.Symbol, NDArray]:
        """Carry gradients for nodes back to the wanted inputs, by the chain rule."""
        # A node's slopes need its operands, but not its own value.
        operands = [operand for symbol in gradients for operand in self._operands(symbol)]
        values, pending = self.evaluate(operands, inputs, periodic), dict(gradients)

        def send(symbol: sp.Symbol, part: NDArray) -> None:
            pending[symbol] = pending[symbol] + part if symbol in pending else part

        for symbol in reversed(self._ancestry(gradients)):
            node, gradient = self._nodes[symbol], pending.pop(symbol, None)
            if gradient is None:
                continue
            if isinstance(node, _Formula):
                for operand in sorted(node.expr.free_symbols, key=str):
                    if not self.inputs(operand).isdisjoint(wanted):
                        send(operand, _chained(node, operand, values, gradient))
            elif isinstance(node, _Moved):
                back = np.zeros_like(gradient)
                np.add.at(back.T, values[node.table], gradient.T)
                send(node.of, back)
            else:
                here, there = _mean_slopes(node, values, periodic)
                back = following_transposed(there * gradient, node.axis, periodic)
                send(node.of, here * gradient + back)
        return {symbol: pending[symbol] for symbol in wanted if symbol in pending}

    def push_forward(
        self, wanted: sp.Symbol, changes: Values, inputs: Values, periodic: Collection[int]
    ) -> Any:
        """The first-order change of a node under changes of some inputs: `pull_back` transposed."""
        values, found = self.evaluate(self._operands(wanted), inputs, periodic), dict(changes)
        for symbol in self._ancestry([wanted]):
            node = self._nodes[symbol]
            if isinstance(node, _Formula):
                for operand in sorted(node.expr.free_symbols & found.keys(), key=str):
                    part = _chained(node, operand, values, found[operand])
                    found[symbol] = found.get(symbol, 0.0) + part
            elif node.of in found and isinstance(node, _Moved):
                found[symbol] = _taken(found[node.of], values[node.table])
            elif node.of in found and isinstance(node, _Mean):
                here, there = _mean_slopes(node, values, periodic)
                change = found[node.of]
                found[symbol] = here * change + there * following(change, node.axis, periodic)
        return found.get(wanted, 0.0)

    def _add(self, node: _Node, operands: Iterable[sp.Symbol]) -> sp.Symbol:
        if node not in self._symbols:
            symbol = self._symbols[node] = self.symbol(f"c #{len(self._nodes)}")
            self._inputs[symbol] = self.inputs(sp.Tuple(*operands))
            self._nodes[symbol] = node
        return self._symbols[node]

    def _operands(self, symbol: sp.Symbol) -> set[sp.Symbol]:
        node = self._nodes[symbol]
        return node.expr.free_symbols if isinstance(node, _Formula) else {node.of}

    def _ancestry(self, exprs: Iterable[sp.Expr]) -> list[sp.Symbol]:
        needed = {symbol for expr in exprs for symbol in expr.free_symbols}
        for symbol in reversed(list(self._nodes)):
            if symbol in needed:
                needed |= self._operands(symbol)
        return [symbol for symbol in list(self._nodes) if symbol in needed]


_derivative = cache(sp.diff)


def _formula(expr: sp.Expr, guarded: bool, values: Values) -> Any:
    result = evaluate(expr, values)
    return np.where(np.isfinite(result), result, 0.0) if guarded else result


def _taken(array: Any, table: NDArray) -> Any:
    return array if np.shape(array)[-1:] in ((), (1,)) else array[..., table]


def _chained(node: _Formula, operand: sp.Symbol, values: Values, factor: NDArray) -> NDArray:
    """A formula's slope times a factor, which is zero with the factor, whatever the slope."""
    slope = _formula(_derivative(node.expr, operand), node.guarded, values)
    if not np.isfinite(slope).all():
        slope = np.where(factor == 0, 0.0, slope)
    with np.errstate(invalid="ignore"):
        return factor * slope


def _mean_slopes(node: _Mean, values: Values, periodic: Collection[int]) -> tuple[Any, Any]:
    """The derivatives of a mean by a cell and by the next one."""
    if not node.harmonic:
        return 0.5, 0.5
    a = values[node.of]
    b = following(a, node.axis, periodic)
    return 0.5 * _share(a, b) ** 2, 0.5 * _share(b, a) ** 2


def _share(a: NDArray, b: NDArray) -> NDArray:
    """The harmonic mean over `a`. It is zero where the signs differ or both values vanish."""
    if np.min(a) > 0 or np.max(a) < 0:
        return 2 * b / (a + b)
    total = np.asarray(a + b)
    return np.divide(2 * b, total, out=np.zeros_like(total), where=(a * b >= 0) & (total != 0))
