"""The matrices and tables that act on the ends of blocks.

A value on the ends, whether it comes from nodes or from half points, is kept in the entries of the
end nodes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.matrices import Entries, on_lines
from symfwi.schemes.sbp.axis import BlockAxis
from symfwi.schemes.sbp.grid import BlockGrid


@dataclass(frozen=True)
class Closure:
    """The rows of a derivative that differ from the interior stencil."""

    axis: int
    from_half: bool

    def entries(self, grid: BlockGrid) -> Entries:
        along = grid.axes[self.axis]
        rows, columns, values = along.derivative(self.from_half)
        in_closure = along.metric(not self.from_half)[rows] == 0
        closure = Entries(rows, columns, grid.length * values).where(in_closure)
        return on_lines(grid.shape, self.axis, closure)


@dataclass(frozen=True)
class Restriction:
    """The matrix E that picks a field's values on the ends, `signed` by the outward normal."""

    axis: int
    half: bool
    signed: bool

    def entries(self, grid: BlockGrid) -> Entries:
        along = grid.axes[self.axis]
        signs = _signs(along, self.signed)
        picks = Entries(along.nodes.ends, along.subgrid(self.half).ends, signs)
        return on_lines(grid.shape, self.axis, picks)


@dataclass(frozen=True)
class Lift:
    """The way back from a `Restriction` E, over the norm: `H⁻¹ Eᵀ`."""

    axis: int
    half: bool
    signed: bool

    def entries(self, grid: BlockGrid) -> Entries:
        along = grid.axes[self.axis]
        subgrid = along.subgrid(self.half)
        gains = _signs(along, self.signed) * grid.length / subgrid.norm[subgrid.ends]
        return on_lines(grid.shape, self.axis, Entries(subgrid.ends, along.nodes.ends, gains))


@dataclass(frozen=True)
class SumOfBothSides:
    """A value on each end, plus the one across an interface."""

    axis: int

    def entries(self, grid: BlockGrid) -> Entries:
        along = grid.axes[self.axis]
        here, across = _interface_nodes(along)
        rows = np.r_[along.nodes.ends, here]
        columns = np.r_[along.nodes.ends, across]
        return on_lines(grid.shape, self.axis, Entries(rows, columns, np.ones(len(rows))))


@dataclass(frozen=True)
class NodesAcross:
    """For each node of the last axis, the one across an interface, or else itself."""

    def values(self, grid: BlockGrid) -> NDArray:
        here, across = _interface_nodes(grid.axes[-1])
        table = np.arange(grid.shape[-1])
        table[here] = across
        return table


@dataclass(frozen=True)
class TargetShares:
    """The share s of `penalties.py`: `low` and `high` on an axis's faces, and 1 on interfaces."""

    axis: int
    low: float
    high: float

    def values(self, grid: BlockGrid) -> NDArray:
        ends = grid.axes[self.axis].nodes.ends
        shares = np.zeros(grid.shape[self.axis])
        shares[ends] = 1.0
        shares[ends[0]] = self.low
        shares[ends[-1]] = self.high
        return shares.reshape([-1 if axis == self.axis else 1 for axis in range(grid.ndim)])


def _signs(along: BlockAxis, signed: bool) -> NDArray:
    """The outward normal on each end, or ones."""
    return np.tile([-1.0 if signed else 1.0, 1.0], len(along.cell_sizes))


def _interface_nodes(along: BlockAxis) -> tuple[NDArray, NDArray]:
    """The end nodes that lie on interfaces, and for each the other block's node there."""
    nodes = along.nodes.ends[1:-1]
    return nodes, nodes.reshape(-1, 2)[:, ::-1].ravel()
