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
from symfwi.backend.tuned.program import Program

# What a tile's planes may fill, in second-level caches. With one outer axis a tile stays in that
# cache. With two it would be too narrow for its stencils, and stays in the third instead.
_CACHE_SHARE = 0.55
_CACHE_SHARE_3D = 3.0
# The position of a cut that lies beyond the grid, and the distance of traversals that never meet.
_FAR = 2**24
_NEVER = -(2**20)


@dataclass(frozen=True)
class Tiling:
    """The shape of the tiles in space and time. The steps that each takes at once are a block.

    Attributes:
        skews: The cells by which each traversal trails the tile, indexed [traversal, axis].
        cuts: For each outer axis, the position at which each tile starts and the last one stops,
            indexed [tile, step of the block].
        steps: The number of steps in a block.
        lead: How many tiles along the first axis a block must stay ahead of the next.
    """

    skews: NDArray
    cuts: tuple[NDArray, ...]
    steps: int = 1
    lead: int = 1

    @property
    def counts(self) -> list[int]:
        """The number of tiles along each outer axis."""
        return [len(cuts) - 1 for cuts in self.cuts]


class Tasks(NamedTuple):
    """A kernel's task table, and the numbers of each task's step and of its tile."""

    table: NDArray
    steps: NDArray
    tiles: NDArray


def choose_tiling(
    program: Program, layout: Layout, itemsize: int, sparse_reach: Sequence[NDArray], *, whole: bool
) -> Tiling:
    """The tiling of a program, or with `whole` one tile for all.

    `sparse_reach` is how far each traversal's sparse entries read.
    """
    outer_shape = layout.extent[:-1]
    skews, advance = _skews(program, sparse_reach, in_strips=True)
    rows_in_cache = _cache_bytes() / (program.planes_per_step * layout.shape[-1] * itemsize)
    if whole or not outer_shape or math.prod(outer_shape) <= _CACHE_SHARE * rows_in_cache:
        return Tiling(np.zeros_like(skews), (_uncut(1),) * len(outer_shape))

    avoids_strips = False
    if len(outer_shape) == 1:
        widths = [max(int(_CACHE_SHARE * rows_in_cache) - 2 * advance[0], 2 * advance[0], 4)]
        steps = 16
    else:
        # A layer's nested stencils can double the advance, but not if no cut runs through them.
        between = _skews(program, sparse_reach, in_strips=False)
        if between[1] != advance:
            avoids_strips = True
            skews, advance = between
        # Threads need about this many tiles along the first axis. Even cuts slide in some more.
        count = 7 if avoids_strips else 5
        widths, steps = _shape_3d(_CACHE_SHARE_3D * rows_in_cache, advance, outer_shape[0], count)

    cuts = []
    for axis, width in enumerate(widths):
        slides = advance[axis] * np.arange(steps)
        trail = int(skews[-1, axis])
        if 4 * advance[axis] >= outer_shape[axis]:
            # An axis that wraps cannot be cut: its traversals read from end to end.
            cuts.append(_uncut(steps))
        elif avoids_strips:
            cuts.append(_cuts_between_strips(layout, axis, width, slides, trail))
        else:
            cuts.append(_even_cuts(layout, axis, width, slides, trail))
    lead = 1 + math.ceil((steps + 1) * advance[0] / widths[0])
    return Tiling(skews, tuple(cuts), steps, lead)


def list_tasks(tiling: Tiling, layout: Layout, steps: NDArray, windows: NDArray) -> Tasks:
    """The tasks of some steps: by block, then by tile, then by step, and only within the windows.

    `steps` holds the row, phase and slot of each step in turn, and `windows` its first and last
    position, indexed [step, axis, end].
    """
    ndim = layout.grid.ndim
    block_count = math.ceil(len(steps) / tiling.steps)
    indices = np.indices((block_count, *tiling.counts, tiling.steps), np.int32)
    block, *tile, step_in_block = indices.reshape(ndim + 1, -1)

    step = block * tiling.steps + step_in_block
    keep = step < len(steps)
    step = np.minimum(step, len(steps) - 1)
    window_has_cells = np.diff(windows).min(axis=(1, 2)) >= 0
    keep &= window_has_cells[step]
    ranges = []
    for axis, cuts in enumerate(tiling.cuts):
        low = cuts[tile[axis], step_in_block]
        high = cuts[tile[axis] + 1, step_in_block] - 1
        keep &= high >= windows[step, axis, tables.FIRST]
        keep &= low - tiling.skews[-1, axis] <= windows[step, axis, tables.LAST]
        ranges.append((low, high))

    step = step[keep]
    table = np.zeros((len(step), tables.column_count(ndim)), np.int32)
    table[:, : tables.STEP_COLUMNS] = steps[step]
    for axis in range(ndim):
        columns = tables.axis_columns(axis)
        table[:, columns.window_low : columns.window_high + 1] = windows[step, axis]
        if axis < ndim - 1:
            table[:, columns.tile_low] = ranges[axis][0][keep]
            table[:, columns.tile_high] = ranges[axis][1][keep]
    numbers = np.flatnonzero(keep) // tiling.steps % math.prod(tiling.counts)
    return Tasks(table, step, numbers)


def _shape_3d(rows: float, advance: Sequence[int], cells: int, count: int) -> tuple[list[int], int]:
    """The widths of a tile of some rows, and steps in which it does not slide too far.

    The first axis has some `cells`, and is to hold `count` tiles if they are wide enough then.
    """
    thin = max(min(int(math.sqrt(rows)), cells // count), 3 * advance[0], 4)
    wide = max(min(int(rows / thin), 2 * thin), 3 * advance[1], 4)
    return [thin, wide], 16 if cells >= 24 * advance[0] else 8


def _uncut(steps: int) -> NDArray:
    return np.repeat([[-_FAR], [_FAR]], steps, axis=1)


def _even_cuts(layout: Layout, axis: int, width: int, slides: NDArray, trail: int) -> NDArray:
    """Tiles of one width, and enough of them to cover the axis when they have slid back."""
    count = math.ceil((layout.extent[axis] + slides[-1] + trail) / width)
    return layout.offsets[axis] + width * np.arange(count + 1)[:, None] - slides


def _cuts_between_strips(
    layout: Layout, axis: int, width: int, slides: NDArray, trail: int
) -> NDArray:
    """Cuts that keep a stencil's reach from the strips. One that would come closer ends.

    The last tile grows as its cut slides back, so it starts with the strip alone.
    """
    low_strip, high_strip = layout.strips[axis]
    held = layout.interior[axis]
    lowest = max(low_strip[tables.LAST] + 1 + layout.grid.radius, held.start) + trail
    highest = min(high_strip[tables.FIRST] - layout.grid.radius, held.stop)
    inner = np.arange(highest, lowest - 1, -width)[::-1, None] - slides
    first, last = _uncut(len(slides))
    return np.vstack([first, np.where(inner >= lowest, inner, -_FAR), last])


def _skews(
    program: Program, sparse_reach: Sequence[NDArray], *, in_strips: bool
) -> tuple[NDArray, tuple[int, ...]]:
    """The least skews s and advance a that keep every dependence, also `in_strips` or not.

    Along each outer axis, with the distances between traversals j and k,

        s[k] = max(s[k - 1], s[j] + within[j, k] for j < k)
        a = max(across[j, k] + s[j] - s[k] for all j, k)
    """
    outer = program.ndim - 1
    count = len(program.traversals)
    within, across = _distances(program, sparse_reach, in_strips)
    skews = np.zeros((count, max(outer, 1)), np.int32)
    for k in range(1, count):
        needed = skews[:k, :outer] + within[:k, k]
        skews[k, :outer] = np.max([skews[k - 1, :outer], *needed], axis=0)
    differences = skews[:, None, :outer] - skews[None, :, :outer]
    advance = np.max(across + differences, axis=(0, 1), initial=0)
    return skews, tuple(advance.tolist())


def _distances(
    program: Program, sparse_reach: Sequence[NDArray], in_strips: bool
) -> tuple[NDArray, NDArray]:
    """How far apart two traversals can touch one value: within a step, and from one to the next."""
    count = len(program.traversals)
    within = np.full((count, count, program.ndim - 1), _NEVER)
    across = within.copy()
    for j, k, dense_reach, within_step, strip in program.dependences:
        distance = sparse_reach[j]
        if dense_reach is not None:
            counts = [in_strips or axis != strip for axis in range(program.ndim - 1)]
            distance = np.where(counts, dense_reach, 0)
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
