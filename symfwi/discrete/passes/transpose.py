"""The adjoint of any Step."""

from __future__ import annotations

from dataclasses import replace

from symfwi.discrete.step import Cycle, Factor, Neighbour, Sparse, Stencil, Step, Term


def transpose(step: Step) -> Step:
    """The Step whose run, backwards through time, is the exact transpose of this one's.

    The adjoint of a value gathers from the adjoints of all values that read it, through the
    reversed chains of transposed factors. It keeps the value's name, role and extent.
    """
    gathered: dict[str, list[Term]] = {update.target: [] for update in step.updates}
    for update, term in step.terms():
        chain = tuple(_transposed(factor, term.lag) for factor in reversed(term.factors))
        gathered[term.source].append(replace(term, source=update.target, factors=chain))
    updates = (replace(u, terms=tuple(gathered[u.target])) for u in reversed(step.updates))
    return replace(step, updates=tuple(updates))


def _transposed(factor: Factor, lag: int) -> Factor:
    if isinstance(factor, Cycle):
        return factor.shifted(lag, direction=-1)
    if isinstance(factor, Neighbour):
        # Each cell is its neighbour's neighbour, so the same table leads back.
        return Neighbour(factor.other, factor.face)
    if isinstance(factor, Stencil):
        return replace(factor, taps=tuple((-o, sign, k) for o, sign, k in factor.taps))
    if isinstance(factor, Sparse):
        return replace(factor, transposed=not factor.transposed)
    return factor
