"""A flux for any first-order hyperbolic system: that of Harten, Lax and van Leer (1983).

Along a face's outward normal, let the system be `u_t = A ∂u/∂n`, with waves that come in at speeds
of up to c_in and go out at up to c_out. With the jump `[u] = u⁺ - u` to the neighbour's state,

    (A u)* - A u = α A [u] + α c_out [u],    α = c_in / (c_in + c_out)

The speeds come from traces over the m states that are differentiated, averaged over both sides:

    c_in = max(r + a, 0),    c_out = max(r - a, 0),    a = tr(A) / m,    r² = (tr(A²) - m a²) / 2

That is the upwind flux wherever there are only two speeds. Beyond an absorbing face u⁺ is zero.
Walls take the centred flux, `A [u] / 2`, with the state's mirror image for u⁺.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.wall import Wall
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.layers import Memories
from symfwi.schemes.dg.operators import Combination, ElementOperators, Polynomial
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.characteristics import Slope, slopes


class _FluxWeights(NamedTuple):
    """The factors on `A [u]` and on `[u]` itself, on one face."""

    upwinding: sp.Expr
    penalty: sp.Expr


def penalty_terms(
    operators: ElementOperators, rates: Rates, faces: Faces, memories: Memories
) -> dict[str, Combination]:
    """The derivative terms of all states."""
    matrices = slopes(rates)
    derivatives = list(dict.fromkeys(itertools.chain(*matrices.values())))
    operands = list(dict.fromkeys(state for state, _ in derivatives))
    weights = [_weights(operators, matrices, operands, faces, face) for face in operators.faces]

    terms: dict[str, Combination] = {state: [] for state in matrices}
    for operand in operands:
        jumps, penalty = _jumps_and_penalty(operators, rates, faces, operand, weights)
        terms[operand].append((sp.S.One, penalty))
        axes = [axis for state, axis in derivatives if state == operand]
        for axis in axes:
            derivative = _derivative(operators, operand, axis, jumps, weights)
            operators.with_flux[operand, axis] = partial(tuple, derivative)
            if axis in memories.axes:
                derivative = memories.stretched(derivative, {axis: derivative})
            for state, row in matrices.items():
                if (operand, axis) in row:
                    terms[state].append((row[operand, axis], derivative))
    return terms


def _weights(
    operators: ElementOperators,
    matrices: Mapping[str, Mapping[Slope, sp.Expr]],
    operands: list[str],
    faces: Faces,
    face: int,
) -> _FluxWeights:
    """α and `α c_out`, or on a wall 1/2 and 0."""
    graph = operators.graph
    normal = operators.normal(face)

    def entry(row: str, column: str) -> sp.Expr:
        """An entry of A."""
        return sum(
            component * graph.named(matrices[row].get((column, axis), sp.S.Zero))
            for axis, component in enumerate(normal)
        )

    def of_both_sides(expr: sp.Expr) -> sp.Expr:
        return graph.named((expr + operators.beyond(expr, face)) / 2)

    def positive_part(speed: sp.Expr) -> sp.Expr:
        return graph.named((speed + sp.Abs(speed)) / 2)

    m = len(operands)
    a = sp.Add(*(entry(state, state) for state in operands)) / m
    pairs = itertools.product(operands, repeat=2)
    trace_of_square = sp.Add(*(entry(row, column) * entry(column, row) for row, column in pairs))
    r = graph.named(sp.sqrt(of_both_sides((trace_of_square - m * a**2) / 2)), guarded=True)
    drift = of_both_sides(a)
    c_in = positive_part(r + drift)
    c_out = positive_part(r - drift)
    alpha = graph.named(c_in / (c_in + c_out), guarded=True)
    wall = graph.given(_IsWall(faces, face))
    return _FluxWeights(
        upwinding=graph.named(wall / 2 + (1 - wall) * alpha),
        penalty=graph.named((1 - wall) * alpha * c_out),
    )


def _jumps_and_penalty(
    operators: ElementOperators, rates: Rates, faces: Faces, state: str, weights: list[_FluxWeights]
) -> tuple[list[Polynomial], Polynomial]:
    """A state's jump on each face, and the sum of their lifted penalties `α c_out [u]`."""
    graph = operators.graph
    masses = dict(zip(rates.forcing, rates.mass.diagonal()))
    traces = [operators.times(1, operators.trace(state, face)) for face in operators.faces]
    jumps = []
    penalties = []
    for face, sides in enumerate(operators.exchanged(state, traces)):
        own_share = graph.given(_OwnShareOfJump(faces, face, rates.field_of(state)))
        jump = operators.combine("jump", [(sp.S.One, sides.beyond), (own_share, sides.here)])
        jumps.append(jump)
        # Weighted by the mass beyond, a penalty takes from one side what it gives the other.
        mass = graph.named(masses.get(state, sp.S.One))
        by_mass = 2 / (1 + mass / operators.beyond(mass, face)) if mass != 0 else 1
        gain = graph.named(operators.area(face) * weights[face].penalty * by_mass, guarded=True)
        penalties.append(operators.lifted(face, "penalty", [(gain, jump)]))
    return jumps, operators.define(f"penalty on {state}", *penalties)


def _derivative(
    operators: ElementOperators,
    state: str,
    axis: int,
    jumps: list[Polynomial],
    weights: list[_FluxWeights],
) -> Polynomial:
    """A state's derivative within the element, and the lifted `α nₓ [u]` of each face."""
    summands = operators.derivative(operators.state(state), axis)
    for face, jump in enumerate(jumps):
        gain = operators.directed_area(face, axis) * weights[face].upwinding
        summands.append(operators.lifted(face, "flux", [(gain, jump)]))
    return operators.define("slope", *summands)


@dataclass(frozen=True)
class _IsWall:
    """1 in the elements whose face lies on a wall, and else 0."""

    faces: Faces
    face: int

    def values(self, grid: ElementGrid) -> NDArray:
        is_wall = grid.by_boundary(self.faces, lambda boundary: isinstance(boundary, Wall), inner=0)
        return is_wall[self.face]


@dataclass(frozen=True)
class _OwnShareOfJump:
    """The factor of a field's own value in its jump on a face.

    It is -1, except on a wall: the mirror image makes it -2 for a field that is held, and else 0.
    """

    faces: Faces
    face: int
    field: str

    def values(self, grid: ElementGrid) -> NDArray:
        def share(boundary: Boundary) -> float:
            if not isinstance(boundary, Wall):
                return -1.0
            return -2.0 if self.field in boundary.zero else 0.0

        return grid.by_boundary(self.faces, share, inner=-1.0)[self.face]
