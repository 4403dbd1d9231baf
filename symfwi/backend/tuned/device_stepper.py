"""Hand one run's arrays and time steps to a device."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.backend.devices.batches import Work
from symfwi.backend.devices.launching import MOST_THREADS
from symfwi.backend.devices.resident import DeviceArray, DeviceBuffers
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.entries import Matrices
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.offload import records
from symfwi.backend.tuned.offload.gathers import gather_lists
from symfwi.backend.tuned.program import HISTORY, OUTPUT, STATE
from symfwi.discrete.grid import VECTOR
from symfwi.errors import ResourceError


class DeviceStepper:
    """Lists the steps of a run in its device's queue.

    Args:
        kernel: The compiled step.
        layout: The arrangement of the grid's cells.
        arrays: All that the kernel reads and writes. What is not yet on the device is sent.
        matrix: The entries of a term that has a sparse factor.
        buffers: The device's memory, which is taken under names that start with `label`.
        stop: The signal to give up.
    """

    def __init__(
        self,
        kernel: Kernel,
        layout: Layout,
        arrays: Mapping[str, Any],
        matrix: Matrices,
        buffers: DeviceBuffers,
        label: str,
        stop: threading.Event,
    ) -> None:
        self._kernel = kernel
        self._layout = layout
        self._buffers = buffers
        self._label = label
        self._stop = stop
        self._state = arrays[STATE]
        self._outputs = arrays[OUTPUT].shape[1]
        self._measurements = 0
        if layout.cells + self._outputs > MOST_THREADS:
            raise ResourceError(
                f"A GPU takes {MOST_THREADS:.1e} cells at most, and this grid has "
                f"{layout.cells:.1e}. Divide it among several with MPI."
            )
        lists = gather_lists(
            kernel.program, kernel.launches, layout, matrix, self._outputs, kernel.dtype
        )
        run = np.zeros(1, records.RUN)
        self._blocks = []
        for name, array in {**arrays, **lists}.items():
            if name in records.ROWS:
                run[f"{name}_row"] = array.shape[1]
            if name == tables.MEDIUM:
                self._blocks.append(buffers.device.constant(array))
            elif isinstance(array, DeviceArray):
                self._blocks.append(array.block)
            elif name in records.ARRAYS:
                self._blocks.append(buffers.send(f"{label} {name}", array).block)
            else:
                continue
            run[name] = self._blocks[-1].address
        planes = {arena: layout.plane(arena) for arena in layout.arenas(kernel.program)}
        sizes = records.sizes(planes, layout.strips.ravel())
        run["sizes"][0, : len(sizes)] = sizes
        self._run = buffers.send(f"{label} run", run)

    def take(self, steps: NDArray, windows: NDArray, history: DeviceArray | None) -> None:
        """List the steps whose row, phase and slot are given, with their windows."""
        ndim = self._layout.grid.ndim
        # A step in which no cell changes reads the last of the late outputs.
        tasks = np.zeros(len(steps) + bool(self._kernel.launches.late_outputs), records.TASK)
        tasks["run"] = self._run.address
        tasks["outputs"] = self._outputs
        tasks["row"] = tasks["high"] = -1
        own = tasks[: len(steps)]
        own["row"] = steps[:, tables.ROW]
        own["phase"] = steps[:, tables.PHASE]
        own["low"][:, :ndim] = windows[..., tables.FIRST]
        own["high"][:, :ndim] = windows[..., tables.LAST]
        rows = (np.diff(windows[:, 0]).ravel() + 1).clip(0)
        own["cells"] = rows * math.prod(self._layout.shape[1:])
        tasks["row_before"] = np.r_[-1, tasks["row"][:-1]]
        tasks["phase_before"] = np.r_[0, tasks["phase"][:-1]]

        blocks = [*self._blocks, self._run.block]
        if history is not None:
            slots = steps[:, tables.SLOT]
            addresses = history.address + VECTOR * history.dtype.itemsize * slots
            own[HISTORY] = np.where(slots < 0, 0, addresses)
            blocks.append(history.block)
        work = Work(self._kernel.compile(self._layout.fit), tasks, np.arange(len(tasks)))
        self._buffers.queue.add_steps(work, blocks, self._stop)

    def squared_norms(self, planes: Sequence[int]) -> ArrayLike:
        """Have the device sum the squares in some planes of the state, column by column."""
        layout = self._layout
        width = max(math.prod(layout.shape[1:]), VECTOR)
        self._measurements += 1
        name = f"{self._label} norms {self._measurements}"
        sums = self._buffers.resident(name, (len(planes), width), np.dtype(float), clear=False)
        for k, plane in enumerate(planes):
            ends = layout.address(STATE, len(self._state), np.array(plane), np.array([0, width]))
            first, second = ends.tolist()
            sums[k].take_squares(self._state, first, second - first, layout.cells // width)
        return _RowSums(sums)


class _RowSums:
    """The sums of the rows of a device's array, which is fetched when NumPy first asks for them."""

    def __init__(self, rows: DeviceArray) -> None:
        self._rows: DeviceArray | NDArray = rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        self._rows = np.asarray(self._rows)
        return self._rows.sum(axis=1, dtype=dtype)
