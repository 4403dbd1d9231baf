"""Give an adjoint step the shape of the forward one.

Transposition moves coefficients inside the stencils, where they are read at every tap: a forward
`c · D u` becomes `Dᵀ (c · y)`. But suppose that some states all follow one rule R, which is free of
the medium. Then a product of them with coefficients follows that rule too:

    yᵢ = R(yᵢ) + incrementᵢ    and    p = Σ cᵢ yᵢ    give    p = R(p) + Σ cᵢ incrementᵢ

So p can be a state, which the stencils read. That needs no inverse, and so also holds where the
coefficients are singular, as they are in water. Where they have an inverse in every cell, the yᵢ
need not be advanced at all, since `y = C⁻¹ p` recovers them for whatever still reads them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from symfwi.discrete.passes.inline import inline
from symfwi.discrete.step import Kind, Role, Scale, Stencil, Step, Term, Update

# A product of more terms than this is cheaper to store than to repeat at each tap.
_MOST_TERMS = 2

# Cellwise terms without a source, or None for zero.
Matrix = tuple[tuple[Term | None, ...], ...]
# How a state follows from its own past, as terms without a source.
_Rule = tuple[Term, ...]


class _Group(NamedTuple):
    """The states y and the products p of one system `p = C y`, which shares none with another."""

    states: list[str]
    products: list[Update]


def prescale(step: Step, invert: Callable[[Matrix], Matrix | None]) -> Step:
    """An equivalent Step whose stencils read stored products.

    `invert` gives the inverse of a matrix of coefficients, if that is safe in every cell. The
    states behind such products are recovered from them where needed, and no longer advanced.
    """
    candidates = {update.target for update in step.updates if _is_product(update)}
    step = inline(step, keep=candidates)
    updates = {update.target: update for update in step.updates}
    rules = {update.target: _rule(update) for update in step.updates if update.role is Role.STATE}

    products_of: dict[str, list[Update]] = {}
    for product in step.updates:
        if product.target not in candidates or not _under_stencil(product, step):
            continue
        rule = _shared_rule(product, rules)
        if rule:
            updates[product.target] = _advanced(product, rule)
            for term in product.terms:
                products_of.setdefault(term.source, []).append(product)
        elif len(product.terms) > _MOST_TERMS:
            updates[product.target] = replace(product, role=Role.STATE)

    # What stands in the place of each of those states, after its increment.
    replacements: dict[str, list[Update]] = {}
    for group in _groups(products_of, list(updates)):
        replacements |= _replacements(group, updates, invert)

    result: list[Update] = []
    for name, update in updates.items():
        if name in replacements:
            result += [_increment(update), *replacements[name]]
        else:
            result.append(update)
    # A product that has moved up is listed twice, and keeps its first place.
    return replace(step, updates=tuple(dict.fromkeys(result)))


def _is_product(update: Update) -> bool:
    return update.role is Role.TEMPORARY and any(map(_has_medium, update.terms))


def _under_stencil(product: Update, step: Step) -> bool:
    """Whether a value is a sum of cellwise terms that some stencil over the whole grid reads."""
    if not all(map(_is_cellwise, product.terms)):
        return False
    reads = [term for _, term in step.terms() if term.source == product.target]
    return any(term.strip is None and term.has(Stencil) for term in reads)


def _rule(state: Update) -> _Rule | None:
    """How a state follows from its own past, if the medium has no part in that."""
    past = _past_terms(state)
    if any(map(_has_medium, past)):
        return None
    return tuple(replace(term, source="") for term in past)


def _shared_rule(product: Update, rules: dict[str, _Rule | None]) -> _Rule | None:
    """The one rule of all that a product reads, if those are states of this step and have one."""
    if any(term.lag for term in product.terms):
        return None
    distinct = {rules.get(term.source) for term in product.terms}
    return distinct.pop() if len(distinct) == 1 else None


def _advanced(product: Update, rule: _Rule) -> Update:
    """A product as a state: `p = R(p) + Σ cᵢ incrementᵢ`."""
    past = [replace(term, source=product.target) for term in rule]
    increments = [replace(term, source=_increment_name(term.source)) for term in product.terms]
    return Update(product.target, (*past, *increments), Role.STATE)


def _groups(products_of: dict[str, list[Update]], order: list[str]) -> list[_Group]:
    """The states and products that hang together, with the states in the order of execution."""
    groups: list[_Group] = []
    for state in sorted(products_of, key=order.index):
        states = [state]
        products = []
        for group in list(groups):
            if not set(group.products).isdisjoint(products_of[state]):
                groups.remove(group)
                states += group.states
                products += group.products
        products += products_of[state]
        groups.append(_Group(sorted(states, key=order.index), list(dict.fromkeys(products))))
    return groups


def _replacements(
    group: _Group, updates: dict[str, Update], invert: Callable[[Matrix], Matrix | None]
) -> dict[str, list[Update]]:
    """The updates that follow each state's increment: they advance it, or recover the group."""
    matrix = _square_matrix(group)
    inverse = None
    if matrix is not None and _can_wait(group.states, updates):
        inverse = invert(matrix)
    if not inverse:
        return {state: [_from_increment(updates[state])] for state in group.states}

    products = [updates[product.target] for product in group.products]
    recovered = [_recovered(state, row, products) for state, row in zip(group.states, inverse)]
    replacements: dict[str, list[Update]] = {state: [] for state in group.states}
    # The products move up to the last state, so that they are ready wherever the states were.
    replacements[group.states[-1]] = products + recovered
    return replacements


def _square_matrix(group: _Group) -> Matrix | None:
    """The C of `p = C y`, if it is square and each entry is a single term."""
    if len(group.states) != len(group.products):
        return None
    rows = []
    for product in group.products:
        by_state = {term.source: replace(term, source="") for term in product.terms}
        if len(by_state) != len(product.terms):
            return None
        rows.append(tuple(by_state.get(state) for state in group.states))
    return tuple(rows)


def _can_wait(states: list[str], updates: dict[str, Update]) -> bool:
    """Whether some states can wait for the last of them, because nothing in between reads them."""
    order = list(updates)
    for name in order[order.index(states[0]) : order.index(states[-1]) + 1]:
        if any(term.source in states and term.lag == 0 for term in updates[name].terms):
            return False
    return True


def _recovered(state: str, row: tuple[Term | None, ...], products: list[Update]) -> Update:
    """A state as a temporary, by its row of `y = C⁻¹ p`."""
    terms = tuple(
        replace(entry, source=product.target)
        for entry, product in zip(row, products)
        if entry is not None
    )
    return Update(state, terms)


def _increment(state: Update) -> Update:
    """All that a state gains in a step, beside its own past."""
    past = _past_terms(state)
    gains = tuple(term for term in state.terms if term not in past)
    return Update(_increment_name(state.target), gains)


def _from_increment(state: Update) -> Update:
    """A state as `y = R(y) + increment`."""
    return replace(state, terms=(*_past_terms(state), Term(_increment_name(state.target))))


def _increment_name(state: str) -> str:
    return f"{state} #increment"


def _past_terms(state: Update) -> list[Term]:
    """The terms by which a state follows, cell by cell, from itself."""
    return [term for term in state.terms if term.source == state.target and _is_cellwise(term)]


def _has_medium(term: Term) -> bool:
    return any(isinstance(factor, Scale) and factor.kind is Kind.MEDIUM for factor in term.factors)


def _is_cellwise(term: Term) -> bool:
    return term.strip is None and all(isinstance(factor, Scale) for factor in term.factors)
