"""Take one run's time steps on the processor, tile by tile."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.entries import Matrices, sparse_lists
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.pipeline import run_pipelined, useful_threads
from symfwi.backend.tuned.program import HISTORY, STATE
from symfwi.backend.tuned.tiling import choose_tiling, list_tasks

# Cell updates between two looks at the stop signal.
_CHUNK = 10**8


class HostStepper:
    """Calls a kernel with the tasks of some steps.

    Args:
        kernel: The compiled step.
        layout: The arrangement of the grid's cells.
        arrays: All that the kernel reads and writes, but for its tasks and its sparse entries.
        matrix: The entries of a term that has a sparse factor.
        threads: The threads that it may use.
        stop: The signal to give up.
    """

    def __init__(
        self,
        kernel: Kernel,
        layout: Layout,
        arrays: Mapping[str, NDArray],
        matrix: Matrices,
        threads: int,
        stop: threading.Event,
    ) -> None:
        self._kernel = kernel
        self._layout = layout
        self._threads = threads
        self._stop = stop
        program = kernel.program
        lists, reaches = sparse_lists(program, layout, matrix, kernel.dtype)
        # A kernel with parallel loops of its own needs all the cells of a step at once.
        whole = kernel.target.name == "openmp" and threads > 1
        self._tiling = choose_tiling(program, layout, kernel.dtype.itemsize, reaches, whole=whole)
        unused = np.zeros(1, kernel.dtype)
        self._arrays = {**arrays, **lists, tables.SKEWS: self._tiling.skews, HISTORY: unused}

    def take(self, steps: NDArray, windows: NDArray, history: NDArray | None) -> None:
        """Take the steps whose row, phase and slot are given, in their windows."""
        tiling = self._tiling
        tasks = list_tasks(tiling, self._layout, steps, windows)
        arrays = {**self._arrays, tables.TASKS: tasks.table}
        if history is not None:
            arrays[HISTORY] = history
        run = self._kernel.bind(self._layout.fit, arrays, self._threads)

        cells = math.prod(self._layout.extent)
        threads = useful_threads(
            tiling, cells * self._kernel.program.planes_per_step, self._threads
        )
        if threads > 1 and len(tasks.table):
            run_pipelined(run, tasks, tiling, threads, self._stop)
            return
        task_count = len(tasks.table)
        chunk = max(_CHUNK * task_count // (cells * len(steps)), 1)
        for start in range(0, task_count, chunk):
            if self._stop.is_set():
                raise CancelledError
            run(start, min(start + chunk, task_count))

    def squared_norms(self, planes: Sequence[int]) -> NDArray:
        """The sum of the squares in some planes of the state."""
        norms = []
        for plane in planes:
            values = self._layout.read(self._arrays[STATE], plane)
            # This sums the squares without an array of them.
            axes = list(range(values.ndim))
            norms.append(float(np.einsum(values, axes, values, axes, [])))
        return np.array(norms)
