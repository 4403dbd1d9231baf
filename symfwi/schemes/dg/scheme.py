"""The user's choice of discontinuous Galerkin elements."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.mesh import MeshCells
from symfwi.data.model import Model
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.simple import Absorbing, Open
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.discretisation import Discretisation, Tables
from symfwi.discrete.grid import Grid
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.discrete.layers import field_shares
from symfwi.schemes.dg.galerkin import chosen_pairs, galerkin
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.meshing.choice import element_grid
from symfwi.schemes.dg.options import POINTS, ElementOptions
from symfwi.schemes.formulation import first_order_form
from symfwi.schemes.protocol import SCHEMES, Formulation, GridRequest, Scheme
from symfwi.symbolic.system import System


@SCHEMES.register("dg")
@dataclass(frozen=True)
class DG(ElementOptions, Scheme):
    """Discontinuous Galerkin elements, on intervals in 1D and triangles in 2D.

    A gridded model is meshed by the solver. A `MeshModel` brings its own mesh.

    Args:
        degree: That of the polynomials, from 1 to 6. A `range` gives each element the lowest of
            its degrees that resolves the waves there. With a mesh, a list gives each element's.
        basis: "nodal" (Lagrange) or "bernstein". They span the same polynomials.
        flux: "upwind", "penalty", or "auto" for the first wherever the system allows it.
        size: The side of the elements, in metres. By default it follows the local wavelength.
        points: For that, the shortest wavelength over the distance of the nodes, `size / degree`.
        interfaces: What the mesh should follow besides the ground and the sea floor: depths, or
            lines across the model as arrays of (x, z). In 1D, positions.
        mesh: A mesh to use for a gridded model.

    Example:
        >>> solver.replace(space=fw.DG(degree=3)).mesh(model, survey).ndim
        2
    """

    supports = (
        "1D and 2D; rk2, rk4, ab3; absorbing faces, CPML without kappa and alpha, Sponge, "
        "reflecting boundaries, topography, a MeshModel"
    )
    max_ndim = 2
    topography = True
    meshes = True
    first_order = True

    def takes(self, boundary: Boundary) -> bool:
        if isinstance(boundary, CPML):
            return boundary.kappa == 1 and boundary.alpha is None
        return isinstance(boundary, Absorbing | Open | Sponge | Wall)

    def check(self, system: System) -> None:
        chosen_pairs(*first_order_form(system), self.flux)

    def check_inside(self, model: Model, positions: NDArray, label: str) -> None:
        if self.mesh is not None and model.cells.mesh is None:
            # Straight faces cut the corners of a gridded model's ground.
            slack = 0 if model.elevation is None else 1
            MeshCells(self.mesh).check_inside(positions, label, slack)
        super().check_inside(model, positions, label)

    def essentials(self, grid: ElementGrid | None) -> Scheme:
        # The degrees of the zones.
        degrees = np.unique(self.degree if grid is None else grid.degrees)
        return DG(tuple(degrees.tolist()), self.basis, self.flux)

    def pinned(self, grid: ElementGrid) -> Scheme:
        degree = self.degree if np.ndim(self.degree) == 0 else grid.degrees[grid.rank].tolist()
        return DG(degree, self.basis, self.flux, mesh=grid.mesh)

    def for_low_band(self, model: Model, share: float) -> Scheme | None:
        if self.mesh or self.size or model.cells.mesh:
            return None
        # The mesh follows the band by itself.
        points = self.points or POINTS[int(np.max(self.degree))]
        return replace(self, points=points * share)

    def grid(self, request: GridRequest) -> Grid:
        grid = element_grid(self, request)
        return grid.with_shares(field_shares(request.medium, grid))

    def discretise(self, equations: Formulation, time: str, tables: Tables) -> Discretisation:
        return galerkin(equations, self, INTEGRATORS[time], tables)
