"""The continuous adjoint equations and gradient integrands.

Write each equation as `h = lhs - rhs = source`, and give it a multiplier λ. For a misfit
`∫ f(fields) dt`, the multipliers solve `h*(λ) = -∂f/∂field` backwards from rest at the final time,
and the gradient for a parameter m is `∫ λ · ∂h/∂m dt`, with derivatives moved off m by parts.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from symfwi.symbolic.initial import Impulse
from symfwi.symbolic.terms import Notation, Term, collect

Residuals = Mapping[str, Sequence[Term]]
# What follows a state's name in that of its initial value.
_AT_START = "(0)"


class Equations(list):
    """A list of SymPy equations that is typeset in a notebook, and printed a line each."""

    def __str__(self) -> str:
        plain = _PlainPrinter().doprint
        return "\n".join(f"{plain(equation.lhs)} = {plain(equation.rhs)}" for equation in self)

    def _repr_latex_(self) -> str:
        return _aligned([(typeset(eq.lhs), typeset(eq.rhs)) for eq in self])


class Integrands(dict):
    """Gradient integrands by parameter name, typeset in a notebook as time integrals."""

    def __str__(self) -> str:
        return "\n".join(f"{name}: {_PlainPrinter().doprint(term)}" for name, term in self.items())

    def _repr_latex_(self) -> str:
        rows = []
        for name, integrand in self.items():
            unknown = sp.latex(sp.Symbol(name.removesuffix(_AT_START)))
            formula = rf"\left[{typeset(integrand)}\right]"
            if name.endswith(_AT_START):
                unknown, formula = unknown + _AT_START, formula + "_{t=0}"
            else:
                formula = rf"\int_0^T {formula} dt"
            rows.append((rf"\frac{{\partial \chi}}{{\partial {unknown}}}", formula))
        return _aligned(rows)


def adjoint_fields(notation: Notation) -> dict[str, sp.Expr]:
    """The multiplier of the equation that advances each field. It prints with a dagger."""
    fields = notation.fields
    return {name: sp.Function(f"{name}__dagger")(*field.args) for name, field in fields.items()}


def adjoint_equations(residuals: Residuals, notation: Notation) -> Equations:
    """One equation for each field, without its source, with the highest time derivative left."""
    dual = Notation(notation.time, notation.space, adjoint_fields(notation))
    equations = Equations()
    for field in residuals:
        transposed = []
        for row, residual in residuals.items():
            transposed += [_transpose(term, row) for term in residual if term.field == field]
        terms = collect(transposed)
        order = max(term.order for term in terms)
        left = sp.Add(*(dual.write(term) for term in terms if term.order == order))
        right = sp.Add(*(dual.write(term) for term in terms if term.order != order))
        sign = (-1) ** order
        equations.append(sp.Eq(sign * left, -sign * right, evaluate=False))
    return equations


def gradient_integrands(
    residuals: Residuals, notation: Notation, parameters: Mapping[str, sp.Expr]
) -> Integrands:
    """For each parameter, the expression whose time integral is the misfit's gradient."""
    products = list(_by_parts(residuals, notation))
    integrands = Integrands()
    for name, parameter in parameters.items():
        by_slope: dict[sp.Expr, sp.Expr] = {}
        for adjoint_side, coefficient, forward_side in products:
            number, slope = sp.factor(coefficient.diff(parameter)).as_coeff_Mul()
            by_slope[slope] = by_slope.get(slope, 0) + number * adjoint_side * forward_side
        integrands[name] = sp.Add(*(slope * sp.factor(rest) for slope, rest in by_slope.items()))
    return integrands


def initial_gradients(impulses: Iterable[Impulse], notation: Notation) -> dict[str, sp.Expr]:
    """For each state's initial value, the gradient as an expression of the multipliers at t = 0.

    The gradient for a source is -λ, so these are the impulses' transposes (Wesdorp, appendix A).
    """
    multipliers = adjoint_fields(notation)
    gradients: dict[str, sp.Expr] = {}
    for state, row, term in impulses:
        share = -notation.write(_transpose(term, row), multipliers[row])
        gradients[state + _AT_START] = gradients.get(state + _AT_START, 0) + share
    return gradients


def typeset(expr: sp.Expr) -> str:
    """LaTeX for an expression, without the arguments of its fields and parameters."""
    return str(_Printer().doprint(expr))


class _Printer(LatexPrinter):
    def _print_AppliedUndef(self, expr: sp.Expr, exp: str | None = None) -> str:
        stem = expr.name.removesuffix("__dagger")
        name = self._print(sp.Symbol(stem))
        name = name if stem == expr.name else rf"{{{name}}}^{{\dagger}}"
        return name if exp is None else f"{{{name}}}^{{{exp}}}"


def _by_parts(
    residuals: Residuals, notation: Notation
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """For each coefficient c, its term `λ * outer(c * inner(u))` as `outer*(λ), c, inner(u)`."""
    multipliers = adjoint_fields(notation)
    for row, terms in residuals.items():
        for term in terms:
            for depth, coefficient in enumerate(term.coefficients):
                before = (*term.coefficients[:depth], sp.S.One)
                after = (sp.S.One, *term.coefficients[depth + 1 :])
                outer = Term(row, 0, term.axes[:depth], before)
                inner = Term(term.field, term.order, term.axes[depth:], after)
                adjoint_side = notation.write(_transpose(outer, row), multipliers[row])
                yield adjoint_side, coefficient, notation.write(inner)


def _transpose(term: Term, row: str) -> Term:
    """A term's adjoint, which acts on a row's multiplier. Each derivative changes its sign."""
    sign = (-1) ** (term.order + len(term.axes))
    return Term(row, term.order, term.axes[::-1], term.coefficients[::-1]).times(sign)


def _aligned(rows: Sequence[tuple[str, str]]) -> str:
    body = r" \\ ".join(f"{left} &= {right}" for left, right in rows)
    return rf"$$\begin{{aligned}} {body} \end{{aligned}}$$"


class _PlainPrinter(sp.StrPrinter):
    """Leaves out the arguments of fields, and writes derivatives as `d_t(p)`."""

    def _print_Function(self, expr: sp.Expr) -> str:
        if isinstance(expr, AppliedUndef):
            return str(expr.func).replace("__dagger", "_adj")
        return super()._print_Function(expr)

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        return f"d_{''.join(map(str, expr.variables))}({self._print(expr.expr)})"
