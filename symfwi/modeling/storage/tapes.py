"""Tapes bring the forward wavefield to the adjoint run, which needs it in reverse order.

What the forward kernel saves for the gradient is its history. The steps are cut into segments, and
a tape's buffer holds the history of one segment at a time.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.program import HISTORY, Program
from symfwi.backend.tuned.run import Run
from symfwi.discrete.grid import VECTOR
from symfwi.modeling.parallel import ranks
from symfwi.modeling.shots.shot import ShotRun

# The bytes of history that are compressed or written at a time.
SEGMENT = 2**24


class Tape:
    """Drives the two runs of one shot's gradient. This one keeps the whole history in memory.

    Args:
        shot: The shot.
        program: Its forward program, which saves the history.
        limit: The bytes of the buffer, for tapes that have more than one segment.
    """

    def __init__(self, shot: ShotRun, program: Program, limit: float = math.inf) -> None:
        dtype = shot.discrete.engine.dtype
        self._buffers = shot.worker.buffers
        # The number of values that each step saves.
        self._sizes = program.planes(HISTORY) * shot.extent.saved_cells
        self._segments = segments(self._sizes, limit / dtype.itemsize)
        largest = max(int(self._sizes_in(steps).sum()) for steps in self._segments)
        self._buffer = self._buffers.resident(HISTORY, (largest,), dtype, clear=False)

    def record(self, forward: Run) -> None:
        """Take the forward run through all its steps."""
        self._write(forward, self._segments[0])

    def play(self, forward: Run, adjoint: Run) -> None:
        """Take the adjoint run through all its steps, with the history that each needs."""
        self._read(adjoint, self._segments[0])

    def _write(self, forward: Run, steps: range) -> None:
        """Run forwards through a segment, and leave its history in the buffer."""
        forward.advance(steps, self._buffer, self._slots(steps))

    def _read(self, adjoint: Run, steps: range) -> None:
        """Run backwards through a segment whose history is in the buffer."""
        adjoint.advance(steps[::-1], self._buffer, self._slots(steps)[::-1])

    def _slots(self, steps: range) -> NDArray:
        """Where each step's history starts in the buffer, or -1 if it saves none."""
        sizes = self._sizes_in(steps)
        return np.where(sizes > 0, np.cumsum(sizes) - sizes, -1)

    def _sizes_in(self, steps: range) -> NDArray:
        return self._sizes[steps.start : steps.stop]


class SegmentStore(Protocol):
    """Takes the histories of segments, and gives them back last first."""

    def push(self, array: NDArray) -> None:
        """Keep a copy of an array."""

    def pop(self, out: NDArray) -> None:
        """Fill `out` with the latest array, and forget that."""


class SpillingTape(Tape):
    """Moves each segment's history out of the buffer to a store, and back when its turn comes.

    The last segment stays in the buffer, since the adjoint run starts with it.
    """

    def __init__(self, shot: ShotRun, program: Program, store: SegmentStore) -> None:
        super().__init__(shot, program, SEGMENT)
        self._store = store
        # Cells that round a row up to whole vectors, or fill a rank's fraction, are not written.
        self._has_gaps = bool(shot.discrete.grid.shape[-1] % VECTOR or ranks.communicator())

    def record(self, forward: Run) -> None:
        for steps in self._segments:
            if self._has_gaps:
                self._history(steps)[...] = 0
            self._write(forward, steps)
            if steps is not self._segments[-1]:
                self._store.push(np.asarray(self._history(steps)))

    def play(self, forward: Run, adjoint: Run) -> None:
        for steps in reversed(self._segments):
            if steps is not self._segments[-1]:
                self._fetch(self._history(steps))
            self._read(adjoint, steps)

    def _history(self, steps: range) -> Any:
        """The part of the buffer that a segment fills."""
        return self._buffer[: self._sizes_in(steps).sum()]

    def _fetch(self, history: Any) -> None:
        if isinstance(history, np.ndarray):
            self._store.pop(history)
        else:
            # The buffer is on a device.
            on_host = np.empty(history.shape, history.dtype)
            self._store.pop(on_host)
            history[...] = on_host


def segments(sizes: NDArray, limit: float) -> list[range]:
    """Runs of steps whose sizes add up to no more than a limit, or to a single size."""
    totals = np.cumsum(sizes)
    runs = []
    start = 0
    while start < len(sizes):
        before = totals[start] - sizes[start]
        # A segment takes the next step that saves anything, however large that is.
        next_saved = min(np.searchsorted(totals, before, "right"), len(sizes) - 1)
        reach = max(before + limit, totals[next_saved])
        stop = int(np.searchsorted(totals, reach, "right"))
        runs.append(range(start, stop))
        start = stop
    return runs
