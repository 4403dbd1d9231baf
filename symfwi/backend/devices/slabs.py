"""One grid shared by MPI ranks, each of which advances a slab of it along the first axis.

A rank also holds ghost rows of its neighbours, and advances them with its own. They go stale from
the outside in, by one step's reach at a time, and are refreshed before that meets the slab. So a
kernel needs no knowledge of ranks, and there is one message for many steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.agreement import finish

# The most steps between two exchanges, and the share of a slab that ghosts may add on each side.
_MOST_STEPS = 16
_GHOST_SHARE = 1 / 8


class Slabs:
    """The rows of each rank.

    Args:
        comm: The communicator.
        rows: The cells of the grid along the first axis.
        reach: How far along that axis one step carries a value.
    """

    def __init__(self, comm: Any, rows: int, reach: int) -> None:
        self.comm = comm
        self._rows = rows
        self._cuts = np.linspace(0, rows, comm.size + 1).round().astype(int).tolist()
        self.steps = min(max(int(_GHOST_SHARE * rows / comm.size / reach), 1), _MOST_STEPS)
        self._ghosts = self.steps * reach
        self.owned = self._owned(comm.rank)
        self.held = self._held(comm.rank)
        # All ranks size their memory by the widest, so that they make the same plans.
        self.widest = max(len(self._held(rank)) for rank in range(comm.size))

    def exchange(self, views: Callable[[range], Iterable[Any]]) -> None:
        """Refresh the ghosts. `views` gives the parts of the state that hold some rows."""
        requests = []
        sent = []  # A message must stay alive until it has gone.
        arrivals = []
        for rank in set(range(self.comm.size)) - {self.comm.rank}:
            if their_ghosts := overlap(self.owned, self._held(rank)):
                message = np.concatenate([np.asarray(v).ravel() for v in views(their_ghosts)])
                sent.append(message)
                requests.append(self.comm.Isend(message, rank))
            if our_ghosts := overlap(self._owned(rank), self.held):
                ghosts = list(views(our_ghosts))
                message = np.empty(sum(math.prod(view.shape) for view in ghosts), ghosts[0].dtype)
                arrivals.append((ghosts, message))
                requests.append(self.comm.Irecv(message, rank))
        finish(*requests)
        for ghosts, message in arrivals:
            ends = np.cumsum([math.prod(view.shape) for view in ghosts])
            for view, values in zip(ghosts, np.split(message, ends)):
                view[...] = values.reshape(view.shape)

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
            slab = whole[self._cuts[rank] : self._cuts[rank + 1]]
            if rank == self.comm.rank:
                slab[...] = array[start : start + len(slab)]
            finish(self.comm.Ibcast(slab, rank))
        return whole

    def _owned(self, rank: int) -> range:
        return range(self._cuts[rank], self._cuts[rank + 1])

    def _held(self, rank: int) -> range:
        owned = self._owned(rank)
        with_ghosts = range(owned.start - self._ghosts, owned.stop + self._ghosts)
        return overlap(with_ghosts, range(self._rows))


def overlap(a: range, b: range) -> range:
    """The numbers that lie in both ranges."""
    return range(max(a.start, b.start), min(a.stop, b.stop))
