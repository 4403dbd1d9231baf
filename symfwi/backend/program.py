"""Schedule a Step as loops over arrays: which value lives where, and which loops are fused."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import lcm
from typing import Literal

from symfwi.discrete.inline import inline
from symfwi.discrete.step import Kind, Role, Scale, Sparse, Stencil, Step, Term, Update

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
    """`target = sum(terms)`, or `+=`, on the grid, in one axis's strips or in listed cells."""

    target: str
    terms: tuple[Term, ...]
    assigns: bool
    strip: int | None
    sampled: bool

    @property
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
    """A scheduled Step, with the names of the arrays and numbers that it reads, in order."""

    ndim: int
    homes: Mapping[str, Home]
    sweeps: tuple[Sweep, ...]
    scales: Mapping[Kind, tuple[str, ...]]
    stencils: Mapping[str, int]

    def planes(self, arena: str) -> int:
        return sum(home.depth for home in self.homes.values() if home.arena == arena)

    @property
    def period(self) -> int:
        """The number of steps after which every value is back in its first plane."""
        return lcm(*(home.depth for home in self.homes.values()))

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
                for term in (term for term in statement.terms if term.source in written):
                    far = None if statement.sparse else tuple(_reach(term, a) for a in outer)
                    found.add((j, k, far, _reads_in_place(term, self.homes)))
        return found


def schedule(step: Step, saved: tuple[str, ...] = ()) -> Program:
    """The loops of a Step. `saved` names the values in one slot of the history, in order."""
    step = inline(step)
    homes = _homes(step, saved)
    pending = _statements(step, homes)
    needs = {
        later: {earlier for earlier in pending[:k] if _conflicts(earlier, later, homes)}
        for k, later in enumerate(pending)
    }
    # Memory variables and saved values wait until something needs them, and so join its loop.
    goals = sorted(pending, key=lambda s: s.sampled or (s.assigns and s.strip is not None))
    done: set[Statement] = set()

    sweeps: list[Sweep] = []
    while pending:
        leader = next(goal for goal in goals if goal not in done)
        while not needs[leader] <= done:
            leader = next(s for s in pending if s in needs[leader])
        loop: list[Statement] = []
        for statement in pending:
            fits = needs[statement] <= done and _loop_key(statement, homes) == _loop_key(
                leader, homes
            )
            if fits and all(_pointwise(s, statement, homes, step.ndim) for s in loop):
                loop.append(statement)
                done.add(statement)
        pending = [statement for statement in pending if statement not in done]
        outer = None if leader.strip == step.ndim - 1 else leader.strip
        sweep = Sweep(outer, leader.sampled, _arenas(leader, homes))
        if not sweeps or not _extends(sweeps[-1], sweep, loop, homes, step.ndim):
            sweeps.append(sweep)
        sweeps[-1].loops.append(Loop(tuple(loop), "strips" if leader.strip != outer else "row"))
    for sweep in sweeps:
        sweep.loops = _fuse_strips(sweep.loops, homes, step)

    factors = [
        f
        for s in sweeps
        if not s.arenas
        for st in s.statements
        for t in st.terms
        for f in t.factors
    ]
    stencils = {f.name: 1 + max(k for *_, k in f.taps) for f in factors if isinstance(f, Stencil)}
    scales = {
        kind: tuple(sorted({f.name for f in factors if isinstance(f, Scale) and f.kind is kind}))
        for kind in Kind
    }
    return Program(step.ndim, homes, tuple(sweeps), scales, stencils)


def _reach(term: Term, axis: int) -> int:
    """How far a term without sparse factors reads along an axis."""
    return sum(f.radius for f in term.factors if isinstance(f, Stencil) and f.axis == axis)


def _reads_in_place(term: Term, homes: Mapping[str, Home]) -> bool:
    """Whether a term reads the plane that its source's update writes in the same step."""
    return term.lag % homes[term.source].depth == 0


def _homes(step: Step, saved: tuple[str, ...]) -> dict[str, Home]:
    homes = {name: Home(HISTORY, k, 1) for k, name in enumerate(saved)}
    homes[step.updates[0].target], homes[step.updates[-1].target] = (
        Home(INPUT, 0, 1),
        Home(OUTPUT, 0, 1),
    )
    used: dict[str, int] = {}
    for position, update in enumerate(step.updates):
        if update.target not in homes:
            arena = STATE if update.strip is None else memory_arena(update.strip)
            homes[update.target] = Home(arena, used.get(arena, 0), _depth(step, position))
            used[arena] = used.get(arena, 0) + homes[update.target].depth
    return homes


def _depth(step: Step, position: int) -> int:
    """A value may overwrite its oldest version, if nothing reads that afterwards."""
    update = step.updates[position]
    reads = [
        (k, term)
        for k, reader in enumerate(step.updates)
        for term in reader.terms
        if term.source == update.target
    ]
    oldest = max((term.lag for _, term in reads), default=0)

    def in_time(k: int, term: Term) -> bool:
        local = not term.has(Stencil) and not term.has(Sparse) and term.strip == update.strip
        return k < position or (k == position and local)

    return max(oldest + (not all(in_time(k, t) for k, t in reads if t.lag == oldest)), 1)


def _statements(step: Step, homes: Mapping[str, Home]) -> list[Statement]:
    statements = []
    for update in step.updates[1:]:
        sampled = _is_sampled(update, step)
        pieces: dict[str | int | None, list[Term]] = (
            {} if update.role is Role.SERIES else {update.strip: []}
        )
        for term in update.terms:
            key = homes[term.source].arena if term.has(Sparse) else term.strip
            pieces.setdefault(key, []).append(term)
        # The ends of the last axis come first, while their rows are still in the cache.
        order = [update.strip, *range(step.ndim - 1, -1, -1), *pieces]
        for key, terms in sorted(pieces.items(), key=lambda piece: order.index(piece[0])):
            strip = key if isinstance(key, int) else None
            statements.append(
                Statement(update.target, tuple(terms), key == update.strip, strip, sampled)
            )
    return statements


def _is_sampled(update: Update, step: Step) -> bool:
    if update.role is not Role.TEMPORARY:
        return update.role in (Role.HISTORY, Role.SUM)
    reads = [(reader, term) for reader, term in step.terms() if term.source == update.target]
    return all(term.lag == 0 and _is_sampled(reader, step) for reader, term in reads)


def _shared_reads(a: Statement, b: Statement, homes: Mapping[str, Home]) -> list[Term]:
    """The terms of either statement that read the plane which the other writes."""
    return [
        term
        for reader, writer in ((a, b), (b, a))
        for term in reader.terms
        if term.source == writer.target and _reads_in_place(term, homes)
    ]


def _conflicts(earlier: Statement, later: Statement, homes: Mapping[str, Home]) -> bool:
    if earlier.target == later.target:
        return earlier.assigns
    return bool(_shared_reads(earlier, later, homes))


def _pointwise(a: Statement, b: Statement, homes: Mapping[str, Home], axes: int) -> bool:
    """Whether two statements meet only at equal positions along the first `axes` axes."""
    return not any(
        term.has(Sparse) or any(_reach(term, axis) for axis in range(axes))
        for term in _shared_reads(a, b, homes)
    )


def _arenas(statement: Statement, homes: Mapping[str, Home]) -> tuple[str, str] | None:
    if not statement.sparse:
        return None
    return homes[statement.target].arena, homes[statement.terms[0].source].arena


def _loop_key(statement: Statement, homes: Mapping[str, Home]) -> tuple:
    return statement.strip, statement.sampled, _arenas(statement, homes)


def _extends(
    last: Sweep, sweep: Sweep, loop: list[Statement], homes: Mapping[str, Home], ndim: int
) -> bool:
    alike = (last.strip, last.sampled) == (sweep.strip, sweep.sampled)
    return (
        alike
        and not (last.arenas or sweep.arenas)
        and all(_pointwise(a, b, homes, ndim - 1) for a in last.statements for b in loop)
    )


def _fuse_strips(loops: list[Loop], homes: Mapping[str, Home], step: Step) -> list[Loop]:
    """Let the loop over the strips do the row's work there, so that the two share stencils."""
    rows = [k for k, loop in enumerate(loops) if loop.part == "row"]
    if not rows:
        return loops
    start, stop = rows[0], rows[1] if len(rows) > 1 else len(loops)
    row, strips, rest = (
        loops[start],
        loops[start + 1 : stop],
        _fuse_strips(loops[stop:], homes, step),
    )
    if not strips:
        return loops[:stop] + rest
    *early, last = strips
    passed = [s for loop in early for s in loop.statements]
    pairs = [(a, b) for a in row.statements for b in last.statements]
    if any(_conflicts(a, b, homes) for a in row.statements for b in passed) or not all(
        _pointwise(a, b, homes, step.ndim) for a, b in pairs
    ):
        return loops[:stop] + rest

    merged = {statement.target: statement for statement in row.statements}
    for statement in last.statements:
        first = merged.setdefault(statement.target, statement)
        if first is not statement:
            merged[statement.target] = replace(first, terms=first.terms + statement.terms)
    fused = tuple(merged[update.target] for update in step.updates if update.target in merged)
    return [*loops[:start], *early, Loop(fused, "strips"), Loop(row.statements, "between"), *rest]
