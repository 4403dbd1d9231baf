"""The operator in space as a sparse matrix, to study a scheme with."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.discretisation import INPUT
from symfwi.discrete.matrices import Entries
from symfwi.discrete.step import Neighbour, Sparse, Term
from symfwi.errors import OptionError
from symfwi.modeling.model.discrete_model import DiscreteModel

# The name of the matrix at the start of a term's factors.
_ALL = "all cells"


@dataclass(frozen=True)
class Semidiscrete:
    """`du/dt = matrix @ u` without sources, and the quadrature `u @ norm @ v` of a product.

    Attributes:
        states: The entries of u that hold each field, and any further states of the scheme.
    """

    matrix: sparse.csr_array
    norm: sparse.csr_array
    states: dict[str, NDArray]


def assemble(discrete: DiscreteModel) -> Semidiscrete:
    """The matrix of the Step's rates, from applying its updates to the identity."""
    discretisation = discrete.discretisation
    rates = discretisation.rates
    if not rates or discrete.grid.faces.layers:
        raise OptionError(
            "A semi-discrete matrix needs time='rk2', 'rk4' or 'ab3', and boundaries without CPML."
        )
    cells = math.prod(discrete.grid.shape)
    shape = cells, cells * len(rates)

    # Each value of the Step, as a matrix that makes it from all states.
    values = {
        state: sparse.eye_array(*shape, k=number * cells, format="csr")
        for number, state in enumerate(rates)
    }
    for update in discretisation.step.updates[1:]:
        terms = [term for term in update.terms if term.source != INPUT]
        parts = [_matrix(discrete, term) @ values[term.source] for term in terms]
        values[update.target] = sum(parts, sparse.csr_array(shape))
        if values.keys() >= set(rates.values()):
            break
    matrix = sparse.vstack([values[rate] for rate in rates.values()], format="csr") / discrete.dt

    # Entries without weight are padding.
    fields, norm = discretisation.norm(discrete.grid)
    used = np.flatnonzero(norm.diagonal())
    labels = np.repeat(fields, cells)[used]
    states = {name: np.flatnonzero(labels == name) for name in dict.fromkeys(fields)}
    return Semidiscrete(matrix[used][:, used], norm[used][:, used], states)


def _matrix(discrete: DiscreteModel, term: Term) -> sparse.csr_array:
    """The matrix of one term, from its source's cells to its target's."""
    connectivity = discrete.grid.connectivity
    count = math.prod(discrete.grid.shape)
    cells = np.arange(count)
    if connectivity is not None and term.zone is not None:
        cells = cells[connectivity.zones[term.zone]]
    start = Entries(cells, cells, np.ones(len(cells)))
    chain = term.factors
    if connectivity is not None and chain and isinstance(chain[0], Neighbour):
        neighbour = chain[0]
        start = start._replace(columns=connectivity.neighbours[neighbour.face])
        start = start.where(connectivity.sides[neighbour.face] == neighbour.other)
        chain = ()
    whole = Term("", (Sparse(_ALL), *chain), term.weight)
    rows, columns, values = discrete.arrays.matrix(whole, {_ALL: start}, frequency=1.0)
    return sparse.csr_array((values, (rows, columns)), shape=(count, count))
