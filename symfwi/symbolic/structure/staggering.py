"""Infer where each state lives in a grid cell, and in which half of a time step it advances."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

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


def by_stage(states: Iterable[str], stages: Mapping[str, int]) -> list[list[str]]:
    """Those of some states that advance in the first half of a step, and those in the second."""
    groups: list[list[str]] = [[], []]
    for state in states:
        groups[stages[state]].append(state)
    return groups


def infer_staggering(rates: Rates, ndim: int) -> Staggering:
    """Stagger the states so that as many terms as possible are centred, the firmest ties first.

    A term is centred in space if its field lies half a cell from its state along each axis that it
    differentiates. It is centred in time if the two advance in different stages.
    """
    ties = [_tie(rates, state, term) for state, term in rates.couplings()]

    ties.sort(key=lambda tie: (not tie.mutual, bool(tie.axes)))
    places, roots = _place(rates.terms, ties, ndim)
    ties.sort(key=lambda tie: (not tie.mutual, not tie.leaps))
    stages, _ = _label(rates.terms, ties, gap=lambda tie: int(tie.leaps))
    alternates = all(stages[tie.state] != stages[tie.field] for tie in ties if tie.leaps)

    # States that are tied to each other can still move as a whole.
    for root in dict.fromkeys(roots.values()):
        family = [state for state in rates.terms if roots[state] == root]
        shift = max(range(2**ndim), key=partial(_merit, rates, family, places, stages))
        places.update({state: places[state] ^ shift for state in family})

    # A second-order field follows its derivative, so that the pair can share one array.
    first = next(iter(rates.derivative.values() or rates.terms))
    stages = {state: stage ^ stages[first] for state, stage in stages.items()}
    return Staggering(places, stages, alternates)


class _Tie(NamedTuple):
    """A term by which a field drives a state. It `leaps` if it needs them in different stages."""

    state: str
    field: str
    axes: tuple[int, ...]
    mutual: bool
    leaps: bool


def _tie(rates: Rates, state: str, term: Term) -> _Tie:
    leaps = bool(term.axes) or rates.is_principal(state, term)
    return _Tie(state, term.field, term.axes, rates.is_mutual(state, term), leaps)


def _place(
    states: Collection[str], ties: list[_Tie], ndim: int
) -> tuple[dict[str, Place], dict[str, str]]:
    """The places and families of the states, with a centred derivative along each axis if it can.

    An interpolated derivative vanishes on the grid's shortest wave. Along an axis with no other
    kind, a point source sends that wave out beside the true one. Rotated derivatives tie two states
    along every axis, so the first ties may leave such an axis. Then names such as `vz` decide.
    """
    letters = {1: ("x",), 2: ("x", "yz"), 3: ("x", "y", "z")}[ndim]

    def gap(tie: _Tie) -> Place:
        return moved(NODE, tie.axes)

    def is_named(tie: _Tie) -> bool:
        return any(name[-1] in letters[a] for a in tie.axes for name in (tie.state, tie.field))

    def centred_axes(places: Mapping[str, Place]) -> set[int]:
        centred = (tie for tie in ties if places[tie.state] ^ places[tie.field] == gap(tie))
        return {axis for tie in centred for axis in tie.axes}

    by_name = sorted(ties, key=lambda tie: (not tie.mutual, bool(tie.axes), not is_named(tie)))
    layouts = [_label(states, order, gap) for order in (ties, by_name)]
    return max(layouts, key=lambda layout: len(centred_axes(layout[0])))


def _label(
    states: Iterable[str], ties: Iterable[_Tie], gap: Callable[[_Tie], int]
) -> tuple[dict[str, int], dict[str, str]]:
    """Labels with `label[state] ^ label[field] == gap` for each tie that earlier ones leave open.

    The second result names, for each state, the root of the family that the ties join it to.
    """
    labels = dict.fromkeys(states, 0)
    roots = {state: state for state in labels}
    for tie in ties:
        if roots[tie.state] == roots[tie.field]:
            continue
        change = labels[tie.state] ^ labels[tie.field] ^ gap(tie)
        joining = [state for state in labels if roots[state] == roots[tie.field]]
        for state in joining:
            labels[state] ^= change
            roots[state] = roots[tie.state]
    return labels, roots


def _merit(
    rates: Rates,
    family: list[str],
    places: Mapping[str, Place],
    stages: Mapping[str, int],
    shift: Place,
) -> tuple[int, ...]:
    """Prefer layouts that treat all axes alike, then those that average the fewest coefficients."""
    kinds = set()
    on_nodes = []
    for state in family:
        place = places[state] ^ shift
        kinds.add((stages[state], len(half_axes(place))))
        for term in rates.terms[state]:
            for depth in range(len(term.axes)):
                if moved(place, term.axes[:depth]) == NODE:
                    on_nodes.append(term.coefficients[depth].as_coeff_Mul()[1])
    varying = {coefficient for coefficient in on_nodes if not coefficient.is_number}
    return -len(kinds), len(on_nodes), len(varying), places[family[0]] == shift
