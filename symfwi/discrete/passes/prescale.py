"""Give an adjoint step the shape of the forward one.

Transposition moves coefficients inside the stencils, where they are read at every tap. But if some
states all follow `y = R(y) + increment` with one rule R that is free of the medium, then a product
`p = sum(c * y)` follows `p = R(p) + sum(c * increment)`, and can be advanced in their place. That
needs no inverse, so it also holds where the coefficients are singular, as they are in water.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from symfwi.discrete.passes.inline import inline
from symfwi.discrete.step import Kind, Role, Scale, Stencil, Step, Term, Update

# A product of more terms than this is cheaper to store than to repeat at each tap.
_MOST_TERMS = 2

# Cellwise terms without a source, or None for zero.
Matrix = tuple[tuple[Term | None, ...], ...]


def prescale(step: Step, invert: Callable[[Matrix], Matrix | None]) -> Step:
    """An equivalent Step whose stencils read stored products.

    `invert` gives the inverse of a matrix of coefficients, if that is safe in every cell. The
    states behind such products are recovered from them where needed, and no longer advanced.
    """
    products = {u.target for u in step.updates if _is_product(u)}
    step = inline(step, keep=products)
    updates = {update.target: update for update in step.updates}
    rules = {u.target: _rule(u) for u in step.updates if u.role is Role.STATE}
    feeds: dict[str, list[Update]] = {}
    for product in [u for u in step.updates if u.target in products and _under_stencil(u, step)]:
        found = {
            rules.get(t.source) if t.lag == 0 and _is_scaled(t) else None for t in product.terms
        }
        if len(found) == 1 and (rule := found.pop()):
            own = (replace(term, source=product.target) for term in rule)
            steps = (replace(term, source=_increment(term.source)) for term in product.terms)
            updates[product.target] = Update(product.target, (*own, *steps), Role.STATE)
            for term in product.terms:
                feeds.setdefault(term.source, []).append(product)
        elif len(product.terms) > _MOST_TERMS:
            updates[product.target] = replace(product, role=Role.STATE)

    recovered = {}
    for states, group in _groups({name: feeds[name] for name in updates if name in feeds}):
        states.sort(key=list(updates).index)
        rows = [{term.source: replace(term, source="") for term in p.terms} for p in group]
        square = len(states) == len(group) and all(
            len(r) == len(p.terms) for r, p in zip(rows, group)
        )
        # A state can wait for the last of its group only if nothing in between reads it.
        span = list(updates.values())[
            list(updates).index(states[0]) : list(updates).index(states[-1]) + 1
        ]
        read = any(t.source in states and t.lag == 0 for u in span for t in u.terms)
        inverse = (
            invert(tuple(tuple(map(row.get, states)) for row in rows))
            if square and not read
            else None
        )
        for state, row in zip(states, inverse or ()):
            terms = (replace(t, source=p.target) for t, p in zip(row, group) if t is not None)
            recovered[state] = states, group, Update(state, tuple(terms))

    result: list[Update] = []
    for name, update in updates.items():
        if name not in feeds:
            result.append(update)
            continue
        own_terms = tuple(term for term in update.terms if _is_own(term, name))
        result.append(
            Update(_increment(name), tuple(t for t in update.terms if t not in own_terms))
        )
        if name not in recovered:
            result.append(replace(update, terms=(*own_terms, Term(_increment(name)))))
        elif name == recovered[name][0][-1]:
            # The products move up to here, so that they are ready wherever the states were.
            states, group, _ = recovered[name]
            result += [updates[p.target] for p in group] + [recovered[s][2] for s in states]
    return replace(step, updates=tuple(dict.fromkeys(result)))


def _groups(feeds: dict[str, list[Update]]) -> list[tuple[list[str], list[Update]]]:
    """The states and products that hang together, for each set of them."""
    groups: list[tuple[list[str], list[Update]]] = []
    for state, products in feeds.items():
        linked = [group for group in groups if set(group[1]) & set(products)]
        groups = [group for group in groups if group not in linked]
        states = [s for group in linked for s in group[0]]
        found = dict.fromkeys([*(p for group in linked for p in group[1]), *products])
        groups.append(([*states, state], list(found)))
    return groups


def _increment(name: str) -> str:
    return f"{name} #increment"


def _is_medium(term: Term) -> bool:
    return any(isinstance(f, Scale) and f.kind is Kind.MEDIUM for f in term.factors)


def _is_scaled(term: Term) -> bool:
    return term.strip is None and all(isinstance(factor, Scale) for factor in term.factors)


def _is_product(update: Update) -> bool:
    return update.role is Role.TEMPORARY and any(map(_is_medium, update.terms))


def _is_own(term: Term, name: str) -> bool:
    return term.source == name and _is_scaled(term)


def _rule(state: Update) -> tuple[Term, ...] | None:
    """How a state follows from its own past, if the medium has no part in that."""
    own = [term for term in state.terms if _is_own(term, state.target)]
    return None if any(map(_is_medium, own)) else tuple(replace(t, source="") for t in own)


def _under_stencil(product: Update, step: Step) -> bool:
    """Whether a value is a sum of cellwise terms that some stencil over the whole grid reads."""
    return all(map(_is_scaled, product.terms)) and any(
        term.source == product.target and term.strip is None and term.has(Stencil)
        for _, term in step.terms()
    )
