"""Undo the product rule.

SymPy turns `(K * u.diff(x)).diff(x)` into `K * u_xx + K_x * u_x` at once. A model cannot be
differentiated across an interface, so this pass puts each coefficient back inside its derivative.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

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
    terms = [replace(t, coefficients=tuple(c.doit() for c in t.coefficients)) for t in terms]
    if not any(term.product.has(sp.Derivative) for term in terms):
        return collect(terms)
    nested = [t for t in terms if any(c.has(*notation.space) for c in t.coefficients[1:])]
    table: Table = {}
    _add(table, [t for t in terms if t not in nested])

    outers = [sp.S.One]
    for key in table:
        for axes, form in _one_forms(table[key], notation).items():
            outer = _integrating_factor(form, table.get(_raised(key, axes)))
            if outer is not None and outer not in outers:
                outers.append(outer)
    best = min((_peel(dict(table), outer, notation) for outer in outers), key=len)

    result = collect([*nested, *best])
    for term in result:
        if term.product.has(sp.Derivative):
            raise EquationError(
                f"The term {notation.write(term)} differentiates a parameter. Keep parameters "
                "inside an unevaluated derivative, as in sp.Derivative(K * u.diff(x), x)."
            )
    return result


def _peel(table: Table, outer: sp.Expr, notation: Notation) -> list[Term]:
    """Take `outer * D(inner * key)` terms out of the table, the highest derivatives first."""
    found = []
    for degree in (2, 1):
        for key in list(table):
            for axes, form in _one_forms(table[key], notation).items():
                if len(axes) != degree:
                    continue
                for factor, inner in _factorise(form, outer, table.get(_raised(key, axes))):
                    term = key.times(inner)
                    for axis in axes:
                        term = term.along(axis)
                    found.append(term.times(factor))
                    _add(table, parse(-notation.write(found[-1]).doit(), notation))
    return found + [key.times(sp.factor(c)) for key, c in table.items() if c != 0]


def _factorise(
    form: OneForm, outer: sp.Expr, leading: sp.Expr | None
) -> list[tuple[sp.Expr, sp.Expr]]:
    """Pairs `(factor, inner)` such that the form is the sum of `factor * d(inner)`."""
    for factor in (outer, _integrating_factor(form, leading)):
        if factor is None:
            continue
        if leading is not None and _is_differential(form, factor, leading / factor):
            return [(factor, sp.factor(leading / factor))]
        inner = _potential({p: b / factor for p, b in form.items()})
        if inner is not None:
            return [(factor, sp.factor(inner))]
    return [(b, p) for p, b in form.items()]


def _integrating_factor(form: OneForm, leading: sp.Expr | None) -> sp.Expr | None:
    """The factor for which the form and the leading coefficient make one nested term."""
    if leading is None or leading == 0 or leading.has(sp.Derivative):
        return None
    logarithm = _potential({p: b / leading for p, b in form.items()})
    if logarithm is None:
        return None
    return sp.simplify(leading / sp.exp(sp.expand(logarithm))).as_coeff_Mul()[1]


def _potential(form: OneForm) -> sp.Expr | None:
    """The function of the parameters whose differential is the form, if there is one."""
    dummies = {p: sp.Dummy(positive=True) for p in form}
    total = sp.S.Zero
    for parameter, dummy in dummies.items():
        rest = sp.cancel(form[parameter].xreplace(dummies) - total.diff(dummy))
        total += sp.integrate(rest, dummy)
    total = total.xreplace({dummy: p for p, dummy in dummies.items()})
    exact = not total.has(sp.Integral) and _is_differential(form, sp.S.One, total)
    return total if exact else None


def _is_differential(form: OneForm, factor: sp.Expr, inner: sp.Expr) -> bool:
    parameters = set(form) | inner.atoms(AppliedUndef)
    return not inner.has(sp.Derivative) and all(
        sp.cancel(factor * inner.diff(p) - form.get(p, 0)) == 0 for p in parameters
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
    merged = tuple(sorted(key.axes + axes))
    return Term(key.field, key.order, merged, (sp.S.One,) * (len(merged) + 1))


def _add(table: Table, terms: Sequence[Term]) -> None:
    for term in terms:
        key = _raised(term, ())
        table[key] = sp.cancel(table.get(key, sp.S.Zero) + term.product)
