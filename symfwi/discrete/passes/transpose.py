"""The adjoint of any Step.

Each term of a Step gives one term of the adjoint, in which source and target change places:

    target[n]  += weight · A B C source[n - lag]
    source†[n] += weight · Cᵀ Bᵀ Aᵀ target†[n + lag]

The adjoint runs backwards through time, so `n + lag` lies `lag` steps in its own past.
"""

from __future__ import annotations

from dataclasses import replace

from symfwi.discrete.step import Cycle, Factor, Neighbour, Sparse, Stencil, Step, Term


def transpose(step: Step) -> Step:
    """The Step whose run, backwards through time, is the exact transpose of this one's.

    The adjoint of a value keeps the value's name, role and extent.
    """
    adjoint_terms: dict[str, list[Term]] = {update.target: [] for update in step.updates}
    for update, term in step.terms():
        factors = tuple(_transposed(factor, term.lag) for factor in reversed(term.factors))
        adjoint_terms[term.source].append(replace(term, source=update.target, factors=factors))
    updates = tuple(
        replace(update, terms=tuple(adjoint_terms[update.target]))
        for update in reversed(step.updates)
    )
    return replace(step, updates=updates)


def _transposed(factor: Factor, lag: int) -> Factor:
    if isinstance(factor, Cycle):
        return factor.shifted(lag, direction=-1)
    if isinstance(factor, Neighbour):
        # Each cell is its neighbour's neighbour, so the same table leads back.
        return Neighbour(factor.other, factor.face)
    if isinstance(factor, Stencil):
        mirrored = tuple((-offset, sign, index) for offset, sign, index in factor.taps)
        return replace(factor, taps=mirrored)
    if isinstance(factor, Sparse):
        return replace(factor, transposed=not factor.transposed)
    return factor  # A Scale is diagonal.
