"""One kernel at work on one shot: its arrays and its time steps."""

from __future__ import annotations

import math
import threading
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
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
from symfwi.backend.tuned.pipeline import run_pipelined, useful_threads
from symfwi.backend.tuned.program import HISTORY, INPUT, OUTPUT, STATE
from symfwi.backend.tuned.tiling import choose_tiling, list_tasks
from symfwi.discrete.grid import VECTOR

# Cell updates between two looks at the stop signal.
_CHUNK = 10**8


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
        self.kernel = kernel
        self.layout = layout
        self._worker = worker
        program = kernel.program
        dtype = kernel.dtype
        buffers = worker.buffers
        if layout.slabs:
            task = kernel.name, repr(program)
            drive = zlib.crc32(series.data)
            self._check_ranks({"what they compute": task, "the sources or adjoint sources": drive})
        self.arenas = {
            arena: buffers.resident(f"{label} {arena}", shape, dtype)
            for arena, shape in layout.arenas(program).items()
        }
        lists, reaches = sparse_lists(program, layout, matrix, dtype)
        # A kernel with parallel loops of its own needs all the cells of a step at once.
        whole = kernel.target.offloads or (kernel.target.name == "openmp" and worker.threads > 1)
        self._tiling = choose_tiling(program, layout, dtype.itemsize, reaches, whole=whole)
        self._windows = layout.held_windows(windows)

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
        self._output = None
        rows = np.array(steps)
        phases = rows * steps.step % self.kernel.program.period
        slot_starts = np.full(len(rows), -1) if slots is None else slots // VECTOR
        table = np.column_stack([rows, phases, slot_starts])
        arrays = self._arrays if history is None else {**self._arrays, HISTORY: history}

        slabs = self.layout.slabs
        at_once = slabs.steps if slabs else max(len(rows), 1)
        for first in range(0, len(rows), at_once):
            self._take_steps(table[first : first + at_once], arrays)
            if slabs:
                slabs.exchange(self._views_of_rows)

    @property
    def output(self) -> NDArray:
        """The output series so far, indexed [step, row]."""
        if self._output is None:
            self._check_ranks({"the traces": None})
            series = np.asarray(self._arrays[OUTPUT])
            self._output = self.layout.slabs.total(series) if self.layout.slabs else series
        return self._output

    def value(self, name: str, step: int = 0) -> NDArray:
        """A value on the grid, just after a step; negate the step in a backward run.

        It may be a view, which the next step changes.
        """
        self._check_ranks({"the fields": (name, step)})
        held = self.held(name, step)
        return self.layout.slabs.gathered(held) if self.layout.slabs else held

    def held(self, name: str, step: int = 0) -> NDArray:
        """Like `value`, in the rows that this MPI rank holds."""
        home = self.kernel.program.homes[name]
        return self.layout.read(self.arenas[STATE], home.first + step % home.depth)

    def largest(self) -> dict[str, float]:
        """The size of each value on the grid, which is NaN or infinite where the value is."""
        self._check_ranks({"the fields' sizes": None})
        sizes = self.layout.largest(self.arenas[STATE])
        if self.layout.slabs:
            sizes = np.max(self.layout.slabs.comm.allgather(sizes), axis=0)
        return {
            name: sizes[home.first : home.first + home.depth].max()
            for name, home in self.kernel.program.homes.items()
            if home.arena == STATE
        }

    def _check_ranks(self, parts: Mapping[str, Any]) -> None:
        """It precedes all that ranks do together. A part without a value only marks the place."""
        if self.layout.slabs:
            check_alike(self.layout.slabs.comm, parts)

    def _take_steps(self, steps: NDArray, arrays: Mapping[str, Any]) -> None:
        """Call the kernel for the steps whose row, phase and slot are given."""
        tiling = self._tiling
        worker = self._worker
        tasks = list_tasks(tiling, self.layout, steps, self._windows[steps[:, tables.ROW]])
        arrays = {**arrays, tables.TASKS: tasks.table}
        run = self.kernel.bind(self.layout.fit, arrays, worker.threads)

        cells = math.prod(self.layout.extent)
        threads = useful_threads(
            tiling, cells * self.kernel.program.planes_per_step, worker.threads
        )
        if threads > 1 and len(tasks.table):
            run_pipelined(run, tasks, tiling, threads, worker.stop)
            return
        task_count = len(tasks.table)
        chunk = max(_CHUNK * task_count // (cells * len(steps)), 1)
        for start in range(0, task_count, chunk):
            if worker.stop.is_set():
                raise CancelledError
            run(start, min(start + chunk, task_count))

    def _views_of_rows(self, rows: range) -> Iterator[Any]:
        for name, arena in self.arenas.items():
            for k in range(len(arena)):
                yield from self.layout.rows(name, arena[k], rows)
