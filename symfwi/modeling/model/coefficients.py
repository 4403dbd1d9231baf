"""The values of a discretisation's coefficients, for one medium on one grid."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.coefficients import LENGTH, SPEED, Coefficients
from symfwi.discrete.grid import Grid
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.errors import ModelError
from symfwi.modeling.model.engine import Engine
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.numeric import Values, evaluate, parameter_symbol

# A matrix whose rows span less than this share of a right-angled box is not inverted.
_CONDITION = 1e-2


class CoefficientValues:
    """Evaluates the nodes of the coefficient graph when first needed, from any thread.

    Args:
        engine: The discretised system.
        grid: The cells.
        inputs: What `graph_inputs` gives, and the time step.
    """

    def __init__(self, engine: Engine, grid: Grid, inputs: Values) -> None:
        self.graph = engine.discretisation.coefficients
        self.inputs = inputs
        self._engine = engine
        self._grid = grid
        self._values = dict(inputs)
        self._changes: dict[sp.Symbol, NDArray] = {}

    def node(self, expr: sp.Expr) -> sp.Expr:
        """An expression of the parameters, as a number times a node of the graph."""
        with self._engine.lock:
            return self.graph.named(expr)

    def value(self, expr: sp.Expr, cells: NDArray | None = None) -> Any:
        """A number times a node of the graph, everywhere or in some numbered cells."""
        values = {symbol: self.of_node(symbol) for symbol in expr.free_symbols}
        if cells is None:
            return evaluate(expr, values)
        index = np.unravel_index(cells, self._grid.shape)
        for symbol, everywhere in values.items():
            values[symbol] = np.broadcast_to(everywhere, self._grid.shape)[index].astype(float)
        return evaluate(expr, values) * np.ones(len(cells))

    def of_node(self, symbol: sp.Symbol) -> Any:
        """A node's values. Those that kernels read are kept in the kernels' precision."""
        with self._engine.lock:
            if symbol not in self._values:
                values = self._evaluated(symbol)
                if symbol.name in self._engine.varying:
                    _check_range(values, self._engine.dtype)
                    values = np.asarray(values, self._engine.dtype)
                self._values[symbol] = values
            return self._values[symbol]

    def keep(self, symbol: sp.Symbol, view: NDArray) -> None:
        """Take a node's values from a kernel's own array, so that they are held only once."""
        self._values[symbol] = view

    def perturb(self, changes: Mapping[str, NDArray]) -> None:
        """Set the change of some parameters, of which `change` and Born kernels see the effect."""
        grid = self._grid
        self._changes = {
            parameter_symbol(name): grid.extend(grid.model_cells.fill_air(array))
            for name, array in changes.items()
        }
        for symbol in list(self._values):
            if symbol.name.startswith(CHANGE):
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
        return frozenset(matrix for matrix in inverses if not self._is_invertible(matrix))

    def _is_invertible(self, matrix: Any) -> bool:
        """Whether the determinant is a fair share of its bound in every cell.

        That is Hadamard's, |det A| ≤ Π |row of A|. A cell in which the bound itself is next to
        nothing, against that of other cells, fails too.
        """
        determinant, row_norms, _ = self._engine.inverses[matrix]
        values = {node: np.asarray(self.of_node(node), float) for node in row_norms.free_symbols}
        bound = evaluate(row_norms, values)
        least_bound = _CONDITION ** (2 * len(matrix)) * np.max(bound)
        floor = _CONDITION * np.maximum(bound, least_bound)
        return bool(np.all(np.abs(evaluate(determinant, values)) > floor))

    def _evaluated(self, symbol: sp.Symbol) -> Any:
        periodic = self._grid.faces.periodic
        if not symbol.name.startswith(CHANGE):
            return self.graph.evaluate([symbol], self.inputs, periodic)[symbol]
        node = self.graph.symbol(symbol.name.removeprefix(CHANGE))
        values = self.graph.push_forward(node, self._changes, self.inputs, periodic)
        check_derivative(values, "The change of the traces")
        return values


def graph_inputs(
    graph: Coefficients, medium: Medium, grid: Grid, speed: float
) -> dict[sp.Symbol, Any]:
    """All that the coefficients come from, on the grid's cells, but for the time step."""
    inputs: dict[sp.Symbol, Any] = {LENGTH: grid.length, SPEED: speed}
    for symbol, values in medium.values.items():
        inputs[symbol] = grid.extend(values)
    for given, symbol in graph.givens.items():
        inputs[symbol] = given.values(grid)
    return inputs


def check_derivative(values: NDArray, label: str, cells: NDArray | None = None) -> None:
    """Refuse a derivative that is not finite."""
    if not np.isfinite(values).all():
        raise ModelError(
            f"{label} is not finite: a coefficient has no derivative at this model, like a square "
            "root at zero. Move the model off that value.",
            cells,
        )


def _check_range(values: NDArray, dtype: np.dtype) -> None:
    """Fields differ in size by the coefficients between them, and their products must still fit."""
    largest = float(np.abs(values).max())
    if not largest < float(np.finfo(dtype).max) ** 0.45:
        raise ModelError(
            f"A coefficient of the step reaches {largest:.1e}, too much for {dtype.name}. Check "
            "that the model is in SI units, or use dtype='float64'."
        )
