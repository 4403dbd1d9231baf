"""Write the statements of one innermost loop as Devito's expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.program import HISTORY, STATE, Statement, strip_axis
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.step import Cycle, Factor, Kind, Neighbour, Scale, Stencil, Term

if TYPE_CHECKING:
    from symfwi.backend.tuned.codegen.nests import Nest, Writer


class Body:
    """The assignments of one innermost loop, in which equal stencils are evaluated once."""

    def __init__(
        self, writer: Writer, nest: Nest, index: list[Any], sides: list[Any], host: Nest | None
    ) -> None:
        self.writer, self.nest, self.index, self.sides = writer, nest, tuple(index), sides
        self.host = host

    def write(self, statement: Statement) -> None:
        target = self._cell(statement.target, 0, self.index)
        value = self._sum(statement.terms, self.index)
        self.nest.assignments.append((target, value if statement.assigns else target + value))

    def _sum(self, terms: Sequence[Term], index: tuple) -> Any:
        """Terms added up, with their common outer factors applied once."""
        groups: dict[Factor, list[Term]] = {}
        parts = []
        for term in terms:
            if term.factors:
                rest = Term(term.source, term.factors[1:], term.weight, term.lag)
                groups.setdefault(term.factors[0], []).append(rest)
            else:
                parts.append(self._times(term.weight, self._read(term.source, term.lag, index)))
        for factor, inner in groups.items():
            weight = inner[0].weight
            inner = [term.then(weight=1 / weight) for term in inner]
            if isinstance(factor, Stencil):
                parts.append(self._times(weight, self._stencil(factor, inner, index)))
            else:
                parts.append(
                    self._times(weight, self._scale(factor, index) * self._sum(inner, index))
                )
        return sp.Add(*parts)

    def _stencil(self, stencil: Stencil, terms: list[Term], index: tuple) -> Any:
        taps: dict[int, Any] = {}
        for offset, sign, k in stencil.taps:
            moved = tuple(i + offset * (a == stencil.axis) for a, i in enumerate(index))
            taps[k] = taps.get(k, 0) + sign * self._sum(terms, moved)
        value = sp.Add(*(self.writer.constant(stencil.name, k) * tap for k, tap in taps.items()))
        label = f"d{self.writer.letters[stencil.axis]} {terms[0].source}"
        return self.writer.scalar(
            (id(self.nest), stencil, tuple(terms), index), label, value, self.nest
        )

    def _times(self, weight: float, value: Any) -> Any:
        if weight in (1, -1):
            return value if weight == 1 else sp.Mul(-1, value, evaluate=not value.is_Add)
        name = self.writer.number(abs(float(weight)))
        return name * value if weight > 0 else -name * value

    def _scale(self, scale: Factor, index: tuple) -> Any:
        writer = self.writer
        if isinstance(scale, Cycle):
            return writer.cycle(scale)
        assert isinstance(scale, Scale)
        if scale.kind is Kind.CONSTANT:
            return writer.constant(scale.name)
        if scale.kind is Kind.HISTORY:
            return self._read(scale.name, 0, index)
        position = sp.Integer(writer.program.scales[scale.kind].index(scale.name))
        row = writer.scalar((scale.kind, scale.name), scale.name, position, writer.before, np.int32)
        if scale.kind is Kind.PROFILE:
            return writer.array(tables.PROFILES, 2)[row, index[scale.axis]]
        return writer.array(tables.MEDIUM, 1 + len(index))[(row, *index)]

    def _read(self, value: str, lag: int, index: tuple) -> Any:
        return self._cell(value, lag, index)

    def _cell(self, value: str, lag: int, index: tuple) -> Any:
        arena, cell = self.writer.program.homes[value].arena, list(index)
        if arena == HISTORY:
            return self.writer.saved(value, index)
        if (axis := strip_axis(arena)) is not None:
            shift = self.writer.array(tables.STRIPS, 3, np.int32)[axis, self.sides[axis], 2]
            if self.host is not None:
                shift = self.writer.scalar(
                    (id(self.host), axis), "shift", shift, self.host, np.int32
                )
            cell[axis] += shift
        return self.writer.array(arena, 1 + len(index))[(self.writer.plane(value, lag), *cell)]


class MeshBody(Body):
    """The assignments for the lanes of one block of elements, in one zone.

    Each value is loaded once, since compilers do not vectorise a loop with very many accesses.
    """

    def __init__(self, writer: Writer, nest: Nest, block: Any, lane: Any, zone: int | None) -> None:
        super().__init__(writer, nest, [VECTOR * block + lane], [], None)
        self._block, self._lane, self._zone = block, lane, zone

    def _sum(self, terms: Sequence[Term], index: tuple) -> Any:
        # All terms of a Neighbour are one read, through the one for the neighbour's first face.
        neighbours = [(f, term) for term in terms for f in term.factors if isinstance(f, Neighbour)]
        beyond = (self._times(t.weight, self._beyond(f, t)) for f, t in neighbours if not f.other)
        return sp.Add(*beyond, super()._sum([t for t in terms if not t.has(Neighbour)], index))

    def _beyond(self, neighbour: Neighbour, term: Term) -> Any:
        table = self.writer.array(tables.NEIGHBOURS, 2, np.int32)[(neighbour.face, *self.index)]
        offset = self.writer.scalar(
            (id(self.nest), neighbour), "neighbour", table, self.nest, np.int32
        )
        return self.writer.array(STATE, 2)[0, self._offset(term.source, term.lag) + offset]

    def _scale(self, scale: Factor, index: tuple) -> Any:
        if not (isinstance(scale, Scale) and scale.kind is Kind.MEDIUM):
            return super()._scale(scale, index)
        names = self.writer.program.scales[Kind.MEDIUM]
        value = self._in_block(tables.MEDIUM, len(names), VECTOR * names.index(scale.name))
        return self.writer.scalar((id(self.nest), scale), scale.name, value, self.nest)

    def _read(self, value: str, lag: int, index: tuple) -> Any:
        writer, key = self.writer, (id(self.nest), value, lag)
        if key not in writer.symbols:
            if value in writer.program.local:
                terms = (t for t in writer.program.local[value] if t.zone in (None, self._zone))
                found = self._sum([term.delayed(lag) for term in terms], index)
            else:
                found = self._cell(value, lag, index)
            if found.is_Atom and not found.is_Indexed:
                writer.symbols[key] = found
            return writer.scalar(key, value, found, self.nest)
        return writer.symbols[key]

    def _cell(self, value: str, lag: int, index: tuple) -> Any:
        program = self.writer.program
        if program.homes[value].arena == HISTORY:
            return self.writer.saved(value, index)
        return self._in_block(STATE, program.planes(STATE), self._offset(value, lag))

    def _offset(self, value: str, lag: int) -> Any:
        """Where in a block a value lies, as a number and one of a few variables."""
        home, writer = self.writer.program.homes[value], self.writer
        if home.depth == 1:
            return VECTOR * home.first
        turn = sp.Mod(writer.column(tables.PHASE) + -lag % home.depth, home.depth, evaluate=False)
        key = "turn", home.depth, lag % home.depth
        return VECTOR * home.first + writer.scalar(
            key, "turn", VECTOR * turn, writer.each_task, np.int64
        )

    def _in_block(self, array: str, planes: int, offset: Any) -> Any:
        size = self.writer.scalar(
            (array, "block"),
            f"{array} block",
            sp.Integer(VECTOR * planes),
            self.writer.before,
            np.int64,
        )
        return self.writer.array(array, 2)[0, size * self._block + offset + self._lane]
