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
    terms, levels = {}, dict(rates.levels)
    for state, row in rates.terms.items():
        kept: list[Term] = []
        nested: dict[tuple[sp.Expr, int], list[Term]] = {}
        # All that stands under one derivative with a mutual term belongs to its flux.
        held = {_outside(t) for t in row if len(t.axes) == 1 and rates.is_mutual(state, t)}
        for term in row:
            single = len(term.axes) == 1 and term.field != state
            if term.axes and (every or (single and _outside(term) in held)):
                number = term.coefficients[0].as_coeff_Mul()[0]
                inner = Term(term.field, 0, term.axes[1:], term.coefficients[1:]).times(number)
                nested.setdefault(_outside(term), []).append(inner)
            else:
                kept.append(term)
        for (outer, axis), inside in nested.items():
            bare = [term for term in inside if not term.axes and term.product.is_number]
            # A flux that is partly bare stays whole, since a wall holds all of it at zero.
            if len(bare) == len(inside):
                kept += [Term(term.field).along(axis).times(outer * term.product) for term in bare]
                continue
            flux = tuple(sorted(collect(inside), key=str))
            sign = -1 if flux[0].product.could_extract_minus_sign() else 1
            name = fluxes.setdefault(tuple(t.times(sign) for t in flux), f"{_FLUX}{len(fluxes)}")
            levels[name] = rates.levels[state]
            kept.append(Term(name).along(axis).times(sign * outer))
        terms[state] = tuple(kept)
    if not fluxes:
        return replace(rates, terms=terms)

    forcing = {field: dict(column) for field, column in rates.forcing.items()}
    for flux, name in fluxes.items():
        terms[name] = collect(_applied(part, term) for part in flux for term in terms[part.field])
        for column in forcing.values():
            if weight := sum(t.product * column.get(t.field, 0) for t in flux if not t.axes):
                column[name] = weight
    return replace(rates, terms=terms, forcing=forcing, levels=levels)


def held_states(rates: Rates, zero: Collection[str], axes: Collection[int]) -> frozenset[str]:
    """The fields that a wall across some axes holds at zero, and the flux states that it does.

    A flux vanishes on the wall if the state that it drives across it does not.
    """
    fluxes = (
        term.field
        for state, terms in rates.terms.items()
        for term in terms
        if term.field.startswith(_FLUX) and term.axes and term.axes[0] in axes
        if rates.is_mutual(state, term) and rates.field_of(state) not in zero
    )
    return frozenset({*zero, *fluxes})


def _outside(term: Term) -> tuple[sp.Expr, int]:
    """A term's outer coefficient without its number, and the axis of its outer derivative."""
    return term.coefficients[0].as_coeff_Mul()[1], term.axes[0]


def _applied(outer: Term, inner: Term) -> Term:
    """`outer`, with `inner` in the place of its field."""
    *before, last = outer.coefficients
    coefficients = (*before, last * inner.coefficients[0], *inner.coefficients[1:])
    return Term(inner.field, 0, (*outer.axes, *inner.axes), coefficients)
