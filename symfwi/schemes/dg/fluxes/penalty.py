"""A flux for any first-order hyperbolic system: that of Harten, Lax and van Leer.

It penalises the jumps of all differentiated states by bounds on the speeds across a face, which
come from the traces of the system's matrix A along the normal, and of its square. It is the upwind
flux wherever there are only two speeds. Walls take the centred flux with the state's mirror image.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.wall import Wall
from symfwi.schemes.dg.elements import Elements
from symfwi.schemes.dg.fluxes.upwind import Rows
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.symbolic.characteristics import Slope, slopes
from symfwi.symbolic.rates import Rates


def penalty_rows(elements: Elements, rates: Rates, faces: Faces) -> Rows:
    """The derivative terms of all states."""
    graph, matrices = elements.graph, slopes(rates)
    keys = list(dict.fromkeys(key for row in matrices.values() for key in row))
    operands = list(dict.fromkeys(state for state, _ in keys))
    weights = [_weights(elements, matrices, operands, faces, face) for face in elements.faces]
    masses = dict(zip(rates.forcing, rates.mass.diagonal()))
    rows: Rows = {state: [] for state in matrices}
    for state in operands:
        traces = [elements.times(1, elements.trace(state, face)) for face in elements.faces]
        jumps, penalties = [], []
        for face, (here, there) in enumerate(zip(*elements.exchanged(state, traces))):
            image = graph.given(_Image(faces, face, rates.field_of(state)))
            jumps.append(elements.mixed("jump", [(sp.S.One, there), (image, here)]))
            # Weighted by the mass beyond, a penalty takes from one side what it gives the other.
            mass = graph.named(masses.get(state, sp.S.One))
            share = 2 / (1 + mass / elements.beyond(mass, face)) if mass != 0 else 1
            gain = graph.named(elements.area(face) * weights[face][1] * share, guarded=True)
            penalties.append(elements.lifted(face, "penalty", [(gain, jumps[face])]))
        rows[state].append((sp.S.One, elements.define(f"penalty on {state}", *penalties)))
        for axis in (axis for name, axis in keys if name == state):
            lifts = (
                elements.lifted(
                    face, "flux", [(elements.area(face, axis) * weights[face][0], jump)]
                )
                for face, jump in enumerate(jumps)
            )
            slope = elements.define("slope", *elements.slope(elements.state(state), axis), *lifts)
            elements.slopes[state, axis] = partial(tuple, slope)
            for name, row in matrices.items():
                rows[name] += [(row[state, axis], slope)] if (state, axis) in row else []
    return rows


def _weights(
    elements: Elements,
    matrices: Mapping[str, Mapping[Slope, sp.Expr]],
    operands: list[str],
    faces: Faces,
    face: int,
) -> tuple[sp.Expr, sp.Expr]:
    """The factors on `A * jump` and on the jump itself."""
    graph, normal = elements.graph, elements.normal(face)

    def entry(row: str, column: str) -> sp.Expr:
        return sum(
            n * graph.named(matrices[row].get((column, a), sp.S.Zero)) for a, n in enumerate(normal)
        )

    def shared(expr: sp.Expr) -> sp.Expr:
        return graph.named((expr + elements.beyond(expr, face)) / 2)

    mean = sp.Add(*(entry(state, state) for state in operands)) / len(operands)
    square = sp.Add(*(entry(a, b) * entry(b, a) for a, b in itertools.product(operands, repeat=2)))
    spread = graph.named(sp.sqrt(shared((square - len(operands) * mean**2) / 2)), guarded=True)
    coming, going = (
        graph.named((speed + sp.Abs(speed)) / 2)
        for speed in (spread + shared(mean), spread - shared(mean))
    )
    upwinding = graph.named(coming / (coming + going), guarded=True)
    wall = graph.given(_Image(faces, face, None))
    return graph.named(wall / 2 + (1 - wall) * upwinding), graph.named(
        (1 - wall) * upwinding * going
    )


@dataclass(frozen=True)
class _Image:
    """What a field's own value adds to its jump on a face. Without one, 1 on walls and else 0."""

    faces: Faces
    face: int
    field: str | None

    def values(self, grid: ElementGrid) -> NDArray:
        def value(face: object) -> float:
            if self.field is None:
                return isinstance(face, Wall)
            return -2.0 * (self.field in face.zero) if isinstance(face, Wall) else -1.0

        return grid.by_condition(self.faces, value, value(None))[self.face]
