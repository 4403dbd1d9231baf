"""Extend a Step by its first-order change under a change of its coefficients: Born modelling.

By the product rule, a term with a coefficient c and any other factors A gives two:

    target  += A c source
    δtarget += A c δsource + A δc source
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from symfwi.discrete.step import Factor, Role, Scale, Sparse, Step, Term, Update

# What the name of a value's, a coefficient's or a matrix's change starts with.
CHANGE = "δ "


def tangent(step: Step, coefficients: Collection[str]) -> Step:
    """A Step that advances each value and its change.

    Both share the input and the output series; the changes have matrices of their own to them.
    """
    inputs, *inner, outputs = step.updates
    updates = [inputs]
    for update in inner:
        terms: list[Term] = []
        for term in update.terms:
            if term.source == inputs.target:
                terms.append(replace(term, factors=_with_own_matrices(term.factors)))
            else:
                terms += _product_rule(term, coefficients)
        # The change goes first, while the value's old version can still be read in place.
        updates.append(replace(update, target=CHANGE + update.target, terms=tuple(terms)))
        updates.append(update)

    changed_outputs = [
        Term(CHANGE + term.source, _with_own_matrices(term.factors)) for term in outputs.terms
    ]
    updates.append(Update(outputs.target, (*outputs.terms, *changed_outputs), Role.SERIES))
    return replace(step, updates=tuple(updates))


def _product_rule(term: Term, coefficients: Collection[str]) -> list[Term]:
    """The term on its source's change, and one more with the change of each coefficient."""
    terms = [replace(term, source=CHANGE + term.source)]
    for position, factor in enumerate(term.factors):
        if isinstance(factor, Scale) and factor.name in coefficients:
            factors = list(term.factors)
            factors[position] = _change_of(factor)
            terms.append(replace(term, factors=tuple(factors)))
    return terms


def _with_own_matrices(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    return tuple(_change_of(factor) if isinstance(factor, Sparse) else factor for factor in factors)


def _change_of(factor: Scale | Sparse) -> Factor:
    return replace(factor, name=CHANGE + factor.name)
