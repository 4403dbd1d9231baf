"""Read the printed adjoint equations and gradient formulas back in, so that they can be solved."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.reading.first_order import solve_for_rates
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Notation, Term, collect, parse


@dataclass(frozen=True)
class Dual:
    """The adjoint problem in reversed time. Each multiplier has the name of its field.

    Attributes:
        rates: The equations.
        signs: For each field, the source of its equation over the misfit's derivative by it.
        products: For pairs of a multiplier's term and a field's, their factor in each gradient.
    """

    rates: Rates
    signs: Mapping[str, int]
    products: Mapping[tuple[Term, Term], Mapping[str, sp.Expr]]


def read_dual(system: System) -> Dual:
    """What `system.adjoint()` and `system.gradients()` say."""
    primal = system.analysis.notation
    symbols = system.analysis.symbols
    dual = replace(primal, fields=system.adjoint_fields)
    names = {multiplier.name: name for name, multiplier in dual.fields.items()}

    def multipliers(expr: sp.Expr) -> list[Term]:
        return [replace(term, field=names[term.field]) for term in parse(expr, dual)]

    residuals = {}
    signs = {}
    for field, equation in zip(primal.fields, system.adjoint()):
        terms = multipliers(equation.lhs) + multipliers(-equation.rhs)
        residuals[field] = collect(term.times((-1) ** term.order) for term in terms)
        signs[field] = -((-1) ** max(term.order for term in terms))

    products: dict[tuple[Term, Term], dict[str, sp.Expr]] = {}
    for parameter, integrand in system.gradients().items():
        for left, right, factor in _bilinear(integrand, dual, primal):
            for pair in itertools.product(multipliers(left), parse(right, primal)):
                adjoint, forward = (term.substitute(symbols) for term in pair)
                slope = factor.xreplace(symbols) * adjoint.coefficients[0] * forward.coefficients[0]
                slopes = products.setdefault((_unscaled(adjoint), _unscaled(forward)), {})
                slopes[parameter] = slopes.get(parameter, 0) + slope
    rates = solve_for_rates(residuals, primal).substitute(symbols)
    return Dual(rates, signs, products)


def _bilinear(
    expr: sp.Expr, first: Notation, second: Notation
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """An expression as products of an operand in each notation and a factor."""
    lefts = {operand: sp.Dummy() for operand in _operands(expr, first)}
    rights = {operand: sp.Dummy() for operand in _operands(expr, second)}
    plain = expr.xreplace(lefts | rights)
    for left, left_dummy in lefts.items():
        row = plain.diff(left_dummy)
        for right, right_dummy in rights.items():
            if row.has(right_dummy):
                yield left, right, row.diff(right_dummy)


def _operands(expr: sp.Expr, notation: Notation) -> Iterator[sp.Expr]:
    """The fields of a notation, and the derivatives of them, that occur in an expression."""
    if not isinstance(expr, AppliedUndef | sp.Derivative):
        for argument in expr.args:
            yield from _operands(argument, notation)
    elif notation.has_field(expr):
        yield expr


def _unscaled(term: Term) -> Term:
    return replace(term, coefficients=(sp.S.One, *term.coefficients[1:]))
