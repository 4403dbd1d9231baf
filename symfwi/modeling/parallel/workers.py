"""Run shots side by side in threads. Kernels release the GIL, so threads use whole cores."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.devices.openacc import Device, claim_devices
from symfwi.backend.devices.resident import DeviceBuffers
from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.run import Worker
from symfwi.modeling.parallel import ranks
from symfwi.modeling.parallel.blas import one_blas_thread
from symfwi.modeling.parallel.budget import SAFE_SHARE, default_budget
from symfwi.modeling.parallel.capacity import Capacity, DeviceCapacity, full_batch
from symfwi.modeling.parallel.seats import BatchedSeats, Seats

T = TypeVar("T")


class Workers:
    """Threads for shots, whose memory is kept from one call to the next.

    Each GPU takes a batch of shots, as many as fill it. Under MPI one shot runs at a time.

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

    def capacity(self, cells: int) -> Capacity:
        """What can run side by side on a grid of some cells."""
        if self._one_at_a_time:
            return Capacity(1, self.cores, cells)
        if not self.target.offloads:
            return Capacity(self.cores, self.cores, cells)
        devices = len(self._devices)
        shots = devices * full_batch(cells)
        return DeviceCapacity(shots, self.cores, cells, devices, self._device_bytes())

    @property
    def held(self) -> int:
        """The bytes that are kept for reuse."""
        return sum(buffers.nbytes for buffers in self._idle)

    def budget(self, stated: float | None) -> float:
        """The bytes that a call may take: what is stated or free, and no more than devices have."""
        budget = stated or default_budget(self.held) / ranks.on_this_node()
        if self.target.offloads:
            budget = min(budget, len(self._devices) * self._device_bytes())
        comm = ranks.communicator()
        return min(comm.allgather(budget)) if comm else budget

    def release(self) -> None:
        """Give up the memory that is kept for reuse."""
        for buffers in self._idle:
            if isinstance(buffers, DeviceBuffers):
                buffers.device.release()
        self._idle.clear()

    def buffers(self, seat: int = 0) -> Buffers:
        """New memory for one shot at a time. The seats go round the devices."""
        if not self.target.offloads:
            return Buffers()
        return DeviceBuffers(self._devices[seat % len(self._devices)])

    def map(
        self, job: Callable[[int, Worker], T], shots: Sequence[int], at_once: int
    ) -> Iterator[T]:
        """The results for some shots, in their order, whichever finishes first.

        Cores that no shot would occupy help within the shots.
        """
        count = len(shots)
        at_once = min(count, at_once)
        memories = self._take_memories(at_once)
        stop = threading.Event()
        seats = Seats(memories)
        if self.target.offloads:
            seats = BatchedSeats(memories, count, self.cores, stop)

        def run(turn: int) -> T:
            threads = max(self.cores // _shots_in_round(turn, count, at_once), 1)
            with seats.taken(turn) as buffers:
                return job(shots[turn], Worker(buffers, threads, stop))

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
                    while len(running) > at_once and (turn + 1) % seats.together == 0:
                        yield running.popleft().result()
                while running:
                    yield running.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
            self._idle = memories

    @property
    def _one_at_a_time(self) -> bool:
        return self._alone or bool(ranks.communicator())

    @cached_property
    def _devices(self) -> list[Device]:
        """A Dask worker or an MPI rank leaves the node's other devices alone."""
        devices = claim_devices(self.target)
        return devices[:1] if self._one_at_a_time else devices

    def _device_bytes(self) -> float:
        """A safe share of what the fullest device has free, counting what is kept for reuse."""
        rooms = {device: device.free_memory() + device.nbytes for device in self._devices}
        for buffers in self._idle:
            assert isinstance(buffers, DeviceBuffers)
            rooms[buffers.device] += buffers.resident_bytes
        return SAFE_SHARE * min(rooms.values())

    def _take_memories(self, count: int) -> list[Buffers]:
        """Memory for some shots at once. What was kept serves first, and the rest of it goes."""
        kept = self._idle[:count]
        self._idle = []
        return kept + [self.buffers(seat) for seat in range(len(kept), count)]


def new_buffers(target: Target) -> Buffers:
    """Memory for one shot at a time, where a backend's kernels run."""
    return DeviceBuffers(claim_devices(target)[0]) if target.offloads else Buffers()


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
