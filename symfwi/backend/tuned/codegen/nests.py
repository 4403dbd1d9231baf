"""Write a Program as loop nests of Devito's expressions.

A kernel runs a list of tasks. A task is one time step on one tile of the grid, so the caller
decides on tiling, on the cells to skip and on the steps to sample, and one binary serves them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from devito.symbolics import CondNe, DefFunction
from devito.types import CustomDimension

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.body import Body, MeshBody
from symfwi.backend.tuned.codegen.fitting import LAST_LANE
from symfwi.backend.tuned.codegen.variables import Nest, Variables
from symfwi.backend.tuned.program import INPUT, OUTPUT, Loop, Part, Program, Traversal
from symfwi.backend.tuned.tables import FIRST, LAST
from symfwi.discrete.grid import VECTOR

_max = partial(sp.Max, evaluate=False)
_min = partial(sp.Min, evaluate=False)


def write_nests(program: Program, dtype: type, language: str) -> list[Nest]:
    """The nests of a Program in order, shaped for "c" or "openmp"."""
    variables = Variables(program, dtype)
    nests = [variables.before, variables.each_task]
    for number, traversal in enumerate(program.traversals):
        loops = _TraversalLoops(variables, number, traversal)
        if traversal.sparse:
            nests += loops.over_entries()
        elif program.on_mesh:
            nests += loops.over_blocks()
        elif program.ndim == 2 and language == "c":
            nests += loops.over_tile()
        else:
            nests += loops.over_rows()
    return [nest for nest in nests if nest.assignments]


class _Axis(NamedTuple):
    """The loop over an axis's cells. If it covers the strips, it lies in one over the two sides."""

    side: Any
    cell: Any

    @property
    def loops(self) -> list[Any]:
        return [self.cell] if self.side is None else [self.side, self.cell]


class _TraversalLoops:
    """The loops of one traversal, which are named after its number."""

    def __init__(self, variables: Variables, number: int, traversal: Traversal) -> None:
        self._variables = variables
        self._number = number
        self._traversal = traversal
        self._ndim = variables.program.ndim

    def over_rows(self) -> list[Nest]:
        """All loops take their turn on a row, while it is in the first-level cache."""
        outer = self._outer_axes(self._traversal.strip, "")
        nests = []
        for j, loop in enumerate(self._traversal.loops):
            dimensions = [dimension for axis in outer for dimension in axis.loops]
            sides = [axis.side for axis in outer]
            # In a traversal that every step takes, each row asks whether its step is sampled.
            guard = self._guard(loop, None if self._traversal.sampled else dimensions)
            is_visit = loop.strip != self._traversal.strip
            if is_visit:
                assert loop.strip is not None
                sides[loop.strip] = self._side_of(loop.strip, outer[loop.strip].cell, f"_{j}")
                dimensions.append(sides[loop.strip])

            along = self._axis(self._ndim - 1, loop.part, f"_{j}")
            vector, lane = _in_vectors(along.cell)
            dimensions += [*along._replace(cell=vector).loops, lane]
            cells = [axis.cell for axis in outer]
            nest = Nest(
                (self._variables.task, *dimensions), guard, (*cells, vector, lane), vector=vector
            )
            body = Body(self._variables, nest, [*cells, lane], [*sides, along.side])
            body.write(loop.statements)
            if self._ndim == 3:
                # The traversal's other loops fetch the fields of such a row.
                nest.prefetches = body.cells_ahead(
                    vector, memory_only=is_visit, at_ends=loop.part == "strips"
                )
            nests.append(nest)
        return nests

    def over_tile(self) -> list[Nest]:
        """Each loop covers the tile on its own, which in 2D lies in the second-level cache.

        The ends of the rows are too short for a loop of their own, so they go by columns.
        """
        nests = []
        for j, loop in enumerate(self._traversal.loops):
            (across,) = self._outer_axes(loop.strip, f"_{j}")
            along = self._axis(1, loop.part, f"_{j}")
            vector, lane = _in_vectors(along.cell)
            vectors = along._replace(cell=vector).loops
            by_columns = loop.part in ("strips", "top")
            outer = [*vectors, *across.loops] if by_columns else [*across.loops, *vectors]
            nest = Nest(
                (self._variables.task, *outer, lane), self._guard(loop), (lane,), vector=vector
            )
            body = Body(self._variables, nest, [across.cell, lane], [across.side, along.side])
            body.write(loop.statements)
            nests.append(nest)
        return nests

    def over_blocks(self) -> list[Nest]:
        """On a mesh, each loop goes over the blocks of one zone, and over their lanes."""
        nests = []
        for j, loop in enumerate(self._traversal.loops):
            zone = loop.statements[0].zone
            first = self._zone_end(zone, FIRST)
            last = self._zone_end(zone, LAST)
            block = _dimension(f"block{self._number}_{j}", first, last)
            lane = _dimension(f"lane{self._number}_{j}", 0, VECTOR - 1)
            nest = Nest((self._variables.task, block, lane), self._guard(loop), (block, lane))
            MeshBody(self._variables, nest, block, lane, zone).write(loop.statements)
            nests.append(nest)
        return nests

    def over_entries(self) -> list[Nest]:
        """A sparse traversal takes the entries whose rows lie in the tile."""
        assert self._traversal.arenas is not None
        variables = self._variables
        target_arena, source_arena = self._traversal.arenas
        outer = [self._axis(0, "row").cell] if self._ndim == 3 else []
        entry = self._entry_loop(outer[0] if outer else 0)

        phase = variables.column(tables.PHASE)
        cells = variables.array(tables.CELLS, 3, np.int64)
        target = self._flat_cell(target_arena, cells[phase, entry, 0])
        source = self._flat_cell(source_arena, cells[phase, entry, 1])
        weight = variables.array(tables.VALUES, 2)[phase, entry]
        # Entries may add to the same cell, so these loops are not parallel.
        nest = Nest((variables.task, *outer, entry), self._guard(self._traversal.loops[0]))
        nest.assignments.append((target, target + weight * source))
        return [nest]

    def _guard(self, loop: Loop, within: Sequence[Any] | None = None) -> dict[Any, Any]:
        """The condition for a sampled loop, by the dimension in whose body it is tested."""
        if not loop.sampled:
            return {}
        dimension = within[-1] if within else self._variables.task
        return {dimension: CondNe(self._variables.column(tables.SLOT), -1)}

    def _outer_axes(self, strip: int | None, suffix: str) -> list[_Axis]:
        return [
            self._axis(axis, "strips" if axis == strip else "row", suffix)
            for axis in range(self._ndim - 1)
        ]

    def _side_of(self, axis: int, cell: Any, suffix: str) -> Any:
        """A loop over the one strip in which a cell lies. Between the strips it is empty."""
        strips = self._variables.array(tables.STRIPS, 3, np.int32)
        first = _min(_max(cell - strips[axis, 0, LAST], 0), 1)
        last = _min(_max(cell - strips[axis, 1, FIRST] + 1, 0), 1)
        return _dimension(f"side_{cell.name}{suffix}", first, last)

    def _axis(self, axis: int, part: Part, suffix: str = "") -> _Axis:
        """The loops over a part of an axis."""
        low, high = self._bounds(axis)
        name = f"{self._variables.letters[axis]}{self._number}{suffix}"
        strips = self._variables.array(tables.STRIPS, 3, np.int32)
        side = None
        if part == "between":
            low = _max(low, strips[axis, 0, LAST] + 1)
            high = _min(high, strips[axis, 1, FIRST] - 1)
        elif part == "top":
            # After the halo. A grid with such terms has these cells, and no window skips them.
            low, high = VECTOR, 2 * VECTOR - 1
        elif part == "strips":
            side = _dimension(f"side_{name}", 0, 1)
            low = _max(low, strips[axis, side, FIRST])
            high = _min(high, strips[axis, side, LAST])
        return _Axis(side, _dimension(name, low, high))

    def _bounds(self, axis: int) -> tuple[Any, Any]:
        """The part of the task's tile that the traversal covers, within the task's window."""
        variables = self._variables
        window_low, window_high = variables.window(axis)
        if axis == self._ndim - 1:
            return window_low, window_high
        columns = tables.axis_columns(axis)
        skew = variables.array(tables.SKEWS, 2, np.int32)[self._number, axis]
        low = _min(_max(variables.column(columns.tile_low) - skew, window_low), window_high + 1)
        high = _min(variables.column(columns.tile_high) - skew, window_high)
        name = f"{variables.letters[axis]}{self._number}"
        return (
            self._bound(f"{name}_low", low, variables.each_task),
            self._bound(f"{name}_high", high, variables.each_task),
        )

    def _zone_end(self, zone: int | None, end: int) -> Any:
        block = self._variables.array(tables.ZONES, 2, np.int32)[zone or 0, end]
        return self._bound(f"zone {zone} {end}", block, self._variables.before)

    def _entry_loop(self, outer_cell: Any) -> Any:
        """The loop over the entries in the tile's rows, at one cell of the first axis in 3D."""
        earlier = self._variables.program.traversals[: self._number]
        which_list = sum(1 for traversal in earlier if traversal.sparse)
        low, high = self._bounds(self._ndim - 2) if self._ndim > 1 else (0, 0)
        starts = self._variables.array(tables.STARTS, 3, np.int32)
        first = starts[which_list, outer_cell, low]
        stop = starts[which_list, outer_cell, _max(high + 1, low)]
        return _dimension(f"p{self._number}", first, stop - 1)

    def _bound(self, label: str, value: Any, nest: Nest) -> Any:
        return self._variables.scalar(("bound", label), label, value, nest, np.int32)

    def _flat_cell(self, arena: str, index: Any) -> Any:
        """A cell of an arena by its flat index, or one of this step's numbers in a series."""
        variables = self._variables
        if arena in (INPUT, OUTPUT):
            return variables.array(arena, 2)[variables.column(tables.ROW), index]
        zeros = (0,) * self._ndim
        return variables.array(arena, 1 + self._ndim)[(*zeros, index)]


def _in_vectors(row: Any) -> tuple[Any, Any]:
    """A loop along a row as two: over the first cell of each vector, and over its lanes."""
    vector = _dimension(f"v{row.name}", row.symbolic_min, row.symbolic_max)
    last = DefFunction(LAST_LANE, [vector, row.symbolic_max])
    return vector, _dimension(row.name, vector, last)


def _dimension(name: str, first: Any, last: Any) -> Any:
    return CustomDimension(name=name, symbolic_min=first, symbolic_max=last)
