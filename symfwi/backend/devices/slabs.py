"""One grid shared by MPI ranks, each of which advances a slab of it along the first axis.

A rank also holds ghost rows of its neighbours, and advances them with its own. They go stale from
the outside in, by one step's reach at a time, and are refreshed before that meets the slab. So a
kernel needs no knowledge of ranks, and there is one message for many steps.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.backend.devices.agreement import check_alike, finish, together
from symfwi.discrete.division import Division, widened

# The most steps between two exchanges, and the fraction of a slab that ghosts may add on each side.
_MOST_STEPS = 16
_GHOST_SHARE = 1 / 8
# The values that are reduced at a time, since MPI may make copies of them.
_PIECE = 2**18
# What ranks are told that they differ in, if they have come to different exchanges.
_TASK = "what they compute"


class Slabs(Division):
    """The rows of each rank.

    Args:
        comm: The communicator.
        rows: The cells of the grid along the first axis.
        reach: How far along that axis one step carries a value. Zero gives no ghosts.
    """

    def __init__(self, comm: Any, rows: int, reach: int) -> None:
        self.comm = comm
        self._rows = rows
        self._cuts = np.linspace(0, rows, comm.size + 1).round().astype(int).tolist()
        self.steps = min(max(int(_GHOST_SHARE * rows / comm.size / max(reach, 1)), 1), _MOST_STEPS)
        self._ghosts = self.steps * reach
        self.owned = self._owned(comm.rank)
        self.held = self._held(comm.rank)
        # All ranks size their memory by the widest, so that they make the same plans.
        self.widest = max(len(self._held(rank)) for rank in range(comm.size))

    def exchange(self, views: Callable[[range], Iterable[Any]]) -> None:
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

    def add_up(self, array: NDArray) -> None:
        self._reduce(array, "SUM")

    def maximum(self, array: ArrayLike) -> NDArray:
        result = np.array(array, order="C")
        self._reduce(result, "MAX")
        return result

    def together(self) -> contextlib.AbstractContextManager[None]:
        return together(self.comm, {_TASK: None})

    def gathered(self, array: NDArray) -> NDArray:
        check_alike(self.comm, {_TASK: array.shape[1:]})
        whole = np.empty((self._rows, *array.shape[1:]), array.dtype)
        start = self.owned.start - self.held.start
        for rank in range(self.comm.size):
            slab = whole[self._cuts[rank] : self._cuts[rank + 1]]
            if rank == self.comm.rank:
                slab[...] = array[start : start + len(slab)]
            finish(self.comm.Ibcast(slab, rank))
        return whole

    def _reduce(self, array: NDArray, operation: str) -> None:
        """Combine every rank's contiguous array in place, by one of MPI's operations."""
        from mpi4py import MPI

        assert array.flags.c_contiguous
        check_alike(self.comm, {_TASK: (operation, array.shape)})
        values = array.reshape(-1)
        for start in range(0, len(values), _PIECE):
            piece = values[start : start + _PIECE]
            finish(self.comm.Iallreduce(MPI.IN_PLACE, piece, getattr(MPI, operation)))

    def _owned(self, rank: int) -> range:
        return range(self._cuts[rank], self._cuts[rank + 1])

    def _held(self, rank: int) -> range:
        return overlap(widened(self._owned(rank), self._ghosts), range(self._rows))


def overlap(a: range, b: range) -> range:
    """The numbers that lie in both ranges."""
    return range(max(a.start, b.start), min(a.stop, b.stop))
