"""From a Step to a Program: give the values homes, split the updates, and fuse them into loops."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from symfwi.backend.tuned.fusion import fuse
from symfwi.backend.tuned.homes import LocalValues, assign_homes, local_values
from symfwi.backend.tuned.program import Home, Program, Statement, Traversal
from symfwi.discrete.passes.inline import inline
from symfwi.discrete.step import TOP, Factor, Kind, Role, Scale, Sparse, Stencil, Step, Term, Update

# Where terms act: on the whole grid (None), in an axis's strips, or at the entries of a sparse
# matrix that reads from an arena.
_Place = int | str | None


def schedule(step: Step, saved: tuple[str, ...] = ()) -> Program:
    """The loops of a Step. `saved` names the values in one slot of the history, in order."""
    step = inline(step)
    zones = sorted({term.zone for _, term in step.terms() if term.zone is not None})
    local = local_values(step)
    stored = tuple(update for update in step.updates if update.target not in local.terms)
    step = replace(step, updates=stored)
    homes = assign_homes(step, saved, local)

    statements: list[Statement] = []
    for update in step.updates[1:]:
        statements.extend(_statements(update, step, homes, local, zones))
    traversals = fuse(statements, homes, step)

    factors = _dense_factors(traversals, local)
    scales = {kind: _scale_names(factors, kind) for kind in Kind}
    stencils = {f.name: _weight_count(f) for f in factors if isinstance(f, Stencil)}
    return Program(step.ndim, homes, traversals, scales, stencils, local.terms, tuple(statements))


def _statements(
    update: Update, step: Step, homes: Mapping[str, Home], local: LocalValues, zones: list[int]
) -> Iterator[Statement]:
    """An update as one statement for each place and zone. The first assigns, and the others add."""
    sampled = _is_sampled(update, step)
    for place, terms in _terms_by_place(update, homes, step.ndim).items():
        by_zone: dict[int | None, tuple[Term, ...]] = {None: tuple(terms)}
        if zones and place is None:
            by_zone = {zone: _terms_in_zone(terms, zone) for zone in zones}
        for zone, zone_terms in by_zone.items():
            if zone_terms or zone is None:
                yield Statement(
                    update.target,
                    zone_terms,
                    assigns=place == update.strip,
                    strip=place if isinstance(place, int) else None,
                    sampled=sampled,
                    zone=zone,
                    reads=local.reads(zone_terms),
                )


def _terms_by_place(
    update: Update, homes: Mapping[str, Home], ndim: int
) -> dict[_Place, list[Term]]:
    by_place: dict[_Place, list[Term]] = {}
    if update.role is not Role.SERIES:
        by_place[update.strip] = []
    for term in update.terms:
        place = homes[term.source].arena if term.has(Sparse) else term.strip
        by_place.setdefault(place, []).append(term)
    # The ends of the last axis come first, while their rows are still in the cache.
    order = [update.strip, ndim - 1, TOP, *reversed(range(ndim)), *by_place]
    return {place: by_place[place] for place in sorted(by_place, key=order.index)}


def _terms_in_zone(terms: Sequence[Term], zone: int) -> tuple[Term, ...]:
    return tuple(term for term in terms if term.zone in (None, zone))


def _is_sampled(update: Update, step: Step) -> bool:
    """Whether a value is needed only at the steps that a gradient samples."""
    if update.role is not Role.TEMPORARY:
        return update.role in (Role.HISTORY, Role.SUM)
    reads = [(reader, term) for reader, term in step.terms() if term.source == update.target]
    # A value that only local ones read has no readers here.
    return bool(reads) and all(t.lag == 0 and _is_sampled(reader, step) for reader, t in reads)


def _dense_factors(traversals: Sequence[Traversal], local: LocalValues) -> list[Factor]:
    """The factors that the kernel applies itself. The others go into lists of sparse entries."""
    terms: list[Term] = []
    for traversal in traversals:
        if not traversal.sparse:
            for statement in traversal.statements:
                terms.extend(statement.terms)
    for local_terms in local.terms.values():
        terms.extend(local_terms)
    return [factor for term in terms for factor in term.factors]


def _scale_names(factors: Sequence[Factor], kind: Kind) -> tuple[str, ...]:
    return tuple(sorted({f.name for f in factors if isinstance(f, Scale) and f.kind is kind}))


def _weight_count(stencil: Stencil) -> int:
    return 1 + max(k for _, _, k in stencil.taps)
