"""Read a SymPy expression as a sum of linear differential terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError


@dataclass(frozen=True)
class Term:
    """`c0 * D(c1 * D(c2 * field))`, with the field differentiated `order` times in time.

    `axes` lists the space derivatives from the outermost in. There is one more coefficient than
    there are axes.
    """

    field: str
    order: int = 0
    axes: tuple[int, ...] = ()
    coefficients: tuple[sp.Expr, ...] = (sp.S.One,)

    def times(self, factor: sp.Expr) -> Term:
        """The term multiplied from the outside."""
        return replace(self, coefficients=(factor * self.coefficients[0], *self.coefficients[1:]))

    def along(self, axis: int) -> Term:
        """The term differentiated along a space axis."""
        return Term(self.field, self.order, (axis, *self.axes), (sp.S.One, *self.coefficients))

    def substitute(self, rule: Mapping[sp.Expr, sp.Expr]) -> Term:
        """The term with symbols replaced in its coefficients."""
        return replace(self, coefficients=tuple(c.xreplace(rule) for c in self.coefficients))

    @property
    def product(self) -> sp.Expr:
        """The coefficient that the term has in a uniform medium."""
        return sp.Mul(*self.coefficients)


@dataclass(frozen=True)
class Notation:
    """The user's own symbols: time, the space axes and the fields by name."""

    time: sp.Symbol
    space: tuple[sp.Symbol, ...]
    fields: Mapping[str, AppliedUndef]

    def has_field(self, expr: sp.Expr) -> bool:
        """Whether any of the fields occurs in an expression."""
        return bool(expr.has(*self.fields.values()))

    def write(self, term: Term, operand: sp.Expr | None = None) -> sp.Expr:
        """The SymPy expression of a term, applied to its own field or to another operand."""
        expr = self.fields[term.field] if operand is None else operand
        if term.order:
            expr = sp.Derivative(expr, (self.time, term.order))
        for axis, coefficient in zip(term.axes[::-1], term.coefficients[::-1]):
            number, rest = coefficient.as_coeff_Mul()
            factor, expr = expr.as_coeff_Mul()
            expr = number * factor * sp.Derivative(rest * expr, self.space[axis])
        return term.coefficients[0] * expr


def parse(expr: sp.Expr, notation: Notation) -> list[Term]:
    """The terms of an expression that is linear in the fields, nested as it was written."""
    if expr == 0 or (isinstance(expr, sp.Derivative) and expr.expr == 0):
        return []
    if not notation.has_field(expr):
        raise EquationError(
            f"The term {expr} contains no field. Leave forcing out of the equations and give it "
            "as a Source."
        )
    if isinstance(expr, AppliedUndef):
        return [Term(expr.name)]
    if isinstance(expr, sp.Add):
        return [term for summand in expr.args for term in parse(summand, notation)]
    if isinstance(expr, sp.Derivative):
        return _differentiate(expr, notation)
    if isinstance(expr, sp.Mul):
        operands = [factor for factor in expr.args if notation.has_field(factor)]
        coefficient = sp.Mul(*(factor for factor in expr.args if factor not in operands))
        if coefficient.has(notation.time):
            raise EquationError(
                f"The coefficient of {expr} depends on time. Coefficients may vary in space only."
            )
        if len(operands) == 1:
            return [term.times(coefficient) for term in parse(operands[0], notation)]
    raise EquationError(
        f"The term {expr} is nonlinear in the fields. Linearise it about a background state. "
        "(A function of t counts as a field; a parameter depends on space alone.)"
    )


def collect(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up the terms that differ in their outer coefficient alone, and drop zeros."""
    sums: dict[Term, sp.Expr] = {}
    for term in terms:
        outer, *inner = term.coefficients
        # Numbers pass through derivatives, so those of the inner coefficients move outside.
        factored = [coefficient.as_coeff_Mul() for coefficient in inner]
        numbers = [number for number, _ in factored]
        varying = [rest for _, rest in factored]
        key = replace(term, coefficients=(sp.S.One, *varying))
        sums[key] = sums.get(key, sp.S.Zero) + outer * sp.Mul(*numbers)
    return tuple(key.times(outer) for key, outer in sums.items() if outer != 0)


def _differentiate(expr: sp.Derivative, notation: Notation) -> list[Term]:
    terms = parse(expr.expr, notation)
    for variable in expr.variables:
        if variable == notation.time:
            terms = [replace(term, order=term.order + 1) for term in terms]
        elif variable in notation.space:
            terms = [term.along(notation.space.index(variable)) for term in terms]
        else:
            raise EquationError(
                f"The term {expr} differentiates by {variable}, which is not a coordinate of the "
                "fields."
            )
    return terms
