"""Write the statements of one innermost loop as Devito's expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.variables import Nest, Variables
from symfwi.backend.tuned.program import HISTORY, STATE, Statement, neighbours_of, strip_axis
from symfwi.discrete import stencils
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.step import Cycle, Factor, Kind, Neighbour, Scale, Stencil, Term

# A cell's position along each axis.
Index = tuple[Any, ...]


class Body:
    """The assignments of one innermost loop, in which equal stencils are evaluated once.

    Args:
        variables: The kernel's variables.
        nest: The nest that takes the assignments.
        index: The cell that is updated.
        sides: For each axis, the loop over its two strips, or None.
    """

    def __init__(
        self,
        variables: Variables,
        nest: Nest,
        index: Sequence[Any],
        sides: Sequence[Any] = (),
    ) -> None:
        self._variables = variables
        self._program = variables.program
        self._nest = nest
        self._index = tuple(index)
        self._sides = sides
        # The cells of each plane that the loop touches, by their offsets from the updated one.
        self._touched: dict[tuple[str, str, int], dict[Index, Any]] = {}

    def write(self, statements: Sequence[Statement]) -> None:
        """Add statements to the nest."""
        for statement in statements:
            target = self._cell(statement.target, 0, self._index)
            value = self._sum(statement.terms, self._index)
            self._nest.assignments.append((target, value if statement.assigns else target + value))

    def cells_ahead(self, vector: Any, *, memory_only: bool, at_ends: bool) -> list[Any]:
        """In each plane, the vector that the next row is the first to need.

        A tile's rows are too short, and its planes too many, for the processor to foresee that.
        `at_ends` of a row, its stencils also reach into the halo, which no other loop fetches.
        """
        *_, row, lane = self._index
        cells = []
        for (arena, _, _), touched in self._touched.items():
            if memory_only and strip_axis(arena) is None:
                continue
            foremost = max(touched, key=lambda offsets: (*offsets[:-1], -abs(offsets[-1])))
            wanted = [(foremost, 0)]
            along_row = [offsets for offsets in touched if offsets[-1]]
            if at_ends and along_row:
                wanted += [(along_row[0], -VECTOR), (along_row[0], VECTOR)]
            for offsets, shift in wanted:
                later = {row: row + 1, lane: vector + shift - offsets[-1]}
                cells.append(touched[offsets].xreplace(later))
        return cells

    def _touch(self, plane: tuple[str, str, int], index: Index, cell: Any) -> Any:
        """Note that the loop reads or writes a cell of a plane."""
        offsets = tuple(int(there - here) for there, here in zip(index, self._index))
        self._touched.setdefault(plane, {})[offsets] = cell
        return cell

    def _sum(self, terms: Sequence[Term], index: Index) -> Any:
        """Terms added up, with their common outer factors applied once."""
        by_outer_factor: dict[Factor, list[Term]] = {}
        summands = []
        for term in terms:
            if term.factors:
                rest = Term(term.source, term.factors[1:], term.weight, term.lag)
                by_outer_factor.setdefault(term.factors[0], []).append(rest)
            else:
                summands.append(self._times(term.weight, self._read(term.source, term.lag, index)))
        for factor, group in by_outer_factor.items():
            weight = group[0].weight
            inner = [term.then(weight=1 / weight) for term in group]
            if isinstance(factor, Stencil):
                value = self._stencil(factor, inner, index)
            else:
                value = self._scale(factor, index) * self._sum(inner, index)
            summands.append(self._times(weight, value))
        return sp.Add(*summands)

    def _stencil(self, stencil: Stencil, terms: list[Term], index: Index) -> Any:
        """A stencil applied to a sum. Taps that share a weight are added before it multiplies."""
        by_weight: dict[int, Any] = {}
        for offset, sign, k in stencil.taps:
            moved = list(index)
            moved[stencil.axis] += offset
            by_weight[k] = by_weight.get(k, 0) + sign * self._sum(terms, tuple(moved))
        if stencil.name == stencils.SHIFT:
            return by_weight[0]
        products = [self._variables.constant(stencil.name, k) * tap for k, tap in by_weight.items()]
        label = f"d{self._variables.letters[stencil.axis]} {terms[0].source}"
        return self._in_loop((stencil, tuple(terms), index), label, sp.Add(*products))

    def _times(self, weight: float, value: Any) -> Any:
        if weight == 1:
            return value
        if weight == -1:
            return sp.Mul(-1, value, evaluate=not value.is_Add)
        size = self._variables.number(abs(float(weight)))
        return size * value if weight > 0 else -size * value

    def _scale(self, scale: Factor, index: Index) -> Any:
        """The value of a pointwise factor."""
        variables = self._variables
        if isinstance(scale, Cycle):
            return variables.cycle(scale)
        assert isinstance(scale, Scale)
        if scale.kind is Kind.CONSTANT:
            return variables.constant(scale.name)
        if scale.kind is Kind.HISTORY:
            return self._read(scale.name, 0, index)
        position = sp.Integer(self._program.scales[scale.kind].index(scale.name))
        key = (scale.kind, scale.name)
        which = variables.scalar(key, scale.name, position, variables.before, np.int32)
        if scale.kind is Kind.PROFILE:
            return variables.array(tables.PROFILES, 2)[which, index[scale.axis]]
        cell = variables.array(tables.MEDIUM, 1 + len(index))[(which, *index)]
        return self._touch((tables.MEDIUM, scale.name, 0), index, cell)

    def _read(self, value: str, lag: int, index: Index) -> Any:
        """A value as it was some steps ago, on the right side of an assignment."""
        return self._cell(value, lag, index)

    def _cell(self, value: str, lag: int, index: Index) -> Any:
        """The element of an arena that holds a value as it was some steps ago."""
        home = self._program.homes[value]
        if home.arena == HISTORY:
            cell = self._variables.saved(value, index)
        else:
            position = list(index)
            axis = strip_axis(home.arena)
            if axis is not None:
                position[axis] += self._strip_shift(axis)
            plane = self._variables.plane(value, lag)
            cell = self._variables.array(home.arena, 1 + len(index))[(plane, *position)]
        return self._touch((home.arena, value, lag % home.depth), index, cell)

    def _strip_shift(self, axis: int) -> Any:
        """What takes a cell of the present strip to its place in a memory plane."""
        strips = self._variables.array(tables.STRIPS, 3, np.int32)
        return strips[axis, self._sides[axis], tables.SHIFT]

    def _in_loop(self, key: object, label: str, value: Any, dtype: type | None = None) -> Any:
        """A scalar that is assigned once in each pass of this loop."""
        return self._variables.scalar((self._nest, key), label, value, self._nest, dtype)


class MeshBody(Body):
    """The assignments for the lanes of one block of elements, in one zone.

    Each value is loaded once, since compilers do not vectorise a loop with very many accesses.
    """

    def __init__(
        self, variables: Variables, nest: Nest, block: Any, lane: Any, zone: int | None
    ) -> None:
        super().__init__(variables, nest, [VECTOR * block + lane])
        self._block = block
        self._lane = lane
        self._zone = zone
        self._loaded: dict[tuple[str, int], Any] = {}

    def _sum(self, terms: Sequence[Term], index: Index) -> Any:
        # All terms of a Neighbour are one read, through the one for the neighbour's first face.
        beyond = []
        for term in terms:
            for neighbour in neighbours_of(term):
                if neighbour.other == 0:
                    beyond.append(self._times(term.weight, self._beyond(neighbour, term)))
        within = [term for term in terms if not term.has(Neighbour)]
        return sp.Add(*beyond, super()._sum(within, index))

    def _beyond(self, neighbour: Neighbour, term: Term) -> Any:
        """A term's source in the element beyond a face."""
        table = self._variables.array(tables.NEIGHBOURS, 2, np.int32)
        entry = table[(neighbour.face, *self._index)]
        element = self._in_loop(neighbour, "neighbour", entry, np.int32)
        return self._variables.array(STATE, 2)[0, self._offset(term.source, term.lag) + element]

    def _scale(self, scale: Factor, index: Index) -> Any:
        if not (isinstance(scale, Scale) and scale.kind is Kind.MEDIUM):
            return super()._scale(scale, index)
        names = self._program.scales[Kind.MEDIUM]
        value = self._in_block(tables.MEDIUM, len(names), VECTOR * names.index(scale.name))
        return self._in_loop(scale, scale.name, value)

    def _read(self, value: str, lag: int, index: Index) -> Any:
        key = (value, lag)
        if key not in self._loaded:
            if value in self._program.local:
                terms = [t for t in self._program.local[value] if t.zone in (None, self._zone)]
                expression = self._sum([term.delayed(lag) for term in terms], index)
            else:
                expression = self._cell(value, lag, index)
            is_scalar = expression.is_Atom and not expression.is_Indexed
            self._loaded[key] = expression if is_scalar else self._in_loop(key, value, expression)
        return self._loaded[key]

    def _cell(self, value: str, lag: int, index: Index) -> Any:
        if self._program.homes[value].arena == HISTORY:
            return self._variables.saved(value, index)
        return self._in_block(STATE, self._program.planes(STATE), self._offset(value, lag))

    def _offset(self, value: str, lag: int) -> Any:
        """Where in a block a value lies, as a number and one of a few variables."""
        variables = self._variables
        home = self._program.homes[value]
        if home.depth == 1:
            return VECTOR * home.first
        key = ("turn", home.depth, lag % home.depth)
        turn = VECTOR * variables.turn(home.depth, lag)
        rotation = variables.scalar(key, "turn", turn, variables.each_task, np.int64)
        return VECTOR * home.first + rotation

    def _in_block(self, array: str, planes: int, offset: Any) -> Any:
        """This lane's element at an offset, in an array whose blocks have some planes."""
        variables = self._variables
        size = sp.Integer(VECTOR * planes)
        size = variables.scalar(
            (array, "block"), f"{array} block", size, variables.before, np.int64
        )
        return variables.array(array, 2)[0, size * self._block + offset + self._lane]
