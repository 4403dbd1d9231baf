"""Where the elements of a mesh lie in a kernel's arrays."""

from __future__ import annotations

import math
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
        block_counts = [math.ceil(len(zone) / VECTOR) for zone in joins.zones]
        self._first_blocks = np.cumsum([1, *block_counts])
        places = [
            VECTOR * first + np.arange(len(zone))
            for first, zone in zip(self._first_blocks, joins.zones)
        ]
        self._places = np.concatenate(places)
        self._neighbours = self._places[joins.neighbours]
        self._sides = joins.sides
        self.cells = VECTOR * int(self._first_blocks[-1])
        self.shape = (self.cells,)
        self.widest = self.cells - VECTOR
        self.extent = self.span = (self.widest,)
        self.interior = (slice(VECTOR, self.cells),)

    def tables(self, program: Program) -> dict[str, NDArray]:
        """A face on the boundary reads the first block."""
        beyond = self.address(
            STATE, program.planes(STATE), self._sides * program.face_stride, self._neighbours
        )
        table = np.zeros((len(beyond), self.cells), np.int32)
        table[:, self._places] = np.where(self._sides < 0, 0, beyond)
        zones = np.column_stack([self._first_blocks[:-1], self._first_blocks[1:] - 1])
        return {tables.NEIGHBOURS: table, tables.ZONES: zones.astype(np.int32)}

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
