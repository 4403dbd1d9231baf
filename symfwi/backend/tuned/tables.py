"""The arguments that a compiled kernel takes, as its generator and its caller both know them."""

from __future__ import annotations

from typing import NamedTuple

from symfwi.backend.tuned.program import Program
from symfwi.discrete.step import Kind

# The arrays beside the arenas, with their indices.
MEDIUM = "medium"  # [plane, cell...]
PROFILES = "profiles"  # [profile, position]
CONSTANTS = "constants"  # at the places that `constant_slots` gives
SKEWS = "skews"  # [traversal, axis]: how far a traversal trails the tile
STRIPS = "strips"  # [axis, side, FIRST or LAST or SHIFT]
TASKS = "tasks"  # [task, column]

# The entries of sparse traversals.
STARTS = "starts"  # [list, row, next row]: the first entry
CELLS = "cells"  # [phase, entry, target or source]
VALUES = "values"  # [phase, entry]: the weight

# On a mesh.
NEIGHBOURS = "neighbours"  # [face, position]: the neighbour's index in the state
ZONES = "zones"  # [zone, FIRST or LAST]: a block

# The ends of a range, and what takes a strip's cells to their places in a memory plane.
FIRST, LAST, SHIFT = range(3)

# A task's first columns: the row of the series, the step modulo the period, and the vector of the
# history at which the step's slot starts or -1. The AxisColumns of each axis follow.
ROW, PHASE, SLOT = range(3)
STEP_COLUMNS = 3


class AxisColumns(NamedTuple):
    """The columns of a task that hold the first and last cell of its tile and of its window."""

    tile_low: int
    tile_high: int
    window_low: int
    window_high: int


def column_count(ndim: int) -> int:
    return STEP_COLUMNS + len(AxisColumns._fields) * ndim


def axis_columns(axis: int) -> AxisColumns:
    return AxisColumns(*range(column_count(axis), column_count(axis + 1)))


def column_name(column: int, letters: str) -> str:
    """The name of a task's column in the C source. `letters` name the axes."""
    if column < STEP_COLUMNS:
        return ("row", "phase", "slot")[column]
    axis, place = divmod(column - STEP_COLUMNS, len(AxisColumns._fields))
    box, end = AxisColumns._fields[place].split("_")
    return f"{box} {letters[axis]} {end}"


def constant_slots(program: Program) -> dict[str, int]:
    """Where each constant, and the first weight of each stencil, lies in the constants array."""
    sizes = dict.fromkeys(program.scales[Kind.CONSTANT], 1) | dict(program.stencils)
    slots = {}
    start = 0
    for name, size in sizes.items():
        slots[name] = start
        start += size
    return slots
