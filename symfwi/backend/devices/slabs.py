"""One grid shared by MPI ranks, each of which advances a slab of it along the first axis.

A rank also holds ghost rows of its neighbours, and advances them with its own. They go stale from
the outside in, by one step's reach at a time, and are refreshed before that meets the slab. So a
kernel needs no knowledge of ranks, and there is one message for many steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.agreement import finish

# The most steps between two exchanges, and the share of a slab that ghosts may add on each side.
_MOST_STEPS, _GHOST_SHARE = 16, 1 / 8


class Slabs:
    """The rows of each rank.

    Args:
        comm: The communicator.
        rows: The cells of the grid along the first axis.
        reach: How far along that axis one step carries a value.
    """

    def __init__(self, comm: Any, rows: int, reach: int) -> None:
        self.comm, self._rows = comm, rows
        self._cuts = np.linspace(0, rows, comm.size + 1).round().astype(int).tolist()
        self.steps = min(max(int(_GHOST_SHARE * rows / comm.size / reach), 1), _MOST_STEPS)
        self._ghosts = self.steps * reach
        self.owned, self.held = self._owned(comm.rank), self._held(comm.rank)
        # All ranks size their memory by the widest, so that they make the same plans.
        self.widest = max(len(self._held(rank)) for rank in range(comm.size))

    def exchange(self, views: Callable[[range], Iterable[Any]]) -> None:
        """Refresh the ghosts. `views` gives the parts of the state that hold some rows."""
        requests, messages, arrivals = [], [], []
        for rank in set(range(self.comm.size)) - {self.comm.rank}:
            if rows := overlap(self.owned, self._held(rank)):
                messages.append(np.concatenate([np.ravel(np.asarray(v)) for v in views(rows)]))
                requests.append(self.comm.Isend(messages[-1], rank))
            if rows := overlap(self._owned(rank), self.held):
                parts = list(views(rows))
                ends = np.cumsum([np.prod(part.shape) for part in parts])
                arrivals.append((parts, ends, np.empty(ends[-1], parts[0].dtype)))
                requests.append(self.comm.Irecv(arrivals[-1][-1], rank))
        finish(*requests)
        for parts, ends, message in arrivals:
            for part, values in zip(parts, np.split(message, ends)):
                part[...] = values.reshape(part.shape)

    def total(self, array: NDArray) -> NDArray:
        """The sum of every rank's array."""
        result = np.empty_like(array)
        finish(self.comm.Iallreduce(array, result))
        return result

    def gathered(self, array: NDArray) -> NDArray:
        """A value on the whole grid, from each rank's held rows of it."""
        whole = np.empty((self._rows, *array.shape[1:]), array.dtype)
        start = self.owned.start - self.held.start
        for rank in range(self.comm.size):
            part = whole[self._cuts[rank] : self._cuts[rank + 1]]
            if rank == self.comm.rank:
                part[...] = array[start : start + len(part)]
            finish(self.comm.Ibcast(part, rank))
        return whole

    def _owned(self, rank: int) -> range:
        return range(self._cuts[rank], self._cuts[rank + 1])

    def _held(self, rank: int) -> range:
        owned = self._owned(rank)
        return overlap(
            range(owned.start - self._ghosts, owned.stop + self._ghosts), range(self._rows)
        )


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))
