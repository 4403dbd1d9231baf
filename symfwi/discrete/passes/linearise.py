"""Extend a Step and its adjoint to the gradient for some of its coefficients.

A coefficient c enters a step only through terms of their own,

    target[n] += weight · c · source[n - lag],

so the gradient of a misfit J is a sum over the steps n and over those terms, cell by cell:

    ∂J/∂c = Σ weight · target†[n] · source[n - lag]

The forward run saves the sources, and the adjoint run, which has target†, takes the sum.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from symfwi.discrete.passes.transpose import transpose
from symfwi.discrete.step import Kind, Role, Scale, Step, Term, Update


class _Use(NamedTuple):
    """A term of the value `target`, in which a coefficient multiplies the source."""

    coefficient: str
    target: str
    term: Term

    @property
    def history(self) -> str:
        """The name under which the source is saved."""
        return f"saved {self.term.source}" + " before" * self.term.lag


def linearise(step: Step, coefficients: Collection[str]) -> tuple[Step, Step]:
    """A forward step that saves what the coefficients multiply, and an adjoint that correlates it.

    The adjoint accumulates each gradient in a value named like its coefficient.
    """
    uses = []
    for update, term in step.terms():
        coefficient = _coefficient(term)
        if coefficient is not None and coefficient in coefficients:
            uses.append(_Use(coefficient, update.target, term))
    return _with_histories(step, uses), _with_sums(transpose(step), uses)


def _with_histories(step: Step, uses: list[_Use]) -> Step:
    """A step that saves each source just before the first update that multiplies it."""
    reads: dict[str, list[Term]] = {}
    saved_before: dict[str, list[str]] = {}
    for use in uses:
        if use.history not in reads:
            reads[use.history] = []
            saved_before.setdefault(use.target, []).append(use.history)
        read = Term(use.term.source, lag=use.term.lag, zone=use.term.zone)
        if read not in reads[use.history]:
            reads[use.history].append(read)

    updates = []
    for update in step.updates:
        for history in saved_before.get(update.target, ()):
            updates.append(Update(history, tuple(reads[history]), Role.HISTORY))
        updates.append(update)
    return replace(step, updates=tuple(updates))


def _with_sums(adjoint: Step, uses: list[_Use]) -> Step:
    """An adjoint step that adds to each gradient as soon as the values for it are known."""
    products: dict[str, list[Term]] = {}
    for use in uses:
        history = Scale(use.history, Kind.HISTORY)
        product = Term(use.target, (history,), use.term.weight, zone=use.term.zone)
        products.setdefault(use.coefficient, []).append(product)

    updates = list(adjoint.updates)
    for coefficient, terms in products.items():
        sources = {term.source for term in terms}
        last = max(k for k, update in enumerate(updates) if update.target in sources)
        # Not in between the states of one block, which a later pass may advance as one.
        while updates[last + 1].role is Role.STATE:
            last += 1
        so_far = Term(coefficient, lag=1)
        updates.insert(last + 1, Update(coefficient, (so_far, *terms), Role.SUM))
    return replace(adjoint, updates=tuple(updates))


def _coefficient(term: Term) -> str | None:
    """The name of the coefficient of the medium in a term, if it has one."""
    names = [
        factor.name
        for factor in term.factors
        if isinstance(factor, Scale) and factor.kind is Kind.MEDIUM
    ]
    if not names:
        return None
    if len(term.factors) > 1 or term.strip is not None:
        raise AssertionError(f"A scheme must apply {names} in a term of its own: {term}")
    return names[0]
