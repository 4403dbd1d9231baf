"""Extend a Step by its first-order change under a change of its coefficients: Born modelling."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from symfwi.discrete.step import Factor, Role, Scale, Sparse, Step, Term, Update

# What the name of a value's, a coefficient's or a matrix's change starts with.
CHANGE = "δ "


def tangent(step: Step, coefficients: Collection[str]) -> Step:
    """A Step that advances each value and its change, by the product rule.

    Both share the input and the output series; the changes have matrices of their own to them.
    """
    first, *inner, last = step.updates

    def changed(term: Term) -> list[Term]:
        if term.source == first.target:
            return [replace(term, factors=tuple(map(_own_matrix, term.factors)))]
        scattered = [
            replace(term, factors=(*term.factors[:k], _renamed(f), *term.factors[k + 1 :]))
            for k, f in enumerate(term.factors)
            if isinstance(f, Scale) and f.name in coefficients
        ]
        return [replace(term, source=CHANGE + term.source), *scattered]

    updates = [first]
    for update in inner:
        # The change goes first, while the value's old version can still be read in place.
        terms = tuple(part for term in update.terms for part in changed(term))
        updates += [replace(update, target=CHANGE + update.target, terms=terms), update]
    taps = (Term(CHANGE + t.source, tuple(map(_own_matrix, t.factors))) for t in last.terms)
    updates.append(Update(last.target, (*last.terms, *taps), Role.SERIES))
    return replace(step, updates=tuple(updates))


def _own_matrix(factor: Factor) -> Factor:
    return _renamed(factor) if isinstance(factor, Sparse) else factor


def _renamed(factor: Scale | Sparse) -> Factor:
    return replace(factor, name=CHANGE + factor.name)
