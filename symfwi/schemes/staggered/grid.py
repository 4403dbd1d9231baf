"""A model's own cells, with absorbing layers and air around them."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.division import widened
from symfwi.discrete.fitting import Reading
from symfwi.discrete.grid import VECTOR, Grid, Wavefronts
from symfwi.errors import ModelError
from symfwi.schemes.staggered.ground import Ground
from symfwi.schemes.staggered.wavefronts import BoxFronts
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import Place, half_axes


class StaggeredGrid(Grid):
    """A regular grid that continues the model's.

    Attributes:
        margins: The cells before and after the model's, along each axis.
        interior: The model's cells.
        origin: The position of the first cell, in metres.
        surface: The ground in each column as a fractional row, if there is topography.
        reading: The weights of sources and receivers, unless they are the usual ones.
    """

    reading: Reading | None = None

    def __init__(self, model: Model, faces: Faces, radius: int) -> None:
        for axis, size in enumerate(model.shape):
            if faces.reflects(axis) and size <= 2 * radius:
                raise ModelError(
                    f"The model has {size} cells along axis {axis}, but a reflecting boundary or a "
                    f"periodic face there needs more than the scheme's order, {2 * radius}."
                )
        self.margins = _margins(model, faces)
        before, after = np.transpose(self.margins)
        shape = tuple((before + model.shape + after).tolist())
        super().__init__(model, faces, shape, model.spacing, radius)
        self.origin = tuple((model.origin - before * model.spacing).tolist())
        self.interior = tuple(map(slice, before.tolist(), (before + model.shape).tolist()))
        self.surface: NDArray | None = None
        if model.elevation is not None:
            rows = (-model.elevation - self.origin[-1]) / self.spacing[-1]
            self.surface = np.pad(rows, self.margins[:-1], "edge")

    @property
    def surface_kind(self) -> str | None:
        return None if self.faces.surface is None else "image"

    @cached_property
    def ground(self) -> Ground:
        assert self.surface is not None
        return Ground(self, self.surface)

    def cropped(self, rows: range) -> Self:
        # A cut spoils the means, the ground's stencils and the images of walls next to it.
        rows = widened(rows, 2 * self.radius)
        low, high = self.margins[0]
        count = self.shape[0] - low - high
        # Two of the model's rows at the least, and the margins that continue them.
        first = min(max(rows.start - low, 0), count - 2)
        stop = max(min(rows.stop - low, count), 2)
        if stop - first == count:
            return self
        before = low if first == 0 else 0
        after = high if stop == count else 0
        kept = range(low + first - before, low + stop + after)

        crop = self._copy(kept, slice(first, stop))
        crop.margins = (before, after), *self.margins[1:]
        crop.interior = slice(before, len(kept) - after), *self.interior[1:]
        crop.origin = self.origin[0] + kept.start * self.spacing[0], *self.origin[1:]
        if self.surface is not None:
            crop.surface = self.surface[kept.start : kept.stop]
        return crop

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        margins = [
            margin if size > 1 else (0, 0) for margin, size in zip(self.margins, array.shape)
        ]
        return np.pad(array, margins, "edge")

    def restrict(self, array: NDArray) -> NDArray:
        for axis, (low, high) in enumerate(self.margins):
            rows = np.moveaxis(array, axis, 0)
            inner = rows[low : len(rows) - high].copy()
            inner[0] += rows[:low].sum(axis=0)
            inner[-1] += rows[len(rows) - high :].sum(axis=0)
            array = np.moveaxis(inner, 0, axis)
        return np.ascontiguousarray(array)

    def volumes(self, place: Place) -> NDArray:
        lines = [self.line_volumes(axis, axis in half_axes(place)) for axis in range(self.ndim)]
        return reduce(np.multiply.outer, lines)

    def line_volumes(self, axis: int, half: bool) -> NDArray:
        """The length that each point along an axis stands for. A node on a wall has half a cell."""
        line = np.full(self.shape[axis], self.spacing[axis])
        if not half:
            line[[0, -1]] /= [2 if isinstance(face, Wall) else 1 for face in self.faces.sides[axis]]
        return line

    def inside(self, place: Place) -> NDArray:
        inside = np.zeros(self.shape, bool)
        inside[self.interior] = True
        for axis in half_axes(place):
            if isinstance(self.faces.sides[axis][1], Wall):
                # The last point between the nodes lies beyond the wall.
                np.moveaxis(inside, axis, 0)[-1] = False
        return inside

    def wavefronts(self, medium: Medium, dt: float) -> Wavefronts | None:
        if self.faces.periodic:
            return None
        speeds = medium.fastest_along(self.part.grid.model_rows, np.float32)
        return BoxFronts(self, self.origin, self.surface, speeds, dt)


def _margins(model: Model, faces: Faces) -> tuple[tuple[int, int], ...]:
    *outer, (top, bottom) = [(low.margin, high.margin) for low, high in faces.sides]
    # Rows of whole vectors: the spare cells go between the model and the layer below it.
    if isinstance(faces.sides[-1][1], Layer):
        bottom += -(top + model.shape[-1] + bottom) % VECTOR
    return (*outer, (top, bottom))
