"""Ways to bring the forward wavefield to the adjoint run, which needs it in reverse order."""

from __future__ import annotations

import math
import tempfile
from typing import Any, Protocol

import checkpoint_schedules as revolve
import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.program import HISTORY, Program
from symfwi.backend.tuned.run import Run
from symfwi.discrete.grid import VECTOR
from symfwi.errors import ResourceError
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage import compression

STORAGES = ("auto", "full", "sampled", "compressed", "disk", "checkpoint")
# The bytes of history that are compressed or written at a time.
SEGMENT = 2**24


class Tape:
    """Drives the two runs of one shot's gradient. This one keeps the whole history in memory.

    The steps are cut into segments, each of whose history fits a buffer of `limit` bytes.
    """

    def __init__(self, shot: ShotRun, program: Program, limit: float = math.inf) -> None:
        self._shot, dtype = shot, shot.discrete.engine.dtype
        self._sizes = program.planes(HISTORY) * shot.extent.saved_cells
        self._segments = split(self._sizes, limit / dtype.itemsize)
        largest = max(int(self._sizes[s.start : s.stop].sum()) for s in self._segments)
        self._buffer = shot.worker.buffers.resident(HISTORY, (largest,), dtype, clear=False)

    def record(self, forward: Run) -> None:
        """Take the forward run through all its steps."""
        self._advance(forward, 0)

    def play(self, forward: Run, adjoint: Run) -> None:
        """Take the adjoint run through all its steps, with the history that each needs."""
        self._advance(adjoint, 0, direction=-1)

    def _advance(self, run: Run, index: int, direction: int = 1) -> None:
        steps = self._segments[index]
        sizes = self._sizes[steps.start : steps.stop]
        slots = np.where(sizes > 0, np.cumsum(sizes) - sizes, -1)
        run.advance(steps[::direction], self._buffer, slots[::direction])

    def _filled(self, index: int) -> Any:
        steps = self._segments[index]
        return self._buffer[: self._sizes[steps.start : steps.stop].sum()]


class Stack(Protocol):
    """Takes arrays, and gives them back last first."""

    def push(self, array: NDArray) -> None: ...
    def pop(self, out: NDArray) -> None: ...


class StackTape(Tape):
    """Moves each segment's history out of the buffer, and back when its turn comes."""

    def __init__(self, shot: ShotRun, program: Program, stack: Stack) -> None:
        super().__init__(shot, program, SEGMENT)
        self._stack, self._last = stack, len(self._segments) - 1

    def record(self, forward: Run) -> None:
        for index in range(self._last + 1):
            # Cells that round a row up to whole vectors are not written, but are compressed.
            if forward.layout.grid.shape[-1] % VECTOR or forward.layout.slabs:
                self._filled(index)[...] = 0
            self._advance(forward, index)
            if index < self._last:
                self._stack.push(np.asarray(self._filled(index)))

    def play(self, forward: Run, adjoint: Run) -> None:
        for index in range(self._last, -1, -1):
            if index < self._last:
                filled = self._filled(index)
                if isinstance(filled, np.ndarray):
                    self._stack.pop(filled)
                else:
                    self._stack.pop(staged := np.empty(filled.shape, filled.dtype))
                    filled[...] = staged
            self._advance(adjoint, index, direction=-1)


class FileStack:
    """A stack in a temporary file that has no name, and so cannot outlive the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="symfwi-history-")  # noqa: SIM115
        self._end = 0

    def push(self, array: NDArray) -> None:
        try:
            self._end += self._file.write(array.data)
            self._file.flush()
        except OSError as problem:
            raise ResourceError(
                f"The wavefield does not fit into {tempfile.gettempdir()}: {problem.strerror}. "
                "Set TMPDIR to a folder with more room, or use storage='checkpoint'."
            ) from None

    def pop(self, out: NDArray) -> None:
        self._end -= out.nbytes
        self._file.seek(self._end)
        self._file.readinto(out.data)

    def __del__(self) -> None:
        self._file.raw.close()


class CheckpointTape(Tape):
    """Recomputes each segment from a few stored states, on the binomial schedule of Griewank."""

    def __init__(self, shot: ShotRun, program: Program, room: float) -> None:
        itemsize, layout = shot.discrete.engine.dtype.itemsize, shot.discrete.layout
        sizes = itemsize * program.planes(HISTORY) * shot.extent.saved_cells
        limit, states, _ = divide(sizes, itemsize * layout.size(program), room)
        super().__init__(shot, program, limit)
        self._actions = iter(
            revolve.MultistageCheckpointSchedule(len(self._segments), states + 1, 0)
        )
        self._stored: list[list[Any]] = []

    def record(self, forward: Run) -> None:
        self._follow(forward, forward, revolve.EndForward)

    def play(self, forward: Run, adjoint: Run) -> None:
        self._follow(forward, adjoint, revolve.EndReverse)

    def _follow(self, forward: Run, adjoint: Run, end: type) -> None:
        while not isinstance(action := next(self._actions), end):
            if isinstance(action, revolve.Forward):
                if action.write_ics and action.n0:
                    self._store(forward)
                if action.write_adj_deps:
                    self._advance(forward, action.n0)
                else:
                    forward.advance(
                        range(self._segments[action.n0].start, self._segments[action.n1 - 1].stop)
                    )
            elif isinstance(action, revolve.Reverse):
                self._advance(adjoint, action.n0, direction=-1)
            else:
                self._restore(forward, at_rest=action.n == 0, keep=isinstance(action, revolve.Copy))

    def _store(self, forward: Run) -> None:
        take, depth = self._shot.worker.buffers.resident, len(self._stored)
        copies = [
            take(f"checkpoint {depth} {n}", a.shape, a.dtype, clear=False)
            for n, a in forward.arenas.items()
        ]
        for copy, arena in zip(copies, forward.arenas.values()):
            copy[...] = arena
        self._stored.append(copies)

    def _restore(self, forward: Run, *, at_rest: bool, keep: bool) -> None:
        """Go back to the latest stored state. The first one is all zeros, and takes no memory."""
        for k, arena in enumerate(forward.arenas.values()):
            arena[...] = 0 if at_rest else self._stored[-1][k]
        if not (at_rest or keep):
            self._stored.pop()


def make_tape(storage: str, shot: ShotRun, program: Program, room: float) -> Tape:
    """The tape for a kind of storage, which may use `room` bytes."""
    if storage == "checkpoint":
        return CheckpointTape(shot, program, room)
    if storage in ("compressed", "disk"):
        return StackTape(shot, program, FileStack() if storage == "disk" else compression.Stack())
    return Tape(shot, program)


def split(sizes: NDArray, limit: float) -> list[range]:
    """Runs of steps whose sizes add up to no more than a limit, or to a single size."""
    totals, segments, start = np.cumsum(sizes), [], 0
    while start < len(sizes):
        before = totals[start] - sizes[start]
        first = np.searchsorted(totals, before, "right")
        reach = max(before + limit, totals[min(first, len(sizes) - 1)])
        segments.append(range(start, int(np.searchsorted(totals, reach, "right"))))
        start = segments[-1].stop
    return segments


def divide(sizes: NDArray, state: int, room: float) -> tuple[float, int, float]:
    """The best way to share some bytes between a history buffer and stored states.

    Returns the buffer's bytes, the number of states, and the number of forward runs that it takes.
    """
    most = max(int((room - sizes.max()) // state), 0)
    options = []
    for states in {int(most * share) for share in (0, 0.2, 0.35, 0.5, 0.65, 0.8, 1)}:
        limit = room - states * state
        count = len(split(sizes, limit))
        states = min(states, max(count - 2, 0))
        # Griewank and Walther (2000): the fewest repeats of a segment, and the total that follows.
        repeats = next(r for r in range(count + 1) if math.comb(states + 1 + r, r) >= count)
        extra = repeats * count - math.comb(states + 1 + repeats, states + 2)
        options.append((1 + extra / count, states, limit))
    runs, states, limit = min(options)
    return limit, states, runs
