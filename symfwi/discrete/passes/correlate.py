"""Extend a Step and its dual's by the products of the continuous gradient's formulas.

The dual runs forwards in its own time, which is backwards through the rows of the series. Its clock
is set so that what it reads in a row holds at the same instant as what the forward run saved there.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from symfwi.discrete.coefficients import LENGTH, STEP
from symfwi.discrete.discretisation import Discretisation
from symfwi.discrete.step import Kind, Role, Scale, Step, Term, Update
from symfwi.errors import OptionError
from symfwi.symbolic.dual import Dual
from symfwi.symbolic.staggering import Place


@dataclass(frozen=True)
class Product:
    """A sum over the steps at a place, and its factor in the gradient's density by parameter."""

    saves: tuple[Update, ...]
    terms: tuple[Term, ...]
    place: Place
    factors: Mapping[str, sp.Expr]


class ContinuousAdjoint:
    """The products of a dual problem, by the name of their sum.

    Attributes:
        shift: The share of a step at which the dual's own step begins.
    """

    def __init__(self, dual: Dual, forward: Discretisation, backward: Discretisation) -> None:
        if forward.probes is None or backward.probes is None:
            raise OptionError("This scheme has no continuous adjoint. Use adjoint='discrete'.")
        self.signs, self.forward, self.backward = dual.signs, forward, backward
        left, right = (
            {term: probes.read(term) for term in dict.fromkeys(p[k] for p in dual.products)}
            for k, probes in enumerate((backward.probes, forward.probes))
        )
        self.shift = min((left[a].offset + right[b].offset for a, b in dual.products), default=0)
        self.products: dict[str, Product] = {}
        saves: dict[tuple, tuple[Update, ...]] = {}
        for (a, b), slopes in dual.products.items():
            place, delay = left[a].place, left[a].offset + right[b].offset - self.shift
            if (key := (b, place, delay)) not in saves:
                rows = forward.probes.weighted(right[b], place)
                saves[key] = tuple(
                    Update(f"saved {len(saves)}.{k}", _delayed(row, delay), Role.HISTORY)
                    for k, row in enumerate(rows)
                )
            terms = tuple(
                replace(value.then(Scale(save.target, Kind.HISTORY)), zone=zone)
                for value, save in zip(left[a].values, saves[key])
                for zone in dict.fromkeys(term.zone for term in save.terms)
            )
            unit = STEP ** (1 - b.order) / LENGTH ** (len(a.axes) + len(b.axes))
            factors = {name: slope * unit for name, slope in slopes.items()}
            self.products[f"product #{len(self.products)}"] = Product(
                saves[key], terms, place, factors
            )

    def steps(self, names: Collection[str]) -> tuple[Step, Step]:
        """A forward step that saves what some products need, and a dual one that sums them."""
        saves = dict.fromkeys(save for name in names for save in self.products[name].saves)
        sums = [Update(n, (Term(n, lag=1), *self.products[n].terms), Role.SUM) for n in names]
        return _extended(self.forward, list(saves)), _extended(self.backward, sums)


def _delayed(terms: list[Term], delay: float) -> tuple[Term, ...]:
    """Terms as they were a whole number of steps ago, or the mean of two that were."""
    lags = sorted({math.floor(delay), math.ceil(delay)})
    return tuple(term.delayed(lag).then(weight=1 / len(lags)) for lag in lags for term in terms)


def _extended(scheme: Discretisation, updates: list[Update]) -> Step:
    assert scheme.probes is not None
    *inner, output = scheme.step.updates
    return replace(scheme.step, updates=(*inner, *scheme.probes.updates, *updates, output))
