"""The continuous adjoint equations and gradient integrands.

Write each equation as `h = lhs - rhs = source`, and give it a multiplier λ. For a misfit
`∫ f(fields) dt`, the multipliers solve `h*(λ) = -∂f/∂field` backwards from rest at the final time,
and the gradient for a parameter m is `∫ λ · ∂h/∂m dt`, with derivatives moved off m by parts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.printing.latex import LatexPrinter

from symfwi.symbolic.terms import Notation, Term, collect

Residuals = Mapping[str, Sequence[Term]]


class Equations(list):
    """A list of SymPy equations that is typeset in a notebook."""

    def _repr_latex_(self) -> str:
        return _aligned([(typeset(eq.lhs), typeset(eq.rhs)) for eq in self])


class Integrands(dict):
    """Gradient integrands by parameter name, typeset in a notebook as time integrals."""

    def _repr_latex_(self) -> str:
        return _aligned(
            [
                (
                    rf"\frac{{\partial \chi}}{{\partial {sp.latex(sp.Symbol(name))}}}",
                    rf"\int_0^T \left[{typeset(expr)}\right] dt",
                )
                for name, expr in self.items()
            ]
        )


def adjoint_fields(notation: Notation) -> dict[str, sp.Expr]:
    """The multiplier of the equation that advances each field. It prints with a dagger."""
    return {name: sp.Function(f"{name}__dagger")(*f.args) for name, f in notation.fields.items()}


def adjoint_equations(residuals: Residuals, notation: Notation) -> Equations:
    """One equation for each field, without its source, with the highest time derivative left."""
    dual = Notation(notation.time, notation.space, adjoint_fields(notation))
    equations = Equations()
    for field in residuals:
        terms = collect(
            _transpose(term, row)
            for row, terms in residuals.items()
            for term in terms
            if term.field == field
        )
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
    dual = adjoint_fields(notation)
    integrands = Integrands()
    for name, parameter in parameters.items():
        parts: dict[sp.Expr, sp.Expr] = {}
        for row, terms in residuals.items():
            for term in terms:
                for k, coefficient in enumerate(term.coefficients):
                    outer = Term(row, 0, term.axes[:k], (*term.coefficients[:k], sp.S.One))
                    inner = Term(
                        term.field,
                        term.order,
                        term.axes[k:],
                        (sp.S.One, *term.coefficients[k + 1 :]),
                    )
                    left = notation.write(_transpose(outer, row), dual[row])
                    number, slope = sp.factor(coefficient.diff(parameter)).as_coeff_Mul()
                    parts[slope] = parts.get(slope, 0) + number * left * notation.write(inner)
        integrands[name] = sp.Add(*(slope * sp.factor(part) for slope, part in parts.items()))
    return integrands


def typeset(expr: sp.Expr) -> str:
    """LaTeX for an expression, without the arguments of its fields and parameters."""
    return str(_Printer().doprint(expr))


class _Printer(LatexPrinter):
    def _print_AppliedUndef(self, expr: sp.Expr, exp: str | None = None) -> str:
        stem = expr.name.removesuffix("__dagger")
        name = self._print(sp.Symbol(stem))
        name = name if stem == expr.name else rf"{{{name}}}^{{\dagger}}"
        return name if exp is None else f"{{{name}}}^{{{exp}}}"


def _transpose(term: Term, row: str) -> Term:
    sign = (-1) ** (term.order + len(term.axes))
    return Term(row, term.order, term.axes[::-1], term.coefficients[::-1]).times(sign)


def _aligned(rows: Sequence[tuple[str, str]]) -> str:
    body = r" \\ ".join(f"{left} &= {right}" for left, right in rows)
    return rf"$$\begin{{aligned}} {body} \end{{aligned}}$$"
