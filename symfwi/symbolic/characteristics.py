"""Find the pairs in which a first-order system's waves cross a surface.

Most wave equations have a few motions v, each driven by the divergence of a traction,
`v_t = P * div(T)`, and tractions that the gradients of the motions drive, `T_t = Γ grad(v)`.
Along a normal, `T - Z v` then leaves and `T + Z v` arrives, with the impedance `Z = sqrt(P Γ) / P`.
The names are a solid's: for sound the one motion is the pressure, and its traction the velocity.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symfwi.symbolic.rates import Rates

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
        parts = self.tractions[motion].items()
        return sp.Add(*(n * self.gradients[f].get(slope, 0) for (f, a), n in parts if a == axis))


def slopes(rates: Rates) -> dict[str, dict[Slope, sp.Expr]]:
    """The coefficient matrices of a system that differentiates bare states once, by row."""
    rows: dict[str, dict[Slope, sp.Expr]] = {state: {} for state in rates.terms}
    for state, terms in rates.terms.items():
        for term in (term for term in terms if term.axes):
            key = term.field, term.axes[0]
            rows[state][key] = rows[state].get(key, 0) + term.product
    return rows


def find_pairs(rates: Rates, stages: Mapping[str, int]) -> Pairs | None:
    """The pairs with the fewest motions, or None if the waves do not come in pairs."""
    rows = slopes(rates)
    operands = {field for row in rows.values() for field, _ in row}
    groups = [[s for s in rows if s in operands and stages[s] == stage] for stage in (0, 1)]
    options = (_pairs(rates, rows, group) for group in sorted(groups, key=len) if group)
    return next((pairs for pairs in options if pairs is not None), None)


def _pairs(
    rates: Rates, rows: Mapping[str, Mapping[Slope, sp.Expr]], motions: list[str]
) -> Pairs | None:
    mobility, tractions = {}, {}
    for motion in motions:
        if (factor := rates.common_factor(motion)) is None:
            return None
        mobility[motion] = factor
        tractions[motion] = {key: c.as_coeff_Mul()[0] for key, c in rows[motion].items()}
    keys = [key for traction in tractions.values() for key in traction]
    if len(set(keys)) < len(keys) or any(field in motions for field, _ in keys):
        return None

    divergences: dict[str, dict[str, sp.Expr]] = {state: {} for state in rows}
    for state, row in rows.items():
        for motion, traction in tractions.items():
            first, *others = (row.get(key, sp.S.Zero) / n for key, n in traction.items())
            if any(sp.simplify(other - first) != 0 for other in others if other != first):
                return None
            if first != 0:
                divergences[state][motion] = first
        stray = any(key not in keys and key[0] not in motions for key in row)
        if stray or (divergences[state] and state in {field for field, _ in keys}):
            return None
    gradients = {s: {k: c for k, c in row.items() if k[0] in motions} for s, row in rows.items()}
    return Pairs(mobility, tractions, divergences, gradients)
