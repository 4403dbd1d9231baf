"""The user's choice of a staggered grid."""

from __future__ import annotations

from dataclasses import dataclass

from symfwi.data.arrays import is_count
from symfwi.data.model import Model
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.discretisation import Discretisation, Tables
from symfwi.discrete.grid import Grid
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.errors import OptionError
from symfwi.schemes.differences.lines import arrange_lines, integrated
from symfwi.schemes.protocol import SCHEMES, Formulation, GridRequest, Scheme
from symfwi.schemes.staggered.discretisation import StaggeredDifferences
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.leapfrog import leapfrog
from symfwi.schemes.staggered.operators import StaggeredOperators


@SCHEMES.register("staggered")
@dataclass(frozen=True)
class Staggered(Scheme):
    """Centred differences on a staggered grid, of an even order from 2 to 16."""

    order: int = 4

    supports = "1D to 3D; leapfrog, rk2, rk4, ab3; CPML, walls, periodic faces, topography"
    default_time = "leapfrog"
    own_times = ("leapfrog",)
    absorbing = CPML()
    topography = True
    on_model_cells = True

    def __post_init__(self) -> None:
        if not is_count(self.order) or self.order not in range(2, 17, 2):
            raise OptionError(f"order={self.order!r} must be an even number from 2 to 16.")

    @property
    def radius(self) -> int:
        """How many cells a stencil reaches to each side."""
        return int(self.order) // 2

    def takes(self, boundary: Boundary) -> bool:
        return not isinstance(boundary, Sponge)

    def least_shape(self, model: Model, faces: Faces) -> tuple[int, ...]:
        return StaggeredGrid(model, faces, self.radius).shape

    def grid(self, request: GridRequest) -> Grid:
        return StaggeredGrid(request.medium.model, request.faces, self.radius)

    def discretise(self, equations: Formulation, time: str, tables: Tables) -> Discretisation:
        if time == "leapfrog":
            return leapfrog(equations, self.radius, tables)
        faces = equations.faces
        dynamics = arrange_lines(equations, compact=faces.compact)
        operators = StaggeredOperators(dynamics, faces, self.radius, tables, integrated=True)
        integrator = INTEGRATORS[time]
        return integrated(StaggeredDifferences, operators, integrator, damped=equations.damped)
