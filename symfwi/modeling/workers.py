"""Run shots side by side in threads. Kernels release the GIL, so threads use whole cores."""

from __future__ import annotations

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from symfwi.backend.layout import Buffers
from symfwi.modeling.shot import Worker

T = TypeVar("T")


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Threads for shots, whose memory is kept from one call to the next."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._idle: list[Buffers] = []

    @property
    def held(self) -> int:
        """The bytes that are kept for reuse."""
        return sum(buffers.nbytes for buffers in self._idle)

    def release(self) -> None:
        self._idle.clear()

    def map(
        self, job: Callable[[int, Worker], T], count: int, at_once: int | None = None
    ) -> Iterator[T]:
        """The results for shots 0 to `count - 1`, in that order, whichever finishes first.

        Cores that no shot would occupy help within the shots.
        """
        lanes = min(self.cores, count, at_once or count)
        mine, self._idle = self._idle[:lanes], []
        mine += [Buffers() for _ in range(lanes - len(mine))]
        free: queue.SimpleQueue[Buffers] = queue.SimpleQueue()
        for buffers in mine:
            free.put(buffers)
        stop = threading.Event()

        def run(index: int) -> T:
            buffers = free.get()
            last_round = count % lanes if index >= count - count % lanes else lanes
            try:
                return job(index, Worker(buffers, self.cores // last_round, stop))
            finally:
                free.put(buffers)

        pool = ThreadPoolExecutor(lanes, thread_name_prefix="symfwi")
        running: deque[Future[T]] = deque()
        try:
            for index in range(count):
                running.append(pool.submit(run, index))
                if len(running) > lanes:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
            self._idle = mine
