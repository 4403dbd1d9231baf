"""The cells of a regular grid."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.neighbourhood import Neighbourhood
from symfwi.data.cells.protocol import Cells
from symfwi.errors import ModelError, SurveyError

# Positions that differ by less than this many cells are the same.
_ROUNDING = 1e-6


class GridCells(Cells):
    """Cells of one size, perhaps under topography. The arguments are the attributes of `Model`."""

    def __init__(
        self,
        shape: tuple[int, ...],
        spacing: tuple[float, ...],
        origin: tuple[float, ...],
        elevation: NDArray | None,
    ) -> None:
        self.shape = shape
        self.ndim = len(shape)
        self.spacing = spacing
        self.origin = origin
        self.elevation = elevation

    @property
    def coordinates(self) -> tuple[NDArray, ...]:
        axes = zip(self.origin, self.spacing, self.shape)
        return tuple(first + step * np.arange(count) for first, step, count in axes)

    @property
    def centres(self) -> tuple[NDArray, ...]:
        return tuple(np.meshgrid(*self.coordinates, indexing="ij", sparse=True))

    @property
    def neighbourhood(self) -> Neighbourhood:
        # SciPy is slow to import, and reading a model does not need it.
        from symfwi.data.cells.grid_neighbourhood import GridNeighbourhood

        return GridNeighbourhood(self.spacing, ~self.air)

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.shape, self.spacing, self.origin, self.elevation

    def stored_form(self) -> tuple[dict[str, Any], dict[str, NDArray]]:
        grid = {"spacing": self.spacing, "origin": self.origin, "shape": self.shape}
        arrays = {} if self.elevation is None else {"elevation": self.elevation}
        return {"grid": grid}, arrays

    @property
    def air(self) -> NDArray:
        if self.elevation is None:
            return super().air
        return np.arange(self.shape[-1]) < self._first_rock

    def fill_air(self, array: NDArray) -> NDArray:
        if self.elevation is None or array.ndim == 0:
            return array
        rows = np.maximum(np.arange(array.shape[-1]), self._first_rock)
        return np.take_along_axis(array, rows, -1)

    def below_air(self, index: tuple[NDArray, ...]) -> tuple[NDArray, ...]:
        if self.elevation is None:
            return index
        *column, row = index
        return (*column, np.maximum(row, self._first_rock[(*column, 0)]))

    def in_rows(self, rows: slice) -> GridCells:
        kept = range(self.shape[0])[rows]
        origin = (self.origin[0] + kept.start * self.spacing[0], *self.origin[1:])
        elevation = None if self.elevation is None else self.elevation[rows]
        return GridCells((len(kept), *self.shape[1:]), self.spacing, origin, elevation)

    def drain_air(self, array: NDArray) -> NDArray:
        if self.elevation is None:
            return array
        depth = np.arange(array.shape[-1]) - self._first_rock
        from_above = np.where(depth <= 0, array, 0.0).sum(axis=-1, keepdims=True)
        return np.where(depth > 0, array, np.where(depth == 0, from_above, 0.0))

    def nearest(self, positions: NDArray) -> tuple[NDArray, ...]:
        index = np.rint((positions - self.origin) / self.spacing).astype(int)
        return tuple(np.clip(index, 0, np.array(self.shape) - 1).T)

    def ground(self, lateral: NDArray) -> NDArray:
        points = lateral[..., None] if self.ndim == 2 else lateral
        if points.shape[-1:] != (self.ndim - 1,):
            raise ModelError(f"Give x and y for each point, not an array of shape {points.shape}.")
        depth = np.full(points.shape[:-1], self.origin[-1])
        if self.elevation is not None:
            from scipy.ndimage import map_coordinates

            index = ((points - self.origin[:-1]) / self.spacing[:-1]).reshape(-1, self.ndim - 1)
            height = map_coordinates(self.elevation, index.T, order=1, mode="nearest")
            depth = -height.reshape(depth.shape)
        return np.concatenate([points, depth[..., None]], axis=-1)

    def check_inside(self, positions: NDArray, label: str) -> None:
        index = (positions - self.origin) / self.spacing
        lowest = np.full(self.ndim, -_ROUNDING)
        highest = np.array(self.shape) - 1 + _ROUNDING
        if self.elevation is not None:
            # The ground may lie up to a cell above the first row.
            lowest[-1] = -1.5
        outside = ((index < lowest) | (index > highest)).any(axis=1)
        if outside.any():
            first = outside.argmax()
            extent = " x ".join(f"[{axis[0]:g}, {axis[-1]:g}]" for axis in self.coordinates)
            raise SurveyError(
                f"{label.format(first)} is at position {tuple(positions[first].tolist())}, outside "
                f"the model, which spans {extent} m. Positions are in metres, with z down."
            )
        if self.elevation is not None:
            self._check_under_ground(positions, label)

    def _check_under_ground(self, positions: NDArray, label: str) -> None:
        height = self.ground(lateral_part(positions))[:, -1] - positions[:, -1]
        in_the_air = height > self.spacing[-1] / 2
        if in_the_air.any():
            first = in_the_air.argmax()
            raise SurveyError(
                f"{label.format(first)} is at position {tuple(positions[first].tolist())}, "
                f"{height[first]:g} m above the ground. Use model.drape to put it on or under it."
            )

    @cached_property
    def _first_rock(self) -> NDArray:
        """The first row of rock in each column."""
        assert self.elevation is not None
        ground = -self.elevation[..., None] - _ROUNDING * self.spacing[-1]
        return np.searchsorted(self.coordinates[-1], ground)


def lateral_part(positions: NDArray) -> NDArray:
    """Positions without their depth, as `drape` takes them."""
    return positions[:, :2] if positions.shape[1] == 3 else positions[:, 0]
