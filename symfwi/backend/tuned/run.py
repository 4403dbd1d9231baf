"""One kernel at work on one shot: its arrays and its time steps."""

from __future__ import annotations

import math
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.agreement import check_alike
from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.entries import Matrices, sparse_lists
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import HISTORY, INPUT, OUTPUT, STATE
from symfwi.backend.tuned.tiling import choose_tiling, list_tasks
from symfwi.discrete.grid import VECTOR

# Cell updates between two looks at the stop signal, and the fewest that are worth a thread.
_CHUNK, _THREAD_WORK = 10**8, 10**5


@dataclass
class Worker:
    """What one shot at a time may use: memory, threads, and the signal to give up."""

    buffers: Buffers = field(default_factory=Buffers)
    threads: int = 1
    stop: threading.Event = field(default_factory=threading.Event)


class Run:
    """The state of a simulation, which `advance` takes through time in either direction.

    Args:
        kernel: The compiled step.
        layout: The arrangement of the grid's cells.
        arrays: The medium, profiles and constants, by their names in the kernel.
        matrix: The entries of a term that has a sparse factor.
        worker: The resources. Its memory is taken under names that start with `label`.
        windows: The first and last cell to update, indexed [step, axis, end].
        series: The input, indexed [step, row].
        outputs: The rows of the output.
    """

    def __init__(
        self,
        kernel: Kernel,
        layout: Layout,
        arrays: Mapping[str, NDArray],
        matrix: Matrices,
        worker: Worker,
        label: str,
        windows: NDArray,
        series: NDArray,
        outputs: int,
    ) -> None:
        self.kernel, self.layout, self._worker = kernel, layout, worker
        program, dtype, buffers = kernel.program, kernel.dtype, worker.buffers
        if layout.slabs:
            kind = kernel.name, repr(program)
            drive = zlib.crc32(series.data)
            self._check_ranks({"what they compute": kind, "the sources or adjoint sources": drive})
        self.arenas = {
            arena: buffers.resident(f"{label} {arena}", shape, dtype)
            for arena, shape in layout.arenas(program).items()
        }
        lists, reaches = sparse_lists(program, layout, matrix, dtype)
        # A kernel with parallel loops of its own needs all the cells of a step at once.
        whole = kernel.target.offloads or (kernel.target.name == "openmp" and worker.threads > 1)
        self._tiling = choose_tiling(program, layout, dtype.itemsize, reaches, whole=whole)
        self._windows = windows + layout.origins[:, None]
        held = layout.interior[0]
        self._windows[:, 0, 0] = np.maximum(self._windows[:, 0, 0], held.start)
        self._windows[:, 0, 1] = np.minimum(self._windows[:, 0, 1], held.stop - 1)

        given = {**arrays, **lists, **layout.tables(program), INPUT: series}
        self._arrays = {**given, **self.arenas, tables.SKEWS: self._tiling.skews}
        for name in given.keys() & kernel.resident:
            shared = name == tables.MEDIUM
            key = name if shared else f"{label} {name}"
            self._arrays[name] = buffers.send(key, given[name], constant=shared)
        shape = len(series), max(outputs, 1)
        self._arrays[OUTPUT] = buffers.resident(f"{label} {OUTPUT}", shape, dtype)
        self._arrays[HISTORY] = buffers.resident("no history", (1,), dtype, clear=False)
        self._output: NDArray | None = None

    def advance(self, steps: range, history: Any = None, slots: NDArray | None = None) -> None:
        """Take some steps. Each one whose slot is not -1 saves to, or reads, the history there."""
        self._check_ranks({"the times": steps})
        rows, slabs, self._output = np.array(steps), self.layout.slabs, None
        phases = rows * steps.step % self.kernel.program.period
        starts = np.full(len(rows), -1) if slots is None else slots // VECTOR
        table = np.column_stack([rows, phases, starts])
        arrays = self._arrays if history is None else {**self._arrays, HISTORY: history}
        stride = slabs.steps if slabs else max(len(rows), 1)
        for first in range(0, len(rows), stride):
            self._take(table[first : first + stride], arrays)
            if slabs:
                slabs.exchange(self._views)

    @property
    def output(self) -> NDArray:
        """The output series so far, indexed [step, row]."""
        if self._output is None:
            self._check_ranks({"the traces": None})
            own, slabs = np.asarray(self._arrays[OUTPUT]), self.layout.slabs
            self._output = slabs.total(own) if slabs else own
        return self._output

    def value(self, name: str, step: int = 0) -> NDArray:
        """A value on the grid, just after a step; negate the step in a backward run.

        It may be a view, which the next step changes.
        """
        self._check_ranks({"the fields": (name, step)})
        home, slabs = self.kernel.program.homes[name], self.layout.slabs
        own = self.layout.read(self.arenas[STATE], home.first + step % home.depth)
        return slabs.gathered(own) if slabs else own

    def largest(self) -> dict[str, float]:
        """The size of each value on the grid, which is NaN or infinite where the value is."""
        self._check_ranks({"the fields' sizes": None})
        sizes = self.layout.largest(self.arenas[STATE])
        if self.layout.slabs:
            sizes = np.max(self.layout.slabs.comm.allgather(sizes), axis=0)
        homes = self.kernel.program.homes.items()
        return {n: sizes[h.first : h.first + h.depth].max() for n, h in homes if h.arena == STATE}

    def _check_ranks(self, parts: Mapping[str, Any]) -> None:
        """It precedes all that ranks do together. A part without a value only marks the place."""
        if self.layout.slabs:
            check_alike(self.layout.slabs.comm, parts)

    def _take(self, table: NDArray, arrays: Mapping[str, Any]) -> None:
        tiling, worker = self._tiling, self._worker
        tasks, blocks, tiles = list_tasks(tiling, self.layout, table, self._windows[table[:, 0]])
        run = self.kernel.bind({**arrays, tables.TASKS: tasks}, worker.threads)

        cells = math.prod(self.layout.extent)
        columns = int(tiles.max(initial=0)) + 1
        threads = min(worker.threads, columns // (tiling.lead + 1)) if columns > 1 else 1
        if threads > 1 and cells * tiling.steps / columns > _THREAD_WORK:
            self._pipeline(run, blocks, tiles, threads)
            return
        chunk = max(_CHUNK * len(tasks) // (cells * len(table)), 1)
        for start in range(0, len(tasks), chunk):
            if worker.stop.is_set():
                raise CancelledError
            run(start, min(start + chunk, len(tasks)))

    def _views(self, rows: range) -> Iterator[Any]:
        for name, arena in self.arenas.items():
            for k in range(len(arena)):
                yield from self.layout.rows(name, arena[k], rows)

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
                            if self._worker.stop.is_set():
                                raise CancelledError
                            changed.wait(0.2)
                    run(start, stop)
                    with changed:
                        reached[k] = tile + 1
                        changed.notify_all()

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(follow, range(threads)))
