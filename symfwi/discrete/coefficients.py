"""The differentiable map from parameters to the coefficient arrays of a Step.

All that is nonlinear in the parameters happens here, once per model and outside the time loop.
The map is a graph. Its inputs are the parameters, the coordinates, arrays of the grid's own and
three constants. Each of its `nodes` is a formula, a mean or a lookup, and has a symbol that
later nodes and a Step's `Scale` factors refer to. `evaluate` runs the graph, `push_forward` applies
its Jacobian, and `pull_back` the transpose of that. `bends` has its second derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.nodes import Formula, Lookup, Mean, Node
from symfwi.discrete.step import Factor, Kind, Scale
from symfwi.symbolic.numeric import Values, evaluate
from symfwi.symbolic.slabs import common_shape, in_rows, slab_rows
from symfwi.symbolic.structure.staggering import Place, half_axes

# The time step in s, the grid's unit of length in m, and the speed that sets the step in m/s.
STEP = sp.Symbol("constant:dt", positive=True)
LENGTH = sp.Symbol("constant:h", positive=True)
SPEED = sp.Symbol("constant:speed", positive=True)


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
        self._symbols: dict[Node, sp.Symbol] = {}
        self._nodes: dict[sp.Symbol, Node] = {}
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
            symbol = self._add(Mean(symbol, axis, harmonic), [symbol])
        return number * symbol

    def given(self, array: Given) -> sp.Symbol:
        """The input that stands for an array of the grid's own."""
        return self.givens.setdefault(array, sp.Symbol(f"given:{len(self.givens)}", real=True))

    def moved(self, expr: sp.Expr, table: Given) -> sp.Expr:
        """An expression, taken in the cells that a table names."""
        if not self.varies(expr):
            return expr
        number, symbol = self.named(expr).as_coeff_Mul()
        return number * self._add(Lookup(symbol, self.given(table)), [symbol])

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

    def is_pointwise(self, expr: sp.Expr) -> bool:
        """Whether an expression in a cell comes from the inputs in that cell alone."""
        return all(isinstance(self._nodes[node], Formula) for node in self._ancestry([expr]))

    @property
    def overlap(self) -> int:
        """How many of the next rows along the first axis any node reads through its means."""
        return self._overlap(list(self._nodes))

    @staticmethod
    def symbol(name: str) -> sp.Symbol:
        """The node that a Scale names."""
        return sp.Symbol(name, real=True)

    def evaluate(
        self,
        wanted: Collection[sp.Expr],
        inputs: Values,
        periodic: Collection[int],
        convert: Callable[[Any], Any] = lambda values: values,
    ) -> dict[sp.Expr, Any]:
        """The values of some expressions of the nodes, each passed through a pointwise function."""
        order = self._ancestry(wanted)
        inputs = self._needed(wanted, inputs)
        shape = common_shape(inputs.values())
        slabs = self._slabs(order, shape, periodic)
        if len(slabs) == 1:
            values = self._node_values(order, inputs, periodic)
            return {expr: convert(evaluate(expr, values)) for expr in wanted}

        filling = [e for e in wanted if common_shape(self._needed([e], inputs).values()) == shape]
        whole = {}
        for rows, with_overlap in slabs:
            values = self._node_values(order, in_rows(inputs, with_overlap, shape), periodic)
            for expr in filling:
                part = convert(evaluate(expr, values)[: rows.stop - rows.start])
                if expr not in whole:
                    whole[expr] = np.empty(shape, part.dtype)
                whole[expr][rows] = part
        for expr in wanted:
            if expr not in whole:
                whole |= self.evaluate([expr], inputs, periodic, convert)
        return whole

    def value(self, expr: sp.Expr, inputs: Values, periodic: Collection[int]) -> Any:
        """The values of one expression of the nodes."""
        return self.evaluate([expr], inputs, periodic)[expr]

    def pull_back(
        self,
        gradients: Mapping[sp.Symbol, NDArray],
        totals: Mapping[sp.Symbol, NDArray],
        inputs: Values,
        periodic: Collection[int],
    ) -> None:
        """Carry gradients for nodes back to some inputs by the chain rule, and add to `totals`."""
        order = self._ancestry(gradients)
        # A node's slopes need its operands, but not its own value.
        operands = self._ancestry(
            [operand for node in gradients for operand in self._nodes[node].operands]
        )
        inputs = self._needed(gradients, inputs)
        shape = common_shape(gradients.values())
        for rows, with_overlap in self._slabs(order, shape, periodic):
            values = self._node_values(operands, in_rows(inputs, with_overlap, shape), periodic)
            pending = {node: _only(array, rows, with_overlap) for node, array in gradients.items()}
            self._reverse(order, pending, totals.keys(), values, periodic)
            for symbol in totals.keys() & pending.keys():
                totals[symbol][with_overlap] += pending[symbol]

    def push_forward(
        self, wanted: sp.Symbol, changes: Values, inputs: Values, periodic: Collection[int]
    ) -> Any:
        """The first-order change of a node under changes of some inputs: `pull_back` transposed."""
        values = self._node_values(self._ancestry(self._nodes[wanted].operands), inputs, periodic)
        return self._node_changes(self._ancestry([wanted]), changes, values, periodic).get(
            wanted, 0.0
        )

    def bends(
        self,
        gradients: Mapping[sp.Symbol, NDArray],
        wanted: Collection[sp.Symbol],
        changes: Values,
        inputs: Values,
        periodic: Collection[int],
    ) -> dict[sp.Symbol, NDArray]:
        """How `pull_back` of fixed gradients changes with the inputs, for the `wanted` ones.

        Each node's curvature gives a gradient for its operands, which remains to be pulled back.
        """
        order = self._ancestry(gradients)
        values = self._node_values(order, inputs, periodic)
        changes = self._node_changes(order, changes, values, periodic)
        pending = dict(gradients)
        bends: dict[sp.Symbol, NDArray] = {}
        for symbol in reversed(order):
            node = self._nodes[symbol]
            for operand in node.operands:
                if symbol in pending and not self.inputs(operand).isdisjoint(wanted):
                    bend = node.bend(operand, pending[symbol], changes, values, periodic)
                    bends[operand] = bends.get(operand, 0.0) + bend
            self._reverse([symbol], pending, wanted, values, periodic)
        return bends

    def _node_changes(
        self, order: Iterable[sp.Symbol], changes: Values, values: Values, periodic: Collection[int]
    ) -> dict[sp.Symbol, Any]:
        """The changes of the inputs, and of those nodes that follow them."""
        changed = dict(changes)
        for symbol in order:
            node = self._nodes[symbol]
            if not changed.keys().isdisjoint(node.operands):
                changed[symbol] = node.change(changed, values, periodic)
        return changed

    def _node_values(
        self, order: Iterable[sp.Symbol], inputs: Values, periodic: Collection[int]
    ) -> dict[sp.Symbol, Any]:
        """The inputs, and the values of some nodes, each of which comes after its operands."""
        values = dict(inputs)
        for symbol in order:
            values[symbol] = self._nodes[symbol].value(values, periodic)
        return values

    def _reverse(
        self,
        order: Sequence[sp.Symbol],
        pending: dict[sp.Symbol, NDArray],
        wanted: Collection[sp.Symbol],
        values: Values,
        periodic: Collection[int],
    ) -> None:
        """Replace each node's `pending` gradient by those for its operands, the last first."""
        for symbol in reversed(order):
            if symbol not in pending:
                continue
            node = self._nodes[symbol]
            gradient = pending.pop(symbol)
            for operand in node.operands:
                if not self.inputs(operand).isdisjoint(wanted):
                    share = node.share(operand, gradient, values, periodic)
                    pending[operand] = pending[operand] + share if operand in pending else share

    def _needed(self, exprs: Iterable[sp.Expr], inputs: Values) -> Values:
        """Those of the inputs that some expressions come from, and the tables of lookups."""
        needed = frozenset().union(*map(self.inputs, exprs))
        needed |= {node.table for node in self._nodes.values() if isinstance(node, Lookup)}
        return {symbol: array for symbol, array in inputs.items() if symbol in needed}

    def _slabs(
        self, order: Sequence[sp.Symbol], shape: tuple[int, ...], periodic: Collection[int]
    ) -> list[tuple[slice, slice]]:
        """The rows of each slab, and those together with the next ones that its means read."""
        overlap = self._overlap(order)
        looks_up = any(isinstance(self._nodes[symbol], Lookup) for symbol in order)
        if looks_up or (overlap and 0 in periodic):
            return [(slice(None), slice(None))]
        return [
            (rows, slice(rows.start, rows.stop and rows.stop + overlap))
            for rows in slab_rows(shape, least=4 * overlap)
        ]

    def _overlap(self, order: Iterable[sp.Symbol]) -> int:
        """`overlap` for some nodes, each of which comes after its operands."""
        overlaps: dict[sp.Symbol, int] = {}
        for symbol in order:
            node = self._nodes[symbol]
            inherited = max((overlaps.get(operand, 0) for operand in node.operands), default=0)
            overlaps[symbol] = inherited + (isinstance(node, Mean) and node.axis == 0)
        return max(overlaps.values(), default=0)

    def _named(self, expr: sp.Expr, guarded: bool) -> sp.Expr:
        """An expression as a number times a node, so that all its multiples share one array."""
        number, rest = expr.as_coeff_Mul()
        if rest.could_extract_minus_sign():
            number = -number
            rest = -rest
        if rest in self._nodes:
            return number * rest
        return number * self._add(Formula(rest, guarded), rest.free_symbols)

    def _add(self, node: Node, operands: Iterable[sp.Symbol]) -> sp.Symbol:
        if node not in self._symbols:
            symbol = self.symbol(f"c #{len(self._nodes)}")
            self._symbols[node] = symbol
            self._inputs[symbol] = self.inputs(sp.Tuple(*operands))
            self._nodes[symbol] = node
        return self._symbols[node]

    def _ancestry(self, exprs: Iterable[sp.Expr]) -> list[sp.Symbol]:
        """The nodes that some expressions need, each after its operands."""
        needed: set[sp.Symbol] = set()
        for expr in exprs:
            needed |= expr.free_symbols
        for symbol in reversed(list(self._nodes)):
            if symbol in needed:
                needed.update(self._nodes[symbol].operands)
        return [symbol for symbol in list(self._nodes) if symbol in needed]


def _only(array: NDArray, rows: slice, with_overlap: slice) -> NDArray:
    """A slab of an array, with zeros in its overlap."""
    if rows == with_overlap:
        return array[rows]
    slab = array[with_overlap].copy()
    slab[rows.stop - rows.start :] = 0
    return slab
