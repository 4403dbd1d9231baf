"""Let several shots share their launches on one device.

A small grid has too few cells to fill a GPU. Each shot runs in its own thread as on the processor,
but only lists its work. When it needs a result, it waits for the other shots of its batch, and
their lists become one.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.launching import BLOCK
from symfwi.backend.toolchain.library import Library


class Work(NamedTuple):
    """Tasks for one library's launches, in order, and the round of each from zero on."""

    library: Library
    tasks: NDArray
    rounds: NDArray


def merged(lists: Sequence[Sequence[Work]]) -> Iterator[Work]:
    """The work of some shots, each in its own order, with the tasks' heads filled in.

    What comes next in several lists, and is for one library, goes into the same rounds.
    """
    queues = [deque(works) for works in lists]
    while queues := [queue for queue in queues if queue]:
        # The shortest goes first, after which its shot may be level with the others again.
        library = min((queue[0] for queue in queues), key=lambda work: work.rounds[-1]).library
        works = [queue.popleft() for queue in queues if queue[0].library is library]
        rounds = np.concatenate([work.rounds for work in works])
        order = np.argsort(rounds, kind="stable")
        rounds = rounds[order]
        tasks = np.concatenate([work.tasks for work in works], dtype=works[0].tasks.dtype)[order]

        counts = np.bincount(rounds)
        tasks["count"] = counts[rounds]
        for kind in ("cells", "outputs"):
            most = np.maximum.reduceat(tasks[kind], np.cumsum(counts) - counts).clip(1)
            tasks[kind] = (most + -most % BLOCK)[rounds]
        yield Work(library, tasks, rounds)


class Batch:
    """The place where some shots meet.

    Args:
        size: The number of shots.
        carry_out: Does the work of several lists, and returns when it is done.
        cores: Each shot holds one of these, except while it waits here.
        stop: The signal to give up.
    """

    def __init__(
        self,
        size: int,
        carry_out: Callable[[list[list[Work]], threading.Event], None],
        cores: threading.Semaphore,
        stop: threading.Event,
    ) -> None:
        self.cores = cores
        self._size = size
        self._carry_out = carry_out
        self._stop = stop
        self._changed = threading.Condition()
        self._lists: list[list[Work]] = []
        self._outcome: Future[None] = Future()

    def run(self, works: list[Work]) -> None:
        """Do one shot's work, once all the others have brought theirs or have left."""
        self.cores.release()
        try:
            with self._changed:
                self._lists.append(works)
                outcome = self._outcome
                while not outcome.done():
                    if self._stop.is_set():
                        raise CancelledError
                    if len(self._lists) < self._size:
                        self._changed.wait(0.2)
                    else:
                        self._run_all()
        finally:
            self.cores.acquire()
        outcome.result()

    def leave(self) -> None:
        """Let the others go on without a shot that has ended, however it has."""
        with self._changed:
            self._size -= 1
            self._changed.notify_all()

    def _run_all(self) -> None:
        lists, self._lists = self._lists, []
        outcome, self._outcome = self._outcome, Future()
        try:
            self._carry_out(lists, self._stop)
            outcome.set_result(None)
        except BaseException as problem:
            outcome.set_exception(problem)
        self._changed.notify_all()
