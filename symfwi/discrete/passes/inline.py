"""Fold temporaries into their readers, so that a step sweeps over as few arrays as it can.

    t = A u + B v  and  w = C t    become    w = C A u + C B v

A temporary stays where the longer chain cannot be one expression, like a stencil of a stencil.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from symfwi.discrete.step import Cycle, Role, Sparse, Stencil, Step, Term, Update

# The roles of values that are worked out at the sampled steps alone.
_SAMPLED = (Role.HISTORY, Role.SUM)


def inline(step: Step, keep: Collection[str] = ()) -> Step:
    """An equivalent Step, whose only temporaries are those that need an array, and those kept."""
    updates = {update.target: update for update in step.updates}
    temporaries = [update.target for update in step.updates if update.role is Role.TEMPORARY]
    for name in temporaries:
        if name in keep:
            continue
        temporary = updates[name]
        readers = [update for update in updates.values() if _terms_reading(update, name)]
        blocked = [reader for reader in readers if not _can_substitute(reader, temporary)]
        # Work at the sampled steps must not cost every step an array: it gets a copy of its own.
        if any(reader.role not in _SAMPLED for reader in blocked):
            continue
        for reader in readers:
            if reader not in blocked:
                updates[reader.target] = _substitute(reader, temporary)
        if not blocked:
            del updates[name]
    return replace(step, updates=tuple(updates.values()))


def _terms_reading(update: Update, name: str) -> list[Term]:
    return [term for term in update.terms if term.source == name]


def _can_substitute(reader: Update, temporary: Update) -> bool:
    for outer in _terms_reading(reader, temporary.target):
        if not all(_can_chain(reader, outer, inner) for inner in temporary.terms):
            return False
    return True


def _can_chain(reader: Update, outer: Term, inner: Term) -> bool:
    """Whether a backend can compute a reader's term, applied to another term, as one."""
    if outer.has(Sparse) or inner.has(Sparse):
        # Such a chain becomes one matrix before the run, and cannot reach the moving history.
        return reader.role not in (*_SAMPLED, Role.LOCAL)
    if _differ(outer.strip, inner.strip):
        return False
    return not (outer.has(Stencil) and (inner.has(Stencil) or inner.has(Cycle)))


def _substitute(reader: Update, temporary: Update) -> Update:
    terms: list[Term] = []
    for outer in reader.terms:
        if outer.source != temporary.target:
            terms.append(outer)
            continue
        for inner in temporary.terms:
            # Zones do not overlap, so a chain through two of them is zero.
            if not _differ(outer.zone, inner.zone):
                terms.append(_chain(outer, inner))
    return replace(reader, terms=_combine(terms))


def _chain(outer: Term, inner: Term) -> Term:
    """The outer term, with the inner one in place of its source."""
    delayed = inner.delayed(outer.lag)
    chained = delayed.then(*outer.factors, weight=outer.weight, strip=outer.strip)
    return replace(chained, zone=inner.zone if outer.zone is None else outer.zone)


def _differ(first: int | None, second: int | None) -> bool:
    """Whether two terms are confined to different strips or zones. None is everywhere."""
    return first is not None and second is not None and first != second


def _combine(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up terms that differ in weight alone, and drop those that cancel."""
    weights: dict[Term, float] = {}
    for term in terms:
        unweighted = replace(term, weight=1.0)
        weights[unweighted] = weights.get(unweighted, 0.0) + term.weight
    return tuple(replace(term, weight=weight) for term, weight in weights.items() if weight)
