"""Find the coordinates, fields and parameters of a set of equations."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError
from symfwi.symbolic.coordinates import SPACE_NAMES
from symfwi.symbolic.terms import Notation


def read_notation(equations: Sequence[sp.Eq]) -> tuple[Notation, dict[str, sp.Expr]]:
    """The notation of some equations, and their parameters by name."""
    together = sp.Tuple(*equations)
    functions = sorted(together.atoms(AppliedUndef), key=str)
    symbols = sorted(together.free_symbols, key=str)
    coordinates = _by_name([symbol for symbol in symbols if symbol.name in ("t", *SPACE_NAMES)])
    constants = [symbol for symbol in symbols if symbol.name not in coordinates]
    named = _by_name(functions + constants)

    time = coordinates.get("t")
    fields = {name: item for name, item in named.items() if time in item.args}
    if not fields:
        raise EquationError(
            "The equations contain no field. A field is a function of t and space, such as "
            "sp.Function('p')(t, x, z)."
        )
    space = tuple(coordinates[name] for name in SPACE_NAMES if name in coordinates)
    if not space:
        raise EquationError("The fields depend on no space coordinate. Name those x, y or z.")
    allowed = {time, *space}
    for function in functions:
        arguments = set(function.args)
        fits = arguments == allowed if function.name in fields else arguments <= allowed
        if not fits:
            raise EquationError(
                f"{function} has the wrong arguments. A field depends on all of {(time, *space)}, "
                f"and a parameter on {space}."
            )
    parameters = {name: item for name, item in named.items() if name not in fields}
    return Notation(time, space, fields), dict(sorted(parameters.items()))


def _by_name(items: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    named: dict[str, sp.Expr] = {}
    for item in items:
        if named.setdefault(item.name, item) != item:
            raise EquationError(
                f"Two different objects are named {item.name!r}: {sp.srepr(item)} and "
                f"{sp.srepr(named[item.name])}. Define it once and reuse it."
            )
    return named
