"""Extend a Step and its adjoint to the gradient for some of its coefficients.

A coefficient c enters a step only through terms `target += weight * c * source`, so the gradient
for it is the sum over time and over those terms of `weight * adjoint(target) * source`.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from symfwi.discrete.passes.transpose import transpose
from symfwi.discrete.step import Kind, Role, Scale, Step, Term, Update


def linearise(step: Step, coefficients: Collection[str]) -> tuple[Step, Step]:
    """A forward step that saves what the coefficients multiply, and an adjoint that correlates it.

    The adjoint accumulates each gradient in a value named like its coefficient.
    """
    uses = [(u, term, c) for u, term in step.terms() if (c := _coefficient(term)) in coefficients]

    operands: dict[str, dict[Term, None]] = {}
    firsts: dict[str, list[str]] = {}
    for update, term, _ in uses:
        if (name := _saved(term)) not in operands:
            firsts.setdefault(update.target, []).append(name)
        operands.setdefault(name, {})[Term(term.source, lag=term.lag, zone=term.zone)] = None
    forward: list[Update] = []
    for update in step.updates:
        forward += [
            Update(n, tuple(operands[n]), Role.HISTORY) for n in firsts.get(update.target, ())
        ]
        forward.append(update)

    adjoint = list(transpose(step).updates)
    products: dict[str, list[Term]] = {}
    for update, term, coefficient in uses:
        history = Scale(_saved(term), Kind.HISTORY)
        products.setdefault(str(coefficient), []).append(
            Term(update.target, (history,), term.weight, zone=term.zone)
        )
    for name, terms in products.items():
        sources = {term.source for term in terms}
        last = max(k for k, update in enumerate(adjoint) if update.target in sources)
        # Not in between the states of one block, which a later pass may advance as one.
        while adjoint[last + 1].role is Role.STATE:
            last += 1
        adjoint.insert(last + 1, Update(name, (Term(name, lag=1), *terms), Role.SUM))
    return replace(step, updates=tuple(forward)), replace(step, updates=tuple(adjoint))


def _coefficient(term: Term) -> str | None:
    names = [f.name for f in term.factors if isinstance(f, Scale) and f.kind is Kind.MEDIUM]
    if names and (len(term.factors) > 1 or term.strip is not None):
        raise AssertionError(f"A scheme must apply {names} in a term of its own: {term}")
    return names[0] if names else None


def _saved(term: Term) -> str:
    return f"saved {term.source}" + " before" * term.lag
