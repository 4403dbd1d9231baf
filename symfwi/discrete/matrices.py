"""Sparse matrices between cells: what walls change, and chains multiplied out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.boundaries import Wall
from symfwi.discrete.grid import Grid
from symfwi.discrete.step import Cycle, Factor, Scale, Sparse, Stencil, Term

Weights = Mapping[str, Sequence[float]]


class Entries(NamedTuple):
    """A matrix as a list of entries. Repeated ones add up."""

    rows: NDArray
    columns: NDArray
    values: NDArray

    @staticmethod
    def join(parts: Sequence[Entries]) -> Entries:
        empty = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        return Entries(*(np.concatenate(arrays) for arrays in zip(empty, *parts)))

    def where(self, keep: NDArray) -> Entries:
        return Entries(self.rows[keep], self.columns[keep], self.values[keep])

    def transposed(self) -> Entries:
        return Entries(self.columns, self.rows, self.values)

    def summed(self) -> Entries:
        """One entry for each row and column, without those that cancel."""
        order = np.lexsort((self.columns, self.rows))
        rows, columns, values = self.where(order)
        if not len(rows):
            return self
        starts = np.flatnonzero(np.r_[True, (np.diff(rows) != 0) | (np.diff(columns) != 0)])
        total = np.add.reduceat(values, starts)
        return Entries(rows[starts], columns[starts], total).where(total != 0)


@dataclass(frozen=True)
class Mirror:
    """What the walls of its axis, or its wrapping, add to a stencil."""

    stencil: Stencil
    from_half: bool
    to_half: bool
    odd: tuple[bool, bool]

    def entries(self, grid: Grid, weights: Weights) -> Entries:
        axis = self.stencil.axis
        change = self.matrix(grid, weights) - _line(self.stencil, grid.shape[axis], weights)
        change = sparse.coo_array(change)
        change.eliminate_zeros()
        return on_lines(grid, axis, Entries(change.row, change.col, change.data))

    def matrix(self, grid: Grid, weights: Weights) -> sparse.csr_array:
        """The stencil on one line of the grid, with the walls."""
        axis, n = self.stencil.axis, grid.shape[self.stencil.axis]
        # The last half point lies beyond a wall on the high side, and is left alone.
        rows = np.arange(n - (self.to_half and isinstance(grid.faces.sides[axis][1], Wall)))
        total = sparse.csr_array((n, n))
        for offset, sign, k in self.stencil.taps:
            columns, signs = grid.fold(axis, rows + offset, self.from_half, self.odd)
            values = sign * weights[self.stencil.name][k] * signs
            total = total + sparse.csr_array((values, (rows, columns)), shape=(n, n))
        return total


@dataclass(frozen=True)
class Planes:
    """The cells that lie on exactly one of some combinations of walls, as a diagonal matrix.

    A wall is (axis, side), and `among` lists all walls on which the cells might lie.
    """

    combinations: tuple[frozenset[tuple[int, int]], ...]
    among: frozenset[tuple[int, int]]

    def entries(self, grid: Grid, weights: Weights) -> Entries:
        found = []
        for walls in self.combinations:
            cells = _plane(grid, {axis: side * (grid.shape[axis] - 1) for axis, side in walls})
            for axis, side in self.among - walls:
                cells = cells[grid.index(cells, axis) != side * (grid.shape[axis] - 1)]
            found.append(Entries(cells, cells, np.ones(len(cells))))
        return Entries.join(found)


class Recipe(Protocol):
    """A sparse matrix that a Step names, in a form that serves any grid."""

    def entries(self, grid: Any, weights: Weights) -> Entries: ...


def multiply_out(
    term: Term,
    grid: Grid,
    weights: Weights,
    matrix: Callable[[str], Entries],
    scale: Callable[[Scale, NDArray], NDArray],
) -> Entries:
    """The matrix of a term that has a sparse factor, but for its cycles.

    `scale` gives a factor's values in some cells.
    """

    def entries_of(factor: Sparse) -> Entries:
        entries = matrix(factor.name)
        return entries.transposed() if factor.transposed else entries

    def append(left: Entries, factor: Factor, transposed: bool) -> Entries:
        """`left @ factor`, or `left @ factor.T`."""
        if isinstance(factor, Cycle):
            return left
        if isinstance(factor, Scale):
            return left._replace(values=left.values * scale(factor, left.columns))
        if isinstance(factor, Sparse):
            right = entries_of(factor)
            return product(left, right.transposed() if transposed else right)
        assert isinstance(factor, Stencil)
        index, parts = grid.index(left.columns, factor.axis), []
        for offset, sign, k in factor.taps:
            step = -offset if transposed else offset
            values = sign * weights[factor.name][k] * left.values
            part = Entries(left.rows, left.columns + step * grid.strides[factor.axis], values)
            parts.append(part.where((index + step >= 0) & (index + step < grid.shape[factor.axis])))
        return Entries.join(parts)

    pivots = {k: entries_of(f) for k, f in enumerate(term.factors) if isinstance(f, Sparse)}
    pivot = min(pivots, key=lambda k: len(pivots[k].rows))
    result = pivots[pivot]._replace(values=term.weight * pivots[pivot].values)
    if not len(result.rows):
        return result
    for factor in term.factors[pivot + 1 :]:
        result = append(result, factor, False)
    result = result.transposed()
    for factor in reversed(term.factors[:pivot]):
        result = append(result, factor, True)
    return result.transposed().where(result.values != 0)


def product(left: Entries, right: Entries) -> Entries:
    """`left @ right`."""
    right = right.where(np.argsort(right.rows, kind="stable"))
    first, last = (np.searchsorted(right.rows, left.columns, side) for side in ("left", "right"))
    counts = last - first
    mine = np.repeat(np.arange(len(counts)), counts)
    theirs = first[mine] + np.arange(len(mine)) - (np.cumsum(counts) - counts)[mine]
    return Entries(left.rows[mine], right.columns[theirs], left.values[mine] * right.values[theirs])


def on_lines(grid: Grid, axis: int, line: Entries) -> Entries:
    """A matrix of one line of the grid, on all lines along an axis."""
    firsts = _plane(grid, {axis: 0})[:, None]
    rows, columns = ((firsts + k.astype(np.int64) * grid.strides[axis]).ravel() for k in line[:2])
    return Entries(rows, columns, np.tile(line.values, len(firsts)))


def along_axes(matrices: Sequence[sparse.sparray], array: NDArray) -> NDArray:
    """An array with one matrix applied along each axis."""
    for axis, matrix in enumerate(matrices):
        rows = np.moveaxis(array, axis, 0)
        moved = matrix @ rows.reshape(len(rows), -1)
        array = np.moveaxis(moved.reshape(-1, *rows.shape[1:]), 0, axis)
    return np.ascontiguousarray(array)


def _line(stencil: Stencil, n: int, weights: Weights) -> sparse.csr_array:
    """A stencil on a line of n cells with zeros around it, as the compiled sweep applies it."""
    taps = [tap for tap in stencil.taps if abs(tap[0]) < n]
    values = [sign * weights[stencil.name][k] for _, sign, k in taps]
    return sparse.diags_array(values, offsets=[tap[0] for tap in taps], shape=(n, n), format="csr")


def _plane(grid: Grid, fixed: Mapping[int, int]) -> NDArray:
    """The numbers of the cells with given positions along some axes."""
    ranges = [
        np.array([fixed[a]]) if a in fixed else np.arange(n) for a, n in enumerate(grid.shape)
    ]
    return np.ravel(sum(k * stride for k, stride in zip(np.ix_(*ranges), grid.strides)))
