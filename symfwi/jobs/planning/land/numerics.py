"""The solver of a land line: its boundaries, and how far its rows grow with depth."""

from __future__ import annotations

from typing import Any

from symfwi.data.model import Model
from symfwi.jobs.keys import schema
from symfwi.jobs.physics import build_solver
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.modeling.discretise import faces_of
from symfwi.modeling.solver import Solver
from symfwi.symbolic.system import System

# The absorbing layers are thin, since the ground's own losses do the rest.
_BOUNDARIES = {"top": "free", "all": {"width": 10}, "bottom": {"width": 6}}
# From the first of these on, the cells' width sets the time step and not their height.
_STRETCHES = (6.0, 7.0, 8.0, 10.0, 12.0)


def solver_for(system: System, stretch: float) -> Solver:
    """The solver that the job will have."""
    keys = {"boundaries": _BOUNDARIES, "space": _space(stretch)}
    return build_solver(schema.Solver.model_validate(keys), system)


def best_stretch(system: System, grid: Model, tallest: float) -> float:
    """The least that gives the fewest rows, if none may be taller than some metres."""
    most = max(rounded(tallest / grid.spacing[1]), 1.0)

    def rows(stretch: float) -> int:
        solver = solver_for(system, stretch)
        return solver.space.least_shape(grid, faces_of(solver, grid))[-1]

    return min((min(stretch, most) for stretch in _STRETCHES), key=rows)


def choose_solver(stretch: float, draft: Draft) -> None:
    """Set [solver]."""
    draft.set("solver.boundaries", _BOUNDARIES, "the ground is free, and the other sides absorb")
    draft.set(
        "solver.space",
        _space(stretch),
        "the waves lengthen with depth, so the rows may grow, which saves most of the work",
    )
    draft.set(
        "quiet",
        ["ResolutionWarning"],
        "it goes by the slowest cell and the wavelet's top, and the grid by the last band's waves",
    )


def _space(stretch: float) -> dict[str, Any]:
    return {"name": "staggered", "stretch": stretch}
