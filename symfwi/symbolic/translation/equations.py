"""From Devito's equations to the arguments of a System."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError
from symfwi.symbolic.coordinates import t
from symfwi.symbolic.translation.expressions import Translator, as_expression
from symfwi.symbolic.translation.limit import continuous_limit
from symfwi.symbolic.translation.statements import scalar_sides


def translate(
    equations: Any, subs: Mapping[Any, Any], quantities: Mapping[str, Any]
) -> tuple[list[sp.Eq], dict[str, sp.Expr]]:
    """Differential equations and named quantities in plain SymPy, for those in Devito's objects."""
    sides = list(scalar_sides(equations))
    plain = Translator([side for pair in sides for side in pair], subs)
    # A symmetric tensor states some equations twice, and a diagonal one has empty entries.
    pairs = dict.fromkeys((plain(lhs), plain(rhs)) for lhs, rhs in sides)
    stated = [(lhs, rhs) for lhs, rhs in pairs if lhs != rhs]
    for lhs, rhs in stated:
        _check_is_no_parameter(lhs)
        _check_real_and_finite(lhs, rhs)
    limits = [continuous_limit(lhs, rhs, plain.levels, plain.notation) for lhs, rhs in stated]
    limits, definitions = _without_definitions(list(dict.fromkeys(limits)))
    _check_one_for_each_field(limits)

    named = {field.name: expr for field, expr in definitions.items()}
    for name, value in quantities.items():
        expr = plain(as_expression(value, f"quantities[{name!r}]"))
        named[name] = expr.xreplace(definitions)
    return limits, named


def _without_definitions(equations: list[sp.Eq]) -> tuple[list[sp.Eq], dict[sp.Expr, sp.Expr]]:
    """Put in its place each field that only names an expression of others, such as a flux."""
    definitions: dict[sp.Expr, sp.Expr] = {}
    while found := [eq for eq in equations if _is_definition(eq, equations)]:
        definition = found[0]
        rule = {definition.lhs: definition.rhs}
        definitions = {field: expr.xreplace(rule) for field, expr in definitions.items()} | rule
        others = (eq for eq in equations if eq is not definition)
        equations = [sp.Eq(*sp.Tuple(*eq.args).xreplace(rule), evaluate=False) for eq in others]
    return equations, definitions


def _is_definition(equation: sp.Eq, equations: list[sp.Eq]) -> bool:
    field = equation.lhs
    is_explicit = _fields(field) == {field} and not equation.rhs.has(field)
    is_only_one = [other.lhs for other in equations].count(field) == 1
    return is_explicit and is_only_one and field not in _advanced(equations)


def _fields(expr: sp.Basic) -> set[sp.Expr]:
    return {function for function in expr.atoms(AppliedUndef) if t in function.args}


def _advanced(equations: list[sp.Eq]) -> set[sp.Expr]:
    """The fields that are differentiated in time."""
    derivatives = sp.Tuple(*equations).atoms(sp.Derivative)
    return _fields(sp.Tuple(*(item for item in derivatives if t in item.variables)))


def _check_is_no_parameter(lhs: sp.Expr) -> None:
    if isinstance(lhs, AppliedUndef | sp.Symbol) and not _fields(lhs):
        raise EquationError(
            f"An equation assigns to {lhs.name!r}, which is not a TimeFunction. Leave it out, and "
            f"write its right side wherever {lhs.name!r} is used."
        )


def _check_real_and_finite(lhs: sp.Expr, rhs: sp.Expr) -> None:
    sides = sp.Tuple(lhs, rhs)
    if sides.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise EquationError(
            f"The equation {lhs} = {rhs} is not finite. Look for a division by something that "
            "subs sets to 0."
        )
    if sides.has(sp.I):
        raise EquationError(
            f"The equation {lhs} = {rhs} is complex. Write its real and imaginary parts as "
            "equations for two real fields."
        )


def _check_one_for_each_field(equations: list[sp.Eq]) -> None:
    fields = _fields(sp.Tuple(*equations))
    names = sorted(field.name for field in fields)
    if len(equations) > len(fields):
        raise EquationError(
            f"There are {len(equations)} different equations for the fields {', '.join(names)}. "
            "Give one for each, and none for edges or initial values. The equation of a symmetric "
            "tensor must be symmetric."
        )
    idle = sorted(field.name for field in fields - _advanced(equations))
    if idle and len(equations) < len(fields):
        raise EquationError(
            f"No equation advances the TimeFunction {idle[0]!r}. Add its equation. If it is a "
            f"source, pass subs={{{idle[0]!r}: 0}} and give the survey a Source in its place."
        )
