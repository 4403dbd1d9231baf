"""The box of cells that matters at each step of a shot.

A cell matters once a wave can have come from a source, and while one can still go to a receiver.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import VECTOR, Grid
from symfwi.discrete.interpolation import HALF_WIDTH

# Waves on a grid run a little ahead of their speed, and their front is smeared over some cells.
_HASTE, _SMEAR = 1.1, 8
# Speeds are kept as maxima over blocks of this many cells.
_BLOCK = 4


class BoxFronts:
    """Bounds on how far waves spread in a medium.

    `paces` gives for each axis the fastest speed in each of the model's cells, in cells per step.
    """

    def __init__(
        self, grid: Grid, origin: tuple[float, ...], surface: NDArray | None, paces: list[NDArray]
    ) -> None:
        self._grid = grid
        self._origin = origin
        self._deepest_ground = 0 if surface is None else int(surface.max())
        self._paces = [
            _coarse_maximum(grid.extend(_HASTE * pace.astype(np.float32))) for pace in paces
        ]
        self._grown = lru_cache(maxsize=4)(self._grow)

    def windows(self, sources: NDArray, receivers: NDArray, steps: int) -> NDArray:
        outgoing = self._reachable(sources, steps)
        incoming = self._reachable(receivers, steps)[::-1]
        return _overlap(self._grid, self._deepest_ground, outgoing, incoming)

    def _reachable(self, positions: NDArray, steps: int) -> NDArray:
        """The box that waves from some positions can fill, indexed [step, axis, first or last]."""
        cells = (positions - self._origin) / self._grid.spacing
        ends = np.floor(cells.min(axis=0)) - HALF_WIDTH, np.ceil(cells.max(axis=0)) + HALF_WIDTH
        times, boxes = self._grown(tuple(zip(*ends)))
        lines = [
            np.interp(np.arange(steps), times, line) for line in boxes.reshape(len(times), -1).T
        ]
        windows = np.rint(np.transpose(lines).reshape(steps, -1, 2)).astype(int)
        return windows + np.array([-1, 1]) * (_SMEAR + self._grid.radius)

    def _grow(self, start: tuple[tuple[float, float], ...]) -> tuple[NDArray, NDArray]:
        """Move each face of a box at the fastest speed that it meets, until the box is the grid."""
        shape, fastest = self._grid.shape, [float(pace.max()) for pace in self._paces]
        stride = max(2 * _BLOCK, max(shape) / 40) / max(fastest)
        boxes = [[list(pair) for pair in start]]
        while len(boxes) < 400 and any(a > 0 or b < n - 1 for (a, b), n in zip(boxes[-1], shape)):
            box = boxes[-1]
            outer = [(a - v * stride, b + v * stride) for (a, b), v in zip(box, fastest)]
            boxes.append([list(pair) for pair in box])
            for axis, side in itertools.product(range(len(shape)), (0, 1)):
                slab = [
                    *outer[:axis],
                    sorted((box[axis][side], outer[axis][side])),
                    *outer[axis + 1 :],
                ]
                blocks = [
                    [int(min(max(end, 0), n - 1)) // _BLOCK for end in pair]
                    for pair, n in zip(slab, shape)
                ]
                pace = float(self._paces[axis][tuple(slice(a, b + 1) for a, b in blocks)].max())
                boxes[-1][axis][side] += (2 * side - 1) * pace * stride
        boxes.append([[min(a, 0), max(b, n)] for (a, b), n in zip(boxes[-1], shape)])
        return stride * np.arange(len(boxes)), np.array(boxes)


def _overlap(grid: Grid, deepest: int, *windows: NDArray) -> NDArray:
    """The common part of some windows, widened to what the kernels can cut.

    `deepest` is the lowest row that the ground reaches.
    """
    top = np.array(grid.shape) - 1
    low = np.maximum(np.max([w[..., 0] for w in windows], axis=0), 0)
    high = np.minimum(np.min([w[..., 1] for w in windows], axis=0), top)
    empty = (low > high).any(axis=1)
    faces, last = grid.faces, grid.ndim - 1
    # Sparse entries are cut along the outer axes alone, so rows must cover the walls they meet.
    if any(faces.reflects(axis) for axis in range(last)):
        low[:, last], high[:, last] = 0, top[last]
    if faces.ground is not None or isinstance(faces.sides[last][0], Wall):
        low[:, last] = 0
        high[:, last] = np.clip(high[:, last], min(deepest + 3 * grid.radius + 4, top[last]), None)
    if isinstance(faces.sides[last][1], Wall):
        high[:, last] = top[last]
    low[:, last] -= low[:, last] % VECTOR
    high[:, last] = np.minimum(high[:, last] | (VECTOR - 1), top[last])
    high[empty] = low[empty] - 1
    return np.stack([low, high], axis=-1)


def _coarse_maximum(array: NDArray) -> NDArray:
    for axis in range(array.ndim):
        array = np.maximum.reduceat(array, np.arange(0, array.shape[axis], _BLOCK), axis)
    return array
