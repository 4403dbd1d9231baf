"""The solver of a land line: its boundaries, and how far its rows grow with depth."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symfwi.data.model import Model
from symfwi.jobs.keys import schema
from symfwi.jobs.physics import build_solver
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.modeling.discretise import faces_of
from symfwi.symbolic.system import System

# The absorbing layers are thin, since the ground's own losses do the rest.
_BOUNDARIES = {"top": "free", "all": {"width": 10}, "bottom": {"width": 6}}
# From the first of these on, the cells' width sets the time step and not their height.
_STRETCHES = (6.0, 7.0, 8.0, 10.0, 12.0)
# The fraction of a cell that the fastest wave crosses in a step of sixth order.
_COURANT = 0.7


def best_stretch(system: System, grid: Model, tallest: float) -> float:
    """The least that gives the fewest rows, if none may be taller than some metres."""
    most = max(rounded(tallest / grid.spacing[1]), 1.0)
    allowed = (min(stretch, most) for stretch in _STRETCHES)
    return min(allowed, key=lambda stretch: _cells(system, grid, stretch))


def cell_updates(system: System, model: Model, stretch: float, duration: float) -> float:
    """About those of a forward run. Sloping rows count double."""
    fastest = np.max(model["vp" if "vp" in model else "vs"])
    sizes = np.multiply(model.spacing, (1, stretch))
    steps = duration * fastest * np.linalg.norm(1 / sizes) / _COURANT
    return float(_cells(system, model, stretch) * steps * (1 if model.elevation is None else 2))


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


def _cells(system: System, model: Model, stretch: float) -> int:
    """Those of the job's solver, whose rows fill whole vectors."""
    keys = {"boundaries": _BOUNDARIES, "space": _space(stretch)}
    solver = build_solver(schema.Solver.model_validate(keys), system)
    return math.prod(solver.space.least_shape(model, faces_of(solver, model)))


def _space(stretch: float) -> dict[str, Any]:
    return {"name": "staggered", "stretch": stretch}
