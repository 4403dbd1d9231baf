"""The matrices and tables that act on the ends of blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.matrices import Entries, on_lines
from symfwi.schemes.sbp.grid import BlockGrid


def _normals(grid: BlockGrid, axis: int, signed: bool) -> NDArray:
    return np.tile([-1.0 if signed else 1.0, 1.0], len(grid.lines[axis].steps))


@dataclass(frozen=True)
class Closure:
    """The rows of a derivative that differ from the interior stencil."""

    axis: int
    from_half: bool

    def entries(self, grid: BlockGrid) -> Entries:
        line = grid.lines[self.axis]
        matrix = line.derivative(self.from_half)
        found = Entries(matrix.row.astype(int), matrix.col.astype(int), grid.length * matrix.data)
        return on_lines(
            grid.shape, self.axis, found.where(line.metric(not self.from_half)[found.rows] == 0)
        )


@dataclass(frozen=True)
class Ends:
    """A value on the ends of the blocks, brought to the nodes there; `signed` by the normal."""

    axis: int
    half: bool
    signed: bool

    def entries(self, grid: BlockGrid) -> Entries:
        line, signs = grid.lines[self.axis], _normals(grid, self.axis, self.signed)
        return on_lines(
            grid.shape, self.axis, Entries(line.ends(False), line.ends(self.half), signs)
        )


@dataclass(frozen=True)
class Lift:
    """The way back from `Ends`, over the norm."""

    axis: int
    half: bool
    signed: bool

    def entries(self, grid: BlockGrid) -> Entries:
        line = grid.lines[self.axis]
        ends = line.ends(self.half)
        gains = (
            _normals(grid, self.axis, self.signed) * grid.length / line.norms[int(self.half), ends]
        )
        return on_lines(grid.shape, self.axis, Entries(ends, line.ends(False), gains))


@dataclass(frozen=True)
class Meeting:
    """A value on each end, plus the one across an interface."""

    axis: int

    def entries(self, grid: BlockGrid) -> Entries:
        ends = grid.lines[self.axis].ends(False)
        rows, columns = (
            np.r_[ends, ends[1:-1]],
            np.r_[ends, ends[1:-1].reshape(-1, 2)[:, ::-1].ravel()],
        )
        return on_lines(grid.shape, self.axis, Entries(rows, columns, np.ones(len(rows))))


@dataclass(frozen=True)
class Partners:
    """For each node of the last axis, the one across an interface, or else itself."""

    def values(self, grid: BlockGrid) -> NDArray:
        table, inner = np.arange(grid.shape[-1]), grid.lines[-1].ends(False)[1:-1]
        table[inner] = inner.reshape(-1, 2)[:, ::-1].ravel()
        return table


@dataclass(frozen=True)
class Shares:
    """The share of each end of an axis."""

    axis: int
    low: float
    high: float

    def values(self, grid: BlockGrid) -> NDArray:
        shares, ends = np.zeros(grid.shape[self.axis]), grid.lines[self.axis].ends(False)
        shares[ends] = [self.low, *[1.0] * (len(ends) - 2), self.high]
        return shares.reshape([-1 if axis == self.axis else 1 for axis in range(grid.ndim)])
