"""Sparse matrices between cells, and chains of factors multiplied out into one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.step import Cycle, Factor, Scale, Sparse, Stencil, Term

# The weights of stencils, by their names.
Weights = Mapping[str, Sequence[float]]


class Entries(NamedTuple):
    """A matrix as a list of entries. Repeated ones add up."""

    rows: NDArray
    columns: NDArray
    values: NDArray

    @staticmethod
    def join(parts: Sequence[Entries]) -> Entries:
        """The sum of some matrices."""
        empty = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        return Entries(*(np.concatenate(arrays) for arrays in zip(empty, *parts)))

    def where(self, keep: NDArray) -> Entries:
        """The entries that a mask or a list of indices picks."""
        return Entries(self.rows[keep], self.columns[keep], self.values[keep])

    def transposed(self) -> Entries:
        return Entries(self.columns, self.rows, self.values)

    def summed(self) -> Entries:
        """One entry for each row and column, without those that cancel."""
        if not len(self.rows):
            return self
        rows, columns, values = self.where(np.lexsort((self.columns, self.rows)))
        moves_on = (np.diff(rows) != 0) | (np.diff(columns) != 0)
        starts = np.flatnonzero(np.r_[True, moves_on])
        total = np.add.reduceat(values, starts)
        return Entries(rows[starts], columns[starts], total).where(total != 0)


class Recipe(Protocol):
    """A sparse matrix that a Step names, in a form that serves any grid."""

    def entries(self, grid: Any) -> Entries:
        """The matrix on one grid."""


def multiply_out(
    term: Term,
    shape: Sequence[int],
    weights: Weights,
    matrix: Callable[[str], Entries],
    scale: Callable[[Scale, NDArray], NDArray],
) -> Entries:
    """The matrix of a term that has a sparse factor, but for its cycles.

    The product starts from the factor with the fewest entries, and grows to both sides. So no
    stencil or coefficient is ever written out for the whole grid.

    Args:
        term: The term.
        shape: The grid's shape.
        weights: The weights of its stencils.
        matrix: Gives the sparse matrix of a name.
        scale: Gives a pointwise factor's values in some cells.
    """

    def entries_of(factor: Sparse) -> Entries:
        entries = matrix(factor.name)
        return entries.transposed() if factor.transposed else entries

    def times(left: Entries, factor: Factor, transposed: bool) -> Entries:
        """`left @ factor`, or `left @ factor.T`."""
        if isinstance(factor, Cycle):
            return left
        if isinstance(factor, Scale):
            return left._replace(values=left.values * scale(factor, left.columns))
        if isinstance(factor, Sparse):
            right = entries_of(factor)
            return product(left, right.transposed() if transposed else right)
        assert isinstance(factor, Stencil)
        return _times_stencil(left, factor, transposed, shape, weights)

    matrices = {
        position: entries_of(factor)
        for position, factor in enumerate(term.factors)
        if isinstance(factor, Sparse)
    }
    start = min(matrices, key=lambda position: len(matrices[position].rows))
    result = matrices[start]._replace(values=term.weight * matrices[start].values)
    if not len(result.rows):
        return result
    for factor in term.factors[start + 1 :]:
        result = times(result, factor, transposed=False)
    # The factors to the left follow from A B = (Bᵀ Aᵀ)ᵀ.
    result = result.transposed()
    for factor in reversed(term.factors[:start]):
        result = times(result, factor, transposed=True)
    return result.transposed().where(result.values != 0)


def _times_stencil(
    left: Entries, stencil: Stencil, transposed: bool, shape: Sequence[int], weights: Weights
) -> Entries:
    """`left @ stencil`, or `left @ stencil.T`, without the taps that leave the grid."""
    stride = strides(shape)[stencil.axis]
    size = shape[stencil.axis]
    position = left.columns // stride % size
    by_tap = []
    for offset, sign, index in stencil.taps:
        shift = -offset if transposed else offset
        values = sign * weights[stencil.name][index] * left.values
        shifted = Entries(left.rows, left.columns + shift * stride, values)
        inside = (position + shift >= 0) & (position + shift < size)
        by_tap.append(shifted.where(inside))
    return Entries.join(by_tap)


def product(left: Entries, right: Entries) -> Entries:
    """`left @ right`, with one entry for each pair of theirs that meets."""
    right = right.where(np.argsort(right.rows, kind="stable"))
    # Each entry of the left meets one run of the right's: the row with the number of its column.
    first = np.searchsorted(right.rows, left.columns, "left")
    counts = np.searchsorted(right.rows, left.columns, "right") - first
    in_left = np.repeat(np.arange(len(counts)), counts)
    pairs_before = np.cumsum(counts) - counts
    in_right = first[in_left] + np.arange(len(in_left)) - pairs_before[in_left]
    values = left.values[in_left] * right.values[in_right]
    return Entries(left.rows[in_left], right.columns[in_right], values)


def strides(shape: Sequence[int]) -> tuple[int, ...]:
    """By how much a cell's number grows with one step along each axis, in C order."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def on_lines(shape: Sequence[int], axis: int, line: Entries) -> Entries:
    """A matrix of one line of a grid, on all lines along an axis."""
    firsts = cells_at(shape, {axis: 0})[:, None]
    stride = strides(shape)[axis]
    rows = firsts + stride * line.rows.astype(np.int64)
    columns = firsts + stride * line.columns.astype(np.int64)
    return Entries(rows.ravel(), columns.ravel(), np.tile(line.values, len(firsts)))


def along_axis(matrix: sparse.sparray, array: NDArray, axis: int) -> NDArray:
    """An array with a matrix applied to each line along one axis."""
    rows = np.moveaxis(array, axis, 0)
    result = matrix @ rows.reshape(len(rows), -1)
    return np.moveaxis(result.reshape(-1, *rows.shape[1:]), 0, axis)


def along_axes(matrices: Sequence[sparse.sparray], array: NDArray) -> NDArray:
    """An array with one matrix applied along each axis."""
    for axis, matrix in enumerate(matrices):
        array = along_axis(matrix, array, axis)
    return np.ascontiguousarray(array)


def cells_at(shape: Sequence[int], fixed: Mapping[int, int]) -> NDArray:
    """The numbers of the cells that have given positions along some axes."""
    positions = [[fixed[axis]] if axis in fixed else range(size) for axis, size in enumerate(shape)]
    return np.ravel_multi_index(np.ix_(*positions), tuple(shape)).ravel()


def on_lattice(lines: Sequence[NDArray], weights: NDArray) -> tuple[NDArray, Entries]:
    """All points of a lattice with some coordinates along each axis, and a diagonal matrix."""
    positions = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
    cells = np.flatnonzero(weights)
    return positions, Entries(cells, cells, weights.ravel()[cells].astype(float))
