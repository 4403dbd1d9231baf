"""One kernel at work on one shot: its arrays and its time steps."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.backend.devices.agreement import check_alike
from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.devices.resident import DeviceBuffers
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.device_stepper import DeviceStepper
from symfwi.backend.tuned.entries import Matrices
from symfwi.backend.tuned.host_stepper import HostStepper
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import INPUT, OUTPUT, STATE
from symfwi.discrete.grid import VECTOR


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
        self._windows = layout.held_windows(windows)
        shape = len(series), max(outputs, 1)
        self._series = buffers.resident(f"{label} {OUTPUT}", shape, dtype)
        self._output: NDArray | None = None

        given = {**arrays, **layout.tables(program), **self.arenas}
        given |= {INPUT: series, OUTPUT: self._series}
        self._stepper: HostStepper | DeviceStepper
        if isinstance(buffers, DeviceBuffers):
            self._stepper = DeviceStepper(
                kernel, layout, given, matrix, buffers, label, worker.stop
            )
        else:
            self._stepper = HostStepper(kernel, layout, given, matrix, worker.threads, worker.stop)

    def advance(self, steps: range, history: Any = None, slots: NDArray | None = None) -> None:
        """Take some steps. Each one whose slot is not -1 saves to, or reads, the history there."""
        self._check_ranks({"the times": steps})
        self._output = None
        rows = np.array(steps)
        phases = rows * steps.step % self.kernel.program.period
        slot_starts = np.full(len(rows), -1) if slots is None else slots // VECTOR
        table = np.column_stack([rows, phases, slot_starts])

        slabs = self.layout.slabs
        at_once = slabs.steps if slabs else max(len(rows), 1)
        for first in range(0, len(rows), at_once):
            part = table[first : first + at_once]
            self._stepper.take(part, self._windows[part[:, tables.ROW]], history)
            if slabs:
                slabs.exchange(self._views_of_rows)

    @property
    def output(self) -> NDArray:
        """The output series so far, indexed [step, row]."""
        if self._output is None:
            self._check_ranks({"the traces": None})
            series = np.asarray(self._series)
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

    def squared_norms(self, names: Iterable[str]) -> ArrayLike:
        """The sum of the squares of some values now. A GPU is waited for only when that is read."""
        homes = self.kernel.program.homes
        held = self._stepper.squared_norms([homes[name].first for name in names])
        slabs = self.layout.slabs
        return slabs.total(held) if slabs else held

    def _check_ranks(self, parts: Mapping[str, Any]) -> None:
        """It precedes all that ranks do together. A part without a value only marks the place."""
        if self.layout.slabs:
            check_alike(self.layout.slabs.comm, parts)

    def _views_of_rows(self, rows: range) -> Iterator[Any]:
        for name, arena in self.arenas.items():
            for k in range(len(arena)):
                yield from self.layout.rows(name, arena[k], rows)
