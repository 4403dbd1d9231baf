"""Put statements into as few loops and traversals as their dependences allow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product

from symfwi.backend.tuned.homes import LocalValues
from symfwi.backend.tuned.program import Home, Loop, Statement, Traversal, reach, reads_in_place
from symfwi.discrete.step import TOP, Neighbour, Sparse, Step, Term

Homes = Mapping[str, Home]


def fuse(statements: list[Statement], homes: Homes, step: Step) -> tuple[Traversal, ...]:
    """The traversals that carry out a step's statements."""
    last_axis = step.ndim - 1
    traversals: list[Traversal] = []
    for group in _loop_groups(statements, homes, step.ndim):
        first = group[0]
        if first.strip in (last_axis, TOP):
            loop = Loop(tuple(group), "top" if first.strip == TOP else "strips")
        else:
            loop = Loop(tuple(group), "row", first.strip)
        traversals = _with_loop(traversals, loop, homes, last_axis)
    for traversal in traversals:
        traversal.loops = _fuse_strips(traversal.loops, homes, step)
    return tuple(traversals)


def _with_loop(
    traversals: list[Traversal], loop: Loop, homes: Homes, outer_axes: int
) -> list[Traversal]:
    """Some traversals and one more loop, which joins one if it can: its rows are in the cache."""
    alone = Traversal(_sparse_arenas(loop.statements[0], homes), [loop])
    if alone.sparse:
        return [*traversals, alone]
    for k in reversed(range(len(traversals))):
        if not traversals[k].sparse:
            joined = _joined(traversals[: k + 1], loop, homes, outer_axes)
            if joined:
                return joined + traversals[k + 1 :]
            break
        if not _can_overtake(loop, traversals[k].loops, homes):
            break
    return [*traversals, alone]


def _joined(
    traversals: list[Traversal], loop: Loop, homes: Homes, outer_axes: int
) -> list[Traversal] | None:
    """Some traversals, with a loop at the end of the last, or None if it cannot go there.

    Loops over strips that are in its way move to an earlier traversal.
    """
    *earlier, last = traversals
    staying: list[Loop] = []
    for other in last.loops:
        if meet_pointwise(other.statements, loop.statements, homes, outer_axes):
            staying.append(other)
        elif other.strip is not None and _can_overtake(other, staying, homes):
            earlier = _with_loop(earlier, other, homes, outer_axes)
        else:
            return None
    return [*earlier, replace(last, loops=[*staying, loop])]


def _can_overtake(loop: Loop, others: list[Loop], homes: Homes) -> bool:
    """Whether a loop may run before some that come first."""
    earlier = [statement for other in others for statement in other.statements]
    return not any(_must_precede(a, b, homes) for a, b in product(earlier, loop.statements))


def _loop_groups(statements: list[Statement], homes: Homes, ndim: int) -> Iterator[list[Statement]]:
    """The statements of each loop in turn. A loop takes all that are ready and fit its leader."""
    needs = prerequisites(statements, homes)
    # Memory variables and saved values wait until something needs them, and so join its loop.
    goals = sorted(statements, key=lambda s: s.sampled or (s.assigns and s.strip is not None))
    done: set[Statement] = set()
    pending = statements
    while pending:
        leader = next(goal for goal in goals if goal not in done)
        while not needs[leader] <= done:
            leader = next(statement for statement in pending if statement in needs[leader])
        if leader.sparse:
            # A traversal is about to end, and what can be saved from its rows joins it.
            leader = next((s for s in pending if s.sampled and needs[s] <= done), leader)
        domain = _domain(leader, homes)
        group: list[Statement] = []
        for statement in pending:
            if needs[statement] <= done and _domain(statement, homes) == domain:
                needed_here = needs[statement].intersection(group)
                if meet_pointwise(needed_here, [statement], homes, ndim):
                    group.append(statement)
                    done.add(statement)
        pending = [statement for statement in pending if statement not in done]
        yield group


def prerequisites(statements: list[Statement], homes: Homes) -> dict[Statement, set[Statement]]:
    """For each statement, the earlier ones that it must follow."""
    writers: dict[str, list[Statement]] = defaultdict(list)
    readers: dict[str, list[Statement]] = defaultdict(list)
    needs = {}
    for later in statements:
        related = writers[later.target] + readers[later.target]
        for name in later.reads:
            related += writers[name]
        needs[later] = {earlier for earlier in related if _must_precede(earlier, later, homes)}
        writers[later.target].append(later)
        for name in later.reads:
            readers[name].append(later)
    return needs


def _must_precede(earlier: Statement, later: Statement, homes: Homes) -> bool:
    if earlier.target == later.target:
        return earlier.assigns and not _in_different_zones(earlier, later)
    return bool(_shared_reads(earlier, later, homes))


def _shared_reads(a: Statement, b: Statement, homes: Homes) -> list[Term]:
    """The terms of either statement that read the plane which the other writes."""
    terms = (*a.reads.get(b.target, ()), *b.reads.get(a.target, ()))
    shared = [term for term in terms if reads_in_place(term, homes)]
    if _in_different_zones(a, b):
        return [term for term in shared if term.has(Neighbour)]
    return shared


def _in_different_zones(a: Statement, b: Statement) -> bool:
    return a.zone != b.zone and None not in (a.zone, b.zone)


def meet_pointwise(
    earlier: Iterable[Statement], later: Iterable[Statement], homes: Homes, axes: int
) -> bool:
    """Whether two sets of statements meet only at equal positions along the first `axes` axes."""
    for a, b in product(earlier, later):
        for term in _shared_reads(a, b, homes):
            if term.has(Sparse) or (axes and term.has(Neighbour)):
                return False
            if any(reach(term, axis) for axis in range(axes)):
                return False
    return True


def _sparse_arenas(statement: Statement, homes: Homes) -> tuple[str, str] | None:
    if not statement.sparse:
        return None
    return homes[statement.target].arena, homes[statement.terms[0].source].arena


def _domain(statement: Statement, homes: Homes) -> tuple:
    """Where and when a statement acts. Statements can share a loop only if this is equal."""
    return statement.strip, statement.zone, statement.sampled, _sparse_arenas(statement, homes)


def _fuse_strips(loops: list[Loop], homes: Homes, step: Step) -> list[Loop]:
    """Let the loop over the strips do the row's work there, so that the two share stencils."""
    rows = [k for k, loop in enumerate(loops) if loop.part == "row" and loop.strip is None]
    if not rows:
        return loops
    start = rows[0]
    stop = start + 1
    while stop < len(loops) and _is_strips_like(loops[stop], loops[start]):
        stop += 1
    row, *strips = loops[start:stop]
    rest = _fuse_strips(loops[stop:], homes, step)
    if not strips or not _can_merge(row, strips, homes, step.ndim):
        return loops[:stop] + rest
    *overtaking, last = strips
    between = Loop(row.statements, "between")
    merged = _merged(row, last, step)
    # A vector that is read across two recent stores waits for them, so other work goes in between.
    return [*loops[:start], *overtaking, between, merged, *rest]


def _is_strips_like(loop: Loop, row: Loop) -> bool:
    """Whether a loop is over the ends of a row, in the same steps as one over the whole of it."""
    return loop.part == "strips" and loop.sampled == row.sampled


def _can_merge(row: Loop, strips: list[Loop], homes: Homes, ndim: int) -> bool:
    """Whether a row's work can wait for the last of the loops over strips, and join that one."""
    *overtaking, last = strips
    if not all(_can_overtake(loop, [row], homes) for loop in overtaking):
        return False
    return meet_pointwise(row.statements, last.statements, homes, ndim)


def _merged(row: Loop, strips: Loop, step: Step) -> Loop:
    """A loop over the strips with the terms of both loops, in the order of the step's updates."""
    by_target = {statement.target: statement for statement in row.statements}
    for statement in strips.statements:
        first = by_target.setdefault(statement.target, statement)
        if first is not statement:
            terms = first.terms + statement.terms
            reads = LocalValues({}).reads(terms)
            by_target[statement.target] = replace(first, terms=terms, reads=reads)
    targets = [update.target for update in step.updates if update.target in by_target]
    return Loop(tuple(by_target[target] for target in targets), "strips")
