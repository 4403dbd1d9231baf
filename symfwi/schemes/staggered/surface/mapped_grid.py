"""A grid whose rows follow the ground, and the maps between it and the user's regular one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete import stencils
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.grid import PointsPerWavelength, Wavefronts, following
from symfwi.schemes.staggered.surface.closures import closure
from symfwi.schemes.staggered.surface.flat import FEWEST_ROWS, ClosedGrid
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


class MappedGrid(ClosedGrid):
    """A flat grid in x, y and the depth below the ground, whose top face is the ground.

    Under the summit it reaches the model's last row, and elsewhere it goes on below that. With a
    `stretch`, its rows grow with depth to so many of the model's, and take the mean of those.
    """

    def __init__(self, model: Model, faces: Faces, radius: int, stretch: float = 1.0) -> None:
        assert faces.surface is not None
        ground = _ground_rows(model)
        last_row = model.shape[-1] - 1
        thickness = last_row - ground.min()
        depths = row_depths(math.ceil(thickness) + 1, stretch)[::2]
        rows = max(int(np.searchsorted(depths, thickness - 1e-6)) + 1, FEWEST_ROWS)
        flat = Model({}, model.spacing, model.origin, shape=(*model.shape[:-1], rows))
        bottom = faces.sides[-1][1]
        super().__init__(flat, Faces((*faces.sides[:-1], (faces.surface, bottom))), radius)
        self.model_cells = model.cells
        self._regular = model.shape
        self.map = DepthMap(
            continued_ground(ground, self.margins[:-1]),
            self.shape[-1],
            faces.periodic,
            radius,
            floor=None if isinstance(bottom, Layer) else last_row,
            stretch=stretch,
        )
        self.row_heights = row_heights(np.arange(self.shape[-1]), stretch)

        # Each node of the model's columns is the mean of some samples, each between two rows.
        count = 2 * math.ceil(stretch) - 1
        spread = np.outer((np.arange(count) + 0.5) / count - 0.5, self.row_heights[:rows] - 1)
        depth = self.map.nodes[self.interior][..., None, :] + spread
        depth = np.clip(depth, 0, last_row).round(9)
        self._above = np.minimum(depth.astype(np.int32), last_row - 1)
        self._fraction = depth - self._above

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        columns = np.broadcast_to(array, self._regular)[..., None, :]
        above = np.take_along_axis(columns, self._above, -1)
        below = np.take_along_axis(columns, self._above + 1, -1)
        return super().extend(np.mean(above + self._fraction * (below - above), axis=-2))

    def restrict(self, array: NDArray) -> NDArray:
        shape = self._regular
        values = super().restrict(array)[..., None, :] / self._above.shape[-2]
        tops = shape[-1] * np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1, 1)
        above = (tops + self._above).ravel()
        total = np.bincount(above, ((1 - self._fraction) * values).ravel(), math.prod(shape))
        total += np.bincount(above + 1, (self._fraction * values).ravel(), math.prod(shape))
        return total.reshape(shape)

    def integrals(self, density: NDArray, place: Place) -> NDArray:
        return super().integrals(density * self.map.stretch(place), place)

    def slope(self, axis: int, place: Place) -> NDArray:
        """The true slope of the rows along a horizontal axis, at a place."""
        return self.map.slope(axis, place) * (self.spacing[-1] / self.spacing[axis])

    def flattened(self, positions: NDArray) -> NDArray:
        """Positions in metres, with the depth that the flat grid knows them by."""
        row = self.map.row_at((positions - self.origin) / self.spacing)
        return np.column_stack([positions[:, :-1], self.origin[-1] + self.spacing[-1] * row])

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

    def shear(self, axis: int, side: int) -> float:
        width = self.margins[axis][side]
        cells = np.moveaxis(self._steepness, axis, 0)
        return float((cells[-width:] if side else cells[:width]).max())

    @cached_property
    def frequency_gain(self) -> float:
        stretch = self.map.stretch(NODE)
        # In coarse steps, since each value costs some small eigenvalue problems.
        slope = math.ceil(20 * np.max(self._steepness / stretch)) / 20
        thinnest = math.floor(50 * np.min(stretch / self.row_heights) + 1e-6) / 50
        return _frequency_gain(self.radius, self.spacing, slope, thinnest)

    def wavefronts(self, medium: Medium, dt: float) -> Wavefronts | None:
        # A wave crosses sloping or thin rows sooner.
        haste = np.max(np.hypot(1, self._steepness) / self.map.stretch(NODE))
        fronts = super().wavefronts(medium, dt * haste)
        return None if fronts is None else _FlattenedFronts(self, fronts)

    def points_per_wavelength(self, medium: Medium, frequency: float) -> PointsPerWavelength:
        points = super().points_per_wavelength(medium, frequency)
        # Along a slope the nodes lie further apart. A few steep cells do no harm.
        usual_slope = np.quantile(self._steepness[..., 0], 0.9)
        return points._replace(found=points.found / math.hypot(1, usual_slope))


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


@cache
def _frequency_gain(radius: int, spacing: tuple[float, ...], slope: float, stretch: float) -> float:
    """By how much a slope, thin rows and the closure raise the highest frequency of a flat grid.

    That is the norm of the divergence on a uniform slope, for waves of any length along it.
    """
    rows = closure(radius)
    weights = stencils.weights(radius, (1.0,))
    nodes, halves = np.sqrt(rows.node_norm), np.sqrt(rows.half_norm)
    sideways = math.hypot(*(1 / size for size in spacing[:-1]))
    sheared = slope / spacing[-1] * rows.midpoint(True) @ rows.derivative(False, False)
    vertical = rows.derivative(True, False) / (stretch * spacing[-1])
    taps = np.arange(radius) + 0.5

    largest = 0.0
    for phase in np.linspace(np.pi / 2, np.pi, 9):
        difference = 2j * np.sin(taps * phase) @ weights["difference 0"]
        midpoint = 2 * np.cos(taps * phase) @ weights["midpoint"]
        horizontal = difference * sideways * np.eye(len(nodes)) - midpoint * sheared
        divergence = nodes[:, None] * np.hstack([horizontal / nodes, vertical / halves])
        largest = max(largest, float(np.linalg.norm(divergence, 2)))
    flat = 2 * np.abs(weights["difference 0"]).sum() * math.hypot(sideways, 1 / spacing[-1])
    return max(largest / flat, 1.0)
