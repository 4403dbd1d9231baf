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
from symfwi.symbolic.structure.staggering import by_stage
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Term

NO_ENERGY = "This system has no energy that symfwi can derive: its waves are not reciprocal."


def check_first_order(system: System) -> None:
    """Refuse fields of second order in time, for a scheme that has no energy for them."""
    if system.analysis.rates.derivative:
        raise EquationError("The energy with SBP or DG needs the system in first-order form.")


def first_order_forms(medium: Medium) -> list[tuple[list[str], NDArray]]:
    """Each stage's first-order fields u, and in each cell the W of the energy `u @ W @ u / 2`."""
    analysis = medium.system.analysis
    rates = analysis.rates
    mutual = dict.fromkeys(
        state
        for state, term in rates.couplings()
        if len(term.axes) == 1 and rates.is_mutual(state, term)
    )
    if not mutual:
        if not any(len(term.axes) == 2 for _, term in rates.couplings()):
            raise EquationError(NO_ENERGY)
        return []
    sides = by_stage(mutual, analysis.staggering.stages)
    # A side with one factor in each row, such as 1 / rho, shows its W and so comes first.
    sides.sort(key=lambda side: any(rates.common_factor(state) is None for state in side))
    for order in (sides, sides[::-1]):
        forms = _symmetriser(medium, *order)
        if forms is not None:
            return list(zip(order, forms))
    raise EquationError(NO_ENERGY)


def second_order_masses(rates: Rates) -> Iterator[tuple[str, sp.Expr, list[Term]]]:
    """Each second-order field, the m of its energy `m * u_t**2 / 2`, and its principal terms."""
    for field, follows in rates.terms.items():
        if len(follows) != 1 or follows[0] != Term(follows[0].field):
            continue
        terms = [term for term in rates.terms[follows[0].field] if len(term.axes) == 2]
        if not terms:
            continue
        if len(rates.forcing[field]) > 1:
            raise EquationError(NO_ENERGY)
        yield field, 1 / sp.Abs(terms[0].coefficients[0].as_coeff_Mul()[1]), terms


def energy_weights(medium: Medium, survey: Survey) -> list[dict[str, NDArray]]:
    """For each trace, the w for which `w * value**2 / 2` is the least energy that gives its value.

    That is the density for a velocity, and one over the bulk modulus for a pressure.
    """
    forms = first_order_forms(medium)
    for field, mass, _ in second_order_masses(medium.system.analysis.rates):
        forms.append(([field], medium.on_cells(mass)[..., None, None]))

    weights = []
    for shot in survey:
        by_component = {}
        for group in shot.receivers:
            cells = medium.model.cells.nearest(group.positions)
            for name, quantity in group.components.items():
                by_component[name] = _weight(medium, forms, quantity, cells)
        weights.append(by_component)
    return weights


def _weight(
    medium: Medium,
    forms: list[tuple[list[str], NDArray]],
    quantity: Quantity,
    cells: tuple[NDArray, ...],
) -> NDArray:
    """The energy weight `1 / (r @ inverse(W) @ r)` of the quantity `r @ u`, in some cells."""
    terms = medium.system.analysis.terms(quantity)
    with_energy = {state for states, _ in forms for state in states}
    if any(term.axes or term.order or term.field not in with_energy for term in terms):
        raise EquationError(
            f"{quantity} holds a derivative or a field without energy, so it has no energy "
            "weight. Give weights as numbers."
        )
    response = np.zeros(len(cells[0]))
    for states, matrix in forms:
        entries = []
        for state in states:
            coefficient = sp.Add(*(term.product for term in terms if term.field == state))
            entries.append(medium.on_cells(coefficient)[cells])
        row = np.stack(entries, axis=-1)
        response += np.einsum("ri,rij,rj->r", row, np.linalg.pinv(matrix[cells], 1e-10), row)
    return np.divide(1, response, out=np.zeros_like(response), where=response > 0)


def _symmetriser(medium: Medium, first: list[str], second: list[str]) -> list[NDArray] | None:
    """Both stages' matrices W in each cell, with `W1 @ A10 = (W0 @ A01).T` along every axis.

    A01 holds the coefficients by which the second stage drives the first, and A10 those of the
    way back. W0 is the first stage's mass. W1 follows by least squares. If it does not fit, or is
    not symmetric, there are none.
    """
    rates = medium.system.analysis.rates
    axes = range(medium.model.ndim)
    mass = _mass(rates, first)
    goal = sp.Matrix.hstack(*((mass * _coupling(rates, first, second, axis)).T for axis in axes))
    back = sp.Matrix.hstack(*(_coupling(rates, second, first, axis) for axis in axes))

    wanted, coupling = _on_cells(medium, goal), _on_cells(medium, back)
    second_form = wanted @ _pseudo_inverses(coupling)
    asymmetry = np.abs(second_form - second_form.swapaxes(-1, -2)).max()
    # Where a kind of wave ceases, as shear does in water, its field has no energy to fit.
    moves = np.abs(coupling).max(axis=-1, keepdims=True) > 0
    residual = np.abs(moves * (second_form @ coupling - wanted)).max(axis=(-1, -2))
    fits = np.any(residual <= 1e-6 * np.abs(wanted).max())
    if asymmetry > 1e-6 * np.abs(second_form).max() or not fits:
        return None
    first_form = _on_cells(medium, mass)
    sign = np.sign(first_form[..., :1, :1])
    return [sign * first_form, sign * second_form]


def _mass(rates: Rates, states: list[str]) -> sp.Matrix:
    """One over the states' common factors, or else their mass matrix as it was written."""
    factors = [rates.common_factor(state) for state in states]
    if None in factors:
        chosen = [list(rates.forcing).index(state) for state in states]
        return sp.Matrix(rates.mass[chosen, chosen])
    return sp.diag(*(1 / factor for factor in factors))  # type: ignore[operator]


def _coupling(rates: Rates, driven: list[str], driving: list[str], axis: int) -> sp.Matrix:
    """The coefficients by which the derivatives of some states along an axis drive others."""
    return sp.Matrix(
        len(driven), len(driving), lambda i, j: rates.coefficient(driven[i], driving[j], (axis,))
    )


def _on_cells(medium: Medium, matrix: sp.Matrix) -> NDArray:
    """A matrix in each cell, indexed [..., row, column]."""
    rows = [list(map(medium.on_cells, row)) for row in matrix.tolist()]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _pseudo_inverses(matrices: NDArray) -> NDArray:
    """The pseudo-inverse in each cell. Cells with the same matrix share the work."""
    listed = matrices.reshape(-1, *matrices.shape[-2:])
    distinct, index = np.unique(listed, axis=0, return_inverse=True)
    return np.linalg.pinv(distinct, rcond=1e-12)[index.reshape(matrices.shape[:-2])]
