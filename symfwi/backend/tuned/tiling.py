"""Order the work of many time steps so that it stays in the processor's cache.

A tile of the outer axes takes several steps before the next tile starts. With each sweep it slides
back by that sweep's reach, so all that it reads is exactly as far advanced as it must be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import STATE, Program
from symfwi.discrete.step import Kind


@dataclass(frozen=True)
class Tiling:
    """The skews of each sweep [sweep, axis] and of a whole step, the tile, and its steps."""

    skews: NDArray
    advance: tuple[int, ...]
    widths: tuple[int, ...]
    steps: int

    @property
    def lead(self) -> int:
        """How many tiles along the first axis a block of steps must stay ahead of the next."""
        return 1 + math.ceil((self.steps + 1) * self.advance[0] / self.widths[0])


def choose_tiling(
    program: Program, layout: Layout, itemsize: int, sparse_reach: Sequence[NDArray], *, whole: bool
) -> Tiling:
    """The tiling of a program, or with `whole` one tile for all.

    `sparse_reach` is how far each sweep's sparse entries read.
    """
    outer, count = program.ndim - 1, len(program.sweeps)
    within, across = _distances(program, sparse_reach)
    skews = np.zeros((count, max(outer, 1)), np.int32)
    for k in range(1, count):
        skews[k, :outer] = np.max(
            [skews[k - 1, :outer], *(skews[:k, :outer] + within[:k, k])], axis=0
        )
    spread = skews[:, None, :outer] - skews[None, :, :outer]
    advance = tuple(np.max(across + spread, axis=(0, 1), initial=0).tolist())

    shape = layout.extent[:-1]
    if whole:
        return Tiling(0 * skews, (0,) * outer, shape, 1)
    row = (program.planes(STATE) + len(program.scales[Kind.MEDIUM])) * layout.shape[-1] * itemsize
    rows = 0.55 * _cache_bytes() / row
    if not outer or math.prod(shape) <= rows:
        return Tiling(skews, advance, shape, 1)
    widths: tuple[int, ...]
    if outer == 1:
        widths, steps = (max(int(rows) - 2 * advance[0], 2 * advance[0], 4),), 16
    else:
        widths, steps = (8, 24), 4
    # An axis that wraps cannot be cut: its sweeps read from end to end.
    widths = tuple(w if 4 * a < n else 2**24 for w, a, n in zip(widths, advance, shape))
    return Tiling(skews, advance, widths, steps)


def list_tasks(
    tiling: Tiling, layout: Layout, steps: NDArray, windows: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The task table, and each task's block of steps and its tile along the first axis.

    `steps` holds the row, phase and slot of each step in turn, and `windows` its first and last
    position, indexed [step, axis, end].
    """
    count, ndim, depth = len(steps), layout.grid.ndim, tiling.steps
    trail = tiling.skews[-1]
    tiles = [
        math.ceil((n + (depth - 1) * a + int(s)) / w)
        for n, a, s, w in zip(layout.extent, tiling.advance, trail, tiling.widths)
    ]
    block, *tile, level = np.indices((math.ceil(count / depth), *tiles, depth), np.int32).reshape(
        ndim + 1, -1
    )
    step = block * depth + level
    keep = step < count
    step = np.minimum(step, count - 1)
    keep &= np.diff(windows).min(axis=(1, 2))[step] >= 0
    lows = []
    for axis, (index, width) in enumerate(zip(tile, tiling.widths)):
        lows.append(layout.offsets[axis] + index * width - level * tiling.advance[axis])
        keep &= lows[axis] + width > windows[step, axis, 0]
        keep &= lows[axis] - trail[axis] <= windows[step, axis, 1]

    step = step[keep]
    table = np.zeros((len(step), 3 + 4 * ndim), np.int32)
    table[:, :3] = steps[step]
    for axis in range(ndim):
        first = tables.axis_columns(axis)[0]
        table[:, first + 2 : first + 4] = windows[step, axis]
        if axis < ndim - 1:
            table[:, first] = lows[axis][keep]
            table[:, first + 1] = table[:, first] + tiling.widths[axis] - 1
    return table, block[keep], tile[0][keep] if tile else np.zeros_like(step)


def _distances(program: Program, sparse_reach: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
    """How far apart two sweeps can touch one value: within a step, and from one to the next."""
    outer, count = program.ndim - 1, len(program.sweeps)
    within, across = np.full((2, count, count, outer), -(2**20))
    for j, k, far, in_place in program.meetings:
        for table in (across, within)[: 1 + in_place]:
            table[j, k] = table[k, j] = np.maximum(
                table[j, k], sparse_reach[j] if far is None else far
            )
    return within, across


@cache
def _cache_bytes() -> int:
    """The size of a core's second-level cache."""
    try:
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text().strip()
        return max(int(size[:-1]) * {"K": 2**10, "M": 2**20}[size[-1]], 2**19)
    except (OSError, KeyError, ValueError):
        return 2**20
