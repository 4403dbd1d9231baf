"""The computational grid: a model's cells, with absorbing layers and air around them."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete import stencils
from symfwi.discrete.absorbing import CPML
from symfwi.discrete.boundaries import OPEN, PERIODIC, Faces, Wall
from symfwi.errors import ModelError
from symfwi.symbolic.staggering import Place, half_axes

if TYPE_CHECKING:
    from symfwi.discrete.ground import Ground

# The most cells that a processor handles at once.
VECTOR = 16


class Air:
    """The cells of a model that lie above the ground."""

    def __init__(self, model: Model) -> None:
        # The first row of rock in each column.
        self._first = None if model.elevation is None else model.air.sum(axis=-1, keepdims=True)

    def fill(self, array: NDArray) -> NDArray:
        """A model's array with each column's first rock value continued up through the air."""
        if self._first is None or array.ndim == 0:
            return array
        return np.take_along_axis(array, np.maximum(np.arange(array.shape[-1]), self._first), -1)

    def drain(self, array: NDArray) -> NDArray:
        """The transpose of `fill`."""
        if self._first is None:
            return array
        depth = np.arange(array.shape[-1]) - self._first
        lifted = np.where(depth <= 0, array, 0.0).sum(axis=-1, keepdims=True)
        return np.where(depth > 0, array, np.where(depth == 0, lifted, 0.0))


class Grid:
    """The cells on which a Step runs. Cells are numbered in C order."""

    # The cells that lie beyond each end of an axis, and whether a run may skip quiet cells.
    pad, skips = 0, True

    def __init__(self, model: Model, faces: Faces, radius: int) -> None:
        self.faces, self.radius, self.air = faces, radius, Air(model)
        self.spacing, self.model_shape, self.ndim = model.spacing, model.shape, model.ndim
        margins = [
            [f.width if isinstance(f, CPML) else 2 * (f == OPEN) for f in pair]
            for pair in faces.sides
        ]
        # Rows of whole vectors: the spare cells go between the model and the layer below it.
        if isinstance(faces.sides[-1][1], CPML):
            margins[-1][1] += -(model.shape[-1] + sum(margins[-1])) % VECTOR
        self.margins = tuple((low, high) for low, high in margins)
        self.shape = tuple(n + sum(pair) for n, pair in zip(model.shape, self.margins))
        self.origin = tuple(
            o - pair[0] * h for o, pair, h in zip(model.origin, self.margins, self.spacing)
        )
        self.strides = tuple(int(np.prod(self.shape[a + 1 :])) for a in range(self.ndim))
        self.interior = tuple(slice(m[0], m[0] + n) for m, n in zip(self.margins, model.shape))
        for axis, n in enumerate(model.shape):
            if faces.reflects(axis) and n <= 2 * radius:
                raise ModelError(
                    f"The model has {n} cells along axis {axis}, but a wall or a periodic face "
                    f"there needs more than the scheme's order, {2 * radius}."
                )
        # The ground in each of the grid's columns, as a fractional row.
        self.surface: NDArray | None = None
        if model.elevation is not None:
            rows = (-model.elevation - self.origin[-1]) / self.spacing[-1]
            self.surface = np.pad(rows, self.margins[:-1], "edge")

    @cached_property
    def ground(self) -> Ground:
        from symfwi.discrete.ground import Ground

        return Ground(self)

    @property
    def length(self) -> float:
        """The unit of the lengths in a Step, in metres."""
        return min(self.spacing)

    @cached_property
    def weights(self) -> dict[str, tuple[float, ...]]:
        """The weights of all stencils by name."""
        return stencils.weights(self.radius, self.spacing)

    @property
    def profiles(self) -> dict[str, tuple[int, NDArray]]:
        """The axis and the values of each profile that the grid itself calls for."""
        return {}

    def volumes(self, place: Place) -> NDArray:
        """The volume that each point of a place stands for. One on a wall is cut in half."""
        volume = np.ones(())
        for axis, pair in enumerate(self.faces.sides):
            line = np.full(self.shape[axis], self.spacing[axis])
            if axis not in half_axes(place):
                line[[0, -1]] /= [1 + isinstance(face, Wall) for face in pair]
            volume = np.multiply.outer(volume, line)
        return volume

    def integrals(self, density: NDArray, place: Place) -> NDArray:
        """A density at a place, integrated around each node of the model, and zero in layers."""
        total = density * self.volumes(place)
        for axis in half_axes(place):
            total = 0.5 * (total + following_transposed(total, axis, self.faces.periodic))
        inside = np.zeros(self.shape)
        inside[self.interior] = total[self.interior]
        return inside

    def extend(self, array: NDArray) -> NDArray:
        """An array on the model's cells, continued into the layers. A number stays one."""
        if array.ndim == 0:
            return array
        margins = [m if n > 1 else (0, 0) for m, n in zip(self.margins, array.shape)]
        return np.pad(array, margins, "edge")

    def restrict(self, array: NDArray) -> NDArray:
        """The transpose of `extend` after `air.fill`."""
        for axis, (low, high) in enumerate(self.margins):
            rows = np.moveaxis(array, axis, 0)
            inner = rows[low : len(rows) - high].copy()
            inner[0] += rows[:low].sum(axis=0)
            inner[-1] += rows[len(rows) - high :].sum(axis=0)
            array = np.moveaxis(inner, 0, axis)
        return np.ascontiguousarray(self.air.drain(array))

    def index(self, cells: NDArray, axis: int) -> NDArray:
        """The position of numbered cells along an axis."""
        return cells // self.strides[axis] % self.shape[axis]

    def fold(
        self, axis: int, index: NDArray, half: bool, odd: tuple[bool, bool]
    ) -> tuple[NDArray, NDArray]:
        """Map positions along an axis into the grid, by mirroring in walls or by wrapping.

        Returns the new positions and a sign for each: zero beyond an absorbing layer, and on a wall
        for a value that is `odd` about it.
        """
        n, sign = self.shape[axis], np.ones(np.shape(index))
        low, high = self.faces.sides[axis]
        if low == PERIODIC:
            return index % n, sign
        for side in (0, 1, 0):
            if isinstance((low, high)[side], Wall):
                image = 2 * (n - 1) * side - half - index
                beyond = image < index if side else image > index
                if odd[side]:
                    sign = np.where(beyond, -sign, np.where(image == index, 0.0, sign))
                index = np.where(beyond, image, index)
        return np.clip(index, 0, n - 1), np.where((index >= 0) & (index < n), sign, 0.0)


def following(array: NDArray, axis: int, periodic: Collection[int]) -> NDArray:
    """Each cell's neighbour along an axis. The last cell is its own, unless the axis wraps."""
    if np.ndim(array) == 0:
        return array
    result = np.roll(array, -1, axis)
    if axis not in periodic:
        np.moveaxis(result, axis, 0)[-1] = np.moveaxis(array, axis, 0)[-1]
    return result


def following_transposed(array: NDArray, axis: int, periodic: Collection[int]) -> NDArray:
    """The transpose of `following`."""
    result = np.roll(array, 1, axis)
    if axis not in periodic:
        ends = np.moveaxis(result, axis, 0)
        ends[-1] += ends[0]
        ends[0] = 0
    return result
