"""Make states of what stands inside a derivative, so that only bare states are differentiated."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.terms import Term, collect

_FLUX = "#flux "


def with_flux_states(rates: Rates, *, every: bool) -> Rates:
    """The same waves, with a state for each flux that holds a coefficient and that a wall can hold.

    With `every`, all fluxes get one, also those that hold a derivative. That leaves a system of
    first order in space, in which a second-order field merely follows its rate.
    """
    fluxes: dict[tuple[Term, ...], str] = {}
    terms = {}
    levels = dict(rates.levels)
    for state in rates.terms:
        kept, nested = _split_off_fluxes(rates, state, every)
        for (outer, axis), inside in nested.items():
            bare = [term for term in inside if not term.axes and term.product.is_number]
            # A flux that is partly bare stays whole, since a wall holds all of it at zero.
            if len(bare) == len(inside):
                kept += [Term(term.field).along(axis).times(outer * term.product) for term in bare]
                continue
            flux = tuple(sorted(collect(inside), key=str))
            sign = -1 if flux[0].product.could_extract_minus_sign() else 1
            flux = tuple(term.times(sign) for term in flux)
            name = fluxes.setdefault(flux, f"{_FLUX}{len(fluxes)}")
            levels[name] = rates.levels[state]
            kept.append(Term(name).along(axis).times(sign * outer))
        terms[state] = tuple(kept)
    if not fluxes:
        return replace(rates, terms=terms)

    forcing = {field: dict(column) for field, column in rates.forcing.items()}
    for flux, name in fluxes.items():
        # A flux is linear in its fields, so their rates and their sources give its own.
        rate = []
        for summand in flux:
            rate += [_applied(summand, term) for term in terms[summand.field]]
        terms[name] = collect(rate)
        for column in forcing.values():
            weight = sum(term.product * column.get(term.field, 0) for term in flux if not term.axes)
            if weight:
                column[name] = weight
    return replace(rates, terms=terms, forcing=forcing, levels=levels)


def held_states(rates: Rates, zero: Collection[str], axes: Collection[int]) -> frozenset[str]:
    """The fields that a wall across some axes holds at zero, and the flux states that it does.

    A flux vanishes on the wall if the state that it drives across it does not.
    """
    held = set(zero)
    for state, term in rates.couplings():
        crosses = term.field.startswith(_FLUX) and term.axes and term.axes[0] in axes
        if crosses and rates.is_mutual(state, term) and rates.field_of(state) not in zero:
            held.add(term.field)
    return frozenset(held)


def _split_off_fluxes(
    rates: Rates, state: str, every: bool
) -> tuple[list[Term], dict[tuple[sp.Expr, int], list[Term]]]:
    """A state's terms that stay as they are, and the insides of the others by their `_outside`."""
    row = rates.terms[state]
    # All that stands under one derivative with a mutual term belongs to its flux.
    held = {_outside(term) for term in row if len(term.axes) == 1 and rates.is_mutual(state, term)}
    kept = []
    nested: dict[tuple[sp.Expr, int], list[Term]] = {}
    for term in row:
        single = len(term.axes) == 1 and term.field != state
        if term.axes and (every or (single and _outside(term) in held)):
            number = term.coefficients[0].as_coeff_Mul()[0]
            inner = Term(term.field, 0, term.axes[1:], term.coefficients[1:]).times(number)
            nested.setdefault(_outside(term), []).append(inner)
        else:
            kept.append(term)
    return kept, nested


def _outside(term: Term) -> tuple[sp.Expr, int]:
    """A term's outer coefficient without its number, and the axis of its outer derivative."""
    return term.coefficients[0].as_coeff_Mul()[1], term.axes[0]


def _applied(outer: Term, inner: Term) -> Term:
    """`outer`, with `inner` in the place of its field."""
    *before, last = outer.coefficients
    coefficients = (*before, last * inner.coefficients[0], *inner.coefficients[1:])
    return Term(inner.field, 0, (*outer.axes, *inner.axes), coefficients)
