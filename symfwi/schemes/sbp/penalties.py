"""Derivatives that sum by parts, with the penalties of boundaries and interfaces in them.

These are simultaneous approximation terms, with targets from the characteristics (Jennings,
Almquist and Dunham, equations 29 to 32). On each end of a block, a motion v and its outward
traction T get targets v* and T*, which keep the outgoing wave `w = T - Z v` and meet the condition
there:

    v* = -s (w + w⁺) / (Z + Z⁺),    T* - T = Z (v* - v)

Z is the impedance, and ⁺ marks the block across an interface. Beyond a face of the model, w⁺ = 0
and Z⁺ = Z. The share s is 1 on an interface or an absorbing face, 2 on a free face and 0 on a rigid
one. Each derivative then gains its operand's gap to the target:

    du/dx ≈ D u + H⁻¹ Eᵀ n (u* - E u)

E picks the values on the ends, and n is the outward normal. Any positive Z makes the energy fall;
the true one makes a face absorb.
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
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.characteristics import Pairs, find_pairs
from symfwi.symbolic.structure.staggering import Staggering, half_axes, moved


def checked_pairs(rates: Rates, staggering: Staggering) -> Pairs:
    """The pairs of a system, if a staggered grid has each of them on the ends of its lines."""
    pairs = find_pairs(rates, staggering.stages)
    if pairs is None or not _is_centred(rates, staggering) or _has_shared_axis(pairs):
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
        """`D u`, as the interior stencil and the closures, without penalties."""
        half = axis in half_axes(moved(self.dynamics.places[state], taken))
        stencil = stencils.difference(self.radius, axis, half)
        interior = operand.then(profile("metric", axis, not half), stencil)
        closure = operand.then(self.sparse(ends.Closure(axis, half)))
        return [interior, closure]

    def _derivative(self, atom: Atom, read: Reader) -> list[Term]:
        if atom in self._known:
            return [self._known[atom]]
        for motion, traction in self._pairs.tractions.items():
            for (field, axis), number in traction.items():
                if axis == atom.axis and atom.operand in (motion, field):
                    self._penalise(motion, field, axis, float(number), read)
        terms = self.slope(read(atom.operand), atom.operand, (), atom.axis)
        if atom in self._penalties:
            terms.append(self._penalties[atom])
        label = f"d{atom.axis} {atom.operand}"
        # Stored, so that the many entries of the closures are applied only once.
        derivative = self.define(label, terms, Role.STATE)
        # A layer stretches the penalty too, without which its outer face would be unstable.
        layered = self._layered(atom, [derivative], not self._is_half(atom.operand, atom.axis))
        self._known[atom] = self.define(f"layered {label}", layered)
        return [self._known[atom]]

    def _penalise(self, motion: str, field: str, axis: int, number: float, read: Reader) -> None:
        """Make the penalties of a motion, and of the field in its traction `n · number · field`."""
        d_motion = Atom(motion, axis, 1)
        d_field = Atom(field, axis, 1)
        if d_motion in self._penalties:
            return
        impedance = self._impedance(d_motion, d_field, number)
        gain = self._target_gain(motion, axis, impedance)
        half = self._is_half(motion, axis)

        pick_motion = self.sparse(ends.Restriction(axis, half, signed=False))
        on_ends = self.define("on the ends", [read(motion).then(pick_motion)])
        pick_traction = self.sparse(ends.Restriction(axis, not half, signed=True))
        traction = read(field).then(pick_traction, weight=number)
        outgoing = self.define("leaving", [traction, *self.times(-impedance, on_ends)])
        add_sides = self.sparse(ends.SumOfBothSides(axis))
        both_outgoing = self.define("meeting", [outgoing.then(add_sides)])
        motion_gap = self.define(
            "gap", [*self.times(-gain, both_outgoing), on_ends.then(weight=-1)]
        )
        traction_gap = self.define("push", self.times(impedance, motion_gap))

        lift_motion = self.sparse(ends.Lift(axis, not half, signed=True))
        self._penalties[d_motion] = motion_gap.then(lift_motion)
        # The traction holds the normal already.
        lift_traction = self.sparse(ends.Lift(axis, half, signed=False))
        self._penalties[d_field] = traction_gap.then(lift_traction, weight=1 / number)

    def _impedance(self, d_motion: Atom, d_field: Atom, number: float) -> sp.Expr:
        """`Z = √(P Γ) / P`, for a pair with `v_t = P T_x` and `T_t = Γ v_x`."""
        graph = self.coefficients
        exact = sp.nsimplify(number)
        mobility = graph.named(self._coefficient_on_ends(d_motion.operand, d_field) / exact)
        stiffness = graph.named(self._coefficient_on_ends(d_field.operand, d_motion) * exact)
        return graph.named(sp.sqrt(mobility * stiffness) / mobility, guarded=True)

    def _target_gain(self, motion: str, axis: int, impedance: sp.Expr) -> sp.Expr:
        """`s / (Z + Z⁺)` on the ends of an axis."""
        graph = self.coefficients
        has_interfaces = axis == self.faces.ndim - 1
        across = graph.moved(impedance, ends.NodesAcross()) if has_interfaces else impedance
        field = self.dynamics.fields[motion]
        low, high = (target_share(boundary, field) for boundary in self.faces.sides[axis])
        share = graph.given(ends.TargetShares(axis, low, high))
        return graph.named(share / (impedance + across), guarded=True)

    def _is_half(self, state: str, axis: int) -> bool:
        return axis in half_axes(self.dynamics.places[state])

    def _coefficient_on_ends(self, state: str, atom: Atom) -> sp.Expr:
        """A state's coefficient of an atom on the ends, averaged only along them."""
        block = next(block for block in self.dynamics.rates if state in block.names)
        row = block.matrix[block.names.index(state)]
        summands = []
        for source, entry in zip(block.inputs, row):
            for weight, other in source.atoms:
                if other == atom:
                    summands.append(sp.nsimplify(weight) * entry)
        place = block.place
        if atom.axis in half_axes(place):
            place = moved(place, [atom.axis])
        return self.averaged(replace(block, place=place), sp.Add(*summands), True)


def penalised_outline(dynamics: Dynamics, problem: StabilityProblem, frequency: float) -> NDArray:
    """An outline of the eigenvalues in 1/s, given the interior's highest frequency in rad/s.

    A penalty damps at up to `c / H`, for the speed c and the norm H of an end. No mode is faster
    than both that and the highest frequency, so the outline is an arc, cut off at that frequency.
    """
    grid: BlockGrid = problem.grid
    damping = problem.speed * _stiffest_penalties(dynamics, grid)
    highest = frequency * frequency_gain(2 * grid.radius)
    arc = max(damping, highest) * np.exp(1j * np.pi * np.linspace(0.5, 1, 12))
    return arc.real + 1j * np.minimum(arc.imag, highest)


def _stiffest_penalties(dynamics: Dynamics, grid: BlockGrid) -> float:
    """The largest sum of `1 / H` over the derivatives of one state, in 1/m."""
    derivatives: set[Atom] = set()
    for block in dynamics.rates:
        for source in block.inputs:
            derivatives.update(atom for _, atom in source.atoms if atom.degree)
    sums = []
    for state, place in dynamics.places.items():
        end_norms = [subgrid.norm[subgrid.ends].min() for subgrid in grid.subgrids(place)]
        sums.append(sum(1 / end_norms[atom.axis] for atom in derivatives if atom.operand == state))
    return max(sums)


def _is_centred(rates: Rates, staggering: Staggering) -> bool:
    """Whether each term lies at the place of the state that it drives."""
    places = staggering.places
    for state, terms in rates.terms.items():
        if any(moved(places[term.field], term.axes) != places[state] for term in terms):
            return False
    return True


def _has_shared_axis(pairs: Pairs) -> bool:
    """Whether any motion's traction across one axis is made of several fields."""
    for traction in pairs.tractions.values():
        axes = [axis for _, axis in traction]
        if len(set(axes)) < len(axes):
            return True
    return False
