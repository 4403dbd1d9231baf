"""Let several threads work on one shot, following each other through its tiles.

A shift is the steps that one thread takes on all tiles: a block, or a part of one. Shifts of one
block slide on where the last has left off, so the next may follow one tile behind, and finds that
tile in the shared cache. A new block starts its slide anew, and must keep the tiling's `lead`.
Threads never share a step, so the result is that of a single one.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symfwi.backend.tuned.tiling import Tasks, Tiling

# The fewest values that a piece of work must touch to be worth handing from thread to thread.
_THREAD_WORK = 3 * 10**5


class _Piece(NamedTuple):
    """The tasks from `start` up to `stop`, which share a shift and a tile.

    They wait until the shift before has finished the first `needs` tiles.
    """

    tile: float
    needs: float
    start: int
    stop: int


# It has no tasks. It ends each shift, which so waits until the shift before it has ended.
_END = _Piece(math.inf, math.inf, 0, 0)


def useful_threads(tiling: Tiling, values: int, threads: int) -> int:
    """How many of some threads can be kept busy, if a step touches so many values."""
    tiles = math.prod(tiling.counts)
    if tiles == 1 or values * tiling.steps / (tiles * _parts(tiling, threads)) <= _THREAD_WORK:
        return 1
    blocks = max(round(tiling.counts[0] / tiling.lead), 1)
    return min(threads, blocks * _parts(tiling, threads))


def run_pipelined(
    run: Callable[[int, int], None],
    tasks: Tasks,
    tiling: Tiling,
    threads: int,
    stop: threading.Event,
) -> None:
    """Give the shifts to the threads in turn."""
    shifts = _shifts(tasks, tiling, _parts(tiling, threads))
    progress = threading.Condition()
    # The first tile that each shift has not finished, nor any shift before it. The last item
    # stands for the shift before the first.
    reached = [-math.inf] * len(shifts) + [math.inf]

    def take_shifts(first: int) -> None:
        for k in range(first, len(shifts), threads):
            for piece in [*shifts[k], _END]:
                with progress:
                    while reached[k - 1] < piece.needs:
                        if stop.is_set():
                            raise CancelledError
                        progress.wait(0.2)
                run(piece.start, piece.stop)
                with progress:
                    reached[k] = piece.tile + 1
                    progress.notify_all()

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(take_shifts, range(threads)))


def _parts(tiling: Tiling, threads: int) -> int:
    """The shifts of a block. A tile in 2D lies in a core's own cache, and stays with that core."""
    return max(min(threads, tiling.steps // 4), 1) if len(tiling.counts) > 1 else 1


def _shifts(tasks: Tasks, tiling: Tiling, parts: int) -> list[list[_Piece]]:
    """The pieces of each shift that has tasks, in the order of time."""
    numbers = tasks.steps * parts // tiling.steps
    changes = (np.diff(numbers) != 0) | (np.diff(tasks.tiles) != 0)
    cuts = np.flatnonzero(np.r_[True, changes, True]).tolist()
    ranges: dict[int, list[tuple[int, int]]] = {}
    for start, stop in pairwise(cuts):
        ranges.setdefault(int(numbers[start]), []).append((start, stop))

    across = math.prod(tiling.counts[1:])
    shifts = []
    for before, number in pairwise([-1, *sorted(ranges)]):
        pieces = []
        for start, stop in ranges[number]:
            tile = int(tasks.tiles[start])
            is_same_block = before // parts == number // parts
            needs = tile + 1 if is_same_block else (tile // across + tiling.lead) * across
            pieces.append(_Piece(tile, needs, start, stop))
        shifts.append(pieces)
    return shifts
