"""Read the printed adjoint equations and gradient formulas back in, so that they can be solved."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.symbolic.rates import Rates, solve_for_rates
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
    primal = system._notation
    dual = replace(primal, fields=system.adjoint_fields)
    names = {multiplier.name: name for name, multiplier in dual.fields.items()}

    def multipliers(expr: sp.Expr) -> list[Term]:
        return [replace(term, field=names[term.field]) for term in parse(expr, dual)]

    residuals, signs = {}, {}
    for field, equation in zip(primal.fields, system.adjoint()):
        terms = multipliers(equation.lhs) + multipliers(-equation.rhs)
        residuals[field] = collect(term.times((-1) ** term.order) for term in terms)
        signs[field] = -((-1) ** max(term.order for term in terms))

    products: dict[tuple[Term, Term], dict[str, sp.Expr]] = {}
    for parameter, integrand in system.gradients().items():
        for left, right, factor in _bilinear(integrand, dual, primal):
            for pair in itertools.product(multipliers(left), parse(right, primal)):
                a, b = (term.substitute(system._numeric) for term in pair)
                slope = factor.xreplace(system._numeric) * a.coefficients[0] * b.coefficients[0]
                slopes = products.setdefault((_unscaled(a), _unscaled(b)), {})
                slopes[parameter] = slopes.get(parameter, 0) + slope
    return Dual(solve_for_rates(residuals, primal).substitute(system._numeric), signs, products)


def _bilinear(
    expr: sp.Expr, first: Notation, second: Notation
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """An expression as products of an operand in each notation and a factor."""
    dummies = [{operand: sp.Dummy() for operand in _operands(expr, n)} for n in (first, second)]
    plain = expr.xreplace(dummies[0] | dummies[1])
    for left, a in dummies[0].items():
        row = plain.diff(a)
        for right, b in dummies[1].items():
            if row.has(b):
                yield left, right, row.diff(b)


def _operands(expr: sp.Expr, notation: Notation) -> Iterator[sp.Expr]:
    if isinstance(expr, AppliedUndef | sp.Derivative):
        yield from [expr] * notation.has_field(expr)
    else:
        for part in expr.args:
            yield from _operands(part, notation)


def _unscaled(term: Term) -> Term:
    return replace(term, coefficients=(sp.S.One, *term.coefficients[1:]))
