"""The user's choice of a staggered grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from symfwi.data.arrays import is_count, is_positive
from symfwi.data.model import Model
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.resolve import Placed
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.discretisation import Discretisation, Tables, in_steps
from symfwi.discrete.fitting import Reading
from symfwi.discrete.grid import Grid
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.errors import OptionError, check_choice
from symfwi.schemes.differences.arrangement import arrange
from symfwi.schemes.differences.discretisation import Differences
from symfwi.schemes.differences.lines import arrange_lines, integrated
from symfwi.schemes.differences.operators import Operators
from symfwi.schemes.protocol import SCHEMES, AccuracyRequest, Formulation, GridRequest, Scheme
from symfwi.schemes.staggered.accuracy.cells import spacings
from symfwi.schemes.staggered.accuracy.choice import choose
from symfwi.schemes.staggered.accuracy.grids import regridded
from symfwi.schemes.staggered.accuracy.layers import absorbing_layers
from symfwi.schemes.staggered.discretisation import StaggeredDifferences
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.leapfrog import leapfrog
from symfwi.schemes.staggered.operators import StaggeredOperators
from symfwi.schemes.staggered.surface.choice import LEAST_RADIUS, check_stretchable, fitted_grid
from symfwi.schemes.staggered.surface.flat import ClosedDifferences, ClosedGrid, ClosedOperators
from symfwi.schemes.staggered.surface.mapped_grid import MappedGrid, flattened
from symfwi.schemes.staggered.surface.mapped_operators import LevelOperators, MappedOperators
from symfwi.schemes.staggered.surface.mapped_points import MappedDifferences


@SCHEMES.register("staggered")
@dataclass(frozen=True)
class Staggered(Scheme):
    """Centred differences on a staggered grid.

    Args:
        order: An even number from 2 to 16.
        surface: How a free or rigid top, and topography, are treated in 2D and 3D. "fitted" is of
            high order: the rows follow the ground and end in one-sided stencils, for which order
            4 is raised to 6. "image" mirrors the fields in a flat top and cuts cells under
            topography, which is of second order at most. Order 2 always does that.
        warp: Whether leapfrog's error in time is taken out of the results. Order 2 always keeps
            it, since there it cancels a part of the error in space.
        points: Fits the weights to all waves with this many points per wavelength or more, in place
            of the classical ones, which favour the longest. A fitted surface and topography keep
            the classical weights.
        stretch: Under a free top, the rows grow with depth to this many times the model's, each by
            15 % at most. Where slow soil lies on fast rock, that saves rows and time steps.

    Example:
        >>> solver.replace(space=fw.Staggered(order=8)).space.radius
        4
    """

    order: int = 4
    surface: str = "fitted"
    warp: bool = True
    points: float | None = None
    stretch: float | None = None

    supports = (
        "1D to 3D; leapfrog, rk2, rk4, ab3; CPML, reflecting boundaries, periodic faces, topography"
    )
    default_time = "leapfrog"
    own_times = ("leapfrog",)
    absorbing = CPML()
    topography = True
    first_defaults: ClassVar[Mapping[str, Any]] = {"surface": "image", "warp": False}
    on_model_cells = True

    def __post_init__(self) -> None:
        if not is_count(self.order) or self.order not in range(2, 17, 2):
            raise OptionError(f"order={self.order!r} must be an even number from 2 to 16.")
        check_choice("surface", self.surface, ["fitted", "image"])
        if not isinstance(self.warp, bool):
            raise OptionError(f"warp={self.warp!r} must be True or False.")
        if self.points is not None and not (is_positive(self.points) and self.points > 2):
            raise OptionError(f"points={self.points!r} must be more than 2 points per wavelength.")
        if self.stretch is not None and not (is_positive(self.stretch) and self.stretch >= 1):
            raise OptionError(f"stretch={self.stretch!r} must be a factor of 1 or more.")

    @property
    def radius(self) -> int:
        """How many cells a stencil reaches to each side."""
        return int(self.order) // 2

    def takes(self, boundary: Boundary) -> bool:
        return not isinstance(boundary, Sponge)

    def least_shape(self, model: Model, faces: Faces) -> tuple[int, ...]:
        if self.stretch is not None and faces.surface is not None:
            model, faces = flattened(model, faces, self.stretch)
        return StaggeredGrid(model, faces, self.radius).shape

    def grid(self, request: GridRequest) -> Grid:
        medium, faces = request.medium, request.faces
        if self.stretch is not None:
            check_stretchable(medium, faces, self._fits_surface)
            return MappedGrid(medium.model, faces, max(self.radius, LEAST_RADIUS), self.stretch)
        kind = fitted_grid(medium, faces) if self._fits_surface else None
        if kind is not None:
            return self._grid_of(kind, request, max(self.radius, LEAST_RADIUS))
        grid = self._grid_of(StaggeredGrid, request, self.radius)
        if faces.ground is None:
            grid.fitted_points = self.points
        return grid

    def for_accuracy(self, request: AccuracyRequest) -> tuple[Scheme, Placed]:
        choice = choose(request)
        scheme = Tuned(
            2 * choice.radius,
            points=choice.points,
            reading=choice.reading,
            shape=choice.shape,
            longest_step=request.longest_step,
        )
        return scheme, absorbing_layers(request, spacings(request, choice.shape))

    def essentials(self, grid: Grid | None) -> Scheme:
        if isinstance(grid, MappedGrid):
            operators = LevelOperators if grid.is_level else MappedOperators
            return _Fitted(2 * grid.radius, operators=operators, kind=MappedDifferences)
        if isinstance(grid, ClosedGrid):
            return _Fitted(2 * grid.radius, operators=ClosedOperators, kind=ClosedDifferences)
        return Staggered(self.order)

    def removes_time_dispersion(self, time: str) -> bool:
        return self.warp and self.order > 2 and time == "leapfrog"

    def discretise(self, equations: Formulation, time: str, tables: Tables) -> Discretisation:
        return self._written(equations, time, tables, StaggeredOperators, StaggeredDifferences)

    @property
    def _fits_surface(self) -> bool:
        return self.surface == "fitted" and self.order > 2

    def _grid_of(
        self, kind: type[StaggeredGrid], request: GridRequest, radius: int
    ) -> StaggeredGrid:
        return kind(request.medium.model, request.faces, radius)

    def _written(
        self,
        equations: Formulation,
        time: str,
        tables: Tables,
        operators: type[Operators],
        kind: type[Differences],
    ) -> Discretisation:
        faces = equations.faces
        # A closure has first derivatives only.
        compact = faces.compact and operators is StaggeredOperators
        if time == "leapfrog":
            dynamics = arrange(in_steps(equations.rates), equations.staggering, compact=compact)
            stencils = operators(dynamics, faces, self.radius, tables)
            return leapfrog(kind, stencils, damped=equations.damped)
        dynamics = arrange_lines(equations, compact=compact)
        stencils = operators(dynamics, faces, self.radius, tables, integrated=True)
        return integrated(kind, stencils, INTEGRATORS[time], damped=equations.damped)


@dataclass(frozen=True, kw_only=True)
class Tuned(Staggered):
    """The scheme that an accuracy has called for, on models of one shape.

    Attributes:
        reading: The weights of sources and receivers, unless they are the usual ones.
        shape: The cells that take the place of the model's.
        longest_step: The bound on the time step, in seconds.
    """

    reading: Reading | None
    shape: tuple[int, ...]
    longest_step: float

    def least_shape(self, model: Model, faces: Faces) -> tuple[int, ...]:
        return super().least_shape(Model({}, model.spacing, shape=self.shape), faces)

    def for_low_band(self, model: Model, share: float) -> Scheme | None:
        return Staggered(self.order, points=self.points)

    def _grid_of(
        self, kind: type[StaggeredGrid], request: GridRequest, radius: int
    ) -> StaggeredGrid:
        if self.shape == request.medium.model.shape:
            grid = super()._grid_of(kind, request, radius)
        else:
            grid = regridded(kind, request.medium, request.faces, radius, self.shape)
        grid.reading = self.reading
        grid.longest_step = self.longest_step
        return grid


@dataclass(frozen=True, kw_only=True)
class _Fitted(Staggered):
    """The scheme on a grid with a fitted surface, which has operators of its own."""

    operators: type[Operators]
    kind: type[Differences]

    def discretise(self, equations: Formulation, time: str, tables: Tables) -> Discretisation:
        return self._written(equations, time, tables, self.operators, self.kind)
