"""The memory of an OpenACC device, and which device a run takes.

Kernels get device addresses, and every transfer is an explicit call from here. The host's stand-in
device has separate memory too, so a missing transfer gives a wrong result there as on a GPU.
"""

from __future__ import annotations

import ctypes
import itertools
import math
import os
import platform
import tempfile
import weakref
from collections import Counter
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.buffers import ALIGNMENT, Buffers
from symfwi.backend.toolchain.library import library
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import DeviceError, ResourceError

_RUNTIME = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <openacc.h>
int count(void) { return acc_get_num_devices(KIND); }
void choose(int k) { acc_set_device_num(k, KIND); }
size_t room(int k) {
#ifdef __NVCOMPILER
  return acc_get_property(k, KIND, acc_property_free_memory);
#else
  /* PyTorch brings an older libgomp, with which a library that links to this would not load. */
  size_t (*ask)(int, acc_device_t, acc_device_property_t) = dlsym(RTLD_DEFAULT, "acc_get_property");
  return ask ? ask(k, KIND, acc_property_free_memory) : 0;
#endif
}
void *reserve(size_t bytes) { return acc_malloc(bytes); }
void release(void *p) { acc_free(p); }
void upload(void *to, void *from, size_t bytes) { acc_memcpy_to_device(to, from, bytes); }
void download(void *to, void *from, size_t bytes) { acc_memcpy_from_device(to, from, bytes); }
void duplicate(int *restrict to, int *restrict from, size_t bytes) {
  const size_t n = bytes / sizeof(int);
  #pragma acc parallel loop deviceptr(to, from)
  for (size_t i = 0; i < n; i++) to[i] = from[i];
}
void zero(int *to, size_t bytes) {
  const size_t n = bytes / sizeof(int);
  #pragma acc parallel loop deviceptr(to)
  for (size_t i = 0; i < n; i++) to[i] = 0;
}
"""
_POINTER = ctypes.c_void_p
_SIZE = ctypes.c_size_t
# The result and the arguments of those functions.
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "room": (_SIZE, [ctypes.c_int]),
    "reserve": (_POINTER, [_SIZE]),
    "release": (None, [_POINTER]),
    "zero": (None, [_POINTER, _SIZE]),
    **{name: (None, [_POINTER, _POINTER, _SIZE]) for name in ("upload", "download", "duplicate")},
}

# Where claims are made: not in TMPDIR, which a batch system may give each rank for itself.
LOCKS = "/dev/shm"
# The bytes that this process has moved, by direction: "upload" and "download".
TRAFFIC: Counter[str] = Counter()


@cache
def runtime(target: Target) -> Any:
    """The few calls of the OpenACC runtime that we use, built by the kernels' own compiler."""
    code = f"#define KIND acc_device_{'nvidia' if target.gpu else 'host'}{_RUNTIME}"
    calls = library(code, target).loaded
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(calls, name)
        function.restype = result
        function.argtypes = arguments
    return calls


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


def free_memory(target: Target) -> float:
    """The bytes that the fullest device has free. The host's stand-in sets no limit of its own."""
    return min(runtime(target).room(k) or math.inf for k in range(device_count(target)))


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


class _Block:
    """One allocation on a device, which is freed with the last array in it."""

    def __init__(self, calls: Any, device: int, size: int) -> None:
        self._calls = calls
        self._device = device
        self.size = size
        self.address = self.calls.reserve(size)
        if not self.address:
            raise ResourceError(
                f"The GPU has no room for {size / 1e6:.0f} MB more. Set memory= below what it has "
                "free, or stop what else runs on it."
            )
        weakref.finalize(self, _release, calls, device, self.address).atexit = False

    @property
    def calls(self) -> Any:
        """The runtime, with this block's device chosen for the calling thread."""
        self._calls.choose(self._device)
        return self._calls


def _release(calls: Any, device: int, address: int) -> None:
    calls.choose(device)
    calls.release(address)


class DeviceArray:
    """A contiguous array on a device. It can be cut along its first axis, read and assigned."""

    def __init__(self, block: _Block, shape: tuple[int, ...], dtype: np.dtype, start: int = 0):
        self.shape = shape
        self.dtype = dtype
        self.address = block.address + start
        self.nbytes = math.prod(shape) * dtype.itemsize
        self._block = block
        self._start = start

    def __getitem__(self, key: Any) -> DeviceArray:
        if key is ...:
            return self
        rows = range(self.shape[0])[key]
        shape = self.shape[1:]
        row_bytes = math.prod(shape) * self.dtype.itemsize
        first = rows
        if isinstance(rows, range):
            first = rows.start
            shape = (len(rows), *shape)
        return DeviceArray(self._block, shape, self.dtype, self._start + first * row_bytes)

    def __setitem__(self, key: Any, value: Any) -> None:
        part = self[key]
        calls = self._block.calls
        if isinstance(value, DeviceArray):
            calls.duplicate(part.address, value.address, part.nbytes)
        elif np.ndim(value) == 0 and value == 0:
            calls.zero(part.address, part.nbytes)
        elif part.nbytes:
            host = np.ascontiguousarray(value, self.dtype).reshape(part.shape)
            calls.upload(part.address, host.ctypes.data, part.nbytes)
            TRAFFIC["upload"] += part.nbytes

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        host = np.empty(self.shape, self.dtype)
        if self.nbytes:
            self._block.calls.download(host.ctypes.data, self.address, self.nbytes)
            TRAFFIC["download"] += self.nbytes
        return host.astype(dtype or self.dtype, copy=False)

    def __len__(self) -> int:
        return self.shape[0]


class DeviceBuffers(Buffers):
    """Buffers whose resident arrays lie on one device, the next of the node's in turn."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._calls = runtime(target)
        self._claim = Claim()
        self.device = self._claim.turn % device_count(target)
        self._blocks: dict[str, _Block] = {}
        self._sent: dict[str, tuple[weakref.ref, DeviceArray]] = {}

    def resident(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, *, clear: bool = True
    ) -> DeviceArray:
        self._calls.choose(self.device)
        size = max(math.prod(shape) * dtype.itemsize, ALIGNMENT)
        if name not in self._blocks or self._blocks[name].size < size:
            self._blocks.pop(name, None)
            self._blocks[name] = _Block(self._calls, self.device, size)
            clear = True
        array = DeviceArray(self._blocks[name], shape, dtype)
        if clear:
            array[...] = 0
        return array

    def send(self, name: str, array: NDArray, *, constant: bool = False) -> DeviceArray:
        if constant and name in self._sent:
            original, copy = self._sent[name]
            if original() is array:
                return copy
        self._sent.pop(name, None)
        if constant:
            # A run that is still at work keeps the block that it was given.
            self._blocks.pop(name, None)
        copy = self.resident(name, array.shape, array.dtype, clear=False)
        copy[...] = array
        self._sent[name] = weakref.ref(array), copy
        return copy

    @property
    def resident_bytes(self) -> int:
        return sum(block.size for block in self._blocks.values())
