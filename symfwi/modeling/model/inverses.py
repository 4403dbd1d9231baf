"""Invert a small matrix of coefficients in symbols, for the adjoint's `prescale` pass."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.passes.prescale import Matrix
from symfwi.discrete.step import Scale, Term

_MOST_ROWS = 3


class Inverse(NamedTuple):
    """The inverse of a matrix A, with what tells whether it exists in a model.

    Attributes:
        determinant: det A, in nodes of the coefficient graph.
        row_norms: The product of the lengths of A's rows, which bounds that.
        terms: The entries of adj A / det A.
    """

    determinant: sp.Expr
    row_norms: sp.Expr
    terms: Matrix


def invert(terms: Matrix, graph: Coefficients) -> Inverse | None:
    """The inverse, whose entries join the graph, unless the matrix is large or always singular."""
    if len(terms) > _MOST_ROWS:
        return None
    entries = []
    for row in terms:
        entries.append([_as_expression(term) for term in row])
    matrix = sp.Matrix(entries)
    determinant = matrix.det(method="berkowitz")
    if determinant == 0:
        return None

    inverse = []
    for row in (matrix.adjugate() / determinant).tolist():
        inverse.append(tuple(_as_term(entry, graph) for entry in row))
    rows = [matrix.row(i) for i in range(matrix.rows)]
    row_norms = sp.Mul(*(sp.sqrt(row.dot(row)) for row in rows))
    return Inverse(determinant, row_norms, tuple(inverse))


def _as_expression(term: Term | None) -> sp.Expr:
    if term is None:
        return sp.S.Zero
    names = [factor.name for factor in term.factors if isinstance(factor, Scale)]
    return sp.nsimplify(term.weight, rational=True) * sp.Mul(*map(Coefficients.symbol, names))


def _as_term(entry: sp.Expr, graph: Coefficients) -> Term | None:
    weight, factors = graph.scale(sp.factor(entry))
    return Term("", factors, weight) if weight else None
