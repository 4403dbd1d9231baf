"""Find the pairs in which a first-order system's waves cross a surface.

Most wave equations have a few motions v, each driven by the divergence of a traction,
`v_t = P * div(T)`, and tractions that the gradients of the motions drive, `T_t = Γ grad(v)`.
Along a normal, `T - Z v` then leaves and `T + Z v` arrives, with the impedance `Z = sqrt(P Γ) / P`.
The names are a solid's: for sound the one motion is the pressure, and its traction the velocity.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import by_stage

# A state's derivative along an axis.
Slope = tuple[str, int]


@dataclass(frozen=True)
class Pairs:
    """A system's motions and tractions.

    Attributes:
        mobility: The P of each motion.
        tractions: For each motion, the number by which each slope enters its divergence.
        divergences: For each state, its coefficient of each motion's divergence.
        gradients: For each state, its coefficient of each slope of a motion.
    """

    mobility: Mapping[str, sp.Expr]
    tractions: Mapping[str, Mapping[Slope, sp.Expr]]
    divergences: Mapping[str, Mapping[str, sp.Expr]]
    gradients: Mapping[str, Mapping[Slope, sp.Expr]]

    def stiffness(self, motion: str, axis: int, slope: Slope) -> sp.Expr:
        """The Γ by which a slope drives a motion's traction across an axis."""
        summands = [
            number * self.gradients[field].get(slope, 0)
            for (field, along), number in self.tractions[motion].items()
            if along == axis
        ]
        return sp.Add(*summands)


def slopes(rates: Rates) -> dict[str, dict[Slope, sp.Expr]]:
    """The coefficient matrices of a system that differentiates bare states once, by row."""
    rows: dict[str, dict[Slope, sp.Expr]] = {state: {} for state in rates.terms}
    for state, term in rates.couplings():
        if term.axes:
            slope = (term.field, term.axes[0])
            rows[state][slope] = rows[state].get(slope, 0) + term.product
    return rows


def find_pairs(rates: Rates, stages: Mapping[str, int]) -> Pairs | None:
    """The pairs with the fewest motions, or None if the waves do not come in pairs."""
    rows = slopes(rates)
    differentiated = {term.field for _, term in rates.couplings() if term.axes}
    groups = by_stage([state for state in rows if state in differentiated], stages)
    for motions in sorted(groups, key=len):
        pairs = _pairs(rates, rows, motions) if motions else None
        if pairs is not None:
            return pairs
    return None


def _pairs(
    rates: Rates, rows: Mapping[str, Mapping[Slope, sp.Expr]], motions: list[str]
) -> Pairs | None:
    """The pairs in which some states are the motions, or None if they cannot be."""
    mobility = {}
    tractions = {}
    for motion in motions:
        factor = rates.common_factor(motion)
        if factor is None:
            return None
        mobility[motion] = factor
        tractions[motion] = {slope: rate.as_coeff_Mul()[0] for slope, rate in rows[motion].items()}

    traction_slopes = list(itertools.chain(*tractions.values()))
    traction_fields = {field for field, _ in traction_slopes}
    shared_by_two_motions = len(set(traction_slopes)) < len(traction_slopes)
    if shared_by_two_motions or traction_fields.intersection(motions):
        return None

    divergences = {}
    gradients = {}
    for state, row in rows.items():
        multiples = _divergence_multiples(row, tractions)
        if multiples is None or (multiples and state in traction_fields):
            return None
        divergences[state] = multiples
        gradients[state] = {slope: rate for slope, rate in row.items() if slope[0] in motions}
        if any(slope not in traction_slopes and slope not in gradients[state] for slope in row):
            return None
    return Pairs(mobility, tractions, divergences, gradients)


def _divergence_multiples(
    row: Mapping[Slope, sp.Expr], tractions: Mapping[str, Mapping[Slope, sp.Expr]]
) -> dict[str, sp.Expr] | None:
    """A row's multiple of each motion's divergence, or None if it holds only a part of one."""
    multiples = {}
    for motion, traction in tractions.items():
        first, *others = (row.get(slope, sp.S.Zero) / number for slope, number in traction.items())
        if any(sp.simplify(other - first) != 0 for other in others if other != first):
            return None
        if first != 0:
            multiples[motion] = first
    return multiples
