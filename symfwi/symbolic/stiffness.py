"""The matrices that tie states to their conjugate derivatives, and how memory relaxes them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symfwi.symbolic.rates import Rates

# A field, and the axes of a derivative of it.
Derivative = tuple[str, tuple[int, ...]]


class Relaxation(NamedTuple):
    """What memory makes of a stiffness: its loss amid the decay rates, and its static value."""

    loss: sp.Matrix
    relaxed: sp.Matrix


@dataclass(frozen=True)
class Stiffness:
    """A square block C of `d(states)/dt = C e + sum(F r)`, where e holds conjugate derivatives.

    Each memory variable r obeys `dr/dt = L e - a r`. At the angular frequency ω, the block is

        C(ω) = C + sum(F L / (a + iω))

    In a passive medium, its imaginary part and C(0) are semidefinite with the sign of C.
    `relaxation` is None without memory, or with losses of another form.
    """

    instant: sp.Matrix
    relaxation: Relaxation | None


def stiffnesses(rates: Rates) -> Iterator[Stiffness]:
    """The blocks of a system that are not coupled to each other."""
    conjugate = _conjugates(rates)
    states = list(conjugate)
    if not states:
        return
    derivatives = list(conjugate.values())
    matrix = sp.Matrix.vstack(*(_row(rates, state, derivatives) for state in states))
    for group in matrix.strongly_connected_components():
        own = {states[k]: derivatives[k] for k in group}
        instant = matrix[group, group]
        yield Stiffness(instant, _relaxation(rates, own, instant))


def _conjugates(rates: Rates) -> dict[str, Derivative]:
    """For each state, a derivative that drives it, of a field that it drives back."""
    answers = [
        (state, (term.field, term.axes))
        for state, terms in rates.terms.items()
        for term in terms
        if len(term.axes) == 1 and rates.is_mutual(state, term)
    ]
    # Where two states answer one derivative, nothing tells which entry is the diagonal one.
    keys = [key for _, key in set(answers)]
    unclear = {state for state, key in answers if keys.count(key) > 1}
    return {state: key for state, key in answers if state not in unclear}


def _row(rates: Rates, state: str, derivatives: Sequence[Derivative]) -> sp.Matrix:
    """The coefficients of some derivatives in a state's rate."""
    found = dict.fromkeys(derivatives, sp.S.Zero)
    for term in rates.terms[state]:
        if (term.field, term.axes) in found:
            found[term.field, term.axes] += term.product
    return sp.Matrix([list(found.values())])


def _couplings(rates: Rates, state: str) -> dict[str, sp.Expr]:
    """The coefficients of the states that enter a state's rate without a derivative."""
    found: dict[str, sp.Expr] = {}
    for term in rates.terms[state]:
        if not term.axes:
            found[term.field] = found.get(term.field, sp.S.Zero) + term.product
    return found


def _relaxation(
    rates: Rates, conjugate: Mapping[str, Derivative], instant: sp.Matrix
) -> Relaxation | None:
    """The loss is taken at the geometric mean of the decay rates, the centre of their band."""
    derivatives = list(conjugate.values())
    parts = []
    for row, state in enumerate(conjugate):
        for memory, feedback in _couplings(rates, state).items():
            couplings = _couplings(rates, memory)
            if memory in conjugate or set(couplings) != {memory}:
                return None
            drive = feedback * _row(rates, memory, derivatives)
            parts.append((row, -couplings[memory], drive))
    if not parts:
        return None
    decays = {decay for _, decay, _ in parts}
    centre = sp.Mul(*decays) ** sp.Rational(1, len(decays))
    loss = sp.zeros(instant.rows)
    relaxed = sp.Matrix(instant)
    for row, decay, drive in parts:
        loss[row, :] -= drive * (centre / (decay**2 + centre**2))
        relaxed[row, :] += drive / decay
    return Relaxation(loss, relaxed)
