"""The arrays and scalars of a kernel, and the nests of loops in which they are assigned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import devito
import numpy as np
import sympy as sp
from devito.symbolics import CondEq, InlineIf
from devito.types import Symbol

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.names import AXIS_LETTERS, Names
from symfwi.backend.tuned.program import HISTORY, Program
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.step import Cycle


@dataclass(eq=False)
class Nest:
    """Assignments inside some loops.

    Attributes:
        loops: Devito's dimensions, the outermost first.
        guards: Any condition under which it runs, by the loop in whose body that is tested.
        parallel: The loops whose passes are independent.
        vector: The loop that goes along a row one vector at a time, if there is one.
        prefetches: The cells that each pass of that loop asks the cache to fetch.
        assignments: Pairs of a left and a right side.
    """

    loops: tuple[Any, ...]
    guards: dict[Any, Any] = field(default_factory=dict)
    parallel: tuple[Any, ...] = ()
    vector: Any = None
    prefetches: list[Any] = field(default_factory=list)
    assignments: list[tuple[Any, Any]] = field(default_factory=list)


class Variables:
    """A kernel's variables, each of which is declared when it is first asked for.

    Attributes:
        before: The nest of the scalars that are assigned once, before all tasks.
        each_task: The nest of those that are assigned at the start of each task.
        scalars: The scalars so far, by their keys.
    """

    def __init__(self, program: Program, dtype: type) -> None:
        self.program = program
        self.letters = AXIS_LETTERS[program.ndim]
        self.task = devito.Dimension("task")
        self.before = Nest(())
        self.each_task = Nest((self.task,))
        self.scalars: dict[object, Any] = {}
        self._dtype = dtype
        self._arrays: dict[str, Any] = {}
        self._names = Names()

    def array(self, name: str, rank: int, dtype: type | None = None) -> Any:
        """An argument of the kernel, ready to be indexed. By default it holds real numbers."""
        if name not in self._arrays:
            self._arrays[name] = devito.Function(
                name=name,
                dimensions=[devito.Dimension(f"{name}_{k}") for k in range(rank)],
                shape=(1,) * rank,
                dtype=dtype or self._dtype,
                space_order=0,
            )
        return self._arrays[name].indexed

    def scalar(
        self, key: object, label: str, value: Any, nest: Nest, dtype: type | None = None
    ) -> Any:
        """A C variable, named after its label, and assigned in a nest once for each key."""
        if key not in self.scalars:
            name = self._names.new(label)
            self.scalars[key] = Symbol(name=name, dtype=dtype or self._dtype, is_const=True)
            nest.assignments.append((self.scalars[key], value))
        return self.scalars[key]

    def column(self, column: int) -> Any:
        """This task's entry in a column of the task table."""
        value = self.array(tables.TASKS, 2, np.int32)[self.task, column]
        label = tables.column_name(column, self.letters)
        return self.scalar(("column", column), label, value, self.each_task, np.int32)

    def window(self, axis: int) -> tuple[Any, Any]:
        """The first and the last cell of this task's window along an axis."""
        columns = tables.axis_columns(axis)
        return self.column(columns.window_low), self.column(columns.window_high)

    def turn(self, depth: int, lag: int) -> Any:
        """Which of `depth` planes in rotation was written some steps ago."""
        return _modulo(self.column(tables.PHASE) + -lag % depth, depth)

    def plane(self, value: str, lag: int) -> Any:
        """The plane of its arena that holds a value as it was some steps ago."""
        home = self.program.homes[value]
        age = lag % home.depth
        index = sp.Integer(home.first)
        nest = self.before
        if home.depth > 1:
            index += self.turn(home.depth, lag)
            nest = self.each_task
        return self.scalar((value, age), value + "_old" * age, index, nest, np.int32)

    def constant(self, name: str, k: int = 0) -> Any:
        """A constant factor, or weight k of a stencil."""
        slot = tables.constant_slots(self.program)[name] + k
        value = self.array(tables.CONSTANTS, 1)[slot]
        return self.scalar(("constant", name, k), f"{name} {k}", value, self.before)

    def number(self, value: float) -> Any:
        """A variable for a number, which keeps all its digits."""
        exact = sp.Float(repr(value), 17) if value != int(value) else sp.Integer(int(value))
        return self.scalar(value, "weight", exact, self.before)

    def cycle(self, cycle: Cycle) -> Any:
        """A cycle's value in this task."""
        *others, value = map(self.number, cycle.values)
        turn = _modulo(self.column(tables.PHASE), len(cycle.values))
        for k, other in enumerate(others):
            value = InlineIf(CondEq(turn, k), other, value)
        return self.scalar(cycle, "stage weight", value, self.each_task)

    def saved(self, value: str, index: Sequence[Any]) -> Any:
        """A cell of a saved value. A slot holds one window for each, with rows of whole vectors."""
        start = VECTOR * self._offset("slot", "slot start", self.column(tables.SLOT))
        strides = [sp.S.One]
        for axis in reversed(range(self.program.ndim)):
            low, high = self.window(axis)
            count = high - low + 1
            if axis == self.program.ndim - 1:
                count += _modulo(VECTOR - _modulo(count, VECTOR), VECTOR)
            start -= low * strides[0]
            strides.insert(0, self._offset(("stride", axis), f"stride {axis}", count * strides[0]))
        window_size, *cell_strides = strides
        first = self._offset(value, value, start + self.program.homes[value].first * window_size)
        cell = sum(i * stride for i, stride in zip(index, cell_strides))
        return self.array(HISTORY, 1)[first + cell]

    def _offset(self, key: object, label: str, value: Any) -> Any:
        """An offset into the history, which may be too long for 32 bits."""
        return self.scalar(key, label, value, self.each_task, np.int64)


def _modulo(number: Any, divisor: int) -> Any:
    return sp.Mod(number, divisor, evaluate=False)
