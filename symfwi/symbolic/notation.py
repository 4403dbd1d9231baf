"""Find the coordinates, fields and parameters of a set of equations."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError
from symfwi.symbolic.coordinates import SPACE_NAMES
from symfwi.symbolic.terms import Notation


def read_notation(sides: Sequence[sp.Expr]) -> tuple[Notation, dict[str, sp.Expr]]:
    """The notation of some expressions, and their parameters by name."""
    functions = sorted({f for side in sides for f in side.atoms(AppliedUndef)}, key=str)
    symbols = sorted({s for side in sides for s in side.free_symbols}, key=str)
    coordinates = _by_name([s for s in symbols if s.name in ("t", *SPACE_NAMES)])
    named = _by_name(functions + [s for s in symbols if s.name not in coordinates])

    time = coordinates.get("t")
    fields = {name: f for name, f in named.items() if time in f.args}
    if not fields:
        raise EquationError(
            "The equations contain no field. A field is a function of t and space, such as "
            "sp.Function('p')(t, x, z)."
        )
    space = tuple(coordinates[name] for name in SPACE_NAMES if name in coordinates)
    if not space:
        raise EquationError("The fields depend on no space coordinate. Name those x, y or z.")
    for function in functions:
        allowed = {time, *space}
        if not set(function.args) <= allowed or (
            function.name in fields and set(function.args) != allowed
        ):
            raise EquationError(
                f"{function} has the wrong arguments. A field depends on all of {(time, *space)}, "
                f"and a parameter on {space}."
            )
    parameters = {name: p for name, p in named.items() if name not in fields}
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
