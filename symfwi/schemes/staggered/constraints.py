"""Hold values at zero on the walls that they lie on.

Mirroring makes a wall right for every derivative across it, but not for a value on the wall itself,
such as the normal stress on a free surface. There the derivatives across the wall are unknowns:
they take the values that keep the constrained ones at zero, and the rest of the block feels them.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import Grid
from symfwi.discrete.matrices import Entries, cells_at
from symfwi.errors import OptionError
from symfwi.schemes.differences.blocks import Block
from symfwi.schemes.differences.operators import Column, Correction, Operators
from symfwi.schemes.differences.symmetry import is_odd
from symfwi.symbolic.staggering import half_axes

_Problem = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class Planes:
    """The cells that lie on exactly one of some combinations of walls, as a diagonal matrix.

    A wall is (axis, side), and `among` lists all walls on which the cells might lie.
    """

    combinations: tuple[frozenset[tuple[int, int]], ...]
    among: frozenset[tuple[int, int]]

    def entries(self, grid: Grid) -> Entries:
        found = []
        for walls in self.combinations:
            cells = cells_at(
                grid.shape, {axis: side * (grid.shape[axis] - 1) for axis, side in walls}
            )
            for axis, side in self.among - walls:
                cells = cells[grid.index(cells, axis) != side * (grid.shape[axis] - 1)]
            found.append(Entries(cells, cells, np.ones(len(cells))))
        return Entries.join(found)


def constrain(
    operators: Operators,
    block: Block,
    columns: Sequence[Column],
    sources: Sequence[Sequence[sp.Expr]] = (),
) -> tuple[list[Column], list[Correction]]:
    """The columns of a block, corrected on its walls, and the corrections that its sources need.

    Each of `sources` is one source's coefficient in every row of the block.
    """
    graph, result, corrections = operators.coefficients, list(columns), []
    problems = _problems(operators, block, columns)
    for unknown in dict.fromkeys(k for _, unknowns in problems for k in unknowns):
        own = columns[unknown].term
        terms, shares = [own], []
        for (rows, unknowns), planes in problems.items():
            if unknown not in unknowns:
                continue
            known = [column for k, column in enumerate(columns) if k not in unknowns]
            pivots = [[graph.named(columns[k].entries[row]) for k in unknowns] for row in rows]
            inverse = _inverse_row(block, sp.Matrix(pivots), unknowns.index(unknown))

            def share(entries: Sequence[sp.Expr], rows=rows, inverse=inverse) -> sp.Expr:  # type: ignore[no-untyped-def]
                total = sum(w * graph.named(entries[row]) for w, row in zip(inverse, rows))
                return graph.named(sp.factor(-total), guarded=True)

            solved = [t for c in known for t in operators.times(share(c.entries), c.term)]
            change = operators.define("on wall", [*solved, own.then(weight=-1)])
            terms.append(change.then(operators.sparse(planes)))
            shares.append((planes, tuple(share(entries) for entries in sources)))
        corrected = operators.define("constrained", terms)
        corrections += [Correction(corrected.source, *pair) for pair in shares]
        result[unknown] = replace(columns[unknown], term=corrected)
        if (source := columns[unknown].input) is not None:
            operators.amend(source, block.stage, corrected)
    return result, corrections


def _problems(
    operators: Operators, block: Block, columns: Sequence[Column]
) -> dict[_Problem, Planes]:
    """The constrained rows and the unknown columns, for each wall, edge and corner."""
    dynamics = operators.dynamics
    atoms = [a for b in (*dynamics.rates, *dynamics.fluxes) for i in b.inputs for _, a in i.atoms]
    integral = {rate: state for state, rate in dynamics.rate_of.items()}
    walls: dict[tuple[int, int], _Problem] = {}
    for axis, pair in enumerate(operators.faces.sides):
        crossing = {atom.operand for atom in atoms if atom.axis == axis}
        across = [
            k
            for k, column in enumerate(columns)
            if column.input and any(atom.axis == axis for _, atom in column.input.atoms)
        ]
        for side, face in enumerate(pair):
            if not isinstance(face, Wall) or axis in half_axes(block.place):
                continue
            rows = [
                row
                for row, name in enumerate(block.names)
                if integral.get(name, name) in crossing
                and is_odd(dynamics, name, axis, face)
                and any(columns[k].entries[row] != 0 for k in across)
            ]
            if rows:
                walls[axis, side] = (tuple(rows), tuple(across[: len(rows)]))

    grouped: dict[_Problem, list[frozenset[tuple[int, int]]]] = {}
    for count in range(1, operators.faces.ndim + 1):
        for chosen in itertools.combinations(walls, count):
            if len({axis for axis, _ in chosen}) == count:
                held, free = (
                    sorted({k for w in chosen for k in walls[w][part]}) for part in (0, 1)
                )
                size = min(len(held), len(free))
                grouped.setdefault((tuple(held[:size]), tuple(free[:size])), []).append(
                    frozenset(chosen)
                )
    return {problem: Planes(tuple(sets), frozenset(walls)) for problem, sets in grouped.items()}


def _inverse_row(block: Block, matrix: sp.Matrix, row: int) -> list[sp.Expr]:
    determinant = sp.factor(matrix.det(method="berkowitz"))
    if determinant == 0:
        raise OptionError(
            f"The walls ask too much of {', '.join(block.names)}: the derivatives across them "
            "cannot keep those at zero. Name fewer fields in the Wall."
        )
    return [entry / determinant for entry in matrix.adjugate()[row, :]]
