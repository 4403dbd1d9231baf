"""A grid whose rows follow the ground, and the maps between it and the user's regular one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.division import widened
from symfwi.discrete.grid import PointsPerWavelength, Wavefronts, following
from symfwi.schemes.staggered.surface.closures import ROWS
from symfwi.schemes.staggered.surface.flat import FEWEST_ROWS, ClosedGrid
from symfwi.schemes.staggered.surface.frequencies import gain_at_top, gain_below
from symfwi.schemes.staggered.surface.mapping import (
    DepthMap,
    continued_ground,
    row_depths,
    row_heights,
)
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import NODE, Place

# The steepest ground that the rows follow: 72 degrees. Beyond it, cells are too skewed.
_STEEPEST = 3.0
# The least share of its height that a cell may keep between the ground and a bottom wall.
_THINNEST = 0.5
# Over this many columns, the effect of a cut on a cubic spline falls to round-off.
_SPLINE_REACH = 24


def can_follow(model: Model, faces: Faces) -> bool:
    """Whether rows that follow a model's ground make a sound grid."""
    ground = _ground_rows(model)
    for axis, spacing in enumerate(model.spacing[:-1]):
        ahead = following(ground, axis, faces.periodic)
        if np.abs(ahead - ground).max() * model.spacing[-1] > _STEEPEST * spacing:
            return False
    thickness = model.shape[-1] - 1 - ground
    if isinstance(faces.sides[-1][1], Layer):
        return True
    return bool(thickness.min() >= max(_THINNEST * thickness.max(), FEWEST_ROWS))


def flattened(model: Model, faces: Faces, stretch: float) -> tuple[Model, Faces]:
    """A model's columns with the rows from its summit to its bottom, and the ground on top."""
    assert faces.surface is not None
    thickness = model.shape[-1] - 1 - _ground_rows(model).min()
    depths = row_depths(math.ceil(thickness) + 1, stretch)[::2]
    rows = max(int(np.searchsorted(depths, thickness - 1e-6)) + 1, FEWEST_ROWS)
    cells = Model({}, model.spacing, model.origin, shape=(*model.shape[:-1], rows))
    return cells, Faces((*faces.sides[:-1], (faces.surface, faces.sides[-1][1])))


class MappedGrid(ClosedGrid):
    """A flat grid in x, y and the depth below the ground, whose top face is the ground.

    Under the summit it reaches the model's last row, and elsewhere it goes on below that. With a
    `stretch`, its rows grow with depth to so many of the model's, and take the mean of those.

    Attributes:
        is_level: Whether the ground, and so each row, has no slope.
    """

    def __init__(self, model: Model, faces: Faces, radius: int, stretch: float = 1.0) -> None:
        ground = _ground_rows(model)
        flat, flat_faces = flattened(model, faces, stretch)
        super().__init__(flat, flat_faces, radius)
        self.model_cells = model.cells
        self.is_level = not np.ptp(ground)
        self.row_heights = row_heights(np.arange(self.shape[-1]), stretch)
        self._ground = continued_ground(ground, self.margins[:-1])
        self._last_row = model.shape[-1] - 1
        self._stretch = stretch

    @cached_property
    def map(self) -> DepthMap:
        """The depth of each point. An MPI rank asks for that of its part alone."""
        bottom = self.faces.sides[-1][1]
        return DepthMap(
            self._ground,
            self.shape[-1],
            self.faces.periodic,
            self.radius,
            floor=None if isinstance(bottom, Layer) else self._last_row,
            stretch=self._stretch,
            columns=slice(self.first_row, self.first_row + self.shape[0]),
        )

    @cached_property
    def _samples(self) -> tuple[NDArray, NDArray]:
        """Each node of the model's columns is the mean of some samples, each between two rows.

        These are the row above each sample, and the fraction of the way to the next.
        """
        count = 2 * math.ceil(self._stretch) - 1
        heights = self.row_heights[self.interior[-1]]
        spread = np.outer((np.arange(count) + 0.5) / count - 0.5, heights - 1)
        depth = self.map.nodes[self.interior][..., None, :] + spread
        depth = np.clip(depth, 0, self._last_row).round(9)
        above = np.minimum(depth.astype(np.int32), self._last_row - 1)
        return above, depth - above

    @property
    def _regular(self) -> tuple[int, ...]:
        """The shape of the model's own cells."""
        return (*(cells.stop - cells.start for cells in self.interior[:-1]), self._last_row + 1)

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        rows, fraction = self._samples
        columns = np.broadcast_to(array, self._regular)[..., None, :]
        above = np.take_along_axis(columns, rows, -1)
        below = np.take_along_axis(columns, rows + 1, -1)
        return super().extend(np.mean(above + fraction * (below - above), axis=-2))

    def restrict(self, array: NDArray) -> NDArray:
        rows, fraction = self._samples
        shape = self._regular
        values = super().restrict(array)[..., None, :] / rows.shape[-2]
        tops = shape[-1] * np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1, 1)
        above = (tops + rows).ravel()
        total = np.bincount(above, ((1 - fraction) * values).ravel(), math.prod(shape))
        total += np.bincount(above + 1, (fraction * values).ravel(), math.prod(shape))
        return total.reshape(shape)

    def integrals(self, density: NDArray, place: Place) -> NDArray:
        return super().integrals(density * self.map.stretch(place), place)

    def slope(self, axis: int, place: Place) -> NDArray:
        """The true slope of the rows along a horizontal axis, at a place."""
        return self.map.slope(axis, place) * (self.spacing[-1] / self.spacing[axis])

    def flattened(self, positions: NDArray) -> NDArray:
        """Positions in metres, with the depth that the flat grid knows them by."""
        points = (positions - self.origin) / self.spacing
        columns = np.clip(points[:, 0].astype(int), 0, self.shape[0] - 1)
        first, row_at = self._inverse_map
        points[:, 0] -= first
        row = self.part.from_owners(columns, lambda mine: row_at(points[mine]))
        return np.column_stack([positions[:, :-1], self.origin[-1] + self.spacing[-1] * row])

    @cached_property
    def _inverse_map(self) -> tuple[int, Callable[[NDArray], NDArray]]:
        """`row_at` for the owned columns, and the column from which it counts."""
        crop = self.cropped(widened(self.division.owned, _SPLINE_REACH))
        return crop.first_row, crop.map.row_at

    def to_model(self, values: NDArray) -> NDArray:
        """Values on the nodes of the model's columns, on the model's own rows."""
        depths = self.map.nodes[self.interior].reshape(-1, values.shape[-1])
        rows = np.arange(self._regular[-1])
        position = np.array([np.interp(rows, column, np.arange(len(column))) for column in depths])
        first = np.clip(position.astype(int) - 1, 0, values.shape[-1] - 4)
        result = np.zeros(position.shape)
        # The cubic through four rows, in Lagrange's form.
        for k in range(4):
            factors = [(position - first - other) / (k - other) for other in range(4) if other != k]
            sample = np.take_along_axis(values.reshape(depths.shape), first + k, -1)
            result += np.prod(factors, axis=0) * sample
        return result.reshape(self._regular)

    @cached_property
    def _steepness(self) -> NDArray:
        """The tangent of the rows' steepest angle, on the nodes."""
        squares = [self.slope(axis, NODE) ** 2 for axis in range(self.ndim - 1)]
        return np.sqrt(np.sum(squares, axis=0))

    @cached_property
    def _steepest(self) -> list[NDArray]:
        """The most `_steepness` at each position along each axis."""
        part = self.part
        return [part.maxima(part.grid._steepness, axis) for axis in range(self.ndim)]

    def shear(self, axis: int, side: int) -> float:
        width = self.margins[axis][side]
        line = self._steepest[axis]
        return float((line[-width:] if side else line[:width]).max())

    @cached_property
    def frequency_gain(self) -> float:
        # On even rows, the top's gain counts everywhere.
        return self._gain(slice(None)) if self.row_heights.max() == 1 else self._row_gains[-1]

    def difference_gains(self, axis: int) -> NDArray | None:
        if self.row_heights.max() == 1:
            return None
        gains = self._row_gains / self.frequency_gain
        return gains / self.row_heights if axis == self.ndim - 1 else gains

    @cached_property
    def _row_gains(self) -> NDArray:
        return np.array([self._gain(slice(row, row + 1)) for row in range(self.shape[-1])])

    @cached_property
    def _worst_cells(self) -> tuple[NDArray, NDArray]:
        """For each row, the most that its cells are sheared, and their least height."""
        part = self.part
        stretch = part.grid.map.stretch(NODE)
        vertical = self.ndim - 1
        sheared = part.maxima(part.grid._steepness / stretch, vertical)
        return sheared, -part.maxima(-stretch, vertical)

    def _gain(self, rows: slice) -> float:
        """The `frequency_gain` of a grid that is everywhere like the worst cells of some rows."""
        height = float(self.row_heights[rows].min())
        sheared, heights = self._worst_cells
        # In coarse steps, since each value costs some small eigenvalue problems.
        slope = math.ceil(20 * (sheared[rows].max() * height)) / 20
        thinnest = math.floor(50 * (heights[rows].min() / height) + 1e-6) / 50
        gain = gain_at_top if (rows.start or 0) < ROWS else gain_below
        return gain(self.radius, (*self.spacing[:-1], height * self.spacing[-1]), slope, thinnest)

    def wavefronts(self, medium: Medium, dt: float) -> Wavefronts | None:
        # A wave crosses sloping or thin rows sooner.
        part = self.part
        haste = part.largest(np.hypot(1, part.grid._steepness) / part.grid.map.stretch(NODE))
        fronts = super().wavefronts(medium, dt * haste)
        return None if fronts is None else _FlattenedFronts(self, fronts)

    def points_per_wavelength(self, medium: Medium, frequency: float) -> PointsPerWavelength:
        points = super().points_per_wavelength(medium, frequency)
        # Along a slope the nodes lie further apart. A few steep cells do no harm.
        part = self.part
        usual_slope = np.quantile(part.gathered(part.grid._steepness[..., :1]), 0.9)
        points = points._replace(found=points.found / math.hypot(1, usual_slope))
        if self.row_heights.max() == 1:
            return points
        slowest = part.grid.extend(medium.slowest_in(part.grid.model_rows))
        speeds = -part.maxima(-slowest, self.ndim - 1)
        by_row = speeds / (frequency * self.spacing[-1] * self.row_heights)
        worst = by_row.argmin()
        in_depth = points._replace(found=float(by_row[worst]), speed=float(speeds[worst]))
        return min(points, in_depth, key=lambda sampling: sampling.found)


@dataclass(frozen=True)
class _FlattenedFronts:
    grid: MappedGrid
    fronts: Wavefronts

    def windows(self, sources: NDArray, receivers: NDArray, steps: int) -> NDArray:
        flattened = self.grid.flattened
        return self.fronts.windows(flattened(sources), flattened(receivers), steps)


def _ground_rows(model: Model) -> NDArray:
    if model.elevation is None:
        return np.zeros(model.shape[:-1])
    return (-model.elevation - model.origin[-1]) / model.spacing[-1]
