"""The operator in space as a sparse matrix, to study a scheme with."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.dg.reference import element
from symfwi.discrete.matrices import Entries
from symfwi.discrete.scheme import INPUT
from symfwi.discrete.step import Gather, Sparse, Term
from symfwi.errors import OptionError
from symfwi.modeling.medium import Medium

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


def assemble(medium: Medium) -> Semidiscrete:
    """Apply the Step's rates to the identity."""
    scheme, grid = medium.scheme, medium.grid
    if not scheme.rates or grid.faces.layers:
        raise OptionError(
            "A semi-discrete matrix needs time='rk2', 'rk4' or 'ab3', and boundaries without CPML."
        )
    count, names = math.prod(grid.shape), list(scheme.rates)
    values = {
        name: sparse.eye_array(count, count * len(names), k=k * count, format="csr")
        for k, name in enumerate(names)
    }
    last = max(k for k, u in enumerate(scheme.step.updates) if u.target in scheme.rates.values())
    for update in scheme.step.updates[1 : last + 1]:
        parts = (_matrix(medium, t) @ values[t.source] for t in update.terms if t.source != INPUT)
        values[update.target] = sum(parts, sparse.csr_array((count, count * len(names))))
    matrix = sparse.vstack([values[rate] for rate in scheme.rates.values()], format="csr")

    if isinstance(grid, Cells):
        owners = [name.rpartition(" @")[0] for name in names]
        norm = sparse.block_diag([_element_masses(medium, grid)] * len(set(owners)), format="csr")
    else:
        owners = names
        volumes = np.ravel([grid.volumes(scheme.space.places[name]) for name in names])
        norm = sparse.diags_array(volumes, format="csr")
    used = np.flatnonzero(norm.diagonal())
    labels = np.repeat(owners, count)[used]
    states = {name: np.flatnonzero(labels == name) for name in dict.fromkeys(owners)}
    return Semidiscrete(matrix[used][:, used] / medium.dt, norm[used][:, used], states)


def _matrix(medium: Medium, term: Term) -> sparse.csr_array:
    grid, count = medium.grid, math.prod(medium.grid.shape)
    cells = np.arange(count)
    if isinstance(grid, Cells) and term.zone is not None:
        cells = cells[grid.zones[term.zone]]
    start, chain = Entries(cells, cells, np.ones(len(cells))), term.factors
    if isinstance(grid, Cells) and chain and isinstance(gather := chain[0], Gather):
        start = start._replace(columns=grid.neighbours[gather.face])
        start, chain = start.where(grid.sides[gather.face] == gather.other), ()
    rows, columns, values = medium.matrix(
        Term("", (Sparse(_ALL), *chain), term.weight), {_ALL: start}, 1.0
    )
    return sparse.csr_array((values, (rows, columns)), shape=(count, count))


def _element_masses(medium: Medium, grid: Cells) -> sparse.csr_array:
    size, total = max(map(len, medium.scheme.parts.values())), 0
    for degree in np.unique(grid.degrees).tolist():
        mass = element(grid.mesh.ndim, degree, medium.scheme.space.basis).mass
        volumes = sparse.diags_array(grid.volumes() * (grid.degrees == degree))
        total = total + sparse.kron(np.pad(mass, (0, size - len(mass))), volumes, format="csr")
    return total
