"""Which memory each shot of a call gets, and with which others it shares a GPU's launches."""

from __future__ import annotations

import queue
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

from symfwi.backend.devices.batches import Batch
from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.devices.resident import DeviceBuffers


class Seats:
    """Gives a shot any memory that is free.

    Attributes:
        together: How many shots must be started at once, since they may wait for each other.
    """

    together = 1

    def __init__(self, memories: Sequence[Buffers]) -> None:
        self._free: queue.SimpleQueue[Buffers] = queue.SimpleQueue()
        for buffers in memories:
            self._free.put(buffers)

    @contextmanager
    def taken(self, turn: int) -> Iterator[Buffers]:
        """The memory for the shot whose turn it is, until that ends."""
        buffers = self._free.get()
        try:
            yield buffers
        finally:
            self._free.put(buffers)


class BatchedSeats(Seats):
    """Gives the memories out in rounds. The shots of a round that lie on one device are a batch.

    Args:
        memories: Those on the devices.
        count: The number of shots.
        cores: How many shots may work on the host at once.
        stop: The signal to give up.
    """

    def __init__(
        self, memories: Sequence[Buffers], count: int, cores: int, stop: threading.Event
    ) -> None:
        self.together = len(memories)
        self._memories = cast(Sequence[DeviceBuffers], memories)
        self._ended = [threading.Event() for _ in range(count)]
        places = []
        for turn in range(count):
            number, seat = divmod(turn, self.together)
            places.append((number, self._memories[seat].device))
        on_host = threading.Semaphore(cores)
        batches = {
            place: Batch(size, place[1].carry_out, on_host, stop)
            for place, size in Counter(places).items()
        }
        self._batches = [batches[place] for place in places]

    @contextmanager
    def taken(self, turn: int) -> Iterator[Buffers]:
        if turn >= self.together:
            self._ended[turn - self.together].wait()
        buffers = self._memories[turn % self.together]
        try:
            with buffers.in_batch(self._batches[turn]):
                yield buffers
        finally:
            self._ended[turn].set()
