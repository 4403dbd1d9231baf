"""Ways to bring the forward wavefield to the adjoint run, which needs it in reverse order."""

from __future__ import annotations

from typing import Protocol

from symfwi.backend.program import HISTORY
from symfwi.backend.run import Run
from symfwi.modeling.shot import ShotRun


class Tape(Protocol):
    """Drives the two runs of one shot's gradient."""

    def record(self, forward: Run) -> None:
        """Take the forward run through all its steps."""

    def play(self, forward: Run, adjoint: Run) -> None:
        """Take the adjoint run through all its steps, with the history that each needs."""


class MemoryTape:
    """Keeps every sampled step in memory."""

    def __init__(self, shot: ShotRun) -> None:
        self._shot, self._slots = shot, shot.sampling.slots(shot.steps)

    def record(self, forward: Run) -> None:
        shape = (
            self._slots.max() + 1,
            forward.kernel.program.planes(HISTORY),
            *forward.layout.shape,
        )
        self._history = self._shot.worker.buffers.take(
            HISTORY, shape, forward.kernel.dtype, clear=False
        )
        forward.advance(self._shot.steps, self._history, self._slots)

    def play(self, forward: Run, adjoint: Run) -> None:
        adjoint.advance(self._shot.steps[::-1], self._history, self._slots[::-1])
