"""The matrices that tie states to their conjugate derivatives, and how memory relaxes them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symfwi.symbolic.rates import Rates

# A field, and the axes of a derivative of it.
Derivative = tuple[str, tuple[int, ...]]


class MemoryEffect(NamedTuple):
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
    relaxation: MemoryEffect | None


def stiffnesses(rates: Rates) -> Iterator[Stiffness]:
    """The blocks of a system that are not coupled to each other."""
    conjugate = _conjugates(rates)
    states = list(conjugate)
    if not states:
        return
    derivatives = list(conjugate.values())
    matrix = sp.Matrix.vstack(*(_row(rates, state, derivatives) for state in states))
    for group in matrix.strongly_connected_components():
        in_block = {states[k]: derivatives[k] for k in group}
        instant = matrix[group, group]
        yield Stiffness(instant, _relaxation(rates, in_block, instant))


def _conjugates(rates: Rates) -> dict[str, Derivative]:
    """For each state, a derivative that drives it, of a field that it drives back."""
    answers = [
        (state, (term.field, term.axes))
        for state, term in rates.couplings()
        if len(term.axes) == 1 and rates.is_mutual(state, term)
    ]
    # Where two states answer one derivative, nothing tells which entry is the diagonal one.
    keys = [key for _, key in set(answers)]
    unclear = {state for state, key in answers if keys.count(key) > 1}
    return {state: key for state, key in answers if state not in unclear}


def _row(rates: Rates, state: str, derivatives: Sequence[Derivative]) -> sp.Matrix:
    """The coefficients of some derivatives in a state's rate."""
    return sp.Matrix([[rates.coefficient(state, field, axes) for field, axes in derivatives]])


def _undifferentiated(rates: Rates, state: str) -> dict[str, sp.Expr]:
    """The coefficients of the states that enter a state's rate without a derivative."""
    fields = [term.field for term in rates.terms[state] if not term.axes]
    return {field: rates.coefficient(state, field, ()) for field in fields}


def _relaxation(
    rates: Rates, conjugate: Mapping[str, Derivative], instant: sp.Matrix
) -> MemoryEffect | None:
    """The loss is taken at the geometric mean of the decay rates, the centre of their band.

    In the symbols of `Stiffness`, with ω that centre:

        loss = -sum(F L ω / (a² + ω²))        relaxed = C + sum(F L / a)
    """
    derivatives = list(conjugate.values())
    mechanisms = []
    for row, state in enumerate(conjugate):
        for memory, feedback in _undifferentiated(rates, state).items():
            couplings = _undifferentiated(rates, memory)
            if memory in conjugate or set(couplings) != {memory}:
                return None
            decay = -couplings[memory]
            drive = feedback * _row(rates, memory, derivatives)
            mechanisms.append((row, decay, drive))
    if not mechanisms:
        return None
    decays = {decay for _, decay, _ in mechanisms}
    centre = sp.Mul(*decays) ** sp.Rational(1, len(decays))
    loss = sp.zeros(instant.rows)
    relaxed = sp.Matrix(instant)
    for row, decay, drive in mechanisms:
        loss[row, :] -= drive * (centre / (decay**2 + centre**2))
        relaxed[row, :] += drive / decay
    return MemoryEffect(loss, relaxed)
