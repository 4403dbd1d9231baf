"""Where the cells of a grid lie in a kernel's arrays."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.slabs import Slabs, overlap
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.fitting import Fit
from symfwi.backend.tuned.program import STATE, Program, memory_arena, strip_axis
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.grid import VECTOR, Grid

# From this many cells on, a binary of the grid's own repays the compiler within a few shots.
_LARGE = 10**5


class Layout:
    """Planes with a halo of zeros, and rows that start on a vector boundary.

    The halo before each row also serves as the one after the row before. The outer extents are odd,
    and no row is a multiple of 16 vectors, so that neighbours fall on different cache sets.

    Attributes:
        held: The cells of the grid's first axis that the arrays have. With `slabs`, not all.
        extent: The number of held cells along each axis.
        widest: The most cells of the first axis that any rank holds.
        span: The cells that a kernel may cover along each axis, on all ranks together.
        offsets: The position in a plane of the first held cell, along each axis.
        origins: The position of the grid's first cell, which need not be held.
        interior: The held cells of a plane, as slices.
        shape: The shape of a whole plane, which has `cells` cells.
        strips: For each axis and side, the first and last position of the strip, and its shift
            into a memory plane.
    """

    def __init__(self, grid: Grid, slabs: Slabs | None = None) -> None:
        self.grid = grid
        self.slabs = slabs
        self.held = slabs.held if slabs else range(grid.shape[0])
        self.extent = (len(self.held), *grid.shape[1:])
        self.widest = slabs.widest if slabs else grid.shape[0]
        self.span = grid.shape
        self.offsets = (grid.radius,) * (grid.ndim - 1) + (VECTOR,)
        self.origins = np.array(self.offsets)
        self.origins[0] -= self.held.start
        self.interior = tuple(slice(low, low + n) for low, n in zip(self.offsets, self.extent))
        counts = (self.widest, *grid.shape[1:])
        self.shape = tuple(self._padded(axis, count) for axis, count in enumerate(counts))
        self.cells = math.prod(self.shape)
        self.strips = np.zeros((grid.ndim, 2, 3), np.int32)
        self._memory_lengths = [self._place_strips(axis) for axis in range(grid.ndim)]

    def plane(self, arena: str) -> tuple[int, ...]:
        """The shape of one plane of an arena."""
        axis = strip_axis(arena)
        shape = list(self.shape)
        if axis is not None:
            shape[axis] = self._memory_lengths[axis]
        return tuple(shape)

    def arenas(self, program: Program) -> dict[str, tuple[int, ...]]:
        """The shapes of the arrays that hold a program's state."""
        names = (STATE, *map(memory_arena, range(program.ndim)))
        return {name: (program.planes(name), *self.plane(name)) for name in names}

    @cached_property
    def fit(self) -> Fit:
        """What a binary for this layout may take for granted."""
        whole_rows = self.span[-1] % VECTOR == 0
        if self.grid.ndim == 1 or self.cells < _LARGE:
            return Fit(whole_rows)
        names = (tables.MEDIUM, STATE, *map(memory_arena, range(self.grid.ndim)))
        planes = tuple((name, self.plane(name)) for name in names)
        return Fit(whole_rows, planes, tuple(self.strips.ravel().tolist()))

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
        """Set one plane from values on the held cells. Returns a view of them, if there is one."""
        arena[plane][self.interior] = values
        return self.read(arena, plane)

    def largest(self, arena: Any) -> NDArray:
        """The size of each plane's values."""
        planes = (np.asarray(arena[k]) for k in range(len(arena)))
        return np.array([max(plane.max(), -plane.min()) for plane in planes], float)

    def rows(self, arena: str, plane: Any, rows: range) -> list[Any]:
        """The parts of an arena's plane that hold some rows of the first axis."""
        wanted = range(rows.start + self.origins[0], rows.stop + self.origins[0])
        if strip_axis(arena) != 0:
            return [plane[wanted.start : wanted.stop]]
        views = []
        for first, last, shift in self.strips[0]:
            if shared := overlap(wanted, range(first, last + 1)):
                views.append(plane[shared.start + shift : shared.stop + shift])
        return views

    def held_windows(self, windows: NDArray) -> NDArray:
        """Windows of the grid's cells [step, axis, end] as positions, cut to the held cells."""
        positions = windows + self.origins[:, None]
        held = self.interior[0]
        positions[:, 0, tables.FIRST] = np.maximum(positions[:, 0, tables.FIRST], held.start)
        positions[:, 0, tables.LAST] = np.minimum(positions[:, 0, tables.LAST], held.stop - 1)
        return positions

    def holds(self, cells: NDArray, zone: int | None, *, owned: bool = False) -> NDArray:
        """Which numbered cells lie in the arrays and in any zone; with `owned`, not as ghosts."""
        rows = self.slabs.owned if self.slabs and owned else self.held
        stride = self.grid.strides[0]
        return (cells >= rows.start * stride) & (cells < rows.stop * stride)

    def positions(self, cells: NDArray) -> list[NDArray]:
        """The position of numbered cells along each axis of a whole plane."""
        return [self.grid.index(cells, axis) + origin for axis, origin in enumerate(self.origins)]

    def locate(self, arena: str, cells: NDArray) -> NDArray:
        """The index of numbered cells in a flattened plane, or -1 if the arena lacks them."""
        positions = self.positions(cells)
        held = np.ones(len(cells), bool)
        axis = strip_axis(arena)
        if axis is not None:
            along = positions[axis]
            inside = [(first <= along) & (along <= last) for first, last, _ in self.strips[axis]]
            shifted = [along + shift for _, _, shift in self.strips[axis]]
            held = inside[0] | inside[1]
            positions[axis] = np.select(inside, shifted)
        return np.where(held, np.ravel_multi_index(tuple(positions), self.plane(arena)), -1)

    def _place_strips(self, axis: int) -> int:
        """Fill in an axis's `strips`, and return the length of a memory plane that holds both."""
        halo = self.offsets[axis]
        origin = self.origins[axis]
        start = halo
        for side, (first, stop) in enumerate(self._strip_ranges(axis)):
            self.strips[axis, side] = first + origin, stop - 1 + origin, start - first - origin
            start += self._rounded_up(axis, stop - first) + halo
        return self._padded(axis, start - 2 * halo)

    def _strip_ranges(self, axis: int) -> list[tuple[int, int]]:
        """The start and stop of an axis's two strips. If they would overlap, the first has all."""
        count = self.grid.shape[axis]
        margin = self.grid.pad + self.grid.radius
        low, high = self.grid.faces.sides[axis]
        low_stop = 0
        if isinstance(low, Layer):
            low_stop = self._rounded_up(axis, low.width + margin)
        high_start = count
        if isinstance(high, Layer):
            high_start = self._rounded_down(axis, count - 1 - high.width - margin)
        if low_stop > high_start:
            return [(0, count), (count, count)]
        return [(0, low_stop), (high_start, count)]

    def _rounded_up(self, axis: int, count: int) -> int:
        """Along the last axis, cells come in whole vectors."""
        return VECTOR * math.ceil(count / VECTOR) if axis == self.grid.ndim - 1 else count

    def _rounded_down(self, axis: int, count: int) -> int:
        return -self._rounded_up(axis, -count)

    def _padded(self, axis: int, count: int) -> int:
        """The length of a plane's axis that holds some cells and their halo."""
        if axis < self.grid.ndim - 1:
            return _odd(count + 2 * self.offsets[axis])
        # In 1D no next row lends its halo.
        halo_vectors = 2 if axis == 0 else 1
        vectors = math.ceil(count / VECTOR) + halo_vectors
        return VECTOR * (vectors if vectors % 16 else vectors + 1)


def _odd(count: int) -> int:
    return count if count % 2 else count + 1
