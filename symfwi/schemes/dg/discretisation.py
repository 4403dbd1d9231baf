"""A system on elements."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.discretisation import Discretisation, EnergyTerm, Fields, Points
from symfwi.discrete.stability import StabilityProblem
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.points import MeshPoints
from symfwi.schemes.dg.reference import reference_element
from symfwi.symbolic.energy import check_first_order, first_order_forms
from symfwi.symbolic.medium import Medium


@dataclass(frozen=True, kw_only=True)
class Galerkin(Discretisation):
    """A discretisation with one value for each coefficient of a state's polynomial.

    Attributes:
        basis: The name of the polynomials' basis.
        step_limit: Finds the stable step.
    """

    basis: str
    step_limit: Callable[[StabilityProblem], float]

    def stable_step(self, problem: StabilityProblem) -> float:
        return self.step_limit(problem)

    def points(self, grid: ElementGrid, medium: Medium) -> Points:
        return MeshPoints(self.parts, self.basis, grid, medium)

    def energy(self, grid: ElementGrid, medium: Medium, dt: float) -> list[EnergyTerm]:
        check_first_order(medium.system)
        terms = []
        for states, form in first_order_forms(medium):
            for (row, left), (column, right) in itertools.product(enumerate(states), repeat=2):
                weight = form[grid.order, row, column] * grid.volumes() * grid.inside()
                terms.append(EnergyTerm(weight, partial(self._mean_product, grid, left, right)))
        return terms

    def norm(self, grid: ElementGrid) -> tuple[list[str], sparse.csr_array]:
        size = max(map(len, self.parts.values()))
        masses = 0
        for degree in np.unique(grid.degrees).tolist():
            reference = reference_element(grid.mesh.ndim, degree, self.basis)
            padded = np.pad(reference.mass, (0, size - reference.size))
            volumes = np.where(grid.degrees == degree, grid.volumes(), 0.0)
            masses = masses + sparse.kron(padded, sparse.diags_array(volumes), format="csr")
        states = [part.rpartition(" @")[0] for part in self.rates]
        return states, sparse.block_diag([masses] * len(set(states)), format="csr")

    def _mean_product(
        self, grid: ElementGrid, left: str, right: str, before: Fields, after: Fields
    ) -> NDArray:
        """The mean over each element of the product of two fields: `aᵀ M b`."""
        a = np.array([after[part] for part in self.parts[left]])
        b = np.array([after[part] for part in self.parts[right]])
        means = []
        for zone in grid.zones:
            reference = reference_element(grid.mesh.ndim, int(grid.degrees[zone.start]), self.basis)
            weighted = reference.mass @ a[: reference.size, zone]
            means.append(np.sum(weighted * b[: reference.size, zone], axis=0))
        return np.concatenate(means)
