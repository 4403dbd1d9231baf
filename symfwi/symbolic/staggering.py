"""Infer where each state lives in a grid cell, and in which half of a time step it advances."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.terms import Term

# A place in a cell, as a bit mask: bit `a` is set for half a cell along axis `a`.
Place = int
NODE: Place = 0


def moved(place: Place, axes: Iterable[int]) -> Place:
    """The place half a cell away along each of the axes in turn."""
    return reduce(lambda mask, axis: mask ^ (1 << axis), axes, place)


def half_axes(place: Place) -> tuple[int, ...]:
    """The axes along which a place lies between the nodes."""
    return tuple(axis for axis in range(3) if place >> axis & 1)


@dataclass(frozen=True)
class Staggering:
    """The place and the stage (0 or 1) of every state.

    `alternates` is false when a state is driven by derivatives from its own stage, as in
    advection. Leapfrog then needs a second copy of every state.
    """

    places: Mapping[str, Place]
    stages: Mapping[str, int]
    alternates: bool


def infer_staggering(rates: Rates, ndim: int) -> Staggering:
    """Stagger the states so that as many terms as possible are centred, the firmest ties first."""
    edges = [(state, term) for state, terms in rates.terms.items() for term in terms]

    def flips(state: str, term: Term) -> bool:
        return bool(term.axes) or rates.is_principal(state, term)

    edges.sort(key=lambda e: (not rates.is_mutual(*e), bool(e[1].axes)))
    places, roots = _solve(rates.terms, [(s, t.field, moved(NODE, t.axes)) for s, t in edges])
    edges.sort(key=lambda e: (not rates.is_mutual(*e), not flips(*e)))
    stages, _ = _solve(rates.terms, [(s, t.field, int(flips(s, t))) for s, t in edges])
    alternates = all(stages[s] != stages[t.field] for s, t in edges if flips(s, t))

    for root in dict.fromkeys(roots.values()):
        family = [state for state in rates.terms if roots[state] == root]
        shift = max(range(2**ndim), key=lambda s: _merit(rates, family, places, stages, s))
        places.update({state: places[state] ^ shift for state in family})
    # A second-order field follows its derivative, so that the pair can share one array.
    first = next(iter(rates.derivative.values()), next(iter(rates.terms)))
    return Staggering(places, {s: stage ^ stages[first] for s, stage in stages.items()}, alternates)


def _solve(
    states: Iterable[str], links: Iterable[tuple[str, str, int]]
) -> tuple[dict[str, int], dict[str, str]]:
    """Labels with `label[a] ^ label[b] == gap` for each link that earlier ones leave open."""
    labels = dict.fromkeys(states, 0)
    roots = {state: state for state in labels}
    for a, b, gap in links:
        if roots[a] != roots[b]:
            change, old = labels[a] ^ labels[b] ^ gap, roots[b]
            for state in [s for s in labels if roots[s] == old]:
                labels[state] ^= change
                roots[state] = roots[a]
    return labels, roots


def _merit(
    rates: Rates,
    family: list[str],
    places: Mapping[str, Place],
    stages: Mapping[str, int],
    shift: Place,
) -> tuple[int, ...]:
    """Prefer layouts that treat all axes alike, then those that average the fewest coefficients."""
    kinds = {(stages[s], len(half_axes(places[s] ^ shift))) for s in family}
    on_nodes = [
        term.coefficients[depth].as_coeff_Mul()[1]
        for state in family
        for term in rates.terms[state]
        for depth in range(len(term.axes))
        if moved(places[state] ^ shift, term.axes[:depth]) == NODE
    ]
    varying = {c for c in on_nodes if not c.is_number}
    return -len(kinds), len(on_nodes), len(varying), places[family[0]] == shift
