"""Write a Program as loop nests of Devito's expressions.

A kernel runs a list of tasks. A task is one time step on one tile of the grid, so the caller
decides on tiling, on the cells to skip and on the steps to sample, and one binary serves them all.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from typing import Any

import devito
import numpy as np
import sympy as sp
from devito.symbolics import CondEq, CondNe, InlineIf
from devito.types import CustomDimension, Symbol

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.body import Body, MeshBody
from symfwi.backend.tuned.program import HISTORY, INPUT, OUTPUT, Program, Sweep
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.step import Cycle

_max, _min = partial(sp.Max, evaluate=False), partial(sp.Min, evaluate=False)
_AXES = {1: "x", 2: "xz", 3: "xyz"}


class Nest:
    """Assignments inside some loops.

    `parallel` lists the loops whose passes are independent. In a nest that `scatters`, passes may
    add to the same cell.
    """

    def __init__(
        self,
        loops: Sequence[Any],
        guard: Any = None,
        parallel: Sequence[Any] = (),
        scatters: bool = False,
    ) -> None:
        self.loops, self.guard, self.parallel = tuple(loops), guard, tuple(parallel)
        self.scatters = scatters
        self.assignments: list[tuple[Any, Any]] = []


class Writer:
    """With `offload`, each loop of a sweep is a nest of its own, whose bounds the host finds."""

    def __init__(self, program: Program, dtype: type, offload: bool) -> None:
        self.program, self.dtype, self.letters = program, dtype, _AXES[program.ndim]
        self.task, self.offload = devito.Dimension("task"), offload
        self.arrays: dict[str, Any] = {}
        self.symbols: dict[object, Any] = {}
        self.names: set[str] = set()
        self.before, self.each_task = Nest([]), Nest([self.task])

    def write(self) -> list[Nest]:
        dense = self._blocks if self.program.on_mesh else self._dense
        nests = [
            nest
            for k, sweep in enumerate(self.program.sweeps)
            for nest in (self._sparse if sweep.arenas else dense)(k, sweep)
        ]
        return [nest for nest in (self.before, self.each_task, *nests) if nest.assignments]

    def _dense(self, k: int, sweep: Sweep) -> list[Nest]:
        outer = ["strips" if axis == sweep.strip else "row" for axis in range(self.program.ndim)]
        nests, shared = [], None
        for j, loop in enumerate(sweep.loops):
            if shared is None or self.offload:
                suffix = f"_{j}" * self.offload
                shared = [self._loops(k, axis, p, suffix) for axis, p in enumerate(outer[:-1])]
            axes = [*shared, self._loops(k, len(shared), loop.part, f"_{j}")]
            sides, cells = [side for pair in axes for side in pair[:-1]], [p[-1] for p in axes]
            host, loops = None, [d for pair in axes for d in pair]
            if self.offload:
                host = Nest([self.task, *sides], self._guard(sweep))
                cells = [self._on_host(cell, host) for cell in cells]
                loops = [*sides, *cells]
                nests.append(host)
            nest = Nest([self.task, *loops], self._guard(sweep), cells)
            body = Body(self, nest, cells, [pair[0] for pair in axes], host)
            for statement in loop.statements:
                body.write(statement)
            nests.append(nest)
        return nests

    def _blocks(self, k: int, sweep: Sweep) -> list[Nest]:
        zones, nests = self.array(tables.ZONES, 2, np.int32), []
        for j, loop in enumerate(sweep.loops):
            zone = loop.statements[0].zone
            low, high = (
                self.scalar(
                    (zone, end), f"zone {zone} {end}", zones[zone or 0, end], self.before, np.int32
                )
                for end in (0, 1)
            )
            block = CustomDimension(name=f"block{k}_{j}", symbolic_min=low, symbolic_max=high)
            lane = CustomDimension(name=f"lane{k}_{j}", symbolic_min=0, symbolic_max=VECTOR - 1)
            nests.append(Nest([self.task, block, lane], self._guard(sweep), [block, lane]))
            body = MeshBody(self, nests[-1], block, lane, zone)
            for statement in loop.statements:
                body.write(statement)
        return nests

    def _sparse(self, k: int, sweep: Sweep) -> list[Nest]:
        assert sweep.arenas is not None
        ndim, starts = self.program.ndim, self.array(tables.STARTS, 3, np.int32)
        rows = [self._loops(k, 0, "row")[0]] if ndim == 3 else []
        low, high = self._bounds(k, ndim - 2) if ndim > 1 else (0, 0)
        line = (sum(bool(s.arenas) for s in self.program.sweeps[:k]), rows[0] if rows else 0)
        entry = CustomDimension(
            name=f"p{k}",
            symbolic_min=starts[(*line, low)],
            symbolic_max=starts[(*line, _max(high + 1, low))] - 1,
        )
        if self.offload and not rows:
            entry = self._on_host(entry, self.each_task)
        cells = self.array(tables.CELLS, 3, np.int64)
        target, source = (
            self._flat(arena, cells[self.column(tables.PHASE), entry, end])
            for end, arena in enumerate(sweep.arenas)
        )
        weight = self.array(tables.VALUES, 2)[self.column(tables.PHASE), entry]
        nest = Nest([self.task, *rows, entry], self._guard(sweep), [*rows, entry], scatters=True)
        nest.assignments.append((target, target + weight * source))
        return [nest]

    def _on_host(self, loop: Any, host: Nest) -> Any:
        """The same loop, between bounds that are plain numbers by the time it starts."""
        low, high = (
            self.scalar((loop.name, end), f"{loop.name} {end}", bound, host, np.int32)
            for end, bound in (("first", loop.symbolic_min), ("last", loop.symbolic_max))
        )
        return CustomDimension(name=f"{loop.name}d", symbolic_min=low, symbolic_max=high)

    def _flat(self, arena: str, index: Any) -> Any:
        if arena in (INPUT, OUTPUT):
            return self.array(arena, 2)[self.column(tables.ROW), index]
        return self.array(arena, 1 + self.program.ndim)[(*[0] * self.program.ndim, index)]

    def saved(self, value: str, index: Sequence[Any]) -> Any:
        """A cell of a saved value. A slot holds one window for each, with rows of whole vectors."""

        def wide(key: object, label: str, number: Any) -> Any:
            return self.scalar(key, label, number, self.each_task, np.int64)

        strides, start = [sp.S.One], VECTOR * wide("slot", "slot start", self.column(tables.SLOT))
        for axis in reversed(range(self.program.ndim)):
            low, high = (self.column(c) for c in tables.axis_columns(axis)[2:])
            count = high - low + 1
            if axis == self.program.ndim - 1:
                count += sp.Mod(
                    VECTOR - sp.Mod(count, VECTOR, evaluate=False), VECTOR, evaluate=False
                )
            start -= low * strides[0]
            strides.insert(0, wide(("stride", axis), f"stride {axis}", count * strides[0]))
        first = wide(value, value, start + self.program.homes[value].first * strides[0])
        return self.array(HISTORY, 1)[first + sum(i * s for i, s in zip(index, strides[1:]))]

    def _guard(self, sweep: Sweep) -> Any:
        return CondNe(self.column(tables.SLOT), -1) if sweep.sampled else None

    def _bounds(self, k: int, axis: int) -> tuple[Any, Any]:
        """The part of the task's tile that a sweep covers, within the task's window."""
        low, high = (self.column(c) for c in tables.axis_columns(axis)[2:])
        if axis == self.program.ndim - 1:
            return low, high
        tile_low, tile_high = (self.column(c) for c in tables.axis_columns(axis)[:2])
        skew, letter = self.array(tables.SKEWS, 2, np.int32)[k, axis], self.letters[axis]
        low = _min(_max(tile_low - skew, low), high + 1)
        return (
            self.scalar((k, axis, 0), f"{letter}{k}_low", low, self.each_task, np.int32),
            self.scalar(
                (k, axis, 1),
                f"{letter}{k}_high",
                _min(tile_high - skew, high),
                self.each_task,
                np.int32,
            ),
        )

    def _loops(self, k: int, axis: int, part: str, suffix: str = "") -> tuple[Any, ...]:
        """The loop along an axis, after one over the two sides if it covers the strips."""
        low, high = self._bounds(k, axis)
        name, sides = f"{self.letters[axis]}{k}{suffix}", []
        strips = self.array(tables.STRIPS, 3, np.int32)
        if part == "between":
            low, high = _max(low, strips[axis, 0, 1] + 1), _min(high, strips[axis, 1, 0] - 1)
        elif part == "strips":
            sides = [CustomDimension(name=f"side_{name}", symbolic_min=0, symbolic_max=1)]
            low, high = (
                _max(low, strips[axis, sides[0], 0]),
                _min(high, strips[axis, sides[0], 1]),
            )
        return (*sides, CustomDimension(name=name, symbolic_min=low, symbolic_max=high))

    def array(self, name: str, rank: int, dtype: type | None = None) -> Any:
        if name not in self.arrays:
            self.arrays[name] = devito.Function(
                name=name,
                dimensions=[devito.Dimension(f"{name}_{k}") for k in range(rank)],
                shape=(1,) * rank,
                dtype=dtype or self.dtype,
                space_order=0,
            )
        return self.arrays[name].indexed

    def column(self, column: int) -> Any:
        value = self.array(tables.TASKS, 2, np.int32)[self.task, column]
        label = tables.column_name(column, self.letters)
        return self.scalar(("column", column), label, value, self.each_task, np.int32)

    def plane(self, value: str, lag: int) -> Any:
        """The plane of its arena that holds a value as it was some steps ago."""
        home = self.program.homes[value]
        index, nest = sp.Integer(home.first), self.before
        if home.depth > 1:
            turn = self.column(tables.PHASE) + -lag % home.depth
            index, nest = index + sp.Mod(turn, home.depth, evaluate=False), self.each_task
        label = value + "_old" * (lag % home.depth)
        return self.scalar((value, lag % home.depth), label, index, nest, np.int32)

    def constant(self, name: str, k: int = 0) -> Any:
        value = self.array(tables.CONSTANTS, 1)[tables.constant_slots(self.program)[name] + k]
        return self.scalar(("constant", name, k), f"{name} {k}", value, self.before)

    def number(self, value: float) -> Any:
        """A variable for a number, which keeps all its digits."""
        exact = sp.Float(repr(value), 17) if value != int(value) else sp.Integer(int(value))
        return self.scalar(value, "weight", exact, self.before)

    def cycle(self, cycle: Cycle) -> Any:
        """A cycle's value in this task."""
        *others, value = map(self.number, cycle.values)
        turn = sp.Mod(self.column(tables.PHASE), len(cycle.values), evaluate=False)
        for k, other in enumerate(others):
            value = InlineIf(CondEq(turn, k), other, value)
        return self.scalar(cycle, "stage weight", value, self.each_task)

    def scalar(
        self, key: object, label: str, value: Any, nest: Nest, dtype: type | None = None
    ) -> Any:
        """A C variable, named after its label as far as C allows, and assigned once in a nest."""
        if key not in self.symbols:
            letters = (
                c if c.isascii() else unicodedata.name(c, "u").split()[-1].lower() for c in label
            )
            name = "_".join(re.findall("[A-Za-z0-9]+", "".join(letters)))[:40]
            name = f"{name if name[:1].isalpha() else 'v' + name}_"
            while name in self.names:
                name = f"{name}{len(self.names)}_"
            self.names.add(name)
            self.symbols[key] = Symbol(name=name, dtype=dtype or self.dtype, is_const=True)
            nest.assignments.append((self.symbols[key], value))
        return self.symbols[key]
