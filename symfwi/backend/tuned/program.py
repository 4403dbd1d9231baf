"""A Step as loops over arrays: which value lives where, and which statements share a loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise, product
from math import lcm
from typing import Literal, NamedTuple

from symfwi.discrete.step import Cycle, Kind, Neighbour, Sparse, Stencil, Term

# The arenas, beside those of memory variables.
STATE = "state"
HISTORY = "history"
INPUT = "input"
OUTPUT = "output"

# What a loop covers of an axis: all of it, its two strips, or the cells between them.
Part = Literal["row", "strips", "between", "top"]


@dataclass(frozen=True)
class Home:
    """Where a value is kept: `depth` planes of an arena from `first` on, used in rotation."""

    arena: str
    first: int
    depth: int


@dataclass(frozen=True, eq=False)
class Statement:
    """`target = sum(terms)`, or `+=`, on the grid, in one axis's strips or in listed cells.

    `reads` has by source the terms that read stored values, directly or through local ones.
    """

    target: str
    terms: tuple[Term, ...]
    assigns: bool
    strip: int | None
    sampled: bool
    zone: int | None
    reads: Mapping[str, tuple[Term, ...]] = field(repr=False)

    @cached_property
    def sparse(self) -> bool:
        return any(term.has(Sparse) for term in self.terms)


@dataclass(frozen=True)
class Loop:
    """Statements along the last axis: on a row, in its strips, between them, or at its top.

    With a `strip`, the loop runs only on the rows that lie in the strips of that outer axis.
    """

    statements: tuple[Statement, ...]
    part: Part
    strip: int | None = None

    @property
    def sampled(self) -> bool:
        """Whether it runs only at the steps that have a slot in the history."""
        return self.statements[0].sampled


@dataclass
class Traversal:
    """One pass over the outer axes. Its loops run in turn on each row of the last axis.

    Attributes:
        arenas: For sparse statements, the arenas of their targets and of their sources. There is
            then one loop, over a list of entries.
    """

    arenas: tuple[str, str] | None
    loops: list[Loop] = field(default_factory=list)

    @property
    def sparse(self) -> bool:
        return self.arenas is not None

    @property
    def sampled(self) -> bool:
        return all(loop.sampled for loop in self.loops)

    @property
    def strip(self) -> int | None:
        """The outer axis to whose strips all its loops keep, if there is one."""
        strips = {loop.strip for loop in self.loops}
        return strips.pop() if len(strips) == 1 else None

    @property
    def statements(self) -> list[Statement]:
        return [statement for loop in self.loops for statement in loop.statements]


class Dependence(NamedTuple):
    """One traversal touches what another writes. Both are given by their numbers.

    Attributes:
        distance: How far away it does so along each outer axis, or None for a sparse read.
        within_step: Whether the two meet within a step, and not only from one step to the next.
        strip: The axis in whose strips alone they meet, if there is one.
    """

    reader: int
    writer: int
    distance: tuple[int, ...] | None
    within_step: bool
    strip: int | None = None


@dataclass(frozen=True)
class Program:
    """A scheduled Step, with the names of the arrays and numbers that it reads, in order.

    Attributes:
        homes: Where each stored value is kept.
        traversals: The work of one step, in order.
        scales: The names of the pointwise factors of each kind.
        stencils: The number of weights of each stencil.
        local: The terms of the values that have no home.
        statements: The same work before it was put into loops, in the order of the Step.
    """

    ndim: int
    homes: Mapping[str, Home]
    traversals: tuple[Traversal, ...]
    scales: Mapping[Kind, tuple[str, ...]]
    stencils: Mapping[str, int]
    local: Mapping[str, tuple[Term, ...]]
    statements: tuple[Statement, ...] = field(repr=False)

    def planes(self, arena: str) -> int:
        """The number of planes in an arena."""
        return sum(home.depth for home in self.homes.values() if home.arena == arena)

    @property
    def on_mesh(self) -> bool:
        """Whether the cells are elements, and so lie in blocks."""
        return bool(self.local)

    @cached_property
    def reads_per_cell(self) -> float:
        """Roughly, the values that a step reads for each cell outside the absorbing layers."""
        taps = {}
        for term in chain.from_iterable(statement.terms for statement in self._every_step):
            for factor in term.factors:
                if isinstance(factor, Stencil) and term.strip is None:
                    taps[factor, term.source] = len(factor.taps)
        local_terms = sum(map(len, self.local.values()))
        return sum(taps.values()) + local_terms / 3 + 3 * self.planes(STATE)

    @cached_property
    def planes_per_step(self) -> int:
        """The planes of the state and of the medium that every step passes over."""
        values = set()
        coefficients = set()
        for statement in self._every_step:
            values |= {statement.target, *statement.reads}
            for term in statement.terms:
                coefficients |= {f for f in term.factors if getattr(f, "kind", None) is Kind.MEDIUM}
        homes = [self.homes[value] for value in values]
        return sum(home.depth for home in homes if home.arena == STATE) + len(coefficients)

    @cached_property
    def period(self) -> int:
        """The number of steps after which every value is back in its first plane and cycle."""
        lengths = {home.depth for home in self.homes.values()}
        for term in chain.from_iterable(self._sums()):
            lengths.update(len(cycle.values) for cycle in cycles_of(term))
        return lcm(*lengths)

    @cached_property
    def face_stride(self) -> int:
        """The planes from what a Neighbour reads on one face to the same on the next."""
        strides = set()
        for terms in self._sums():
            planes_by_face = []
            for term in terms:
                for neighbour in neighbours_of(term):
                    planes_by_face.append((neighbour.other, self.homes[term.source].first))
            planes = [plane for _, plane in sorted(planes_by_face)]
            strides |= {second - first for first, second in pairwise(planes)}
        assert len(strides) < 2, "A scheme must define a value on all faces in a row."
        return min(strides, default=0)

    @cached_property
    def dependences(self) -> set[Dependence]:
        """All ways in which a traversal touches what it or another one writes."""
        outer_axes = range(self.ndim - 1)
        dependences = set()
        for (j, reader), (k, writer) in product(enumerate(self.traversals), repeat=2):
            written = {statement.target for statement in writer.statements}
            for statement in reader.statements:
                if statement.target in written:
                    dependences.add(Dependence(j, k, (0,) * len(outer_axes), False))
                for name in written:
                    for term in statement.reads.get(name, ()):
                        distance = None
                        if not statement.sparse:
                            distance = tuple(reach(term, axis) for axis in outer_axes)
                        in_place = reads_in_place(term, self.homes)
                        dependences.add(Dependence(j, k, distance, in_place, term.strip))
        return dependences

    @property
    def _every_step(self) -> list[Statement]:
        """The statements that act on whole rows, in the steps that are not sampled too."""
        statements = chain.from_iterable(traversal.statements for traversal in self.traversals)
        return [s for s in statements if not (s.sampled or s.sparse)]

    def _sums(self) -> list[tuple[Term, ...]]:
        """The terms of each local value and of each statement."""
        sums = list(self.local.values())
        for traversal in self.traversals:
            sums.extend(statement.terms for statement in traversal.statements)
        return sums


def memory_arena(axis: int) -> str:
    """The arena of the memory variables in an axis's strips."""
    return f"memory{axis}"


def strip_axis(arena: str) -> int | None:
    """The axis whose strips an arena covers, if it is one of memory variables."""
    return int(arena[-1]) if arena.startswith("memory") else None


def reach(term: Term, axis: int) -> int:
    """How far a term without sparse factors reads along an axis."""
    return sum(f.radius for f in term.factors if isinstance(f, Stencil) and f.axis == axis)


def reads_in_place(term: Term, homes: Mapping[str, Home]) -> bool:
    """Whether a term reads the plane that its source's update writes in the same step."""
    return term.lag % homes[term.source].depth == 0


def cycles_of(term: Term) -> tuple[Cycle, ...]:
    return tuple(factor for factor in term.factors if isinstance(factor, Cycle))


def neighbours_of(term: Term) -> tuple[Neighbour, ...]:
    return tuple(factor for factor in term.factors if isinstance(factor, Neighbour))
