"""A Step as loops over arrays: which value lives where, and which statements share a loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, product
from math import lcm
from typing import Literal

from symfwi.discrete.step import Cycle, Kind, Neighbour, Sparse, Stencil, Term

STATE, HISTORY, INPUT, OUTPUT = "state", "history", "input", "output"


def memory_arena(axis: int) -> str:
    return f"memory{axis}"


def strip_axis(arena: str) -> int | None:
    """The axis whose strips an arena covers, if it is one of memory variables."""
    return int(arena[-1]) if arena.startswith("memory") else None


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
    """Statements along the last axis: on a whole row, in its strips, or between them."""

    statements: tuple[Statement, ...]
    part: Literal["row", "strips", "between"]


@dataclass
class Sweep:
    """One pass over the outer axes. Its loops run in turn on each row of the last axis.

    A sweep of sparse statements has one loop, over a list of entries between two arenas.
    """

    strip: int | None
    sampled: bool
    arenas: tuple[str, str] | None
    loops: list[Loop] = field(default_factory=list)

    @property
    def statements(self) -> list[Statement]:
        return [statement for loop in self.loops for statement in loop.statements]


@dataclass(frozen=True)
class Program:
    """A scheduled Step, with the names of the arrays and numbers that it reads, in order.

    `local` has the terms of the values that have no home.
    """

    ndim: int
    homes: Mapping[str, Home]
    sweeps: tuple[Sweep, ...]
    scales: Mapping[Kind, tuple[str, ...]]
    stencils: Mapping[str, int]
    local: Mapping[str, tuple[Term, ...]]

    def planes(self, arena: str) -> int:
        return sum(home.depth for home in self.homes.values() if home.arena == arena)

    @property
    def on_mesh(self) -> bool:
        """Whether the cells are elements, and so lie in blocks."""
        return bool(self.local)

    @cached_property
    def terms(self) -> list[Term]:
        """All terms, in statements and in local values."""
        stated = (statement.terms for sweep in self.sweeps for statement in sweep.statements)
        return [term for terms in (*stated, *self.local.values()) for term in terms]

    @cached_property
    def period(self) -> int:
        """The number of steps after which every value is back in its first plane and cycle."""
        cycles = {len(f.values) for t in self.terms for f in t.factors if isinstance(f, Cycle)}
        return lcm(*cycles, *(home.depth for home in self.homes.values()))

    @cached_property
    def face_stride(self) -> int:
        """The planes from what a Neighbour reads on one face to the same on the next."""
        sums = [*self.local.values(), *(s.terms for sweep in self.sweeps for s in sweep.statements)]
        strides = set()
        for terms in sums:
            neighbours = ((f, t) for t in terms for f in t.factors if isinstance(f, Neighbour))
            planes = sorted((f.other, self.homes[term.source].first) for f, term in neighbours)
            strides |= {second[1] - first[1] for first, second in pairwise(planes)}
        assert len(strides) < 2, "A scheme must define a value on all faces in a row."
        return min(strides, default=0)

    @cached_property
    def meetings(self) -> set[tuple[int, int, tuple[int, ...] | None, bool]]:
        """Pairs of sweeps of which the first touches what the second writes.

        With each pair go the distance along the outer axes, or None for a sparse read, and whether
        the two meet within a step and not only from one step to the next.
        """
        outer = range(self.ndim - 1)
        found: set[tuple[int, int, tuple[int, ...] | None, bool]] = set()
        for (j, first), (k, second) in product(enumerate(self.sweeps), repeat=2):
            written = {statement.target for statement in second.statements}
            for statement in first.statements:
                if statement.target in written:
                    found.add((j, k, (0,) * len(outer), False))
                for term in (term for name in written for term in statement.reads.get(name, ())):
                    far = None if statement.sparse else tuple(reach(term, a) for a in outer)
                    found.add((j, k, far, reads_in_place(term, self.homes)))
        return found


def reach(term: Term, axis: int) -> int:
    """How far a term without sparse factors reads along an axis."""
    return sum(f.radius for f in term.factors if isinstance(f, Stencil) and f.axis == axis)


def reads_in_place(term: Term, homes: Mapping[str, Home]) -> bool:
    """Whether a term reads the plane that its source's update writes in the same step."""
    return term.lag % homes[term.source].depth == 0
