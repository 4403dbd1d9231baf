"""Derivatives that sum by parts, with the penalties of boundaries and interfaces in them.

At each end of a block, a motion v and its traction T get targets that keep the outgoing
`w = T - Z v` and meet the condition there. For an interface, a free face, an absorbing one and a
rigid one that is `target v = -share * (w + w beyond) / (Z + Z beyond)`, with shares of 1, 2, 1 and
0 and nothing beyond a face. Each derivative then gains its operand's gap to the target, over the
norm. Any positive Z makes the energy fall; the true one makes a face absorb.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.wall import target_share
from symfwi.discrete.discretisation import Tables
from symfwi.discrete.layers import profile
from symfwi.discrete.stability import StabilityProblem
from symfwi.discrete.step import Role, Term
from symfwi.errors import OptionError
from symfwi.schemes.differences.blocks import Atom, Dynamics
from symfwi.schemes.differences.operators import Operators, Reader
from symfwi.schemes.sbp import ends
from symfwi.schemes.sbp.closures import frequency_gain
from symfwi.schemes.sbp.grid import BlockGrid
from symfwi.symbolic.characteristics import Pairs, find_pairs
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import Staggering, half_axes, moved


def checked_pairs(rates: Rates, staggering: Staggering) -> Pairs:
    """The pairs of a system, if a staggered grid has each of them on the ends of its lines."""
    places, pairs = staggering.places, find_pairs(rates, staggering.stages)
    centred = all(
        moved(places[term.field], term.axes) == places[state]
        for state, terms in rates.terms.items()
        for term in terms
    )
    lines = (
        [[axis for _, axis in traction] for traction in pairs.tractions.values()] if pairs else []
    )
    if pairs is None or not centred or any(len(set(axes)) < len(axes) for axes in lines):
        raise OptionError(
            "SBP needs a system whose fields drive each other in pairs, with every term centred on "
            "a staggered grid, as in acoustic, elastic, VTI and Maxwell's equations. This one runs "
            "with Staggered or DG."
        )
    return pairs


class PenalisedOperators(Operators):
    """Operators whose derivatives have closures and penalties at the ends of blocks."""

    def __init__(
        self, pairs: Pairs, dynamics: Dynamics, faces: Faces, radius: int, tables: Tables
    ) -> None:
        super().__init__(dynamics, faces, radius, tables, integrated=True)
        self._pairs = pairs
        self._penalties: dict[Atom, Term] = {}

    def slope(self, operand: Term, state: str, taken: Sequence[int], axis: int) -> list[Term]:
        half = axis in half_axes(moved(self.dynamics.places[state], taken))
        stencil = stencils.difference(self.radius, axis, half)
        closure = operand.then(self.sparse(ends.Closure(axis, half)))
        return [operand.then(profile("metric", axis, not half), stencil), closure]

    def _derivative(self, atom: Atom, read: Reader) -> list[Term]:
        if atom not in self._known:
            for motion, traction in self._pairs.tractions.items():
                for (field, axis), number in traction.items():
                    if axis == atom.axis and atom.operand in (motion, field):
                        self._penalise(motion, field, axis, float(number), read)
            terms = self.slope(read(atom.operand), atom.operand, (), atom.axis)
            terms += [self._penalties[atom]] if atom in self._penalties else []
            # Stored, so that the many entries of the closures are applied only once.
            terms = [self.define(label := f"d{atom.axis} {atom.operand}", terms, Role.STATE)]
            # A layer stretches the penalty too, without which its outer face would be unstable.
            terms = self._layered(atom, terms, not self._half(atom.operand, atom.axis))
            self._known[atom] = self.define(f"layered {label}", terms)
        return [self._known[atom]]

    def _penalise(self, motion: str, field: str, axis: int, number: float, read: Reader) -> None:
        atoms = Atom(motion, axis, 1), Atom(field, axis, 1)
        if atoms[0] in self._penalties:
            return
        graph, half = self.coefficients, self._half(motion, axis)
        mobility = graph.named(self._entry(motion, atoms[1]) / sp.nsimplify(number))
        stiffness = graph.named(self._entry(field, atoms[0]) * sp.nsimplify(number))
        impedance = graph.named(sp.sqrt(mobility * stiffness) / mobility, guarded=True)
        last = axis == self.faces.ndim - 1
        beyond = graph.moved(impedance, ends.Partners()) if last else impedance
        low, high = (
            target_share(face, self.dynamics.fields[motion]) for face in self.faces.sides[axis]
        )
        gain = graph.named(
            graph.given(ends.Shares(axis, low, high)) / (impedance + beyond), guarded=True
        )

        value = self.define(
            "on the ends", [read(motion).then(self.sparse(ends.Ends(axis, half, False)))]
        )
        traction = read(field).then(self.sparse(ends.Ends(axis, not half, True)), weight=number)
        leaving = self.define("leaving", [traction, *self.times(-impedance, value)])
        both = self.define("meeting", [leaving.then(self.sparse(ends.Meeting(axis)))])
        gap = self.define("gap", [*self.times(-gain, both), value.then(weight=-1)])
        push = self.define("push", self.times(impedance, gap))
        self._penalties[atoms[0]] = gap.then(self.sparse(ends.Lift(axis, not half, True)))
        self._penalties[atoms[1]] = push.then(
            self.sparse(ends.Lift(axis, half, False)), weight=1 / number
        )

    def _half(self, state: str, axis: int) -> bool:
        return axis in half_axes(self.dynamics.places[state])

    def _entry(self, state: str, atom: Atom) -> sp.Expr:
        """A state's coefficient of an atom on the ends, averaged only along them."""
        block = next(block for block in self.dynamics.rates if state in block.names)
        row = block.matrix[block.names.index(state)]
        total = sp.Add(
            *(
                sp.nsimplify(weight) * entry
                for source, entry in zip(block.inputs, row)
                for weight, other in source.atoms
                if other == atom
            )
        )
        return self.averaged(replace(block, place=block.place & ~(1 << atom.axis)), total, True)


def penalised_spread(dynamics: Dynamics, problem: StabilityProblem, frequency: float) -> NDArray:
    """Penalties damp at the speed over the norm of an end, and no mode is faster than both."""
    grid: BlockGrid = problem.grid
    norms = [[line.norms[k][line.ends(bool(k))].min() for k in (0, 1)] for line in grid.lines]
    atoms = {a for b in dynamics.rates for i in b.inputs for _, a in i.atoms if a.degree}
    damping = problem.speed * max(
        sum(1 / norms[a.axis][place >> a.axis & 1] for a in atoms if a.operand == state)
        for state, place in dynamics.places.items()
    )
    top = frequency * frequency_gain(2 * grid.radius)
    arc = max(damping, top) * np.exp(1j * np.pi * np.linspace(0.5, 1, 12))
    return arc.real + 1j * np.minimum(arc.imag, top)
