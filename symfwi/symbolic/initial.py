"""Initial conditions, as impulses in the equations.

A solution that starts at t = 0 is zero before, so its derivatives hold delta functions. For

    M u_tt + C u_t + ... = 0,        u(0) = u₀,    u_t(0) = v₀

the start is the same as the source  M u₀ δ'(t) + (M v₀ + C u₀) δ(t)  in a medium at rest. For a
field of first order, only  C u₀ δ(t)  remains. So no scheme needs to know of initial conditions.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.terms import Term, collect


class Impulse(NamedTuple):
    """A source in the `equation` of a field, which a `state`'s initial value makes.

    It is `term` of that value, times the derivative of δ(t) of the term's order.
    """

    state: str
    equation: str
    term: Term


def impulses(residuals: Mapping[str, Sequence[Term]], rates: Rates) -> Iterator[Impulse]:
    """Those of all states. The n-th time derivative of u holds u₀ δ⁽ⁿ⁻¹⁾, and v₀ δ⁽ⁿ⁻²⁾."""
    for equation, terms in residuals.items():
        for term in collect(terms):
            states = [term.field, rates.derivative.get(term.field)][: term.order]
            for k, state in enumerate(states):
                assert state is not None
                order = term.order - 1 - k
                yield Impulse(state, equation, Term(state, order, term.axes, term.coefficients))
