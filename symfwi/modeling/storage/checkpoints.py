"""Compute the forward wavefield again, segment by segment, from a few stored states.

The order is the binomial one of Griewank and Walther (2000), "Algorithm 799: revolve".
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from symfwi.backend.tuned.program import HISTORY, Program
from symfwi.backend.tuned.run import Run
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage.tapes import Tape, segments

# The fractions of the spare memory that are tried for stored states.
_SHARES = (0, 0.2, 0.35, 0.5, 0.65, 0.8, 1)


def load_schedules() -> Any:
    """The library of schedules. It loads Numba if that is there, which takes time and memory."""
    import checkpoint_schedules
    from checkpoint_schedules import multistage

    # Numba would spend seconds, and 60 MB of a tight budget, on compiling a few integer sums.
    multistage.n_advance = getattr(multistage.n_advance, "py_func", multistage.n_advance)
    return checkpoint_schedules


class CheckpointTape(Tape):
    """A tape whose buffer and stored states together take no more than `room` bytes."""

    def __init__(self, shot: ShotRun, program: Program, room: float) -> None:
        revolve = load_schedules()
        itemsize = shot.discrete.engine.dtype.itemsize
        step_bytes = itemsize * program.planes(HISTORY) * shot.extent.saved_cells
        state_bytes = itemsize * shot.discrete.engine.state_size(shot.discrete.layout, program)
        division = divide_memory(step_bytes, state_bytes, room)
        super().__init__(shot, program, division.buffer_bytes)
        # The schedule also counts the state at rest, which takes no memory.
        schedule = revolve.MultistageCheckpointSchedule(len(self._segments), division.states + 1, 0)
        self._actions = iter(schedule)
        self._states: list[list[Any]] = []

    def record(self, forward: Run) -> None:
        self._follow_schedule(forward, forward)

    def play(self, forward: Run, adjoint: Run) -> None:
        self._follow_schedule(forward, adjoint)

    def _follow_schedule(self, forward: Run, adjoint: Run) -> None:
        """Take the schedule's actions up to the end of the forward or of the adjoint run."""
        revolve = load_schedules()
        for action in self._actions:
            if isinstance(action, revolve.EndForward | revolve.EndReverse):
                return
            if isinstance(action, revolve.Forward):
                self._go_forward(forward, action)
            elif isinstance(action, revolve.Reverse):
                self._read(adjoint, self._segments[action.n0])
            else:
                self._restore(forward, at_rest=action.n == 0, keep=isinstance(action, revolve.Copy))

    def _go_forward(self, forward: Run, action: Any) -> None:
        """Run through the segments from `n0` to before `n1`, storing what the action asks for."""
        first = self._segments[action.n0]
        if action.write_ics and action.n0 > 0:
            self._store(forward)
        if action.write_adj_deps:
            self._write(forward, first)
        else:
            last = self._segments[action.n1 - 1]
            forward.advance(range(first.start, last.stop))

    def _store(self, forward: Run) -> None:
        copies = []
        for name, arena in forward.arenas.items():
            label = f"checkpoint {len(self._states)} {name}"
            copy = self._buffers.resident(label, arena.shape, arena.dtype, clear=False)
            copy[...] = arena
            copies.append(copy)
        self._states.append(copies)

    def _restore(self, forward: Run, *, at_rest: bool, keep: bool) -> None:
        """Go back to rest or to the latest stored state, and `keep` that for another time."""
        if at_rest:
            for arena in forward.arenas.values():
                arena[...] = 0
            return
        copies = self._states[-1] if keep else self._states.pop()
        for arena, copy in zip(forward.arenas.values(), copies):
            arena[...] = copy


class MemoryDivision(NamedTuple):
    """The forward runs that a gradient takes, with some stored states and a history buffer."""

    forward_runs: float
    states: int
    buffer_bytes: float


def divide_memory(step_bytes: NDArray, state_bytes: int, room: float) -> MemoryDivision:
    """The division of `room` bytes that takes the fewest forward runs, and then the fewest states.

    `step_bytes` is the size of each step's history.
    """
    most = max(int((room - step_bytes.max()) // state_bytes), 0)
    divisions = []
    for states in {int(most * share) for share in _SHARES}:
        buffer_bytes = room - states * state_bytes
        count = len(segments(step_bytes, buffer_bytes))
        # Neither the first segment nor the last needs a stored state.
        useful = min(states, max(count - 2, 0))
        divisions.append(MemoryDivision(_forward_runs(count, useful), useful, buffer_bytes))
    return min(divisions)


def _forward_runs(count: int, states: int) -> float:
    """The work of reversing `count` segments with some stored states, in whole forward runs.

    With n segments and s checkpoints, the state at rest among them, no segment is repeated more
    than r times, where r is the least number with C(s + r, r) ≥ n. All repeats then add up to

        r n - C(s + r, s + 1)        (Griewank and Walther, 2000)
    """
    checkpoints = states + 1
    repeats = 0
    while math.comb(checkpoints + repeats, repeats) < count:
        repeats += 1
    extra = repeats * count - math.comb(checkpoints + repeats, checkpoints + 1)
    return 1 + extra / count
