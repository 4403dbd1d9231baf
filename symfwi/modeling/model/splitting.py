"""Share a grid out among MPI ranks."""

from __future__ import annotations

import numpy as np

from symfwi.backend.devices.slabs import Slabs
from symfwi.backend.toolchain.targets import Target
from symfwi.discrete.grid import Grid
from symfwi.discrete.step import Factor, Sparse, Stencil
from symfwi.errors import OptionError
from symfwi.modeling.model.engine import Engine
from symfwi.modeling.parallel import ranks


def share_out(grid: Grid, target: Target) -> None:
    """Give each rank its rows, if there are ranks. Their ghosts must wait for the engine."""
    comm = ranks.communicator()
    # The portable lowering leaves the decomposition to Devito.
    if comm is None or target.portable:
        return
    if grid.ndim == 1 or 0 in grid.faces.periodic or grid.shape[0] < comm.size:
        raise OptionError(
            "MPI splits a 2D or 3D grid, and no mesh, along x, which needs a cell for each rank "
            "and must not be periodic. Unset SYMFWI_MPI and DEVITO_MPI, and use Dask."
        )
    grid.divide(Slabs(comm, grid.shape[0], reach=0))


def with_ghosts(engine: Engine, grid: Grid) -> Slabs | None:
    """Give a grid that is shared out the ghosts for all of an engine's steps, and return those."""
    if not isinstance(grid.division, Slabs):
        return None
    recipes = engine.discretisation.recipes

    def reach_along_x(factor: Factor) -> int:
        if isinstance(factor, Sparse) and factor.name in recipes:
            rows, columns, _ = grid.part.entries(recipes[factor.name])
            return int(np.abs(grid.index(rows, 0) - grid.index(columns, 0)).max(initial=0))
        return factor.radius if isinstance(factor, Stencil) and factor.axis == 0 else 0

    steps = [engine.discretisation.step]
    if engine.continuous is not None:
        steps += engine.continuous.steps(engine.continuous.products)
    reach = grid.division.maximum(max(step.reach(reach_along_x) for step in steps))
    slabs = Slabs(grid.division.comm, grid.shape[0], max(int(reach), 1))
    grid.divide(slabs, spare=engine.discretisation.coefficients.overlap)
    return slabs
