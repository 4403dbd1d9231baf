"""Where the cells of a grid lie in a kernel's arrays."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.program import STATE, Program, memory_arena, strip_axis
from symfwi.discrete.absorbing import CPML
from symfwi.discrete.grid import VECTOR, Grid


class Layout:
    """Planes with a halo of zeros, and rows that start on a vector boundary.

    The halo before each row also serves as the one after the row before. Every extent is an odd
    number of rows or vectors, so that neighbouring rows and planes fall on different cache sets.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.offsets = (*[grid.radius] * (grid.ndim - 1), VECTOR)
        self.interior = tuple(slice(o, o + n) for o, n in zip(self.offsets, grid.shape))
        self.shape = tuple(self._extent(axis, n) for axis, n in enumerate(grid.shape))
        self.cells = math.prod(self.shape)
        # For each axis and side: the first and last position, and the shift into a memory plane.
        self.strips = np.zeros((grid.ndim, 2, 3), np.int32)
        self._memory = []
        for axis, offset in enumerate(self.offsets):
            start = offset
            for side, (first, stop) in enumerate(self._strip_ranges(axis)):
                self.strips[axis, side] = first + offset, stop - 1 + offset, start - first - offset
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

    def positions(self, cells: NDArray) -> list[NDArray]:
        """The position of numbered cells along each axis of a whole plane."""
        return [self.grid.index(cells, axis) + offset for axis, offset in enumerate(self.offsets)]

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
        stop = self._rounded(axis, low.width + grid.radius) if isinstance(low, CPML) else 0
        first = n
        if isinstance(high, CPML):
            first = -self._rounded(axis, -(n - 1 - high.width - grid.radius))
        return [(0, stop), (first, n)] if stop <= first else [(0, n), (n, n)]

    def _rounded(self, axis: int, count: int) -> int:
        return VECTOR * math.ceil(count / VECTOR) if axis == self.grid.ndim - 1 else count

    def _extent(self, axis: int, count: int) -> int:
        if axis < self.grid.ndim - 1:
            return (count + 2 * self.offsets[axis]) | 1
        return VECTOR * ((math.ceil(count / VECTOR) + 1 + (axis == 0)) | 1)


class Buffers:
    """Aligned memory that is handed out again and again, because fresh pages are slow to touch."""

    def __init__(self) -> None:
        self._memory: dict[str, NDArray] = {}

    def take(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, *, clear: bool = True
    ) -> NDArray:
        """An array that stays valid until its name is taken again."""
        size = math.prod(shape) * dtype.itemsize
        if name not in self._memory or len(self._memory[name]) < size + 64:
            self._memory.pop(name, None)
            self._memory[name], clear = np.zeros(size + 64, np.uint8), False
        memory = self._memory[name]
        array = memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
        if clear:
            array.fill(0)
        return array

    @property
    def nbytes(self) -> int:
        return sum(len(memory) for memory in self._memory.values())
