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
from symfwi.modeling.parallel.blas import one_blas_thread
from symfwi.modeling.parallel.budget import SAFE_SHARE, default_budget

T = TypeVar("T")


class Workers:
    """Threads for shots, whose memory is kept from one call to the next.

    On GPUs there is a thread for each device, and under MPI one shot at a time.

    Args:
        cores: The cores to use, or None for the default.
        target: The backend.
        alone: Whether to run one shot at a time, as on a cluster.
    """

    def __init__(self, cores: int | None, target: Target, *, alone: bool = False) -> None:
        self.cores = cores or default_cores(target)
        self.target = target
        self._alone = alone
        self._idle: list[Buffers] = []

    @property
    def most_at_once(self) -> int:
        """The most shots that can run side by side."""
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
            on_devices = [buffers for buffers in self._idle if isinstance(buffers, DeviceBuffers)]
            kept = min((buffers.resident_bytes for buffers in on_devices), default=0)
            budget = min(budget, SAFE_SHARE * (free_memory(self.target) + kept))
        comm = ranks.communicator()
        return min(comm.allgather(budget)) if comm else budget

    def release(self) -> None:
        """Give up the memory that is kept for reuse."""
        self._idle.clear()

    def buffers(self) -> Buffers:
        """New memory for one shot at a time."""
        return new_buffers(self.target)

    def map(
        self, job: Callable[[int, Worker], T], shots: Sequence[int], at_once: int
    ) -> Iterator[T]:
        """The results for some shots, in their order, whichever finishes first.

        Cores that no shot would occupy help within the shots.
        """
        count = len(shots)
        at_once = min(self.most_at_once, count, at_once)
        memories = self._take_memories(at_once)
        free: queue.SimpleQueue[Buffers] = queue.SimpleQueue()
        for buffers in memories:
            free.put(buffers)
        stop = threading.Event()

        def run(turn: int) -> T:
            buffers = free.get()
            threads = self.cores // _shots_in_round(turn, count, at_once)
            try:
                return job(shots[turn], Worker(buffers, threads, stop))
            finally:
                free.put(buffers)

        pool = ThreadPoolExecutor(at_once, thread_name_prefix="symfwi")
        running: deque[Future[T]] = deque()
        try:
            with one_blas_thread():
                if ranks.communicator():
                    # No rank may begin a shot before all have seen how the last one ended.
                    yield from map(run, range(count))
                    return
                for turn in range(count):
                    running.append(pool.submit(run, turn))
                    if len(running) > at_once:
                        yield running.popleft().result()
                while running:
                    yield running.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
            self._idle = memories

    def _take_memories(self, count: int) -> list[Buffers]:
        """Memory for some shots at once. What was kept serves first, and the rest of it goes."""
        kept = self._idle[:count]
        self._idle = []
        return kept + [self.buffers() for _ in range(count - len(kept))]


def new_buffers(target: Target) -> Buffers:
    """Memory for one shot at a time, where a backend's kernels run."""
    return DeviceBuffers(target) if target.offloads else Buffers()


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_cores(target: Target) -> int:
    """All that are available, shared among a node's ranks, or what OpenMP is told to use."""
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if target.name == "openmp" and stated.isdigit() and int(stated):
        return int(stated)
    sharing = ranks.on_this_node()
    if sharing > 1:
        # A launcher that binds each rank to its cores has already shared them out.
        share = (os.cpu_count() or 1) // sharing
        return max(min(available_cores(), share), 1)
    return available_cores()


def _shots_in_round(turn: int, count: int, at_once: int) -> int:
    """How many shots run together with one of `count`, itself included. The last may be fewer."""
    left_over = count % at_once
    return left_over if turn >= count - left_over else at_once
