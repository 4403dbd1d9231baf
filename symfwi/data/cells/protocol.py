"""What the two kinds of model have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.neighbourhood import Neighbourhood
from symfwi.data.mesh import Mesh


class Cells(ABC):
    """The places of a model's values, without the values.

    Attributes:
        shape: That of each parameter's array.
        ndim: The number of space dimensions.
        mesh: The mesh whose elements the cells are, or None for a regular grid.
    """

    shape: tuple[int, ...]
    ndim: int
    mesh: Mesh | None = None

    @property
    @abstractmethod
    def coordinates(self) -> tuple[NDArray, ...]:
        """What `Model.coordinates` gives."""

    @property
    @abstractmethod
    def centres(self) -> tuple[NDArray, ...]:
        """The position of every cell in metres, by axis, in arrays that broadcast to `shape`."""

    @property
    @abstractmethod
    def neighbourhood(self) -> Neighbourhood:
        """How the cells lie next to each other."""

    @property
    @abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """The values that tell these cells from others. Restart states hold their digest."""

    @abstractmethod
    def stored_form(self) -> tuple[dict[str, Any], dict[str, NDArray]]:
        """The entries of a JSON header, and the named arrays, that describe the cells in a file."""

    @property
    def air(self) -> NDArray:
        """Which cells lie above the ground."""
        return np.zeros(self.shape, bool)

    def fill_air(self, array: NDArray) -> NDArray:
        """An array in which the air has the value of the first rock below it."""
        return array

    def below_air(self, index: tuple[NDArray, ...]) -> tuple[NDArray, ...]:
        """The cells from which `fill_air` takes the values of some cells."""
        return index

    def in_rows(self, rows: slice) -> Cells:
        """The cells of some rows of the first axis. A mesh has no rows, and must stay whole."""
        assert rows == slice(None)
        return self

    def drain_air(self, array: NDArray) -> NDArray:
        """The transpose of `fill_air`."""
        return array

    @abstractmethod
    def nearest(self, positions: NDArray) -> tuple[NDArray, ...]:
        """The index of the cell at each position. Positions are indexed (point, axis)."""

    @abstractmethod
    def ground(self, lateral: NDArray) -> NDArray:
        """The points on the ground, indexed [..., axis], at some x, or some pairs of x and y."""

    @abstractmethod
    def check_inside(self, positions: NDArray, label: str) -> None:
        """Refuse positions outside the cells or in the air. `label` has a {} for the index."""
