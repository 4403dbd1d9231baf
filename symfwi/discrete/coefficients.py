"""The differentiable map from parameters to the coefficient arrays of a Step.

All that is nonlinear in the parameters happens here, once per model and outside the time loop.
The map is a graph. Its inputs are the parameters, the coordinates, arrays of the grid's own and
three constants. Each node is a formula, a mean of neighbours or a lookup, and has a symbol that
later nodes and a Step's `Scale` factors refer to. `evaluate` runs the graph, `push_forward` applies
its Jacobian, and `pull_back` the transpose of that.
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
from symfwi.symbolic.structure.staggering import Place, half_axes

# The time step in s, the grid's unit of length in m, and the speed that sets the step in m/s.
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
    """The mean of each cell's value a and the next one's b along an axis.

    It is `(a + b) / 2`, or `2 a b / (a + b)` if it is harmonic.
    """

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

    def values(self, grid: Any) -> NDArray:
        """The array on one grid."""


class Coefficients:
    """A graph of pointwise formulas and means, in which equal nodes are shared.

    Attributes:
        givens: The input that stands for each array of the grid's own.
    """

    def __init__(self) -> None:
        self._symbols: dict[_Node, sp.Symbol] = {}
        self._nodes: dict[sp.Symbol, _Node] = {}
        self.givens: dict[Given, sp.Symbol] = {}
        self._inputs: dict[sp.Symbol, frozenset[sp.Symbol]] = {}

    def named(self, expr: sp.Expr, *, guarded: bool = False) -> sp.Expr:
        """An expression as a number times one symbol of the graph, if it varies in space."""
        return self._named(expr, guarded) if self.varies(expr) else expr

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
        by_symbol = [self._inputs.get(symbol, {symbol}) for symbol in expr.free_symbols]
        return frozenset().union(*by_symbol)

    def varies(self, expr: sp.Expr) -> bool:
        """Whether an expression can differ from cell to cell."""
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
            if symbol not in values:
                values[symbol] = _node_value(self._nodes[symbol], values, periodic)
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
        operands: list[sp.Symbol] = []
        for symbol in gradients:
            operands += self._operands(symbol)
        values = self.evaluate(operands, inputs, periodic)
        pending = dict(gradients)

        def accumulate(symbol: sp.Symbol, gradient: NDArray) -> None:
            pending[symbol] = pending[symbol] + gradient if symbol in pending else gradient

        for symbol in reversed(self._ancestry(gradients)):
            if symbol not in pending:
                continue
            node = self._nodes[symbol]
            gradient = pending.pop(symbol)
            if isinstance(node, _Formula):
                for operand in sorted(node.expr.free_symbols, key=str):
                    if not self.inputs(operand).isdisjoint(wanted):
                        accumulate(operand, _slope_times(node, operand, values, gradient))
            elif isinstance(node, _Moved):
                accumulate(node.of, _looked_up_transposed(gradient, values[node.table]))
            else:
                by_cell, by_next = _mean_slopes(node, values, periodic)
                from_previous = following_transposed(by_next * gradient, node.axis, periodic)
                accumulate(node.of, by_cell * gradient + from_previous)
        return {symbol: pending[symbol] for symbol in wanted if symbol in pending}

    def push_forward(
        self, wanted: sp.Symbol, changes: Values, inputs: Values, periodic: Collection[int]
    ) -> Any:
        """The first-order change of a node under changes of some inputs: `pull_back` transposed."""
        values = self.evaluate(self._operands(wanted), inputs, periodic)
        changed = dict(changes)
        for symbol in self._ancestry([wanted]):
            node = self._nodes[symbol]
            if isinstance(node, _Formula):
                for operand in sorted(node.expr.free_symbols & changed.keys(), key=str):
                    change = _slope_times(node, operand, values, changed[operand])
                    changed[symbol] = changed.get(symbol, 0.0) + change
            elif node.of not in changed:
                continue
            elif isinstance(node, _Moved):
                changed[symbol] = _looked_up(changed[node.of], values[node.table])
            else:
                by_cell, by_next = _mean_slopes(node, values, periodic)
                change = changed[node.of]
                changed[symbol] = by_cell * change + by_next * following(
                    change, node.axis, periodic
                )
        return changed.get(wanted, 0.0)

    def _named(self, expr: sp.Expr, guarded: bool) -> sp.Expr:
        """An expression as a number times a node, so that all its multiples share one array."""
        number, rest = expr.as_coeff_Mul()
        if rest.could_extract_minus_sign():
            number = -number
            rest = -rest
        if rest in self._nodes:
            return number * rest
        return number * self._add(_Formula(rest, guarded), rest.free_symbols)

    def _add(self, node: _Node, operands: Iterable[sp.Symbol]) -> sp.Symbol:
        if node not in self._symbols:
            symbol = self.symbol(f"c #{len(self._nodes)}")
            self._symbols[node] = symbol
            self._inputs[symbol] = self.inputs(sp.Tuple(*operands))
            self._nodes[symbol] = node
        return self._symbols[node]

    def _operands(self, symbol: sp.Symbol) -> set[sp.Symbol]:
        node = self._nodes[symbol]
        return node.expr.free_symbols if isinstance(node, _Formula) else {node.of}

    def _ancestry(self, exprs: Iterable[sp.Expr]) -> list[sp.Symbol]:
        """The nodes that some expressions need, each after its operands."""
        needed: set[sp.Symbol] = set()
        for expr in exprs:
            needed |= expr.free_symbols
        for symbol in reversed(list(self._nodes)):
            if symbol in needed:
                needed |= self._operands(symbol)
        return [symbol for symbol in list(self._nodes) if symbol in needed]


_derivative = cache(sp.diff)


def _node_value(node: _Node, values: Values, periodic: Collection[int]) -> Any:
    if isinstance(node, _Formula):
        return _formula(node.expr, node.guarded, values)
    if isinstance(node, _Moved):
        return _looked_up(values[node.of], values[node.table])
    a = values[node.of]
    b = following(a, node.axis, periodic)
    return a * _harmonic_ratio(a, b) if node.harmonic else 0.5 * (a + b)


def _formula(expr: sp.Expr, guarded: bool, values: Values) -> Any:
    result = evaluate(expr, values)
    return np.where(np.isfinite(result), result, 0.0) if guarded else result


def _looked_up(array: Any, table: NDArray) -> Any:
    """The cells that a table names along the last axis, unless the array is uniform along it."""
    is_uniform = np.shape(array)[-1:] in ((), (1,))
    return array if is_uniform else array[..., table]


def _looked_up_transposed(array: NDArray, table: NDArray) -> NDArray:
    result = np.zeros_like(array)
    np.add.at(result.T, table, array.T)
    return result


def _slope_times(node: _Formula, operand: sp.Symbol, values: Values, factor: NDArray) -> NDArray:
    """A formula's slope times a factor, which is zero with the factor, whatever the slope."""
    slope = _formula(_derivative(node.expr, operand), node.guarded, values)
    if not np.isfinite(slope).all():
        slope = np.where(factor == 0, 0.0, slope)
    with np.errstate(invalid="ignore"):
        return factor * slope


def _mean_slopes(node: _Mean, values: Values, periodic: Collection[int]) -> tuple[Any, Any]:
    """The derivatives of a mean by a cell's value a, and by the next one's b.

    Those of the harmonic mean are `2 b² / (a + b)²` and `2 a² / (a + b)²`.
    """
    if not node.harmonic:
        return 0.5, 0.5
    a = values[node.of]
    b = following(a, node.axis, periodic)
    return 0.5 * _harmonic_ratio(a, b) ** 2, 0.5 * _harmonic_ratio(b, a) ** 2


def _harmonic_ratio(a: NDArray, b: NDArray) -> NDArray:
    """The harmonic mean over a: `2 b / (a + b)`, or zero where the signs differ or both vanish."""
    if np.min(a) > 0 or np.max(a) < 0:
        return 2 * b / (a + b)
    total = np.asarray(a + b)
    is_defined = (a * b >= 0) & (total != 0)
    return np.divide(2 * b, total, out=np.zeros_like(total), where=is_defined)
