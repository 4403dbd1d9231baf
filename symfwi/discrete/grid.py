"""What a scheme's grid is to the solver and to the backend."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.division import Division, widened
from symfwi.discrete.fitting import fitted_weights, points_needed
from symfwi.discrete.matrices import Entries, Recipe, Weights, strides
from symfwi.discrete.part import Part
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import NODE, Place, half_axes
from symfwi.symbolic.values import ALL

# The most cells that a processor handles at once.
VECTOR = 16


@dataclass(frozen=True)
class Connectivity:
    """How cells join that do not lie in rows, as a Step's `Neighbour` factors and zones need it.

    Attributes:
        zones: The ranges of cells that have the same terms.
        neighbours: The cell beyond each face, or the cell itself, indexed [face, cell].
        sides: That neighbour's own number for the face, or -1 on the boundary.
    """

    zones: Sequence[range]
    neighbours: NDArray
    sides: NDArray


class PointsPerWavelength(NamedTuple):
    """How finely a grid samples the shortest wave, where that is worst."""

    found: float
    needed: float
    speed: float


class Wavefronts(Protocol):
    """Bounds on how far waves spread, by which a run skips the cells that do not matter."""

    def windows(self, sources: NDArray, receivers: NDArray, steps: int) -> NDArray:
        """The box of cells to update, indexed [step, axis, first or last]."""


class Grid(ABC):
    """The cells on which a Step runs, numbered in C order, and how a model maps onto them.

    Args:
        model: One on the user's own cells.
        faces: The boundaries.
        shape: The number of cells along each axis, with any absorbing layers.
        spacing: Their size along each axis, in metres.
        radius: How many cells a stencil reaches to each side.

    Attributes:
        pad: The spare cells beyond each end of an axis.
        connectivity: How the cells join, unless they lie in rows.
        fitted_points: The points per wavelength to which the stencils are fitted, if they are.
        longest_step: The bound on the time step in seconds, in place of the sampling interval.
        row_heights: Of each row, against the last axis's spacing.
        division: How processes share the grid out.
        first_row: Of a cropped grid, where it starts on the whole one's first axis.
        model_rows: Of a cropped grid, the model's rows that `extend` takes and `restrict` gives.
    """

    pad = 0
    row_heights: NDArray = np.ones(1)
    fitted_points: float | None = None
    longest_step: float | None = None
    connectivity: Connectivity | None = None
    first_row = 0
    model_rows = ALL

    def __init__(
        self,
        model: Model,
        faces: Faces,
        shape: tuple[int, ...],
        spacing: tuple[float, ...],
        radius: int,
    ) -> None:
        self.model_cells = model.cells
        self.faces = faces
        self.shape = shape
        self.spacing = spacing
        self.radius = radius
        self.ndim = len(shape)
        self.strides = strides(shape)
        self.division = Division(shape[0])
        self._crop: Grid | None = None
        self._entries: dict[Recipe, Entries] = {}

    @abstractmethod
    def extend(self, array: NDArray) -> NDArray:
        """An array of the model's shape, on the grid's cells. This must be linear."""

    @abstractmethod
    def restrict(self, array: NDArray) -> NDArray:
        """The transpose of `extend`."""

    @abstractmethod
    def volumes(self, place: Place) -> NDArray:
        """The volume that each point of a place stands for, in metres to the dimension."""

    def cropped(self, rows: range) -> Self:
        """A grid whose arrays and matrices are this one's, in some rows of the first axis.

        It may have any more rows. A grid that cannot be cut gives itself.
        """
        return self

    def divide(self, division: Division, spare: int = 0) -> None:
        """From now on, let this process set up only its held rows, and some `spare` ones."""
        self.division = division
        crop = self.cropped(widened(division.held, spare))
        self._crop = None if crop is self else crop

    @property
    def part(self) -> Part:
        """What this process sets up."""
        return Part(self._crop or self, self.division)

    def on_model(self, field: NDArray) -> NDArray:
        """A field that `Points.on_model` gives, at the model's own nodes if those are others."""
        return field

    def inside(self, place: Place) -> NDArray:
        """Which points of a place lie in the model, and not in an absorbing layer."""
        return np.ones(self.shape, bool)

    def integrals(self, density: NDArray, place: Place) -> NDArray:
        """A density at a place, integrated around each node of the model, and zero in layers."""
        total = density * self.volumes(place)
        for axis in half_axes(place):
            total = 0.5 * (total + following_transposed(total, axis, self.faces.periodic))
        return np.where(self.inside(NODE), total, 0.0)

    def entries(self, recipe: Recipe) -> Entries:
        """The matrix that a recipe stands for on this grid."""
        if recipe not in self._entries:
            self._entries[recipe] = recipe.entries(self)
        return self._entries[recipe]

    def index(self, cells: NDArray, axis: int) -> NDArray:
        """The position of numbered cells along an axis."""
        return cells // self.strides[axis] % self.shape[axis]

    @property
    def length(self) -> float:
        """The unit of the lengths in a Step, in metres."""
        return min(self.spacing)

    @cached_property
    def weights(self) -> Weights:
        """The weights of all stencils by name."""
        return fitted_weights(self.radius, self.spacing, self.fitted_points) if self.radius else {}

    @property
    def profiles(self) -> dict[str, tuple[int, NDArray]]:
        """The axis and the values of each profile that the grid itself calls for."""
        return {}

    @property
    def surface_kind(self) -> str | None:
        """The word for how the top wall or the ground is held, if the scheme has several ways."""
        return None

    @property
    def frequency_gain(self) -> float:
        """By how much the grid's shape may raise the highest frequency of its plain stencils."""
        return 1.0

    def shear(self, axis: int, side: int) -> float:
        """The tangent of the greatest angle by which the cells of an absorbing layer are skewed."""
        return 0.0

    def difference_gains(self, axis: int) -> NDArray | None:
        """By row, the factor on the size of differences along an axis, if the rows are unlike."""
        return None

    def averaged(self, medium: Medium) -> Medium:
        """A medium as this grid sees it, where that changes its wave speeds."""
        return medium

    def wavefronts(self, medium: Medium, dt: float) -> Wavefronts | None:
        """How waves spread through a medium, if a run may skip quiet cells."""
        return None

    def points_per_wavelength(self, medium: Medium, frequency: float) -> PointsPerWavelength:
        """How finely the coarsest axis samples the waves of an `averaged` medium, at some Hz.

        The slowest of them may be the surface wave under a free top.
        """
        speed = medium.speeds.slowest
        top = self.faces.surface
        if top is not None and top.zero.isdisjoint(medium.motion):
            speed = min(speed, medium.surface_speed)
        found = speed / (frequency * max(self.spacing))
        return PointsPerWavelength(found, points_needed(self.radius, self.fitted_points), speed)

    def advice(self, points: PointsPerWavelength) -> str:
        """What a grid with too few points needs, and how to get there, for a warning."""
        enough = max(self.spacing) * points.found / points.needed
        digit = 10 ** (math.floor(math.log10(enough)) - 1)
        return (
            f"order {2 * self.radius} needs {points.needed:.1f}. Use a spacing of "
            f"{digit * (enough // digit):.2g} m or less, a higher order"
        )

    def _copy(self, rows: range, model_rows: slice) -> Self:
        """The start of `cropped`: a copy with some rows, which has worked nothing out yet."""
        crop = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(crop, name)
        crop.shape = len(rows), *self.shape[1:]
        crop.first_row = rows.start
        crop.model_rows = model_rows
        crop.model_cells = self.model_cells.in_rows(model_rows)
        crop.division = Division(len(rows))
        crop._crop = None
        crop._entries = {}
        return crop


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
