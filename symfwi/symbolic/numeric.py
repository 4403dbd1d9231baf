"""Evaluate SymPy expressions on NumPy arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

# Arrays or numbers, by the symbol that stands for them.
Values = Mapping[sp.Symbol, Any]
_FUNCTIONS: dict[type, Callable[..., Any]] = {
    sp.Pow: np.power,
    sp.Abs: np.abs,
    sp.sign: np.sign,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
}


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
    """The value of an expression. Invalid operations give NaN or infinity, without a warning."""
    results: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for slot, (operation, operands, spent) in enumerate(_program(sp.sympify(expr))):
            results[slot] = operation(values, *(results[k] for k in operands))
            for k in spent:
                del results[k]
    return results[slot]


@lru_cache(maxsize=8192)
def _program(expr: sp.Expr) -> list[tuple[Callable[..., Any], list[int], set[int]]]:
    """An expression as operations on earlier results, each with the results that it uses up.

    This is not left to `lambdify`, which costs more to set up than most expressions take to run.
    """
    slots: dict[sp.Expr, int] = {}
    steps: list[tuple[Callable[..., Any], list[int]]] = []

    def visit(node: sp.Expr) -> int:
        if node not in slots:
            operation, operands = _operation(node)
            steps.append((operation, [visit(operand) for operand in operands]))
            slots[node] = len(steps) - 1
        return slots[node]

    visit(expr)
    last = {k: slot for slot, (_, operands) in enumerate(steps) for k in operands}
    return [(op, ks, {k for k in ks if last[k] == slot}) for slot, (op, ks) in enumerate(steps)]


def _operation(node: sp.Expr) -> tuple[Callable[..., Any], Sequence[sp.Expr]]:
    if node.is_Symbol:
        return lambda values: values[node], ()
    if node.is_number:
        number = np.float64(node if node.is_real else "nan")
        return lambda _: number, ()
    if node.is_Add or node.is_Mul:
        combine = operator.add if node.is_Add else operator.mul
        return lambda _, *parts: reduce(combine, parts), node.args
    if node.is_Pow and node.exp.is_Integer:
        count, inverts = abs(int(node.exp)), node.exp < 0

        def power(_: Values, base: Any) -> Any:
            product = reduce(operator.mul, [np.asarray(base)] * count)
            return 1 / product if inverts else product

        return power, [node.base]
    if node.func in _FUNCTIONS:
        return lambda _, *parts: _FUNCTIONS[node.func](*parts), node.args
    symbols = sorted(node.free_symbols, key=str)
    function = sp.lambdify(symbols, node, modules=["scipy", "numpy"], dummify=True)
    return lambda _, *parts: function(*parts), symbols
