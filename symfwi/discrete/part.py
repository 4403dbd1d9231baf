"""The part of a grid that one process sets up, and how that becomes numbers for the whole grid.

The part is a grid in its own right, so all that sets up a grid runs on it unchanged. What that
gives is wrong near a cut, but the held rows lie far enough from there. A process that is alone has
the whole grid as its part, and nothing below then copies an array of that size.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import magnitude
from symfwi.discrete.division import Division
from symfwi.discrete.matrices import Entries, Recipe


@dataclass(frozen=True)
class Part:
    """Arrays broadcast to the shape of `grid`. Rows and cells have the whole grid's numbers.

    Attributes:
        grid: The cropped grid.
        division: The rows of this process.
    """

    grid: Any
    division: Division

    @property
    def first_cell(self) -> int:
        """The number that the whole grid has for this one's first cell."""
        return self.grid.first_row * self.grid.strides[0]

    def entries(self, recipe: Recipe) -> Entries:
        """A recipe's matrix, as far as it joins the held rows."""
        rows, columns, values = self.grid.entries(recipe)
        return Entries(rows + self.first_cell, columns + self.first_cell, values)

    def has_rows(self, array: Any) -> bool:
        """Whether an array is not simply the same in all rows."""
        return np.ndim(array) == self.grid.ndim and len(array) > 1

    def in_rows(self, array: Any, rows: range) -> Any:
        """A view of some rows of an array."""
        first = self.grid.first_row
        return array[rows.start - first : rows.stop - first] if self.has_rows(array) else array

    def owned(self, array: Any) -> Any:
        return self.in_rows(array, self.division.owned)

    def held(self, array: Any) -> Any:
        return self.in_rows(array, self.division.held)

    def owns(self, rows: NDArray) -> NDArray:
        """Which of some rows are this process's own."""
        return (rows >= self.division.owned.start) & (rows < self.division.owned.stop)

    def largest(self, array: Any) -> float:
        """The largest magnitude on the whole grid."""
        return float(self.division.maximum(magnitude(self.owned(array))))

    def maxima(self, array: NDArray, axis: int) -> NDArray:
        """For each position along an axis of the whole grid, the largest value there."""
        others = tuple(other for other in range(array.ndim) if other != axis)
        if axis == 0:
            return self.gathered(array.max(axis=others, keepdims=True)).ravel()
        return self.division.maximum(self.owned(array).max(axis=others))

    def gathered(self, array: NDArray) -> NDArray:
        """An array with all rows of the whole grid."""
        return self.division.gathered(self.held(array))

    def from_owners(self, rows: NDArray, read: Callable[[NDArray], NDArray]) -> NDArray:
        """Values at places in any rows. `read` gives those of the places that a mask picks."""
        values = np.zeros(rows.shape)
        mine = self.owns(rows)
        with self.division.together():
            values[mine] = read(mine)
        self.division.add_up(values)
        return values

    def refresh(self, arrays: Collection[NDArray]) -> None:
        """Give the ghost rows of some arrays their owners' values."""
        if all(map(self.has_rows, arrays)):
            self.division.exchange(lambda rows: [self.in_rows(array, rows) for array in arrays])

    def summed_on_model(self, array: NDArray, shape: tuple[int, ...]) -> NDArray:
        """The sum over all processes of arrays on their `model_rows`, in the model's shape."""
        whole = array
        if array.shape != shape:
            whole = np.zeros(shape)
            whole[self.grid.model_rows] = array
        self.division.add_up(whole)
        return whole
