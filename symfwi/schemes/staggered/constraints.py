"""Hold values at zero on the walls that they lie on.

Mirroring makes a wall right for every derivative across it, but not for a value on the wall itself,
such as the normal stress on a free surface. There the derivatives across the wall are unknowns:
they take the values that keep the constrained ones at zero, and the rest of the block feels them.

On a flat free surface, ∂t tzz = 0 so gives ∂z vz = -λ / (λ + 2μ) ∂x vx, which txx then reads.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import Grid
from symfwi.discrete.matrices import Entries, cells_at
from symfwi.discrete.step import Term
from symfwi.errors import OptionError
from symfwi.schemes.differences.blocks import Block
from symfwi.schemes.differences.operators import Column, Correction, Operators
from symfwi.schemes.differences.symmetry import is_odd
from symfwi.symbolic.structure.staggering import half_axes

# A wall is named by its axis and its side: 0 for the low one, and 1 for the high one.
_WallName = tuple[int, int]


class _Condition(NamedTuple):
    """The rows of a block that must vanish, and as many columns whose inputs see to that."""

    rows: tuple[int, ...]
    unknowns: tuple[int, ...]


@dataclass(frozen=True)
class Planes:
    """The cells that lie on exactly one of some combinations of walls, as a diagonal matrix.

    A wall is (axis, side), and `among` lists all walls on which the cells might lie.
    """

    combinations: tuple[frozenset[_WallName], ...]
    among: frozenset[_WallName]

    def entries(self, grid: Grid) -> Entries:
        position = {(axis, side): side * (grid.shape[axis] - 1) for axis, side in self.among}
        diagonals = []
        for walls in self.combinations:
            cells = cells_at(grid.shape, {axis: position[axis, side] for axis, side in walls})
            for axis, side in self.among - walls:
                cells = cells[grid.index(cells, axis) != position[axis, side]]
            diagonals.append(Entries(cells, cells, np.ones(len(cells))))
        return Entries.join(diagonals)


def constrain(
    operators: Operators,
    block: Block,
    columns: Sequence[Column],
    sources: Sequence[Sequence[sp.Expr]] = (),
) -> tuple[list[Column], list[Correction]]:
    """The columns of a block, corrected on its walls, and the corrections that its sources need.

    Let the rows that must vanish be P u + K k, with the unknown inputs u and the known ones k. Then
    u = -P⁻¹ K k takes the place of the stencils' own u in the cells of the wall. Each of `sources`
    is one source's coefficient in every row of the block, and counts as a column of K.
    """
    conditions = _conditions(operators, block, columns)
    unknowns = itertools.chain(*(condition.unknowns for condition in conditions))
    constrained = list(columns)
    corrections = []
    for unknown in dict.fromkeys(unknowns):
        column = columns[unknown]
        terms = [column.term]
        source_shares = []
        for condition, planes in conditions.items():
            if unknown in condition.unknowns:
                solution = _Solution(operators, block, columns, condition, unknown)
                change = [*solution.terms(), column.term.then(weight=-1)]
                terms.append(operators.define("on wall", change).then(operators.sparse(planes)))
                source_shares.append((planes, tuple(map(solution.share, sources))))

        corrected = operators.define("constrained", terms)
        for planes, shares in source_shares:
            corrections.append(Correction(corrected.source, planes, shares))
        constrained[unknown] = replace(column, term=corrected)
        if column.input is not None:
            operators.amend(column.input, block.stage, corrected)
    return constrained, corrections


class _Solution:
    """One unknown of a condition, as its row of -P⁻¹ K."""

    def __init__(
        self,
        operators: Operators,
        block: Block,
        columns: Sequence[Column],
        condition: _Condition,
        unknown: int,
    ) -> None:
        self._operators = operators
        self._rows = condition.rows
        self._known = [column for k, column in enumerate(columns) if k not in condition.unknowns]
        named = operators.coefficients.named
        pivots = []
        for row in condition.rows:
            pivots.append([named(columns[k].entries[row]) for k in condition.unknowns])
        self._inverse = _inverse_row(block, sp.Matrix(pivots), condition.unknowns.index(unknown))

    def terms(self) -> list[Term]:
        """The unknown in terms of the known inputs."""
        terms = []
        for column in self._known:
            terms += self._operators.times(self.share(column.entries), column.term)
        return terms

    def share(self, entries: Sequence[sp.Expr]) -> sp.Expr:
        """The unknown's coefficient of a known input or a source, given that one's column."""
        named = self._operators.coefficients.named
        total = sum(weight * named(entries[row]) for weight, row in zip(self._inverse, self._rows))
        return named(sp.factor(-total), guarded=True)


def _conditions(
    operators: Operators, block: Block, columns: Sequence[Column]
) -> dict[_Condition, Planes]:
    """The conditions on the walls, edges and corners, each with the cells in which it holds."""
    walls = _wall_conditions(operators, block, columns)
    meetings: dict[_Condition, list[frozenset[_WallName]]] = {}
    for count in range(1, operators.faces.ndim + 1):
        for chosen in itertools.combinations(walls, count):
            # Opposite walls do not meet.
            if len({axis for axis, _ in chosen}) == count:
                condition = _joined([walls[wall] for wall in chosen])
                meetings.setdefault(condition, []).append(frozenset(chosen))
    among = frozenset(walls)
    return {condition: Planes(tuple(sets), among) for condition, sets in meetings.items()}


def _wall_conditions(
    operators: Operators, block: Block, columns: Sequence[Column]
) -> dict[_WallName, _Condition]:
    """The condition on each wall that a block lies on, if the wall holds any of its values."""
    dynamics = operators.dynamics
    integral = {rate: state for state, rate in dynamics.rate_of.items()}
    conditions = {}
    for axis, pair in enumerate(operators.faces.sides):
        if axis in half_axes(block.place):
            continue
        crossing = dynamics.differentiated(axis)
        across = [k for k, column in enumerate(columns) if _differentiates(column, axis)]
        for side, face in enumerate(pair):
            if not isinstance(face, Wall):
                continue
            rows = []
            for row, name in enumerate(block.names):
                held = integral.get(name, name) in crossing and is_odd(dynamics, name, axis, face)
                if held and any(columns[k].entries[row] != 0 for k in across):
                    rows.append(row)
            if rows:
                conditions[axis, side] = _Condition(tuple(rows), tuple(across[: len(rows)]))
    return conditions


def _differentiates(column: Column, axis: int) -> bool:
    return column.input is not None and any(atom.axis == axis for _, atom in column.input.atoms)


def _joined(conditions: Sequence[_Condition]) -> _Condition:
    """The condition where some walls meet, cut to as many rows as it has unknowns."""
    rows: set[int] = set()
    unknowns: set[int] = set()
    for condition in conditions:
        rows.update(condition.rows)
        unknowns.update(condition.unknowns)
    size = min(len(rows), len(unknowns))
    return _Condition(tuple(sorted(rows)[:size]), tuple(sorted(unknowns)[:size]))


def _inverse_row(block: Block, matrix: sp.Matrix, row: int) -> list[sp.Expr]:
    determinant = sp.factor(matrix.det(method="berkowitz"))
    if determinant == 0:
        raise OptionError(
            f"The reflecting boundaries ask too much of {', '.join(block.names)}: the derivatives "
            "across them cannot keep those at zero. Name fewer fields in the Wall."
        )
    return [entry / determinant for entry in matrix.adjugate()[row, :]]
