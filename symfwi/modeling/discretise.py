"""From a solver's options and a model to that model on a grid, with the kernels that run on it."""

from __future__ import annotations

import math
from typing import Any

from symfwi.backend.toolchain.compiler import usable_target
from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.grid import Grid
from symfwi.discrete.layers import field_shares
from symfwi.errors import ResourceError
from symfwi.modeling.accuracy import settled
from symfwi.modeling.acquisition.checks import check_survey
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.engine import Design, Engine
from symfwi.modeling.model.splitting import share_out
from symfwi.modeling.options import AnySolver, SolverOptions, local_workers, variant
from symfwi.modeling.parallel import ranks
from symfwi.modeling.parallel.budget import default_budget
from symfwi.modeling.storage.plan import refuse_hopeless
from symfwi.modeling.time.spectrum import highest_frequency
from symfwi.schemes.protocol import GridRequest
from symfwi.schemes.support import checked_faces
from symfwi.symbolic.medium import Medium, check_fit, check_speed

# A mesh for initial fields resolves waves of so many of the model's cells.
_INITIAL_POINTS = 5


def checked_medium(solver: SolverOptions, model: Model) -> Medium:
    """A model as the solver's system sees it, if it is physical and might fit in memory."""
    check_fit(solver.system, model)
    _refuse_hopeless(solver, model)
    return Medium(solver.system, model)


def discretise(solver: SolverOptions, medium: Medium, survey: Survey | None) -> DiscreteModel:
    """A medium on the solver's grid. Without a survey, any step serves and no rank shares it."""
    frequency = highest_frequency(survey) if survey else 0.0
    grid = _grid(solver, medium, survey, solver.cache.grids)
    if survey:
        share_out(grid, local_workers(solver).target)
    shares = field_shares(medium, grid)
    engine = engine_of(solver, grid.faces, grid, damped=any(shares.values()))
    check_speed(medium, solver.max_speed)
    with engine.lock:
        return DiscreteModel(
            engine,
            medium,
            grid,
            shares,
            interval=survey.dt if survey else 1.0,
            duration=survey.dt * survey.nt if survey else 1.0,
            highest_frequency=frequency,
            speed=solver.max_speed or max(medium.speeds.fastest, solver.least_speed),
            pinned=solver.max_speed is not None,
        )


def faces_of(solver: SolverOptions, model: Model | None) -> Faces:
    """The boundary at each face of a model, or of any model without topography."""
    return checked_faces(solver.system, solver.space, solver.boundaries, model)


def engine_of(
    solver: SolverOptions, faces: Faces, grid: Grid | None, *, damped: bool = False
) -> Engine:
    """The discretised system for a grid, which is made once for all grids that are alike."""
    design = Design(
        scheme=solver.space.essentials(grid),
        time=solver.time,
        faces=faces,
        damped=damped,
        warped=solver.space.removes_time_dispersion(solver.time),
        continuous=solver.adjoint == "continuous",
        dtype=solver.dtype,
        target=usable_target(),
    )
    if design not in solver.cache.engines:
        solver.cache.engines[design] = Engine(solver.system, design)
    return solver.cache.engines[design]


def pinned(solver: AnySolver, model: Model, survey: Survey, *, lasting: bool = False) -> AnySolver:
    """A solver that keeps the mesh or the scheme which this one takes for a model and a survey.

    A `lasting` scheme has room for the models that an inversion makes of this one.
    """
    if not solver.space.meshes and solver.accuracy is None:
        return solver
    medium = checked_medium(solver, model)
    check_survey(solver.system, solver.space, model, survey)
    if solver.accuracy is not None:
        return fitting_solver(solver, medium, survey, lasting=lasting)
    # A mesh that is kept from an earlier model would not come again after a restart.
    return on_grid(solver, _grid(solver, medium, survey, kept=[]))


def fitting_solver(
    solver: AnySolver, medium: Medium, survey: Survey, *, lasting: bool = False
) -> AnySolver:
    """A solver with the scheme that its accuracy calls for, if that might fit in memory."""
    if solver.accuracy is None:
        return solver
    chosen = settled(solver, medium, survey, lasting=lasting)
    try:
        _refuse_hopeless(chosen, medium.model)
    except ResourceError as problem:
        raise ResourceError(
            f"accuracy={solver.accuracy:g} calls for these cells, with wavelets of up to "
            f"{highest_frequency(survey):.3g} Hz. Ask for less, or low-pass the wavelets. {problem}"
        ) from None
    return chosen


def on_grid(solver: AnySolver, grid: Grid) -> AnySolver:
    """A solver that runs every model on a grid which this one has made."""
    scheme = solver.space.pinned(grid)
    if scheme is solver.space:
        return solver
    return variant(solver, solver.least_speed, space=scheme)


def _grid(solver: SolverOptions, medium: Medium, survey: Survey | None, kept: list[Any]) -> Grid:
    frequency = highest_frequency(survey) if survey else 0.0
    if any(shot.initial for shot in survey or ()):
        wavelength = _INITIAL_POINTS * min(medium.model.spacing)
        frequency = max(frequency, medium.speeds.slowest / wavelength)
    request = GridRequest(
        medium,
        faces_of(solver, medium.model),
        frequency=frequency,
        budget=_room(solver),
        kept=kept,
    )
    return solver.space.grid(request)


def _refuse_hopeless(solver: SolverOptions, model: Model) -> None:
    rows, *others = solver.space.least_shape(model, faces_of(solver, model))
    comm = ranks.communicator()
    # An MPI rank needs room for its own slab alone.
    slab = math.ceil(rows / comm.size) if comm else rows, *others
    refuse_hopeless(solver.system, slab, solver.dtype, _room(solver))


def _room(solver: SolverOptions) -> float:
    return solver.memory or default_budget(local_workers(solver).held)
