"""One kernel at work on one shot: its arrays, its sparse lists and its time steps."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from symfwi.backend import tables
from symfwi.backend.kernel import Kernel
from symfwi.backend.layout import Buffers, Layout
from symfwi.backend.program import HISTORY, INPUT, OUTPUT, STATE, Sweep
from symfwi.backend.tiling import choose_tiling, list_tasks
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.matrices import Entries
from symfwi.discrete.step import Term

# Cell updates between two looks at the stop signal, and the fewest that are worth a thread.
_CHUNK, _THREAD_WORK = 10**8, 10**5


class Run:
    """The state of a simulation, which `advance` takes through time in either direction.

    Args:
        kernel: The compiled step.
        layout: The arrangement of the grid's cells.
        arrays: The medium, profiles, constants and input series, by their names in the kernel.
        matrix: The entries of a term that has a sparse factor.
        buffers: Memory for the state, taken under names that start with `label`.
        windows: The first and last cell to update, indexed [step, axis, end].
    """

    def __init__(
        self,
        kernel: Kernel,
        layout: Layout,
        arrays: Mapping[str, NDArray],
        matrix: Callable[[Term], Entries],
        buffers: Buffers,
        label: str,
        windows: NDArray,
    ) -> None:
        self.kernel, self.layout, program = kernel, layout, kernel.program
        self.arenas = {
            arena: buffers.take(f"{label} {arena}", shape, kernel.dtype)
            for arena, shape in layout.arenas(program).items()
        }
        lists, reaches = self._sparse_lists(matrix)
        self._tiling = choose_tiling(program, layout, kernel.dtype.itemsize, reaches)
        self._windows = windows + np.array(layout.offsets)[:, None]
        self.arrays = {**arrays, **self.arenas, **lists, tables.STRIPS: layout.strips}
        self.arrays[tables.SKEWS] = self._tiling.skews
        self.threads, self.stop = 1, threading.Event()

    def advance(
        self, steps: range, history: NDArray | None = None, slots: NDArray | None = None
    ) -> None:
        """Take some steps. Each one whose slot is not -1 saves to, or reads, the history there."""
        if not steps:
            return
        rows = np.array(steps)
        phases = rows * steps.step % self.kernel.program.period
        starts = np.full(len(rows), -1) if slots is None else slots // VECTOR
        table = np.column_stack([rows, phases, starts])
        tasks, blocks, tiles = list_tasks(self._tiling, self.layout, table, self._windows[rows])
        history = np.zeros(1, self.kernel.dtype) if history is None else history
        run = self.kernel.bind({**self.arrays, HISTORY: history, tables.TASKS: tasks})

        cells = math.prod(self.layout.grid.shape)
        columns = int(tiles.max(initial=0)) + 1
        threads = min(self.threads, columns // (self._tiling.lead + 1)) if columns > 1 else 1
        if threads > 1 and cells * self._tiling.steps / columns > _THREAD_WORK:
            self._pipeline(run, blocks, tiles, threads)
            return
        chunk = max(_CHUNK * len(tasks) // (cells * len(rows)), 1)
        for start in range(0, len(tasks), chunk):
            if self.stop.is_set():
                raise CancelledError
            run(start, min(start + chunk, len(tasks)))

    def value(self, name: str, step: int = 0) -> NDArray:
        """A view of a value on the grid, just after a step; negate the step in a backward run."""
        home = self.kernel.program.homes[name]
        return self.arenas[STATE][home.first + step % home.depth][self.layout.interior]

    def _pipeline(
        self, run: Callable[[int, int], None], blocks: NDArray, tiles: NDArray, threads: int
    ) -> None:
        """Give blocks of steps to the threads in turn, each some tiles behind the last."""
        starts = np.flatnonzero(np.r_[True, (np.diff(blocks) != 0) | (np.diff(tiles) != 0)])
        work: dict[int, list[tuple[int, int, int]]] = {}
        for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(blocks)]):
            work.setdefault(int(blocks[start]), []).append((int(tiles[start]), start, stop))
        jobs, changed = list(work.values()), threading.Condition()
        # The first tile that each block has not finished, nor any block before it.
        reached = [-math.inf] * len(jobs) + [math.inf]

        def follow(first: int) -> None:
            for k in range(first, len(jobs), threads):
                for tile, start, stop in [*jobs[k], (math.inf, 0, 0)]:
                    with changed:
                        while reached[k - 1] < tile + self._tiling.lead:
                            if self.stop.is_set():
                                raise CancelledError
                            changed.wait(0.2)
                    run(start, stop)
                    with changed:
                        reached[k] = tile + 1
                        changed.notify_all()

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(follow, range(threads)))

    def _sparse_lists(
        self, matrix: Callable[[Term], Entries]
    ) -> tuple[dict[str, NDArray], list[NDArray]]:
        """All sparse sweeps' entries, sorted by the row of the cell that places them in a tile."""
        outer = (1, 1, *self.layout.shape[:-1])[-2:]
        starts, cells, values, reaches, total = [], [], [], [], 0
        for sweep in self.kernel.program.sweeps:
            reaches.append(np.zeros(self.layout.grid.ndim - 1, int))
            if sweep.arenas is None:
                continue
            rows, addresses, weights = self._sparse_list(sweep, matrix, reaches[-1])
            order = np.argsort(rows, kind="stable")
            lines = np.arange(outer[0])[:, None] * outer[1] + np.arange(outer[1] + 1)
            starts.append(total + np.searchsorted(rows[order], lines))
            cells.append(addresses[:, order])
            values.append(weights[order])
            total += len(rows)
        return {
            tables.STARTS: np.array(starts, np.int32),
            tables.CELLS: np.ascontiguousarray(np.concatenate(cells, axis=1)),
            tables.VALUES: np.concatenate(values).astype(self.kernel.dtype),
        }, reaches

    def _sparse_list(
        self, sweep: Sweep, matrix: Callable[[Term], Entries], reach: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """One sweep's rows, addresses [phase, entry, end] and weights. This also raises `reach`."""
        layout, program = self.layout, self.kernel.program
        phases = np.arange(program.period)[:, None]
        rows, weights = [np.zeros(0, int)], [np.zeros(0)]
        addresses = [np.zeros((len(phases), 0, 2), np.int64)]
        for statement in sweep.statements:
            for source, lag in dict.fromkeys((term.source, term.lag) for term in statement.terms):
                terms = [t for t in statement.terms if (t.source, t.lag) == (source, lag)]
                entries = Entries.join([matrix(term) for term in terms]).summed()
                if not len(entries.rows):
                    continue
                ends, places, keep = [], [], np.ones(len(entries.rows), bool)
                for name, age, index in (
                    (statement.target, 0, entries.rows),
                    (source, lag, entries.columns),
                ):
                    home = program.homes[name]
                    if home.arena in (INPUT, OUTPUT):
                        ends.append(index + 0 * phases)
                        continue
                    local = layout.locate(home.arena, index)
                    plane = home.first + (phases - age) % home.depth
                    ends.append(plane * math.prod(layout.plane(home.arena)) + local)
                    places.append(np.array(layout.positions(index)))
                    keep &= local >= 0
                gap = np.abs(places[0] - places[-1])[:-1, keep]
                np.maximum(reach, gap.max(axis=1, initial=0), out=reach)
                row = np.ravel_multi_index(tuple(places[0]), layout.shape) // layout.shape[-1]
                rows.append(row[keep])
                addresses.append(np.stack(ends, axis=-1)[:, keep])
                weights.append(entries.values[keep])
        return np.concatenate(rows), np.concatenate(addresses, axis=1), np.concatenate(weights)
