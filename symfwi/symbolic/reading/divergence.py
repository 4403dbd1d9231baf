"""Undo the product rule.

SymPy turns `(K * u.diff(x)).diff(x)` into `K * u_xx + K_x * u_x` at once. A model cannot be
differentiated across an interface, so this pass puts each coefficient back inside its derivative.

A nested term expands as

    outer * D(inner * u) = outer * inner * D(u) + outer * d(inner) * u

Here `outer * inner` is called the leading coefficient. `outer * d(inner)` is linear in derivatives
of parameters: it is a one-form, and `inner` is found by integrating it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError
from symfwi.symbolic.terms import Notation, Term, collect, parse

# Bare derivatives of fields, with their coefficients.
Table = dict[Term, sp.Expr]
# The factor that multiplies one derivative of each parameter.
OneForm = dict[sp.Expr, sp.Expr]


def restore_divergence_form(terms: Sequence[Term], notation: Notation) -> tuple[Term, ...]:
    """Rewrite the terms of one equation so that no parameter is differentiated on its own."""
    terms = [_expanded(term) for term in terms]
    if not any(term.product.has(sp.Derivative) for term in terms):
        return collect(terms)
    nested = [term for term in terms if sp.Tuple(*term.coefficients[1:]).has(*notation.space)]
    table: Table = {}
    _add(table, [term for term in terms if term not in nested])

    attempts = [_peel(dict(table), outer, notation) for outer in _outer_factors(table, notation)]
    result = collect([*nested, *min(attempts, key=len)])
    for term in result:
        if term.product.has(sp.Derivative):
            raise EquationError(
                f"The term {notation.write(term)} differentiates a parameter. Keep parameters "
                "inside an unevaluated derivative, as in sp.Derivative(K * u.diff(x), x)."
            )
    return result


def _expanded(term: Term) -> Term:
    """The term with the derivatives within its coefficients carried out."""
    coefficients = tuple(coefficient.doit() for coefficient in term.coefficients)
    return replace(term, coefficients=coefficients)


def _outer_factors(table: Table, notation: Notation) -> list[sp.Expr]:
    """The factors that may have stood in front of the nested terms."""
    outers = [sp.S.One]
    for key, coefficient in table.items():
        for axes, form in _one_forms(coefficient, notation).items():
            outer = _integrating_factor(form, table.get(_raised(key, axes)))
            if outer is not None and outer not in outers:
                outers.append(outer)
    return outers


def _peel(table: Table, outer: sp.Expr, notation: Notation) -> list[Term]:
    """Take `outer * D(inner * key)` terms out of the table, the highest derivatives first."""
    nested = []
    for degree in (2, 1):
        for key in list(table):
            for axes, form in _one_forms(table[key], notation).items():
                if len(axes) != degree:
                    continue
                leading = table.get(_raised(key, axes))
                for factor, inner in _factorise(form, outer, leading):
                    term = reduce(Term.along, axes, key.times(inner)).times(factor)
                    nested.append(term)
                    _add(table, parse(-notation.write(term).doit(), notation))
    left_over = [key.times(sp.factor(rest)) for key, rest in table.items() if rest != 0]
    return nested + left_over


def _factorise(
    form: OneForm, outer: sp.Expr, leading: sp.Expr | None
) -> list[tuple[sp.Expr, sp.Expr]]:
    """Pairs `(factor, inner)` such that the form is the sum of `factor * d(inner)`."""
    for factor in (outer, _integrating_factor(form, leading)):
        if factor is None:
            continue
        if leading is not None and _is_differential(form, factor, leading / factor):
            return [(factor, sp.factor(leading / factor))]
        inner = _potential(_divided(form, factor))
        if inner is not None:
            return [(factor, sp.factor(inner))]
    return [(weight, parameter) for parameter, weight in form.items()]


def _divided(form: OneForm, divisor: sp.Expr) -> OneForm:
    return {parameter: weight / divisor for parameter, weight in form.items()}


def _integrating_factor(form: OneForm, leading: sp.Expr | None) -> sp.Expr | None:
    """The factor for which the form and the leading coefficient make one nested term.

    The form over the leading coefficient is `d(log(inner))`, and the factor is `leading / inner`.
    """
    if leading is None or leading == 0 or leading.has(sp.Derivative):
        return None
    logarithm = _potential(_divided(form, leading))
    if logarithm is None:
        return None
    return sp.simplify(leading / sp.exp(sp.expand(logarithm))).as_coeff_Mul()[1]


def _potential(form: OneForm) -> sp.Expr | None:
    """The function of the parameters whose differential is the form, if there is one."""
    dummies = {parameter: sp.Dummy(positive=True) for parameter in form}
    total = sp.S.Zero
    for parameter, dummy in dummies.items():
        rest = sp.cancel(form[parameter].xreplace(dummies) - total.diff(dummy))
        total += sp.integrate(rest, dummy)
    total = total.xreplace({dummy: parameter for parameter, dummy in dummies.items()})
    exact = not total.has(sp.Integral) and _is_differential(form, sp.S.One, total)
    return total if exact else None


def _is_differential(form: OneForm, factor: sp.Expr, inner: sp.Expr) -> bool:
    """Whether the form is `factor * d(inner)`."""
    if inner.has(sp.Derivative):
        return False
    return all(
        sp.cancel(factor * inner.diff(parameter) - form.get(parameter, 0)) == 0
        for parameter in set(form) | inner.atoms(AppliedUndef)
    )


def _one_forms(coefficient: sp.Expr, notation: Notation) -> dict[tuple[int, ...], OneForm]:
    """The parts of a coefficient that are linear in derivatives of parameters, by axes."""
    forms: dict[tuple[int, ...], OneForm] = {}
    for derivative in sorted(coefficient.atoms(sp.Derivative), key=str):
        dummy = sp.Dummy()
        factor = sp.cancel(coefficient.xreplace({derivative: dummy}).diff(dummy))
        if not factor.has(sp.Derivative, dummy):
            axes = tuple(notation.space.index(v) for v in derivative.variables)
            forms.setdefault(axes, {})[derivative.expr] = factor
    return forms


def _raised(key: Term, axes: tuple[int, ...]) -> Term:
    """The bare derivative that has some more axes than a term."""
    merged = tuple(sorted(key.axes + axes))
    return Term(key.field, key.order, merged, (sp.S.One,) * (len(merged) + 1))


def _add(table: Table, terms: Sequence[Term]) -> None:
    for term in terms:
        key = _raised(term, ())
        table[key] = sp.cancel(table.get(key, sp.S.Zero) + term.product)
