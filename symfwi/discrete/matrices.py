"""Sparse matrices between cells, and chains of factors multiplied out into one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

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


class Recipe(Protocol):
    """A sparse matrix that a Step names, in a form that serves any grid."""

    def entries(self, grid: Any) -> Entries: ...


def multiply_out(
    term: Term,
    shape: Sequence[int],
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
        stride, size = strides(shape)[factor.axis], shape[factor.axis]
        index = left.columns // stride % size
        parts = []
        for offset, sign, k in factor.taps:
            step = -offset if transposed else offset
            values = sign * weights[factor.name][k] * left.values
            part = Entries(left.rows, left.columns + step * stride, values)
            parts.append(part.where((index + step >= 0) & (index + step < size)))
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
