"""Extend a Step and its dual's by the products of the continuous gradient's formulas.

The gradient's density for a parameter m is a sum over products of an expression a of the dual's
fields with an expression b of the forward ones, as `symbolic/dual.py` derives them:

    ∂J/∂m = Σ slope(a, b, m) · ∫ a b dt

The dual runs forwards in its own time, which is backwards through the rows of the series. Its clock
is set so that what it reads in a row holds at the same instant as what the forward run saved there.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from symfwi.discrete.coefficients import LENGTH, STEP
from symfwi.discrete.discretisation import Discretisation, Probe, Probes
from symfwi.discrete.step import Kind, Role, Scale, Step, Term, Update
from symfwi.errors import OptionError
from symfwi.symbolic.dual import Dual
from symfwi.symbolic.structure.staggering import Place
from symfwi.symbolic.terms import Term as Expression


@dataclass(frozen=True)
class Product:
    """One integral `∫ a b dt`, as a sum over the steps.

    Attributes:
        saves: The updates by which the forward run saves b.
        terms: What each step of the dual adds to the sum.
        place: Where in a cell the sum lies.
        factors: For each parameter, the sum's factor in the gradient's density.
    """

    saves: tuple[Update, ...]
    terms: tuple[Term, ...]
    place: Place
    factors: Mapping[str, sp.Expr]


class ContinuousAdjoint:
    """A discretised system, its discretised dual, and the products that make their gradient.

    Attributes:
        forward: The system's discretisation.
        backward: The dual's.
        signs: For each field, the dual's source over the misfit's derivative by that field.
        shift: The fraction of a step at which the dual's own step begins.
        products: The products, by the name of their sum.
    """

    def __init__(self, dual: Dual, forward: Discretisation, backward: Discretisation) -> None:
        if forward.probes is None or backward.probes is None:
            raise OptionError("This scheme has no continuous adjoint. Use adjoint='discrete'.")
        self.forward = forward
        self.backward = backward
        self.signs = dual.signs

        dual_probes = _read(backward.probes, (a for a, _ in dual.products))
        forward_probes = _read(forward.probes, (b for _, b in dual.products))
        offsets = {
            (a, b): dual_probes[a].offset + forward_probes[b].offset for a, b in dual.products
        }
        self.shift = min(offsets.values(), default=0)

        self.products: dict[str, Product] = {}
        histories: dict[tuple[Expression, Place, float], tuple[Update, ...]] = {}
        for (a, b), slopes in dual.products.items():
            place = dual_probes[a].place
            delay = offsets[a, b] - self.shift
            if (b, place, delay) not in histories:
                values = forward.probes.weighted(forward_probes[b], place)
                histories[b, place, delay] = _saves(f"saved {len(histories)}", values, delay)
            saves = histories[b, place, delay]
            unit = STEP ** (1 - b.order) / LENGTH ** (len(a.axes) + len(b.axes))
            self.products[f"product #{len(self.products)}"] = Product(
                saves=saves,
                terms=_multiplied(dual_probes[a], saves),
                place=place,
                factors={parameter: slope * unit for parameter, slope in slopes.items()},
            )

    def steps(self, names: Collection[str]) -> tuple[Step, Step]:
        """A forward step that saves what some products need, and a dual one that sums them."""
        saves: list[Update] = []
        sums = []
        for name in names:
            product = self.products[name]
            saves += product.saves
            sums.append(Update(name, (Term(name, lag=1), *product.terms), Role.SUM))
        return _extended(self.forward, dict.fromkeys(saves)), _extended(self.backward, sums)


def _read(probes: Probes, expressions: Iterable[Expression]) -> dict[Expression, Probe]:
    """One probe for each distinct expression."""
    return {expression: probes.read(expression) for expression in dict.fromkeys(expressions)}


def _saves(name: str, values: list[list[Term]], delay: float) -> tuple[Update, ...]:
    """The updates that save some values as they were `delay` steps ago."""
    return tuple(
        Update(f"{name}.{k}", _delayed(terms, delay), Role.HISTORY)
        for k, terms in enumerate(values)
    )


def _delayed(terms: list[Term], delay: float) -> tuple[Term, ...]:
    """Terms as they were a whole number of steps ago, or the mean of two that were."""
    lags = sorted({math.floor(delay), math.ceil(delay)})
    delayed = []
    for lag in lags:
        delayed += [term.delayed(lag).then(weight=1 / len(lags)) for term in terms]
    return tuple(delayed)


def _multiplied(probe: Probe, saves: tuple[Update, ...]) -> tuple[Term, ...]:
    """Each value of a probe times its saved counterpart, in the zones where that exists."""
    terms = []
    for value, save in zip(probe.values, saves):
        product = value.then(Scale(save.target, Kind.HISTORY))
        zones = dict.fromkeys(term.zone for term in save.terms)
        terms += [replace(product, zone=zone) for zone in zones]
    return tuple(terms)


def _extended(discretisation: Discretisation, updates: Iterable[Update]) -> Step:
    """A discretisation's step, with its probes and some more updates before the output."""
    assert discretisation.probes is not None
    *inner, output = discretisation.step.updates
    extended = (*inner, *discretisation.probes.updates, *updates, output)
    return replace(discretisation.step, updates=extended)
