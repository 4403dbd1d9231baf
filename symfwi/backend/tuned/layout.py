"""Where the cells of a grid lie in a kernel's arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.slabs import Slabs, overlap
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.program import STATE, Program, memory_arena, strip_axis
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.grid import VECTOR, Grid


class Layout:
    """Planes with a halo of zeros, and rows that start on a vector boundary.

    The halo before each row also serves as the one after the row before. Every extent is an odd
    number of rows or vectors, so that neighbouring rows and planes fall on different cache sets.
    With `slabs`, the arrays have only the `held` rows of the first axis.
    """

    def __init__(self, grid: Grid, slabs: Slabs | None = None) -> None:
        self.grid, self.slabs = grid, slabs
        self.held = slabs.held if slabs else range(grid.shape[0])
        self.extent = (len(self.held), *grid.shape[1:])
        self.widest = slabs.widest if slabs else grid.shape[0]
        # The cells that a kernel may cover, on all ranks together.
        self.span = grid.shape
        self.offsets = (*[grid.radius] * (grid.ndim - 1), VECTOR)
        self.interior = tuple(slice(o, o + n) for o, n in zip(self.offsets, self.extent))
        # The position of the grid's first cell along each axis, which need not be held.
        self.origins = np.array(self.offsets) - self.held.start * (np.arange(grid.ndim) == 0)
        self.shape = tuple(
            self._extent(axis, n) for axis, n in enumerate((self.widest, *grid.shape[1:]))
        )
        self.cells = math.prod(self.shape)
        # For each axis and side: the first and last position, and the shift into a memory plane.
        self.strips = np.zeros((grid.ndim, 2, 3), np.int32)
        self._memory = []
        for axis, (offset, origin) in enumerate(zip(self.offsets, self.origins)):
            start = offset
            for side, (first, stop) in enumerate(self._strip_ranges(axis)):
                self.strips[axis, side] = first + origin, stop - 1 + origin, start - first - origin
                start += self._rounded(axis, stop - first) + offset
            self._memory.append(self._extent(axis, start - 2 * offset))

    def plane(self, arena: str) -> tuple[int, ...]:
        """The shape of one plane of an arena."""
        axis = strip_axis(arena)
        return tuple(self._memory[a] if a == axis else n for a, n in enumerate(self.shape))

    def arenas(self, program: Program) -> dict[str, tuple[int, ...]]:
        """The shapes of the arrays that hold a program's state."""
        names = (STATE, *map(memory_arena, range(program.ndim)))
        return {name: (program.planes(name), *self.plane(name)) for name in names}

    def size(self, program: Program) -> int:
        """The number of values in a program's state."""
        return sum(map(math.prod, self.arenas(program).values()))

    def tables(self, program: Program) -> dict[str, NDArray]:
        """The arrays by which a kernel finds its way around."""
        return {tables.STRIPS: self.strips}

    def address(self, arena: str, planes: int, plane: NDArray, local: NDArray) -> NDArray:
        """The index in an arena of some planes, from a plane and what `locate` gives."""
        return plane * math.prod(self.plane(arena)) + local

    def read(self, arena: Any, plane: int) -> NDArray:
        """The held cells of one plane of the state or the medium. This may be a view."""
        return np.asarray(arena[plane])[self.interior]

    def write(self, arena: NDArray, plane: int, values: NDArray) -> NDArray | None:
        """Set one plane from values on the grid. Returns a view of them, if there is one."""
        arena[plane][self.interior] = np.broadcast_to(values, self.grid.shape)[
            self.held.start : self.held.stop
        ]
        return None if self.slabs else self.read(arena, plane)

    def largest(self, arena: Any) -> NDArray:
        """The size of each plane's values."""
        planes = (np.asarray(arena[k]) for k in range(len(arena)))
        return np.array([max(plane.max(), -plane.min()) for plane in planes], float)

    def rows(self, arena: str, plane: Any, rows: range) -> list[Any]:
        """The parts of an arena's plane that hold some rows of the first axis."""
        wanted = range(rows.start + self.origins[0], rows.stop + self.origins[0])
        if strip_axis(arena) != 0:
            return [plane[wanted.start : wanted.stop]]
        parts = [(overlap(wanted, range(a, b + 1)), shift) for a, b, shift in self.strips[0]]
        return [plane[part.start + shift : part.stop + shift] for part, shift in parts if part]

    def holds(self, cells: NDArray, zone: int | None, *, owned: bool = False) -> NDArray:
        """Which numbered cells lie in the arrays and in any zone; with `owned`, not as ghosts."""
        rows = self.slabs.owned if self.slabs and owned else self.held
        return (cells >= rows.start * self.grid.strides[0]) & (
            cells < rows.stop * self.grid.strides[0]
        )

    def positions(self, cells: NDArray) -> list[NDArray]:
        """The position of numbered cells along each axis of a whole plane."""
        return [self.grid.index(cells, axis) + origin for axis, origin in enumerate(self.origins)]

    def locate(self, arena: str, cells: NDArray) -> NDArray:
        """The index of numbered cells in a flattened plane, or -1 if the arena lacks them."""
        positions, held = self.positions(cells), np.ones(len(cells), bool)
        if (axis := strip_axis(arena)) is not None:
            along = positions[axis]
            inside = [(first <= along) & (along <= last) for first, last, _ in self.strips[axis]]
            held = inside[0] | inside[1]
            positions[axis] = np.select(inside, [along + s for s in self.strips[axis, :, 2]])
        return np.where(held, np.ravel_multi_index(tuple(positions), self.plane(arena)), -1)

    def _strip_ranges(self, axis: int) -> list[tuple[int, int]]:
        grid, n = self.grid, self.grid.shape[axis]
        low, high = grid.faces.sides[axis]
        stop = (
            self._rounded(axis, low.width + grid.pad + grid.radius) if isinstance(low, Layer) else 0
        )
        first = n
        if isinstance(high, Layer):
            first = -self._rounded(axis, -(n - 1 - high.width - grid.pad - grid.radius))
        return [(0, stop), (first, n)] if stop <= first else [(0, n), (n, n)]

    def _rounded(self, axis: int, count: int) -> int:
        return VECTOR * math.ceil(count / VECTOR) if axis == self.grid.ndim - 1 else count

    def _extent(self, axis: int, count: int) -> int:
        if axis < self.grid.ndim - 1:
            return (count + 2 * self.offsets[axis]) | 1
        return VECTOR * ((math.ceil(count / VECTOR) + 1 + (axis == 0)) | 1)
