"""Run shots side by side in threads. Kernels release the GIL, so threads use whole cores."""

from __future__ import annotations

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.devices.openacc import DeviceBuffers, device_count, free_memory
from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.run import Worker
from symfwi.modeling.parallel import ranks
from symfwi.modeling.parallel.budget import SAFE_SHARE, default_budget

T = TypeVar("T")


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_cores(target: Target) -> int:
    """All that are available, shared among a node's ranks, or what OpenMP is told to use."""
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if target.name == "openmp" and stated.isdigit() and int(stated):
        return int(stated)
    sharing = ranks.on_this_node()
    if sharing > 1:
        # A launcher that binds each rank to its cores has already shared them out.
        return max(min(available_cores(), (os.cpu_count() or 1) // sharing), 1)
    return available_cores()


class Workers:
    """Threads for shots, whose memory is kept from one call to the next.

    On GPUs there is a thread for each device, and under MPI one shot at a time.
    """

    def __init__(self, cores: int | None, target: Target, *, alone: bool = False) -> None:
        self.cores, self.target, self._alone = cores or default_cores(target), target, alone
        self._idle: list[Buffers] = []

    @property
    def most(self) -> int:
        """The most shots at once."""
        if self._alone or ranks.communicator():
            return 1
        return min(self.cores, device_count(self.target)) if self.target.gpu else self.cores

    @property
    def held(self) -> int:
        """The bytes that are kept for reuse."""
        return sum(buffers.nbytes for buffers in self._idle)

    def budget(self, stated: float | None) -> float:
        """The bytes that a call may take: what is stated or free, and no more than devices have."""
        budget = stated or default_budget(self.held) / ranks.on_this_node()
        if self.target.offloads:
            kept = [b.resident_bytes for b in self._idle if isinstance(b, DeviceBuffers)]
            budget = min(budget, SAFE_SHARE * (free_memory(self.target) + min(kept, default=0)))
        comm = ranks.communicator()
        return min(comm.allgather(budget)) if comm else budget

    def release(self) -> None:
        self._idle.clear()

    def buffers(self) -> Buffers:
        """New memory for one shot at a time."""
        return DeviceBuffers(self.target) if self.target.offloads else Buffers()

    def map(
        self, job: Callable[[int, Worker], T], shots: Sequence[int], at_once: int
    ) -> Iterator[T]:
        """The results for some shots, in their order, whichever finishes first.

        Cores that no shot would occupy help within the shots.
        """
        count = len(shots)
        lanes = min(self.most, count, at_once)
        mine, self._idle = self._idle[:lanes], []
        mine += [self.buffers() for _ in range(lanes - len(mine))]
        free: queue.SimpleQueue[Buffers] = queue.SimpleQueue()
        for buffers in mine:
            free.put(buffers)
        stop = threading.Event()

        def run(turn: int) -> T:
            buffers = free.get()
            last_round = count % lanes if turn >= count - count % lanes else lanes
            try:
                return job(shots[turn], Worker(buffers, self.cores // last_round, stop))
            finally:
                free.put(buffers)

        pool = ThreadPoolExecutor(lanes, thread_name_prefix="symfwi")
        running: deque[Future[T]] = deque()
        try:
            if ranks.communicator():
                # No rank may begin a shot before all have seen how the last one ended.
                yield from map(run, range(count))
                return
            for turn in range(count):
                running.append(pool.submit(run, turn))
                if len(running) > lanes:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
            self._idle = mine
