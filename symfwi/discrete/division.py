"""How processes share a grid out by rows of its first axis."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Division:
    """This process is alone, and has all rows. The backend's `Slabs` do the same for MPI ranks.

    All processes must call the same methods in the same order.

    Attributes:
        owned: The rows that this process answers for. Each row has one owner.
        held: Those, and the ghost rows around them.
    """

    def __init__(self, rows: int) -> None:
        self.owned = self.held = range(rows)

    def add_up(self, array: NDArray) -> None:
        """Replace a contiguous array by the sum of every process's."""

    def total(self, array: ArrayLike) -> NDArray:
        """The sum of every process's array."""
        result = np.array(array, order="C")
        self.add_up(result)
        return result

    def maximum(self, array: ArrayLike) -> NDArray:
        """In each entry, the largest of every process's array."""
        return np.asarray(array)

    def gathered(self, array: NDArray) -> NDArray:
        """An array of all rows, from each process's held rows of it."""
        return array

    def exchange(self, views: Callable[[range], Iterable[Any]]) -> None:
        """Refresh the ghosts. `views` gives the parts of some arrays that hold some rows."""

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block in which nothing is exchanged. An error in one process becomes one in all."""
        return contextlib.nullcontext()


def widened(rows: range, count: int) -> range:
    """Some rows with more on both sides, which may lie beyond the grid."""
    return range(rows.start - count, rows.stop + count)
