"""Give the values of a Step their homes, and fuse its updates into as few loops as can be."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

from symfwi.backend.tuned.program import (
    HISTORY,
    INPUT,
    OUTPUT,
    STATE,
    Home,
    Loop,
    Program,
    Statement,
    Sweep,
    memory_arena,
    reach,
    reads_in_place,
)
from symfwi.discrete.passes.inline import inline
from symfwi.discrete.step import Kind, Neighbour, Role, Scale, Sparse, Stencil, Step, Term, Update


def schedule(step: Step, saved: tuple[str, ...] = ()) -> Program:
    """The loops of a Step. `saved` names the values in one slot of the history, in order."""
    step = inline(step)
    remote = {t.source for _, t in step.terms() if t.has(Neighbour) or t.has(Sparse)}
    kept = [u for u in step.updates if u.role is not Role.LOCAL or u.target in remote]
    stored = {update.target for update in kept}
    local = _Local({u.target: u.terms for u in step.updates if u.target not in stored})
    zones = sorted({term.zone for _, term in step.terms() if term.zone is not None})
    step = replace(step, updates=tuple(kept))
    homes = _homes(step, saved, local)
    pending = _statements(step, homes, local, zones)
    needs = _needs(pending, homes)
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
            before = needs[statement].intersection(loop) if fits else ()
            if fits and all(_pointwise(s, statement, homes, step.ndim) for s in before):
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

    dense = [s.terms for sweep in sweeps if not sweep.arenas for s in sweep.statements]
    factors = [f for terms in (*dense, *local.terms.values()) for t in terms for f in t.factors]
    stencils = {f.name: 1 + max(k for *_, k in f.taps) for f in factors if isinstance(f, Stencil)}
    scales = {
        kind: tuple(sorted({f.name for f in factors if isinstance(f, Scale) and f.kind is kind}))
        for kind in Kind
    }
    return Program(step.ndim, homes, tuple(sweeps), scales, stencils, local.terms)


class _Local:
    """The values that have no home, and are worked out in each loop that reads them."""

    def __init__(self, terms: Mapping[str, tuple[Term, ...]]) -> None:
        self.terms, self._behind = terms, cache(self._stored_behind)

    def reads(self, terms: Iterable[Term]) -> dict[str, tuple[Term, ...]]:
        """The reads of stored values that some terms come down to, by source."""
        found: dict[str, dict[Term, None]] = {}
        for term in terms:
            leaves = self._behind(term.source, term.lag) if term.source in self.terms else [term]
            for leaf in leaves:
                found.setdefault(leaf.source, {})[leaf] = None
        return {source: tuple(leaves) for source, leaves in found.items()}

    def _stored_behind(self, name: str, lag: int) -> list[Term]:
        bare = (
            Term(t.source, tuple(f for f in t.factors if isinstance(f, Neighbour)), lag=t.lag + lag)
            for t in self.terms[name]
        )
        return [leaf for leaves in self.reads(bare).values() for leaf in leaves]


def _homes(step: Step, saved: tuple[str, ...], local: _Local) -> dict[str, Home]:
    homes = {name: Home(HISTORY, k, 1) for k, name in enumerate(saved)}
    homes[step.updates[0].target], homes[step.updates[-1].target] = (
        Home(INPUT, 0, 1),
        Home(OUTPUT, 0, 1),
    )
    reads: dict[str, list[tuple[int, Term]]] = {}
    for position, update in enumerate(step.updates):
        for source, terms in local.reads(update.terms).items():
            reads.setdefault(source, []).extend((position, term) for term in terms)
    used: dict[str, int] = {}
    for position, update in enumerate(step.updates):
        if update.target not in homes:
            arena = STATE if update.strip is None else memory_arena(update.strip)
            depth = _depth(update, position, reads.get(update.target, []))
            homes[update.target] = Home(arena, used.get(arena, 0), depth)
            used[arena] = used.get(arena, 0) + depth
    return homes


def _depth(update: Update, position: int, reads: list[tuple[int, Term]]) -> int:
    """A value may overwrite its oldest version, if nothing reads that afterwards."""
    oldest = max((term.lag for _, term in reads), default=0)

    def in_time(k: int, term: Term) -> bool:
        local = not any(map(term.has, (Stencil, Sparse, Neighbour))) and term.strip == update.strip
        return k < position or (k == position and local)

    return max(oldest + (not all(in_time(k, t) for k, t in reads if t.lag == oldest)), 1)


def _statements(
    step: Step, homes: Mapping[str, Home], local: _Local, zones: list[int]
) -> list[Statement]:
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
            strip, assigns = key if isinstance(key, int) else None, key == update.strip
            for zone in zones if zones and key is None else [None]:
                own = tuple(term for term in terms if zone is None or term.zone in (None, zone))
                if own or zone is None:
                    statements.append(
                        Statement(
                            update.target, own, assigns, strip, sampled, zone, local.reads(own)
                        )
                    )
    return statements


def _needs(
    statements: list[Statement], homes: Mapping[str, Home]
) -> dict[Statement, set[Statement]]:
    """For each statement, the earlier ones that it must follow."""
    writers: dict[str, list[Statement]] = {}
    readers: dict[str, list[Statement]] = {}
    needs = {}
    for later in statements:
        related = [writers.get(name, []) for name in (later.target, *later.reads)]
        related.append(readers.get(later.target, []))
        needs[later] = {s for group in related for s in group if _conflicts(s, later, homes)}
        writers.setdefault(later.target, []).append(later)
        for name in later.reads:
            readers.setdefault(name, []).append(later)
    return needs


def _is_sampled(update: Update, step: Step) -> bool:
    if update.role is not Role.TEMPORARY:
        return update.role in (Role.HISTORY, Role.SUM)
    reads = [(reader, term) for reader, term in step.terms() if term.source == update.target]
    # A value that only local ones read has no readers here.
    return bool(reads) and all(t.lag == 0 and _is_sampled(reader, step) for reader, t in reads)


def _shared_reads(a: Statement, b: Statement, homes: Mapping[str, Home]) -> list[Term]:
    """The terms of either statement that read the plane which the other writes."""
    return [
        term
        for reader, writer in ((a, b), (b, a))
        for term in reader.reads.get(writer.target, ())
        if reads_in_place(term, homes) and (term.has(Neighbour) or not _apart(a, b))
    ]


def _apart(a: Statement, b: Statement) -> bool:
    return a.zone != b.zone and None not in (a.zone, b.zone)


def _conflicts(earlier: Statement, later: Statement, homes: Mapping[str, Home]) -> bool:
    if earlier.target == later.target:
        return earlier.assigns and not _apart(earlier, later)
    return bool(_shared_reads(earlier, later, homes))


def _pointwise(a: Statement, b: Statement, homes: Mapping[str, Home], axes: int) -> bool:
    """Whether two statements meet only at equal positions along the first `axes` axes."""
    return not any(
        term.has(Sparse)
        or (term.has(Neighbour) and axes)
        or any(reach(term, axis) for axis in range(axes))
        for term in _shared_reads(a, b, homes)
    )


def _arenas(statement: Statement, homes: Mapping[str, Home]) -> tuple[str, str] | None:
    if not statement.sparse:
        return None
    return homes[statement.target].arena, homes[statement.terms[0].source].arena


def _loop_key(statement: Statement, homes: Mapping[str, Home]) -> tuple:
    return statement.strip, statement.zone, statement.sampled, _arenas(statement, homes)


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
    if len(rows) in (0, len(loops)):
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
            terms = first.terms + statement.terms
            merged[statement.target] = replace(first, terms=terms, reads=_Local({}).reads(terms))
    fused = tuple(merged[update.target] for update in step.updates if update.target in merged)
    return [*loops[:start], *early, Loop(fused, "strips"), Loop(row.statements, "between"), *rest]
