"""Where the elements of a mesh lie in a kernel's arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.slabs import Slabs
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import STATE, Program
from symfwi.discrete.grid import VECTOR, Connectivity, Grid


class MeshLayout(Layout):
    """Blocks of one vector of elements, each with all its planes together: [block, plane, lane].

    An element has hundreds of values. In planes of their own they would be as many streams, which
    no processor's prefetching follows. Each zone starts a block, and the first block stays zero.
    """

    def __init__(self, grid: Grid, joins: Connectivity) -> None:
        super().__init__(grid)
        self._zones = joins.zones
        self._firsts = np.cumsum([1, *(-(-len(zone) // VECTOR) for zone in joins.zones)])
        self._places = np.concatenate(
            [
                VECTOR * first + np.arange(len(zone))
                for first, zone in zip(self._firsts, joins.zones)
            ]
        )
        self.cells = VECTOR * int(self._firsts[-1])
        self.shape, self.widest = (self.cells,), self.cells - VECTOR
        self.extent = self.span = (self.widest,)
        self.interior = (slice(VECTOR, self.cells),)
        self._neighbours, self._sides = self._places[joins.neighbours], joins.sides

    def tables(self, program: Program) -> dict[str, NDArray]:
        """A face on the boundary reads the first block."""
        beyond = self.address(
            STATE, program.planes(STATE), self._sides * program.face_stride, self._neighbours
        )
        table = np.zeros((len(beyond), self.cells), np.int32)
        table[:, self._places] = np.where(self._sides < 0, 0, beyond)
        zones = np.column_stack([self._firsts[:-1], self._firsts[1:] - 1]).astype(np.int32)
        return {tables.NEIGHBOURS: table, tables.ZONES: zones}

    def address(self, arena: str, planes: int, plane: NDArray, local: NDArray) -> NDArray:
        return (local // VECTOR * planes + plane) * VECTOR + local % VECTOR

    def read(self, arena: Any, plane: int) -> NDArray:
        return self._blocks(arena)[:, plane].ravel()[self._places]

    def write(self, arena: NDArray, plane: int, values: NDArray) -> None:
        self._blocks(arena)[self._places // VECTOR, plane, self._places % VECTOR] = values

    def largest(self, arena: Any) -> NDArray:
        return np.abs(self._blocks(arena)).max(axis=0).max(axis=1)

    def holds(self, cells: NDArray, zone: int | None, *, owned: bool = False) -> NDArray:
        rows = self.held if zone is None else self._zones[zone]
        return (cells >= rows.start) & (cells < rows.stop)

    def positions(self, cells: NDArray) -> list[NDArray]:
        return [self._places[cells]]

    def _blocks(self, arena: Any) -> NDArray:
        return np.asarray(arena).reshape(-1, len(arena), VECTOR)


def layout_of(grid: Grid, slabs: Slabs | None) -> Layout:
    """The layout that suits a grid: rows for stencils, or blocks for cells with neighbours."""
    if grid.connectivity is None:
        return Layout(grid, slabs)
    return MeshLayout(grid, grid.connectivity)
