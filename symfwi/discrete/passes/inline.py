"""Fold temporaries into their readers, so that a step sweeps over as few arrays as it can."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from symfwi.discrete.step import Cycle, Role, Sparse, Stencil, Step, Term, Update


def inline(step: Step, keep: Collection[str] = ()) -> Step:
    """An equivalent Step, whose only temporaries are those that need an array, and those kept."""
    updates = {update.target: update for update in step.updates}
    for name in [
        u.target for u in step.updates if u.role is Role.TEMPORARY and u.target not in keep
    ]:
        definition = updates[name].terms
        readers = [u for u in updates.values() if any(t.source == name for t in u.terms)]
        reads = [(u, term) for u in readers for term in u.terms if term.source == name]
        blocked = [u for u, outer in reads if not all(_fuses(u, outer, t) for t in definition)]
        # Work at the sampled steps must not cost every step an array: it gets a copy of its own.
        if any(update.role not in (Role.HISTORY, Role.SUM) for update in blocked):
            continue
        for reader in readers:
            if reader not in blocked:
                updates[reader.target] = _substitute(reader, name, definition)
        if not blocked:
            del updates[name]
    return replace(step, updates=tuple(updates.values()))


def combine(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up terms that differ in weight alone, and drop those that cancel."""
    weights: dict[Term, float] = {}
    for term in terms:
        key = replace(term, weight=1.0)
        weights[key] = weights.get(key, 0.0) + term.weight
    return tuple(replace(key, weight=weight) for key, weight in weights.items() if weight)


def _fuses(reader: Update, outer: Term, inner: Term) -> bool:
    if outer.has(Sparse) or inner.has(Sparse):
        # Such a chain becomes one matrix before the run, and cannot reach the moving history.
        return reader.role not in (Role.HISTORY, Role.SUM, Role.LOCAL)
    strips = {outer.strip, inner.strip} - {None}
    return len(strips) < 2 and not (outer.has(Stencil) and (inner.has(Stencil) or inner.has(Cycle)))


def _substitute(update: Update, name: str, definition: tuple[Term, ...]) -> Update:
    terms: list[Term] = []
    for outer in update.terms:
        if outer.source != name:
            terms.append(outer)
            continue
        for inner in definition:
            if len(zones := {outer.zone, inner.zone} - {None}) < 2:
                chained = inner.delayed(outer.lag)
                chained = chained.then(*outer.factors, weight=outer.weight, strip=outer.strip)
                terms.append(replace(chained, zone=min(zones, default=None)))  # type: ignore[type-var]
    return replace(update, terms=combine(terms))
