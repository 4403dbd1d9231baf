"""The box of cells that matters at each step of a shot.

A cell matters once a wave can have come from a source, and while one can still go to a receiver.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import VECTOR, Grid
from symfwi.discrete.interpolation import HALF_WIDTH
from symfwi.schemes.staggered.ground import rows_near_ground

# Waves on a grid run a little ahead of their speed, by this factor at most.
_HASTE = 1.1
# Their front is smeared over this many cells.
_SMEAR = 8
# Speeds are kept as maxima over blocks of this many cells.
_BLOCK = 4
_MOST_BOXES = 400

# The first and the last cell along each axis.
_Box = list[list[float]]


class BoxFronts:
    """Bounds on how far waves spread in a medium.

    `speeds` gives for each axis the fastest in each cell of the `model_rows` of the grid's part, in
    m/s, and `dt` the time step in seconds.
    """

    def __init__(
        self,
        grid: Grid,
        origin: tuple[float, ...],
        surface: NDArray | None,
        speeds: Sequence[NDArray],
        dt: float,
    ) -> None:
        self._grid = grid
        self._origin = origin
        self._deepest_ground = 0 if surface is None else int(surface.max())
        # An isotropic medium has one array for all axes.
        distinct = {id(speed): speed for speed in speeds}
        coarse = {key: _coarse_speeds(grid, speed) for key, speed in distinct.items()}
        # In cells per step.
        self._paces = [
            _HASTE * dt / size * coarse[id(speed)] for speed, size in zip(speeds, grid.spacing)
        ]
        self._grown = lru_cache(maxsize=4)(self._grow)

    def windows(self, sources: NDArray, receivers: NDArray, steps: int) -> NDArray:
        outgoing = self._reachable(sources, steps)
        incoming = self._reachable(receivers, steps)[::-1]
        last_cell = np.array(self._grid.shape) - 1
        low = np.maximum(np.maximum(outgoing[..., 0], incoming[..., 0]), 0)
        high = np.minimum(np.minimum(outgoing[..., 1], incoming[..., 1]), last_cell)
        empty = (low > high).any(axis=1)
        low[:, -1], high[:, -1] = self._widened_rows(low[:, -1], high[:, -1])
        high[empty] = low[empty] - 1
        return np.stack([low, high], axis=-1)

    def _reachable(self, positions: NDArray, steps: int) -> NDArray:
        """The box that waves from some positions can fill, indexed [step, axis, first or last]."""
        cells = (positions - self._origin) / self._grid.spacing
        first = np.floor(cells.min(axis=0)) - HALF_WIDTH
        last = np.ceil(cells.max(axis=0)) + HALF_WIDTH
        times, boxes = self._grown(tuple(zip(first, last)))
        faces = boxes.reshape(len(times), -1).T
        by_step = [np.interp(np.arange(steps), times, face) for face in faces]
        windows = np.rint(np.transpose(by_step).reshape(steps, -1, 2)).astype(int)
        return windows + np.array([-1, 1]) * (_SMEAR + self._grid.radius)

    def _grow(self, start: tuple[tuple[float, float], ...]) -> tuple[NDArray, NDArray]:
        """Move each face of a box at the fastest speed that it meets, until the box is the grid.

        Returns some times in steps, and the box at each, indexed [time, axis, first or last].
        """
        shape = self._grid.shape
        fastest = [float(pace.max()) for pace in self._paces]
        interval = max(2 * _BLOCK, max(shape) / 40) / max(fastest)
        box = [list(ends) for ends in start]
        boxes = [box]
        while len(boxes) < _MOST_BOXES and not _covers(box, shape):
            box = self._advanced(box, fastest, interval)
            boxes.append(box)
        boxes.append([[min(first, 0), max(last, size)] for (first, last), size in zip(box, shape)])
        return interval * np.arange(len(boxes)), np.array(boxes)

    def _advanced(self, box: _Box, fastest: list[float], interval: float) -> _Box:
        """A box after an interval in steps, given the fastest pace anywhere along each axis."""
        bound = [
            [first - pace * interval, last + pace * interval]
            for (first, last), pace in zip(box, fastest)
        ]
        advanced = [list(ends) for ends in box]
        for axis in range(len(box)):
            for side, outward in enumerate((-1, 1)):
                # All that this face can sweep in the interval.
                slab = list(bound)
                slab[axis] = sorted((box[axis][side], bound[axis][side]))
                advanced[axis][side] += outward * self._fastest_in(slab, axis) * interval
        return advanced

    def _fastest_in(self, box: _Box, axis: int) -> float:
        """The fastest pace along an axis within a box."""
        blocks = []
        for ends, size in zip(box, self._grid.shape):
            first, last = (int(min(max(end, 0), size - 1)) // _BLOCK for end in ends)
            blocks.append(slice(first, last + 1))
        return float(self._paces[axis][tuple(blocks)].max())

    def _widened_rows(self, first: NDArray, last: NDArray) -> tuple[NDArray, NDArray]:
        """Each step's first and last row, widened to what the kernels can cut."""
        grid = self._grid
        faces = grid.faces
        top, bottom = faces.sides[-1]
        last_row = grid.shape[-1] - 1
        # Sparse entries are cut along the outer axes alone, so rows must cover the walls they meet.
        side_walls = any(faces.reflects(axis) for axis in range(grid.ndim - 1))
        if side_walls or faces.ground is not None or isinstance(top, Wall):
            first = np.zeros_like(first)
            last = np.maximum(last, rows_near_ground(self._deepest_ground, grid.radius))
        if side_walls or isinstance(bottom, Wall):
            last = np.full_like(last, last_row)
        # Rows come in whole vectors.
        return first - first % VECTOR, np.minimum(last | (VECTOR - 1), last_row)


def _covers(box: _Box, shape: tuple[int, ...]) -> bool:
    return all(first <= 0 and last >= size - 1 for (first, last), size in zip(box, shape))


def _coarse_speeds(grid: Grid, speeds: NDArray) -> NDArray:
    """The largest speed in each block of the whole grid, from those of each process's part."""
    part = grid.part
    owned = part.owned(part.grid.extend(speeds))
    first, lead = divmod(part.division.owned.start, _BLOCK)
    if lead:
        owned = np.pad(owned, [(lead, 0)] + [(0, 0)] * (grid.ndim - 1))
    blocks = _coarse_maximum(owned)
    whole = np.zeros((math.ceil(grid.shape[0] / _BLOCK), *blocks.shape[1:]), blocks.dtype)
    whole[first : first + len(blocks)] = blocks
    return part.division.maximum(whole)


def _coarse_maximum(array: NDArray) -> NDArray:
    """The largest value in each block of cells."""
    for axis in range(array.ndim):
        lines = np.moveaxis(array, axis, 0)
        largest = lines[::_BLOCK].copy(order="K")
        for start in range(1, _BLOCK):
            cells = lines[start::_BLOCK]
            np.maximum(largest[: len(cells)], cells, out=largest[: len(cells)])
        array = np.moveaxis(largest, 0, axis)
    return array
