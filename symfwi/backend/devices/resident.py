"""One shot's arrays on a device, and the work on them that is still to be done.

Kernels get device addresses, and every transfer is an explicit call from here. The host's stand-in
device has separate memory too, so a missing transfer gives a wrong result there as on a GPU.

Time steps and copies on the device are only listed. They run when the host next reads or writes
one of their arrays, so nothing interrupts a run that the host does not look into.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.batches import Batch, Work
from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.devices.openacc import Block, Device
from symfwi.backend.devices.runtime import Move, move_tasks, runtime_library
from symfwi.backend.devices.slabs import overlap


class Queue:
    """The work that a shot has asked of a device. It keeps the blocks that the work touches."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.batch: Batch | None = None
        self.clear()

    def clear(self) -> None:
        """Forget all work."""
        self._works: list[Work] = []
        self._moves: list[Move] = []
        self._blocks: set[Block] = set()
        self._stop: threading.Event | None = None

    def add_steps(self, work: Work, blocks: Iterable[Block], stop: threading.Event) -> None:
        """List some time steps, which are given up at a signal."""
        self._close_moves()
        self._works.append(work)
        self._blocks.update(blocks)
        self._stop = stop

    def add_move(self, move: Move, *blocks: Block) -> None:
        """List a move. It shares a launch with those before it, unless it depends on one."""
        if any(_clash(move, other) or _clash(other, move) for other in self._moves):
            self._close_moves()
        if move.target:
            self._moves.append(move)
            self._blocks.update(blocks)

    def settle(self, block: Block) -> None:
        """Do the listed work, if any of it touches a block."""
        if block not in self._blocks:
            return
        self._close_moves()
        try:
            # Only time steps are worth waiting for the other shots.
            if self.batch and self._stop:
                self.batch.run(self._works)
            else:
                self.device.carry_out([self._works], self._stop or threading.Event())
        finally:
            self.clear()

    def _close_moves(self) -> None:
        if self._moves:
            self._works.append(Work(runtime_library(self.device.target), *move_tasks(self._moves)))
            self._moves = []


def _clash(writer: Move, other: Move) -> bool:
    return bool(overlap(writer.target, other.target) or overlap(writer.target, other.source))


class DeviceArray:
    """A contiguous array on a device. It can be cut along its first axis, read and assigned."""

    def __init__(
        self, queue: Queue, block: Block, shape: tuple[int, ...], dtype: np.dtype, start: int = 0
    ) -> None:
        self.block = block
        self.shape = shape
        self.dtype = dtype
        self.address = block.address + start
        self.nbytes = math.prod(shape) * dtype.itemsize
        self._queue = queue
        self._start = start
        self._bytes = range(self.address, self.address + self.nbytes)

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
        start = self._start + first * row_bytes
        return DeviceArray(self._queue, self.block, shape, self.dtype, start)

    def __setitem__(self, key: Any, value: Any) -> None:
        part = self[key]
        if isinstance(value, DeviceArray):
            self._queue.add_move(Move(part._bytes, value._bytes), self.block, value.block)
        elif np.ndim(value) == 0 and value == 0:
            self._queue.add_move(Move(part._bytes), self.block)
        else:
            self._queue.settle(self.block)
            self.block.upload(part._start, np.asarray(value, self.dtype).reshape(part.shape))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        host = np.empty(self.shape, self.dtype)
        self._queue.settle(self.block)
        self.block.download(self._start, host)
        return host.astype(dtype or self.dtype, copy=False)

    def __len__(self) -> int:
        return self.shape[0]

    def take_squares(self, other: DeviceArray, first: int, stride: int, rows: int) -> None:
        """Set element j, a float64, to `Σ other.flat[first + row * stride + j]²` over some rows."""
        itemsize = other.dtype.itemsize
        move = Move(self._bytes, other._bytes[first * itemsize :], rows, stride, itemsize)
        self._queue.add_move(move, self.block, other.block)


class DeviceBuffers(Buffers):
    """Buffers whose resident arrays lie on a device."""

    def __init__(self, device: Device) -> None:
        super().__init__()
        self.device = device
        self.queue = Queue(device)
        self._blocks: dict[str, Block] = {}

    def resident(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, *, clear: bool = True
    ) -> DeviceArray:
        size = math.prod(shape) * dtype.itemsize
        if name not in self._blocks or self._blocks[name].size < size:
            self._blocks.pop(name, None)
            self._blocks[name] = Block(self.device, size)
        array = DeviceArray(self.queue, self._blocks[name], shape, dtype)
        if clear:
            array[...] = 0
        return array

    def send(self, name: str, array: NDArray) -> DeviceArray:
        """A copy of an array, which stays valid until its name is taken again."""
        copy = self.resident(name, array.shape, array.dtype, clear=False)
        copy[...] = array
        return copy

    @contextmanager
    def in_batch(self, batch: Batch) -> Iterator[None]:
        """Share launches with other shots, for the length of one shot."""
        self.queue.batch = batch
        try:
            with batch.cores:
                yield
        finally:
            self.queue.batch = None
            self.queue.clear()
            batch.leave()

    @property
    def resident_bytes(self) -> int:
        return sum(block.size for block in self._blocks.values())
