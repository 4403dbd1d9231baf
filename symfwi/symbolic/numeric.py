"""Evaluate SymPy expressions on NumPy arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

# Arrays or numbers, by the symbol that stands for them.
Values = Mapping[sp.Symbol, Any]


def parameter_symbol(name: str) -> sp.Symbol:
    """The symbol that stands for a parameter's values in numerical expressions."""
    return sp.Symbol(f"parameter:{name}", real=True)


def coordinate_symbol(axis: int) -> sp.Symbol:
    """The symbol that stands for the coordinates of the nodes along an axis."""
    return sp.Symbol(f"coordinate:{axis}", real=True)


def parameter_names(*exprs: sp.Expr) -> list[str]:
    """The parameters that numerical expressions depend on."""
    parts = {tuple(s.name.split(":", 1)) for expr in exprs for s in expr.free_symbols}
    return sorted(part[1] for part in parts if part[0] == "parameter")


def evaluate(expr: sp.Expr, values: Values) -> Any:
    """The value of an expression. Invalid operations give NaN or infinity, without a warning.

    This walks the tree, because `lambdify` costs more to set up than most expressions take to run.
    """

    def walk(node: sp.Expr) -> Any:
        if node.is_Symbol:
            return values[node]
        if node.is_number:
            return np.float64(node) if node.is_real else np.float64("nan")
        if node.is_Add or node.is_Mul:
            return reduce(operator.add if node.is_Add else operator.mul, map(walk, node.args))
        if node.is_Pow and node.exp.is_Integer:
            base, power = np.asarray(walk(node.base)), int(node.exp)
            product = reduce(operator.mul, [base] * abs(power))
            return product if power > 0 else 1 / product
        if node.is_Pow:
            return np.asarray(walk(node.base)) ** walk(node.exp)
        symbols, function = _compiled(node)
        return function(*(values[symbol] for symbol in symbols))

    with np.errstate(all="ignore"):
        return walk(sp.sympify(expr))


@cache
def _compiled(node: sp.Expr) -> tuple[list[sp.Symbol], Callable[..., Any]]:
    symbols = sorted(node.free_symbols, key=str)
    return symbols, sp.lambdify(symbols, node, modules=["scipy", "numpy"], dummify=True)
