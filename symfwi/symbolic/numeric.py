"""Evaluate SymPy expressions on NumPy arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

# Arrays or numbers, by the symbol that stands for them.
Values = Mapping[sp.Symbol, Any]
_PARAMETER = "parameter:"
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
    return sp.Symbol(_PARAMETER + name, real=True)


def coordinate_symbol(axis: int) -> sp.Symbol:
    """The symbol that stands for the coordinates of the nodes along an axis."""
    return sp.Symbol(f"coordinate:{axis}", real=True)


def parameter_names(*exprs: sp.Expr) -> list[str]:
    """The parameters that numerical expressions depend on."""
    names = {symbol.name for symbol in sp.Tuple(*exprs).free_symbols}
    return sorted(name.removeprefix(_PARAMETER) for name in names if name.startswith(_PARAMETER))


def evaluate(expr: sp.Expr, values: Values) -> Any:
    """The value of an expression. Invalid operations give NaN or infinity, without a warning."""
    results: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for slot, (operation, operands, spent) in enumerate(_program(sp.sympify(expr))):
            results[slot] = operation(values, *(results[k] for k in operands))
            for k in spent:
                del results[k]
    return results[slot]


class _Instruction(NamedTuple):
    """An operation, the slots of its operands, and those of them that nothing later needs."""

    operation: Callable[..., Any]
    operands: list[int]
    spent: set[int]


@lru_cache(maxsize=8192)
def _program(expr: sp.Expr) -> list[_Instruction]:
    """An expression as operations on earlier results. Each result has the slot of its operation.

    This is not left to `lambdify`, which costs more to set up than most expressions take to run.
    """
    slots: dict[sp.Expr, int] = {}
    program: list[_Instruction] = []

    def visit(node: sp.Expr) -> int:
        if node not in slots:
            operation, operands = _operation(node)
            operand_slots = [visit(operand) for operand in operands]
            slots[node] = len(program)
            program.append(_Instruction(operation, operand_slots, spent=set()))
        return slots[node]

    visit(expr)
    needed_later: set[int] = set()
    for instruction in reversed(program):
        instruction.spent.update(set(instruction.operands) - needed_later)
        needed_later.update(instruction.operands)
    return program


def _operation(node: sp.Expr) -> tuple[Callable[..., Any], Sequence[sp.Expr]]:
    """A node as a function of the symbols' values and of its operands, and those operands."""
    if node.is_Symbol:
        return lambda values: values[node], ()
    if node.is_number:
        number = np.float64(node if node.is_real else "nan")
        return lambda _: number, ()
    if node.is_Add or node.is_Mul:
        combine = operator.add if node.is_Add else operator.mul
        return lambda _, *parts: reduce(combine, _numbers_first(parts)), node.args
    if node.is_Pow and node.exp.is_Integer:
        count = abs(int(node.exp))
        inverts = node.exp < 0

        def power(_: Values, base: Any) -> Any:
            product = reduce(operator.mul, [np.asarray(base)] * count)
            return 1 / product if inverts else product

        return power, [node.base]
    if node.func in _FUNCTIONS:
        return lambda _, *parts: _FUNCTIONS[node.func](*parts), node.args
    symbols = sorted(node.free_symbols, key=str)
    function = sp.lambdify(symbols, node, modules=["scipy", "numpy"], dummify=True)
    return lambda _, *parts: function(*parts), symbols


def _numbers_first(operands: Sequence[Any]) -> list[Any]:
    """Numbers that are combined among themselves cost no pass over an array."""
    return sorted(operands, key=lambda operand: getattr(operand, "size", 1) > 1)
