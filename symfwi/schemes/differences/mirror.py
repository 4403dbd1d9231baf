"""Walls as mirrors, and periodic faces: a stencil reads the image of what lies beyond them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.boundaries.simple import Periodic
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import Grid
from symfwi.discrete.matrices import Entries, Weights, along_axis, on_lines
from symfwi.discrete.step import Stencil


@dataclass(frozen=True)
class Mirror:
    """What the walls of its axis, or its wrapping, add to a stencil."""

    stencil: Stencil
    from_half: bool
    to_half: bool
    odd: tuple[bool, bool]

    def entries(self, grid: Grid) -> Entries:
        axis, weights = self.stencil.axis, grid.weights
        change = self.matrix(grid, weights) - _line(self.stencil, grid.shape[axis], weights)
        change = sparse.coo_array(change)
        change.eliminate_zeros()
        return on_lines(grid.shape, axis, Entries(change.row, change.col, change.data))

    def applied(self, grid: Grid, values: NDArray) -> NDArray:
        """The whole stencil, with the walls, applied to values on the grid."""
        return along_axis(self.matrix(grid, grid.weights), values, self.stencil.axis)

    def matrix(self, grid: Grid, weights: Weights) -> sparse.csr_array:
        """The stencil on one line of the grid, with the walls."""
        axis, n = self.stencil.axis, grid.shape[self.stencil.axis]
        # The last half point lies beyond a wall on the high side, and is left alone.
        rows = np.arange(n - (self.to_half and isinstance(grid.faces.sides[axis][1], Wall)))
        total = sparse.csr_array((n, n))
        for offset, sign, k in self.stencil.taps:
            columns, signs = fold(grid, axis, rows + offset, self.from_half, self.odd)
            values = sign * weights[self.stencil.name][k] * signs
            total = total + sparse.csr_array((values, (rows, columns)), shape=(n, n))
        return total


def fold(
    grid: Grid, axis: int, index: NDArray, half: bool, odd: tuple[bool, bool]
) -> tuple[NDArray, NDArray]:
    """Map positions along an axis into the grid, by mirroring in walls or by wrapping.

    Returns the new positions and a sign for each: zero beyond an absorbing layer, and on a wall
    for a value that is `odd` about it.
    """
    n, sign = grid.shape[axis], np.ones(np.shape(index))
    low, high = grid.faces.sides[axis]
    if low == Periodic():
        return index % n, sign
    for side in (0, 1, 0):
        if isinstance((low, high)[side], Wall):
            image = 2 * (n - 1) * side - half - index
            beyond = image < index if side else image > index
            if odd[side]:
                sign = np.where(beyond, -sign, np.where(image == index, 0.0, sign))
            index = np.where(beyond, image, index)
    return np.clip(index, 0, n - 1), np.where((index >= 0) & (index < n), sign, 0.0)


def _line(stencil: Stencil, n: int, weights: Weights) -> sparse.csr_array:
    """A stencil on a line of n cells with zeros around it, as the compiled sweep applies it."""
    taps = [tap for tap in stencil.taps if abs(tap[0]) < n]
    values = [sign * weights[stencil.name][k] for _, sign, k in taps]
    return sparse.diags_array(values, offsets=[tap[0] for tap in taps], shape=(n, n), format="csr")
