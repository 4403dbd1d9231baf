"""The arguments that a compiled kernel takes, as its writer and its caller both know them."""

from __future__ import annotations

from symfwi.backend.tuned.program import Program
from symfwi.discrete.step import Kind

# Arrays beside the arenas: [plane, cell...], [row, position] and [slot].
MEDIUM, PROFILES, CONSTANTS = "medium", "profiles", "constants"
# [sweep, axis]: how far a sweep trails the tile. [axis, side]: first cell, last cell, memory shift.
SKEWS, STRIPS = "skews", "strips"
# Sparse entries: [list, row, next row] -> first entry; [phase, entry] -> target, source; weight.
STARTS, CELLS, VALUES = "starts", "cells", "values"
# On a mesh. [face, position]: the neighbour's index in the state. [zone]: first and last block.
NEIGHBOURS, ZONES = "neighbours", "zones"

# [task, column]: the row of the series, the step modulo the period, the vector of the history at
# which the step's slot starts or -1, and per axis the first and last cell of tile and window.
TASKS = "tasks"
ROW, PHASE, SLOT = range(3)


def axis_columns(axis: int) -> range:
    return range(3 + 4 * axis, 7 + 4 * axis)


def column_name(column: int, letters: str) -> str:
    if column < 3:
        return ("row", "phase", "slot")[column]
    axis, part = divmod(column - 3, 4)
    return f"{('tile', 'window')[part // 2]} {letters[axis]} {('low', 'high')[part % 2]}"


def constant_slots(program: Program) -> dict[str, int]:
    """Where each constant, and the first weight of each stencil, lies in the constants array."""
    sizes = dict.fromkeys(program.scales[Kind.CONSTANT], 1) | dict(program.stencils)
    starts = [sum(list(sizes.values())[:k]) for k in range(len(sizes))]
    return dict(zip(sizes, starts))
