"""Solve equations for their highest time derivatives, as a system of first order in time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from symfwi.errors import EquationError
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.terms import Notation, Term, collect


def solve_for_rates(residuals: Mapping[str, Sequence[Term]], notation: Notation) -> Rates:
    """The first-order form of the equations `sum(residuals[field]) = source on field`.

    With the highest time derivatives h on the left, they read `mass @ h = rest + source`. So
    `h = inverse(mass) @ (rest + source)`.
    """
    orders = time_orders(list(residuals.values()), notation)
    fields = list(residuals)
    derivative = {field: _unused(f"{field}_t", fields) for field in fields if orders[field] == 2}
    mass, rest = _split_off_mass(residuals, orders, derivative)
    inverse = _invert(mass, fields)

    terms: dict[str, tuple[Term, ...]] = {}
    forcing: dict[str, dict[str, sp.Expr]] = {field: {} for field in fields}
    for field, weights in zip(fields, inverse.tolist()):
        state = derivative.get(field, field)
        weighted = []
        for equation, weight in zip(fields, weights):
            if weight != 0:
                weighted += [term.times(weight) for term in rest[equation]]
                forcing[equation][state] = weight
        terms[state] = collect(weighted)
        if field in derivative:
            terms[field] = (Term(state),)

    spelling = dict(notation.fields)
    for field, state in derivative.items():
        spelling[state] = notation.fields[field].diff(notation.time)
    levels = _levels(terms, replace(notation, fields=spelling))
    return Rates(terms, forcing, derivative, sp.ImmutableMatrix(mass), levels)


def time_orders(residuals: Sequence[Sequence[Term]], notation: Notation) -> dict[str, int]:
    """The order of each field's highest time derivative, which must be one or two."""
    terms = list(itertools.chain(*residuals))
    orders = dict.fromkeys(notation.fields, 0)
    for term in terms:
        orders[term.field] = max(orders[term.field], term.order)
    for field, order in orders.items():
        if order == 0:
            raise EquationError(
                f"No equation contains a time derivative of {notation.fields[field]}, so the "
                "system cannot be solved for it. Differentiate its equation in time, or drop t "
                "from its arguments if it is a parameter."
            )
    for term in terms:
        if term.order > 2:
            raise EquationError(
                f"The term {notation.write(term)} is of order {term.order} in time. Introduce "
                "more fields, until no equation is above second order."
            )
        if term.order == orders[term.field] and term.axes:
            raise EquationError(
                f"The term {notation.write(term)} puts a space derivative on the highest time "
                f"derivative of {term.field}, so the system cannot be solved for it cell by cell."
            )
    return orders


def _split_off_mass(
    residuals: Mapping[str, Sequence[Term]],
    orders: Mapping[str, int],
    derivative: Mapping[str, str],
) -> tuple[sp.Matrix, dict[str, list[Term]]]:
    """The matrix of the highest time derivatives, and the other terms, moved to the right."""
    fields = list(residuals)
    mass = sp.zeros(len(fields))
    rest: dict[str, list[Term]] = {field: [] for field in fields}
    for row, field in enumerate(fields):
        for term in residuals[field]:
            if term.order == orders[term.field]:
                mass[row, fields.index(term.field)] += term.product
            else:
                state = derivative[term.field] if term.order else term.field
                rest[field].append(replace(term, field=state, order=0).times(-1))
    return mass, rest


def _invert(mass: sp.Matrix, fields: Sequence[str]) -> sp.Matrix:
    """The inverse, by substitution through the blocks that are truly coupled."""
    inverse = sp.zeros(len(fields))
    for group in mass.strongly_connected_components():
        block = mass[group, group]
        determinant = block[0] if len(group) == 1 else sp.factor(block.det(method="berkowitz"))
        if determinant == 0:
            names = ", ".join(fields[k] for k in group)
            raise EquationError(
                f"The equations cannot be solved for the time derivatives of {names}: their "
                f"coefficients {block.tolist()} form a singular matrix."
            )
        known = (sp.eye(len(fields)) - mass * inverse)[group, :]
        rows = block.adjugate().applyfunc(sp.factor) / determinant * known
        for k, row in enumerate(group):
            inverse[row, :] = rows[k, :]
    return inverse


def _levels(terms: Mapping[str, Sequence[Term]], notation: Notation) -> dict[str, int]:
    """Levels such that no term outruns the time derivative; waves have them, diffusion not."""
    edges = [(state, term) for state in terms for term in terms[state]]
    if not any(term.axes for _, term in edges):
        raise EquationError("The equations contain no space derivative, so they carry no waves.")
    levels = dict.fromkeys(terms, 0)
    offenders = [(state, term) for state, term in edges if len(term.axes) > 2]
    for _ in range(2 * len(terms) + 2):
        raised = []
        for state, term in edges:
            needed = levels[state] + len(term.axes) - 1
            if levels[term.field] < needed:
                levels[term.field] = needed
                raised.append((state, term))
        if not raised and not offenders:
            return levels
    # Of terms with as many derivatives, one that drives its own field is the cause of the rest.
    _, worst = max(offenders or raised, key=lambda e: (len(e[1].axes), e[0] == e[1].field))
    raise EquationError(
        f"The term {notation.write(worst)} is diffusive or dispersive: it has too many space "
        "derivatives for a finite wave speed. Model losses by damping terms or memory variables."
    )


def _unused(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name
