"""The box of cells that matters at each step of a shot.

A cell matters once a wave can have come from a source, and while one can still go to a receiver.
"""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries import Wall
from symfwi.discrete.grid import VECTOR, Grid

# Waves on a grid run a little ahead of their speed, and their front is smeared over some cells.
_HASTE, _SMEAR = float(os.environ.get("HASTE", 1.1)), int(os.environ.get("SMEAR", 8))
_STRIDE = 8


def whole_grid(grid: Grid, steps: int) -> NDArray:
    """Windows that skip nothing, indexed [step, axis, first or last]."""
    return np.broadcast_to([[0, n - 1] for n in grid.shape], (steps, grid.ndim, 2))


def reachable(grid: Grid, paces: list[NDArray], cells: NDArray, steps: int) -> NDArray:
    """The box that waves from some cells can fill, step by step.

    `paces` gives for each axis the fastest speed in each of the grid's cells, in cells per step.
    """
    shape = np.array(grid.shape)
    if not len(cells):
        return whole_grid(grid, steps)
    index = np.array(np.unravel_index(cells, grid.shape))
    box = np.column_stack([index.min(axis=1), index.max(axis=1)]) + np.array([-1.0, 1.0])
    fastest = _HASTE * np.array([pace.max() for pace in paces])
    stride = max(int(_STRIDE / fastest.max()), 1)
    boxes = [box]
    while len(boxes) <= -(-steps // stride) and ((box[:, 0] > 0) | (box[:, 1] < shape - 1)).any():
        outer = np.clip(
            box + np.outer(fastest * stride + 1, [-1, 1]), 0, shape[:, None] - 1
        ).astype(int)
        box = box.copy()
        for axis, side in np.ndindex(grid.ndim, 2):
            slab = outer.copy()
            slab[axis, 1 - side] = np.clip(box[axis, side] + 1 - 2 * side, *outer[axis])
            pace = paces[axis][tuple(slice(low, high + 1) for low, high in slab)].max()
            box[axis, side] += (2 * side - 1) * _HASTE * pace * stride
        boxes.append(box)
    knots = np.array(boxes).reshape(len(boxes), -1)
    lines = [np.interp(np.arange(steps), stride * np.arange(len(boxes)), knot) for knot in knots.T]
    windows = np.rint(np.transpose(lines).reshape(steps, grid.ndim, 2)).astype(int)
    return windows + np.array([-1, 1]) * (_SMEAR + grid.radius)


def overlap(grid: Grid, *windows: NDArray) -> NDArray:
    """The common part of some windows, widened to what the kernels can cut."""
    top = np.array(grid.shape) - 1
    low = np.maximum(np.max([w[..., 0] for w in windows], axis=0), 0)
    high = np.minimum(np.min([w[..., 1] for w in windows], axis=0), top)
    empty = (low > high).any(axis=1)
    faces, last = grid.faces, grid.ndim - 1
    # Sparse entries are cut along the outer axes alone, so rows must cover the walls that they meet.
    if any(faces.reflects(axis) for axis in range(last)):
        low[:, last], high[:, last] = 0, top[last]
    if faces.ground is not None or isinstance(faces.sides[last][0], Wall):
        low[:, last], deepest = 0, 0 if grid.surface is None else int(grid.surface.max())
        high[:, last] = np.clip(high[:, last], min(deepest + 3 * grid.radius + 4, top[last]), None)
    if isinstance(faces.sides[last][1], Wall):
        high[:, last] = top[last]
    low[:, last] -= low[:, last] % VECTOR
    high[:, last] = np.minimum(high[:, last] | (VECTOR - 1), top[last])
    high[empty] = low[empty] - 1
    return np.stack([low, high], axis=-1)
