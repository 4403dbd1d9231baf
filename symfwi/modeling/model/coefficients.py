"""The values of a discretisation's coefficients, for one medium on one grid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.arrays import is_finite, magnitude
from symfwi.discrete.coefficients import LENGTH, SPEED, Coefficients
from symfwi.discrete.grid import Grid
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.errors import ModelError
from symfwi.modeling.model.engine import Engine
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.numeric import Values, evaluate, parameter_symbol
from symfwi.symbolic.slabs import common_shape, in_rows, slab_rows

# A matrix whose rows span less than this fraction of a right-angled box is not inverted.
_CONDITION = 1e-2


class CoefficientValues:
    """Evaluates the nodes of the coefficient graph when first needed, from any thread.

    It keeps the rows that this process holds. `value`, `change` and `singular` speak of the whole
    grid, so all MPI ranks must ask for them together.

    Args:
        engine: The discretised system.
        grid: The cells.
        inputs: What `graph_inputs` gives for the grid's part, and the time step.

    Attributes:
        changes: The latest `perturb`ation of the parameters, laid out like the inputs.
    """

    def __init__(self, engine: Engine, grid: Grid, inputs: Values) -> None:
        self.graph = engine.discretisation.coefficients
        self.inputs = inputs
        self._engine = engine
        self._grid = grid
        self._part = grid.part
        self._values = self._held(inputs)
        self.changes: dict[sp.Symbol, NDArray] = {}

    def node(self, expr: sp.Expr) -> sp.Expr:
        """An expression of the parameters, as a number times a node of the graph."""
        with self._engine.lock:
            return self.graph.named(expr)

    def value(self, expr: sp.Expr, cells: NDArray | None = None) -> Any:
        """A number times a node of the graph, everywhere or in some numbered cells."""
        if cells is not None:
            rows = self._grid.index(cells, 0)
            return self._part.from_owners(rows, lambda mine: self.held_value(expr, cells[mine]))
        held = evaluate(expr, {symbol: self.of_node(symbol) for symbol in expr.free_symbols})
        return self._grid.division.gathered(held) if self._part.has_rows(held) else held

    def held_value(self, expr: sp.Expr, cells: NDArray) -> NDArray:
        """Like `value`, without other processes: it is zero in cells that this one lacks."""
        held = self._grid.division.held
        rows, *others = np.unravel_index(cells, self._grid.shape)
        nearest = np.clip(rows, held.start, held.stop - 1)
        index = nearest - held.start, *others
        values = {symbol: self._in_cells(symbol, index) for symbol in expr.free_symbols}
        return evaluate(expr, values) * (rows == nearest).astype(float)

    def of_node(self, symbol: sp.Symbol) -> Any:
        """A node's values in the held rows. Those that kernels read have their precision."""
        with self._engine.lock:
            if symbol.name in self._engine.varying:
                self.prepare_planes([symbol])
            elif symbol not in self._values:
                self._values[symbol] = self._evaluated(symbol)
            return self._values[symbol]

    def prepare_planes(self, symbols: Iterable[sp.Symbol]) -> None:
        """Evaluate nodes that kernels read, together, so that they share what they can."""
        with self._engine.lock:
            missing = [s for s in symbols if s not in self._values and not _is_change(s)]
            if missing:
                periodic = self._grid.faces.periodic
                narrowed = partial(_narrowed, dtype=self._engine.dtype)
                values = self.graph.evaluate(missing, self.inputs, periodic, narrowed)
                self._values |= self._held(values)

    def keep(self, symbol: sp.Symbol, view: NDArray) -> None:
        """Take a node's values from a kernel's own array, so that they are held only once."""
        self._values[symbol] = view

    def perturb(self, changes: Mapping[str, NDArray], size: float) -> None:
        """Let `change` and Born kernels see the effect of `1 / size` of some parameters' change."""
        grid = self._part.grid
        self.changes = {}
        for name, array in changes.items():
            own = np.asarray(array[grid.model_rows] if array.ndim else array, float) / size
            self.changes[parameter_symbol(name)] = grid.extend(grid.model_cells.fill_air(own))
        for symbol in list(self._values):
            if _is_change(symbol):
                del self._values[symbol]

    def change(self, expr: sp.Expr, cells: NDArray) -> NDArray:
        """The first-order change of a `value` in some cells."""
        if not self.graph.varies(expr):
            return np.zeros(len(cells))
        number, symbol = expr.as_coeff_Mul()
        return self.value(number * self.graph.symbol(CHANGE + symbol.name), cells)

    @cached_property
    def singular(self) -> frozenset[Any]:
        """Those of the engine's `inverses` that do not exist in some cell, as in water."""
        inverses = self._engine.inverses
        with self._grid.division.together():
            self.prepare_planes(map(Coefficients.symbol, self._engine.varying))
        return frozenset(matrix for matrix in inverses if not self._is_invertible(matrix))

    def _is_invertible(self, matrix: Any) -> bool:
        """Whether the determinant is a fair share of its bound in every cell.

        That is Hadamard's, |det A| ≤ Π |row of A|. A cell in which the bound itself is next to
        nothing, against that of other cells, fails too.
        """
        determinant, row_norms, _ = self._engine.inverses[matrix]
        nodes = {node: self.of_node(node) for node in row_norms.free_symbols}
        shape = common_shape(nodes.values())
        least_size = math.inf
        largest_bound = 0.0
        for rows in slab_rows(shape):
            slab = {n: np.asarray(array, float) for n, array in in_rows(nodes, rows, shape).items()}
            size = np.abs(evaluate(determinant, slab))
            bound = evaluate(row_norms, slab)
            if not np.all(size > _CONDITION * bound):
                least_size = -math.inf
                break
            least_size = min(least_size, np.min(size))
            largest_bound = max(largest_bound, np.max(bound))
        negated, largest = self._grid.division.maximum([-least_size, largest_bound])
        return bool(-negated > _CONDITION ** (2 * len(matrix) + 1) * largest)

    def _held(self, values: Values) -> dict[sp.Symbol, Any]:
        return {symbol: self._part.held(array) for symbol, array in values.items()}

    def _in_cells(self, symbol: sp.Symbol, index: tuple[NDArray, ...]) -> NDArray:
        """A node's values in some held cells. In 3D, a formula is worked out there alone."""
        shape = len(self._grid.division.held), *self._grid.shape[1:]

        def picked(array: Any) -> NDArray:
            return np.broadcast_to(array, shape)[index].astype(float)

        is_kept = symbol.name in self._engine.varying or _is_change(symbol)
        if is_kept or self._grid.ndim < 3 or not self.graph.is_pointwise(symbol):
            return picked(self.of_node(symbol))
        held = self._held(self.inputs)
        inputs = {name: picked(held[name]) for name in self.graph.inputs(symbol)}
        return self.graph.value(symbol, inputs, periodic=())

    def _evaluated(self, symbol: sp.Symbol) -> Any:
        periodic = self._grid.faces.periodic
        if not _is_change(symbol):
            return self._part.held(self.graph.value(symbol, self.inputs, periodic))
        node = self.graph.symbol(symbol.name.removeprefix(CHANGE))
        values = self._part.held(self.graph.push_forward(node, self.changes, self.inputs, periodic))
        check_derivative(values, "The change of the traces")
        return values


def graph_inputs(
    graph: Coefficients, medium: Medium, grid: Grid, speed: float
) -> dict[sp.Symbol, Any]:
    """All that the coefficients come from, on a grid or a cropped one, but for the time step."""
    inputs: dict[sp.Symbol, Any] = {LENGTH: grid.length, SPEED: speed}
    for symbol, values in medium.in_rows(grid.model_rows).items():
        inputs[symbol] = grid.extend(values)
    for given, symbol in graph.givens.items():
        inputs[symbol] = given.values(grid)
    return inputs


def check_derivative(values: NDArray, label: str, *, mark: bool = False) -> None:
    """Refuse a derivative that is not finite, and perhaps `mark` the cells in which it is not."""
    if not is_finite(values):
        raise ModelError(
            f"{label} is not finite: a coefficient has no derivative at this model, like a square "
            "root at zero. Move the model off that value.",
            ~np.isfinite(values) if mark else None,
        )


def _is_change(symbol: sp.Symbol) -> bool:
    return symbol.name.startswith(CHANGE)


def _narrowed(values: NDArray, dtype: np.dtype) -> NDArray:
    """A coefficient in a kernel's precision.

    Fields differ in size by the coefficients between them, and their products must still fit.
    """
    largest = magnitude(values)
    if not largest < float(np.finfo(dtype).max) ** 0.45:
        raise ModelError(
            f"A coefficient of the step reaches {largest:.1e}, too much for {dtype.name}. Check "
            "that the model is in SI units, or use dtype='float64'."
        )
    return np.asarray(values, dtype)
