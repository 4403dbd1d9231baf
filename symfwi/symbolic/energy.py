"""The quadratic form that makes a system's principal terms symmetric: its energy in each cell."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.survey import Quantity, Survey
from symfwi.errors import EquationError
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Term

NO_ENERGY = "This system has no energy that symfwi can derive: its waves are not reciprocal."


def check_first_order(system: System) -> None:
    """Refuse fields of second order in time, for a scheme that has no energy for them."""
    if system.analysis.rates.derivative:
        raise EquationError("The energy with SBP or DG needs the system in first-order form.")


def first_order_forms(medium: Medium) -> list[tuple[list[str], NDArray]]:
    """Each stage's first-order fields u, and in each cell the W of the energy `u @ W @ u / 2`."""
    rates, stages = medium.system.analysis.rates, medium.system.analysis.staggering.stages
    mutual = [
        s
        for s in rates.terms
        if any(len(t.axes) == 1 and rates.is_mutual(s, t) for t in rates.terms[s])
    ]
    if not mutual:
        if not any(len(term.axes) == 2 for terms in rates.terms.values() for term in terms):
            raise EquationError(NO_ENERGY)
        return []
    sides = [[s for s in mutual if stages[s] == stage] for stage in (0, 1)]
    sides.sort(key=lambda side: any(rates.common_factor(state) is None for state in side))
    return list(zip(sides, _symmetriser(medium, *sides)))


def second_order_masses(rates: Rates) -> Iterator[tuple[str, sp.Expr, list[Term]]]:
    """Each second-order field, the m of its energy `m * u_t**2 / 2`, and its principal terms."""
    for field, follows in rates.terms.items():
        if len(follows) != 1 or follows[0] != Term(follows[0].field):
            continue
        if not (terms := [t for t in rates.terms[follows[0].field] if len(t.axes) == 2]):
            continue
        if len(rates.forcing[field]) > 1:
            raise EquationError(NO_ENERGY)
        yield field, 1 / sp.Abs(terms[0].coefficients[0].as_coeff_Mul()[1]), terms


def energy_weights(medium: Medium, survey: Survey) -> list[dict[str, NDArray]]:
    """For each trace, the w for which `w * value**2 / 2` is the least energy that gives its value.

    That is the density for a velocity, and one over the bulk modulus for a pressure.
    """
    model = medium.model
    forms = first_order_forms(medium) + [
        ([field], medium.on_cells(mass)[..., None, None])
        for field, mass, _ in second_order_masses(medium.system.analysis.rates)
    ]

    def weight(quantity: Quantity, cells: tuple[NDArray, ...]) -> NDArray:
        terms, response = medium.system.analysis.terms(quantity), np.zeros(len(cells[0]))
        if any(t.axes or t.order or all(t.field not in s for s, _ in forms) for t in terms):
            raise EquationError(
                f"{quantity} holds a derivative or a field without energy, so it has no energy "
                "weight. Give weights as numbers."
            )
        for states, matrix in forms:
            sums = (sp.Add(*(t.product for t in terms if t.field == s)) for s in states)
            row = np.stack([medium.on_cells(total)[cells] for total in sums], axis=-1)
            response += np.einsum("ri,rij,rj->r", row, np.linalg.pinv(matrix[cells], 1e-10), row)
        return np.divide(1, response, out=np.zeros_like(response), where=response > 0)

    return [
        {
            name: weight(quantity, model.cells.nearest(group.positions))
            for group in shot.receivers
            for name, quantity in group.components.items()
        }
        for shot in survey
    ]


def _symmetriser(medium: Medium, first: list[str], second: list[str]) -> tuple[NDArray, NDArray]:
    """Both stages' matrices W in each cell, with `W1 @ A10 = (W0 @ A01).T` along every axis."""
    rates, shape = medium.system.analysis.rates, medium.model.shape

    def table(entries: list[list[sp.Expr]]) -> NDArray:
        return np.moveaxis(
            np.array([[medium.on_cells(entry) for entry in row] for row in entries]),
            (0, 1),
            (-2, -1),
        )

    def coupling(rows: list[str], columns: list[str], axis: int) -> sp.Matrix:
        def entry(i: int, j: int) -> sp.Expr:
            return sp.Add(
                *(
                    t.product
                    for t in rates.terms[rows[i]]
                    if (t.field, t.axes) == (columns[j], (axis,))
                )
            )

        return sp.Matrix(len(rows), len(columns), entry)

    factors = [rates.common_factor(state) for state in first]
    if None in factors:
        chosen = [list(rates.forcing).index(state) for state in first]
        mass = sp.Matrix(rates.mass[chosen, chosen])
    else:
        mass = sp.diag(*(1 / factor for factor in factors))  # type: ignore[operator]
    axes = range(medium.model.ndim)
    goal = sp.Matrix.hstack(*((mass * coupling(first, second, a)).T for a in axes))
    given = table(sp.Matrix.hstack(*(coupling(second, first, a) for a in axes)).tolist())
    distinct, index = np.unique(given.reshape(-1, *given.shape[-2:]), axis=0, return_inverse=True)
    other = table(goal.tolist()) @ np.linalg.pinv(distinct, rcond=1e-12)[index.reshape(shape)]
    if np.abs(other - other.swapaxes(-1, -2)).max() > 1e-6 * np.abs(other).max():
        raise EquationError(NO_ENERGY)
    own = table(mass.tolist())
    sign = np.sign(own[..., :1, :1])
    return sign * own, sign * other
