"""Let several threads work on one shot, following each other through its tiles."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symfwi.backend.tuned.tiling import Tasks


class _TileTasks(NamedTuple):
    """The tasks from `start` up to `stop`, which share a block and a tile of the first axis."""

    tile: float
    start: int
    stop: int


# It has no tasks. It ends each block, which so waits until the block before it has ended.
_END = _TileTasks(math.inf, 0, 0)


def run_pipelined(
    run: Callable[[int, int], None], tasks: Tasks, lead: int, threads: int, stop: threading.Event
) -> None:
    """Give blocks of steps to the threads in turn, each `lead` tiles behind the one before."""
    blocks = _by_block(tasks)
    progress = threading.Condition()
    # The first tile that each block has not finished, nor any block before it. The last item
    # stands for the block before the first.
    reached = [-math.inf] * len(blocks) + [math.inf]

    def take_blocks(first: int) -> None:
        for k in range(first, len(blocks), threads):
            for work in [*blocks[k], _END]:
                with progress:
                    while reached[k - 1] < work.tile + lead:
                        if stop.is_set():
                            raise CancelledError
                        progress.wait(0.2)
                run(work.start, work.stop)
                with progress:
                    reached[k] = work.tile + 1
                    progress.notify_all()

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(take_blocks, range(threads)))


def _by_block(tasks: Tasks) -> list[list[_TileTasks]]:
    changes = (np.diff(tasks.blocks) != 0) | (np.diff(tasks.tiles) != 0)
    cuts = np.flatnonzero(np.r_[True, changes, True]).tolist()
    blocks: dict[int, list[_TileTasks]] = {}
    for start, stop in pairwise(cuts):
        work = _TileTasks(int(tasks.tiles[start]), start, stop)
        blocks.setdefault(int(tasks.blocks[start]), []).append(work)
    return list(blocks.values())
