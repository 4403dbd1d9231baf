"""Order the work of many time steps so that it stays in the processor's cache.

A tile of the outer axes takes several steps before the next tile starts. With each traversal it
slides back by that traversal's reach, so all that it reads is just as far advanced as it must be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import STATE, Program
from symfwi.discrete.step import Kind

# The share of the cache that a tile's planes may fill.
_CACHE_SHARE = 0.55
# The width of a tile along an axis that is not cut, and the distance of traversals that never meet.
_UNCUT = 2**24
_NEVER = -(2**20)


@dataclass(frozen=True)
class Tiling:
    """The shape of a tile in space and time.

    Attributes:
        skews: The cells by which each traversal trails the tile, indexed [traversal, axis].
        advance: The cells by which the tile slides back in a whole step, along each outer axis.
        widths: The tile's cells along each outer axis.
        steps: The steps that a tile takes at once, which are called a block.
    """

    skews: NDArray
    advance: tuple[int, ...]
    widths: tuple[int, ...]
    steps: int

    @property
    def lead(self) -> int:
        """How many tiles along the first axis a block of steps must stay ahead of the next."""
        return 1 + math.ceil((self.steps + 1) * self.advance[0] / self.widths[0])


class Tasks(NamedTuple):
    """A kernel's task table, and each task's block of steps and its tile along the first axis."""

    table: NDArray
    blocks: NDArray
    tiles: NDArray


def choose_tiling(
    program: Program, layout: Layout, itemsize: int, sparse_reach: Sequence[NDArray], *, whole: bool
) -> Tiling:
    """The tiling of a program, or with `whole` one tile for all.

    `sparse_reach` is how far each traversal's sparse entries read.
    """
    outer_shape = layout.extent[:-1]
    skews, advance = _skews(program, sparse_reach)
    if whole:
        return Tiling(np.zeros_like(skews), (0,) * len(outer_shape), outer_shape, 1)

    planes = program.planes(STATE) + len(program.scales[Kind.MEDIUM])
    row_bytes = planes * layout.shape[-1] * itemsize
    rows_in_cache = _CACHE_SHARE * _cache_bytes() / row_bytes
    if not outer_shape or math.prod(outer_shape) <= rows_in_cache:
        return Tiling(skews, advance, outer_shape, 1)
    if len(outer_shape) == 1:
        widths = [max(int(rows_in_cache) - 2 * advance[0], 2 * advance[0], 4)]
        steps = 16
    else:
        widths = [8, 24]
        steps = 4
    for axis, cells in enumerate(outer_shape):
        # An axis that wraps cannot be cut: its traversals read from end to end.
        if 4 * advance[axis] >= cells:
            widths[axis] = _UNCUT
    return Tiling(skews, advance, tuple(widths), steps)


def list_tasks(tiling: Tiling, layout: Layout, steps: NDArray, windows: NDArray) -> Tasks:
    """The tasks of some steps: by block, then by tile, then by step, and only within the windows.

    `steps` holds the row, phase and slot of each step in turn, and `windows` its first and last
    position, indexed [step, axis, end].
    """
    ndim = layout.grid.ndim
    trail = tiling.skews[-1]
    tile_counts = []
    for axis, width in enumerate(tiling.widths):
        slide = (tiling.steps - 1) * tiling.advance[axis] + int(trail[axis])
        tile_counts.append(math.ceil((layout.extent[axis] + slide) / width))
    block_count = math.ceil(len(steps) / tiling.steps)
    indices = np.indices((block_count, *tile_counts, tiling.steps), np.int32)
    block, *tile, step_in_block = indices.reshape(ndim + 1, -1)

    step = block * tiling.steps + step_in_block
    keep = step < len(steps)
    step = np.minimum(step, len(steps) - 1)
    window_has_cells = np.diff(windows).min(axis=(1, 2)) >= 0
    keep &= window_has_cells[step]
    tile_lows = []
    for axis, width in enumerate(tiling.widths):
        low = layout.offsets[axis] + tile[axis] * width - step_in_block * tiling.advance[axis]
        keep &= low + width > windows[step, axis, tables.FIRST]
        keep &= low - trail[axis] <= windows[step, axis, tables.LAST]
        tile_lows.append(low)

    step = step[keep]
    table = np.zeros((len(step), tables.column_count(ndim)), np.int32)
    table[:, : tables.STEP_COLUMNS] = steps[step]
    for axis in range(ndim):
        columns = tables.axis_columns(axis)
        table[:, columns.window_low : columns.window_high + 1] = windows[step, axis]
        if axis < ndim - 1:
            table[:, columns.tile_low] = tile_lows[axis][keep]
            table[:, columns.tile_high] = table[:, columns.tile_low] + tiling.widths[axis] - 1
    return Tasks(table, block[keep], tile[0][keep] if tile else np.zeros_like(step))


def _skews(program: Program, sparse_reach: Sequence[NDArray]) -> tuple[NDArray, tuple[int, ...]]:
    """The least skews s and advance a that keep every dependence.

    Along each outer axis, with the distances between traversals j and k,

        s[k] = max(s[k - 1], s[j] + within[j, k] for j < k)
        a = max(across[j, k] + s[j] - s[k] for all j, k)
    """
    outer = program.ndim - 1
    count = len(program.traversals)
    within, across = _distances(program, sparse_reach)
    skews = np.zeros((count, max(outer, 1)), np.int32)
    for k in range(1, count):
        needed = skews[:k, :outer] + within[:k, k]
        skews[k, :outer] = np.max([skews[k - 1, :outer], *needed], axis=0)
    differences = skews[:, None, :outer] - skews[None, :, :outer]
    advance = np.max(across + differences, axis=(0, 1), initial=0)
    return skews, tuple(advance.tolist())


def _distances(program: Program, sparse_reach: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
    """How far apart two traversals can touch one value: within a step, and from one to the next."""
    count = len(program.traversals)
    within = np.full((count, count, program.ndim - 1), _NEVER)
    across = within.copy()
    for j, k, dense_reach, within_step in program.dependences:
        distance = sparse_reach[j] if dense_reach is None else dense_reach
        across[j, k] = across[k, j] = np.maximum(across[j, k], distance)
        if within_step:
            within[j, k] = within[k, j] = np.maximum(within[j, k], distance)
    return within, across


@cache
def _cache_bytes() -> int:
    """The size of a core's second-level cache."""
    try:
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text().strip()
        return max(int(size[:-1]) * {"K": 2**10, "M": 2**20}[size[-1]], 2**19)
    except (OSError, KeyError, ValueError):
        return 2**20
