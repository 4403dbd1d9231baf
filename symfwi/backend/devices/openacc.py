"""The devices of OpenACC, and which one a run takes."""

from __future__ import annotations

import itertools
import math
import os
import platform
import tempfile
import threading
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.batches import Work, merged
from symfwi.backend.devices.buffers import ALIGNMENT
from symfwi.backend.devices.launching import entries
from symfwi.backend.devices.runtime import runtime
from symfwi.backend.toolchain.library import Library
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import DeviceError, ResourceError

# Where claims are made: not in TMPDIR, which a batch system may give each rank for itself.
LOCKS = "/dev/shm"
# The bytes that this process has moved: arrays by "upload" and "download", and its "tasks".
TRAFFIC: Counter[str] = Counter()

# A library has one place in its table on each device, so a device serves one thread at a time.
_TURNS: dict[tuple[Target, int], threading.Lock] = defaultdict(threading.Lock)
# While a thread launches, its `postponed` lists the memory that it is to free afterwards.
_THREAD = threading.local()
# The threads that are launched between two looks at the stop signal.
_CHUNK = 10**8


def device_count(target: Target) -> int:
    """The devices of a target. To ask for a GPU that is not there is an error."""
    count = runtime(target).count()
    if count < 1:
        raise DeviceError(
            "The openacc backend needs an NVIDIA GPU, and the OpenACC runtime finds none. Check "
            "the driver with nvidia-smi, and CUDA_VISIBLE_DEVICES. With GCC and PyTorch, put GCC's "
            "libgomp.so.1 into LD_PRELOAD. To run on the processor, set SYMFWI_BACKEND=c."
        )
    return int(count)


def claim_devices(target: Target) -> list[Device]:
    """All devices of a target, from the one on whose turn it is on this node."""
    count = device_count(target)
    claim = Claim()
    return [Device(target, (claim.turn + k) % count, claim) for k in range(count)]


class Claim:
    """A turn at this node's devices: the first of a row of lock files that nobody holds.

    It ends with its holder, however that ends, and needs no word between the processes.
    """

    def __init__(self) -> None:
        import filelock  # It is slow to load, and runs on the processor do without it.

        stem = f"{LOCKS}/symfwi-device-{os.getuid()}"
        if not os.access(LOCKS, os.W_OK):
            # Nodes may share their temporary folder, but not their devices.
            stem = f"{tempfile.gettempdir()}/symfwi-device-{platform.node()}-{os.getuid()}"
        for self.turn in itertools.count():
            descriptor = os.open(
                f"{stem}-{self.turn}", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600
            )
            try:
                free = filelock.lock_descriptor(descriptor, blocking=False)
            except OSError:
                # Without locks, processes that started together still spread over the devices.
                free = True
                self.turn = os.getpid()
            if free:
                weakref.finalize(self, os.close, descriptor)
                return
            os.close(descriptor)


class Device:
    """One device, which keeps alive any claim that led to it."""

    def __init__(self, target: Target, number: int, claim: Claim | None = None) -> None:
        self.target = target
        self.number = number
        self._claim = claim
        self._turn = _TURNS[target, self.number]
        self._table: Block | None = None
        self._constant: tuple[weakref.ref, Block] | None = None

    def constant(self, array: NDArray) -> Block:
        """A copy of an array that never changes. The latest is kept, and all shots share it."""
        with self._turn:
            if self._constant is None or self._constant[0]() is not array:
                self._constant = None
                block = Block(self, array.nbytes)
                block.upload(0, array)
                self._constant = weakref.ref(array), block
            return self._constant[1]

    @property
    def nbytes(self) -> int:
        """The bytes of that copy."""
        return self._constant[1].size if self._constant else 0

    def release(self) -> None:
        """Give up that copy."""
        with self._turn:
            self._constant = None

    def free_memory(self) -> float:
        """The bytes that are free. The host's stand-in sets no limit of its own."""
        return runtime(self.target).room(self.number) or math.inf

    def carry_out(self, lists: Sequence[Sequence[Work]], stop: threading.Event) -> None:
        """Do the work of some shots: send its tasks, launch all of it, and only then wait."""
        works = list(merged(lists))
        tables: dict[Library, list[NDArray]] = {}
        for work in works:
            tables.setdefault(work.library, []).append(work.tasks.view(np.uint8))
        whole = np.concatenate([part for parts in tables.values() for part in parts])
        # Loading a library may choose another device for this thread.
        functions = {library: entries(library) for library in tables}

        calls = runtime(self.target)
        with self._turn:
            if self._table is None or self._table.size < whole.nbytes:
                self._table = Block(self, 2 * whole.nbytes)
            _THREAD.postponed = []
            try:
                self._table.upload(0, whole, "tasks")
                address = self._table.address
                for library, parts in tables.items():
                    functions[library][0](address)
                    address += sum(map(len, parts))
                for work in works:
                    _launch(functions[work.library][1], work, stop)
            finally:
                calls.finish()
                for arguments in vars(_THREAD).pop("postponed"):
                    _release(*arguments)


def _launch(launch: Callable[[int, int], None], work: Work, stop: threading.Event) -> None:
    count = int(work.rounds[-1]) + 1
    chunk = max(_CHUNK * count // int(work.tasks["cells"].sum(dtype=np.int64)), 1)
    for first in range(0, count, chunk):
        if stop.is_set():
            raise CancelledError
        tasks = work.tasks[np.searchsorted(work.rounds, first) :]
        launch(tasks.ctypes.data, min(chunk, count - first))


class Block:
    """One allocation on a device, which is freed with its last reference."""

    def __init__(self, device: Device, size: int) -> None:
        self._calls = runtime(device.target)
        self._device = device.number
        self.size = max(size, ALIGNMENT)
        self.address: int = self._calls.reserve(device.number, self.size)
        if not self.address:
            raise ResourceError(
                f"The GPU has no room for {size / 1e6:.0f} MB more. Set memory= below what it has "
                "free, or stop what else runs on it."
            )
        weakref.finalize(self, _release, device.target, device.number, self.address).atexit = False

    def upload(self, start: int, array: NDArray, kind: str = "upload") -> None:
        """Copy an array to the bytes from `start` on."""
        host = np.ascontiguousarray(array)
        if host.nbytes:
            self._calls.upload(self._device, self.address + start, host.ctypes.data, host.nbytes)
            TRAFFIC[kind] += host.nbytes

    def download(self, start: int, host: NDArray) -> None:
        """Fill a contiguous array from the bytes from `start` on."""
        if host.nbytes:
            self._calls.download(self._device, host.ctypes.data, self.address + start, host.nbytes)
            TRAFFIC["download"] += host.nbytes


def _release(target: Target, device: int, address: int) -> None:
    """The garbage collector may call this between two launches, where it would wait for them."""
    if hasattr(_THREAD, "postponed"):
        _THREAD.postponed.append((target, device, address))
    else:
        runtime(target).release(device, address)
