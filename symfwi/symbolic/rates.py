"""A system in the form that every later step works on: of first order in time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from symfwi.symbolic.terms import Term


@dataclass(frozen=True)
class Rates:
    """`d(state)/dt = sum(terms[state]) + sum(forcing[f][state] * source on f)`.

    The states are the fields and, for each field of second order, its time derivative, which
    `derivative` names. `mass` multiplied the fields' highest time derivatives as they were written.
    A state's level counts how much smoother it is than the roughest one.
    """

    terms: Mapping[str, tuple[Term, ...]]
    forcing: Mapping[str, Mapping[str, sp.Expr]]
    derivative: Mapping[str, str]
    mass: sp.ImmutableMatrix
    levels: Mapping[str, int]

    def couplings(self) -> Iterator[tuple[str, Term]]:
        """Every term, with the state whose rate it belongs to."""
        for state, terms in self.terms.items():
            for term in terms:
                yield state, term

    def coefficient(self, state: str, field: str, axes: tuple[int, ...]) -> sp.Expr:
        """The factor of one derivative of a field in a state's rate, in a uniform medium."""
        alike = [term for term in self.terms[state] if (term.field, term.axes) == (field, axes)]
        return sp.Add(*(term.product for term in alike))

    def is_principal(self, state: str, term: Term) -> bool:
        """Whether a term sets wave speeds, and does not merely damp or couple."""
        return len(term.axes) + self.levels[state] - self.levels[term.field] == 1

    def is_mutual(self, state: str, term: Term) -> bool:
        """Whether the term's field is driven back by the state, through the same derivative."""
        if not self.is_principal(state, term) or term.field == state:
            return False
        return len(term.axes) != 1 or any(
            other.field == state and other.axes == term.axes for other in self.terms[term.field]
        )

    def common_factor(self, state: str) -> sp.Expr | None:
        """The one coefficient of all a state's derivative terms, like 1 / rho, if it has one."""
        terms = (term for term in self.terms[state] if term.axes and term.field != state)
        factors = {term.product.as_coeff_Mul()[1] for term in terms}
        return factors.pop() if len(factors) == 1 else None

    def field_of(self, state: str) -> str:
        """The field whose time derivative a state is, or else the state itself."""
        return next((field for field, rate in self.derivative.items() if rate == state), state)

    def substitute(self, rule: Mapping[sp.Expr, sp.Expr]) -> Rates:
        """The system with symbols replaced in every coefficient."""
        terms = {}
        for state, row in self.terms.items():
            terms[state] = tuple(term.substitute(rule) for term in row)
        forcing = {}
        for field, column in self.forcing.items():
            forcing[field] = {state: weight.xreplace(rule) for state, weight in column.items()}
        return replace(self, terms=terms, forcing=forcing, mass=self.mass.xreplace(rule))
