"""Decide where each value of a Step is kept, and how much of its past with it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import chain

from symfwi.backend.tuned.program import (
    HISTORY,
    INPUT,
    OUTPUT,
    STATE,
    Home,
    memory_arena,
    neighbours_of,
)
from symfwi.discrete.step import Neighbour, Role, Sparse, Stencil, Step, Term, Update


def assign_homes(step: Step, saved: tuple[str, ...], local: LocalValues) -> dict[str, Home]:
    """The home of each update's target, and of the `saved` values of the history."""
    homes = {name: Home(HISTORY, k, 1) for k, name in enumerate(saved)}
    homes[step.updates[0].target] = Home(INPUT, 0, 1)
    homes[step.updates[-1].target] = Home(OUTPUT, 0, 1)

    reads: dict[str, list[tuple[int, Term]]] = defaultdict(list)
    for position, update in enumerate(step.updates):
        for source, terms in local.reads(update.terms).items():
            reads[source].extend((position, term) for term in terms)

    planes_used: Counter[str] = Counter()
    for position, update in enumerate(step.updates):
        if update.target not in homes:
            arena = STATE if update.strip is None else memory_arena(update.strip)
            depth = _depth(update, position, reads[update.target])
            homes[update.target] = Home(arena, planes_used[arena], depth)
            planes_used[arena] += depth
    return homes


def local_values(step: Step) -> LocalValues:
    """The values that need no home: those that are local, and that no other cell reads."""
    read_by_others = {t.source for _, t in step.terms() if t.has(Neighbour) or t.has(Sparse)}
    terms = {
        update.target: update.terms
        for update in step.updates
        if update.role is Role.LOCAL and update.target not in read_by_others
    }
    return LocalValues(terms)


class LocalValues:
    """The values that have no home, and are worked out in each loop that reads them."""

    def __init__(self, terms: Mapping[str, tuple[Term, ...]]) -> None:
        self.terms = terms
        self._stored_behind = cache(self._find_stored_behind)

    def reads(self, terms: Iterable[Term]) -> dict[str, tuple[Term, ...]]:
        """The reads of stored values that some terms come down to, by source and each once."""
        by_source: dict[str, list[Term]] = defaultdict(list)
        for term in terms:
            is_local = term.source in self.terms
            for read in self._stored_behind(term.source, term.lag) if is_local else [term]:
                by_source[read.source].append(read)
        return {source: tuple(dict.fromkeys(reads)) for source, reads in by_source.items()}

    def _find_stored_behind(self, name: str, lag: int) -> list[Term]:
        """What a local value reads. Of the factors, only those that reach other cells are kept."""
        bare = (Term(t.source, neighbours_of(t), lag=t.lag + lag) for t in self.terms[name])
        return list(chain.from_iterable(self.reads(bare).values()))


def _depth(update: Update, position: int, reads: list[tuple[int, Term]]) -> int:
    """The planes that a value needs. It may overwrite its oldest, if nothing reads that later.

    `position` is that of its update in the step, and each read comes with that of its reader.
    """

    def precedes_overwriting(reader: int, term: Term) -> bool:
        if reader != position:
            return reader < position
        reads_other_cells = any(map(term.has, (Stencil, Sparse, Neighbour)))
        return not reads_other_cells and term.strip == update.strip

    oldest = max((term.lag for _, term in reads), default=0)
    if all(precedes_overwriting(reader, term) for reader, term in reads if term.lag == oldest):
        return max(oldest, 1)
    return oldest + 1
