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
    """What the walls of its axis, or its wrapping, add to a stencil.

    This is the method of images, which Levander (1988) used for a free surface.

    Attributes:
        stencil: The stencil.
        from_half: Whether its operand lies between the nodes of its axis.
        to_half: Whether its result does.
        odd: Whether the operand changes sign in the low and in the high face.
    """

    stencil: Stencil
    from_half: bool
    to_half: bool
    odd: tuple[bool, bool]

    def entries(self, grid: Grid) -> Entries:
        axis = self.stencil.axis
        plain = _line(self.stencil, grid.shape[axis], grid.weights)
        change = sparse.coo_array(self.matrix(grid, grid.weights) - plain)
        change.eliminate_zeros()
        return on_lines(grid.shape, axis, Entries(change.row, change.col, change.data))

    def applied(self, grid: Grid, values: NDArray) -> NDArray:
        """The whole stencil, with the walls, applied to values on the grid."""
        return along_axis(self.matrix(grid, grid.weights), values, self.stencil.axis)

    def matrix(self, grid: Grid, weights: Weights) -> sparse.csr_array:
        """The stencil on one line of the grid, with the walls."""
        axis = self.stencil.axis
        n = grid.shape[axis]
        # The last half point lies beyond a wall on the high side, and is left alone.
        last_is_beyond = self.to_half and isinstance(grid.faces.sides[axis][1], Wall)
        rows = np.arange(n - 1 if last_is_beyond else n)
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
    n = grid.shape[axis]
    sign = np.ones(np.shape(index))
    faces = grid.faces.sides[axis]
    if faces[0] == Periodic():
        return index % n, sign
    shift = 1 if half else 0
    # On a short axis, an image in the high wall may lie beyond the low one again.
    for side in (0, 1, 0):
        if isinstance(faces[side], Wall):
            wall = n - 1 if side else 0
            image = 2 * wall - shift - index
            beyond = image < index if side else image > index
            if odd[side]:
                sign = np.where(beyond, -sign, np.where(image == index, 0.0, sign))
            index = np.where(beyond, image, index)
    on_grid = (index >= 0) & (index < n)
    return np.clip(index, 0, n - 1), np.where(on_grid, sign, 0.0)


def _line(stencil: Stencil, n: int, weights: Weights) -> sparse.csr_array:
    """A stencil on a line of n cells with zeros around it, as the compiled sweep applies it."""
    taps = [tap for tap in stencil.taps if abs(tap[0]) < n]
    values = [sign * weights[stencil.name][k] for _, sign, k in taps]
    offsets = [offset for offset, _, _ in taps]
    return sparse.diags_array(values, offsets=offsets, shape=(n, n), format="csr")
