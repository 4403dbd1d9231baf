"""One of Devito's Operators at work on one shot."""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Mapping
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.agreement import check_alike
from symfwi.backend.portable.arrays import Factors, cycle_arrays, factor_arrays, scatter_arrays
from symfwi.backend.portable.domain import Domain
from symfwi.backend.portable.kernel import PortableKernel
from symfwi.backend.portable.listing import SAVED, SLOT
from symfwi.backend.tuned.run import Worker

# Cell updates between two looks at the stop signal.
_CHUNK = 5 * 10**8


class PortableRun:
    """The state of a simulation, with the methods that `tuned.run.Run` describes.

    It updates every cell in every step.

    Args:
        kernel: The step.
        domain: The cells.
        factors: The values of the step's factors.
        worker: The resources. Its memory is taken under names that start with `label`.
        series: The input, indexed [step, row].
        outputs: The rows of the output.

    Attributes:
        arenas: The arrays that hold the state, by name.
    """

    def __init__(
        self,
        kernel: PortableKernel,
        domain: Domain,
        factors: Factors,
        worker: Worker,
        label: str,
        series: NDArray,
        outputs: int,
    ) -> None:
        self.kernel = kernel
        self._domain = domain
        self._listing = listing = kernel.listing
        self._built = kernel.on(domain)
        self._placement = placement = self._built.placement
        self._worker = worker
        if domain.comm is not None:
            task = kernel.name, repr(listing.statements)
            drive = zlib.crc32(series.data)
            self._check_ranks({"what they compute": task, "the sources or adjoint sources": drive})

        def zeros(name: str, shape: tuple[int, ...], dtype: np.dtype = kernel.dtype) -> NDArray:
            return worker.buffers.take(f"portable {label} {name}", shape, dtype)

        self.arenas = {
            name: zeros(name, (depth + 1,) * bool(depth) + placement.padded)
            for name, _, depth in listing.values.values()
        }
        self._arrays: dict[str, Any] = dict(self.arenas)
        tables = cycle_arrays(listing, len(series)) | scatter_arrays(listing, placement, factors)
        for arrays in (tables.items(), factor_arrays(listing, placement, factors)):
            for name, values in arrays:
                if isinstance(values, float):
                    self._arrays[name] = kernel.dtype.type(values)
                    continue
                dtype = values.dtype if values.dtype == np.int32 else kernel.dtype
                self._arrays[name] = zeros(name, values.shape, dtype)
                self._arrays[name][...] = values

        times = len(series) + 2 * listing.margin
        self._rows = slice(listing.margin, -listing.margin)
        inputs, self._output_name = listing.series.values()
        self._arrays[inputs] = zeros(inputs, (times, series.shape[1]))
        self._arrays[inputs][self._rows] = series
        self._arrays[self._output_name] = zeros(self._output_name, (times, max(outputs, 1)))
        self._arrays[SLOT] = zeros(SLOT, (times,), np.dtype(np.int32))
        self._arrays[SAVED] = zeros(SAVED, (1, len(listing.saved), *placement.shape))
        self._output: NDArray | None = None

    def advance(self, steps: range, history: Any = None, slots: NDArray | None = None) -> None:
        """Take some steps. Each one whose slot is not -1 saves to, or reads, the history there."""
        self._check_ranks({"the times": steps})
        self._output = None
        listing = self._listing
        assert len(steps) < 2 or (steps.step < 0) == listing.backward
        times = range(steps.start + listing.margin, steps.stop + listing.margin, steps.step)
        arrays = dict(self._arrays)
        arrays[SLOT][...] = -1
        if slots is not None and listing.saved and np.any(slots >= 0):
            # Slots have room for the cells of the rank that owns most.
            room = len(listing.saved) * self._domain.cells
            shape = (len(history) // room, *arrays[SAVED].shape[1:])
            arrays[SAVED] = history[: math.prod(shape)].reshape(shape)
            arrays[SLOT][times] = slots // room

        at_once = len(times) if self._built.offloads else _CHUNK // self._domain.cells
        at_once = max(at_once, 1)
        for first in range(0, len(times), at_once):
            if self._worker.stop.is_set():
                raise CancelledError
            self._built.apply(arrays, times[first : first + at_once], self._worker.threads)

    @property
    def output(self) -> NDArray:
        """The output series so far, indexed [step, row]."""
        if self._output is None:
            self._check_ranks({"the traces": None})
            self._output = self._placement.total(self._arrays[self._output_name][self._rows])
        return self._output

    def value(self, name: str, step: int = 0) -> NDArray:
        """A value on the grid, just after a step; negate the step in a backward run."""
        self._check_ranks({"the fields": (name, step)})
        listing = self._listing
        called, _, depth = listing.values[name]
        array = self.arenas[called]
        if depth:
            time = listing.margin + (-step - 1 if listing.backward else step + 1)
            array = array[time % (depth + 1)]
        return self._placement.whole(self._placement.inside(array))

    def held(self, name: str, step: int = 0) -> NDArray:
        """The same as `value`, since every rank sets up the whole grid."""
        return self.value(name, step)

    def largest(self) -> dict[str, float]:
        """The size of each value on the grid, which is NaN or infinite where the value is."""
        self._check_ranks({"the fields' sizes": None})
        owned = map(self._owned, self._listing.values)
        sizes = np.array([np.maximum(array.max(), -array.min()) for array in owned], float)
        if self._domain.comm is not None:
            sizes = np.max(self._domain.comm.allgather(sizes), axis=0)
        return dict(zip(self._listing.values, sizes))

    def squared_norms(self, states: Collection[str]) -> NDArray:
        """The sum of the squares of each of some states, at the times that are held of it."""
        norms = [
            np.einsum(a, range(a.ndim), a, range(a.ndim), []) for a in map(self._owned, states)
        ]
        return self._placement.total(np.array(norms, float))

    def _owned(self, value: str) -> NDArray:
        return self._placement.inside(self.arenas[self._listing.values[value].name])

    def _check_ranks(self, parts: Mapping[str, Any]) -> None:
        if self._domain.comm is not None:
            check_alike(self._domain.comm, parts)
