"""Give each equation the field that it advances in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from symfwi.errors import EquationError
from symfwi.symbolic.reading.first_order import time_orders
from symfwi.symbolic.terms import Notation, Term


def match_fields(
    equations: Sequence[sp.Eq], residuals: Sequence[Sequence[Term]], notation: Notation
) -> list[str]:
    """The field that each equation advances.

    An equation can advance any field whose highest time derivative it holds. It claims the one
    that it prefers, and may make an earlier equation move on to another: this is a bipartite
    matching by augmenting paths.
    """
    orders = time_orders(residuals, notation)
    if len(equations) != len(orders):
        raise EquationError(
            f"There are {len(equations)} equations for the {len(orders)} fields "
            f"{', '.join(orders)}. Give one equation for each field. (A function of t counts as a "
            "field; a parameter depends on space alone.)"
        )
    leading = [_leading_terms(terms, orders) for terms in residuals]
    row_of: dict[str, int] = {}

    def preference(row: int, field: str) -> tuple[bool, ...]:
        on_left = equations[row].lhs.has(notation.fields[field])
        driven_back = _drives_back(field, residuals[row], residuals, leading)
        has_plain_number = leading[row][field].product.is_number
        is_free = field not in row_of
        return on_left, driven_back, has_plain_number, is_free

    def claim(row: int, tried: set[str]) -> bool:
        wanted = sorted(leading[row], key=lambda field: preference(row, field))
        for field in reversed(wanted):
            if field in tried:
                continue
            tried.add(field)
            if field not in row_of or claim(row_of[field], tried):
                row_of[field] = row
                return True
        return False

    for row, equation in enumerate(equations):
        if not claim(row, set()):
            raise EquationError(
                f"The equation {equation} advances no field of its own, so the system cannot be "
                "solved for the time derivatives. Differentiate it in time, or substitute it "
                "into the others."
            )
    return sorted(row_of, key=lambda field: row_of[field])


def _leading_terms(terms: Sequence[Term], orders: Mapping[str, int]) -> dict[str, Term]:
    """The terms of an equation that hold a field's highest time derivative, by field."""
    return {term.field: term for term in terms if term.order == orders[term.field]}


def _drives_back(
    field: str,
    terms: Sequence[Term],
    residuals: Sequence[Sequence[Term]],
    leading: Sequence[Mapping[str, Term]],
) -> bool:
    """Whether a field drives one that some terms differentiate, through the same derivative."""
    for other_terms, advanced in zip(residuals, leading):
        derivatives = {term.axes for term in terms if term.axes and term.field in advanced}
        if any(back.field == field and back.axes in derivatives for back in other_terms):
            return True
    return False
