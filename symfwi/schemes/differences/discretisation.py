"""A system in finite differences."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete import stencils
from symfwi.discrete.discretisation import Discretisation, EnergyTerm, Fields
from symfwi.discrete.grid import Grid, following
from symfwi.discrete.stability import StabilityProblem
from symfwi.schemes.differences.blocks import Dynamics
from symfwi.schemes.differences.mirror import Mirror
from symfwi.symbolic.energy import first_order_forms
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import Place, half_axes


@dataclass(frozen=True, kw_only=True)
class Differences(Discretisation):
    """A discretisation with one value for each state and cell.

    Attributes:
        dynamics: The system in blocks.
        step_limit: Finds the stable step, in the way that suits the scheme in time.
    """

    dynamics: Dynamics
    step_limit: Callable[[StabilityProblem], float]

    def stable_step(self, problem: StabilityProblem) -> float:
        return self.step_limit(problem)

    def in_cells_of(self, part: str, coefficient: sp.Expr) -> sp.Expr:
        return self.coefficients.mean(coefficient, self.dynamics.places[part])

    def norm(self, grid: Grid) -> tuple[list[str], sparse.csr_array]:
        volumes = [grid.volumes(self.dynamics.places[state]) for state in self.rates]
        return list(self.rates), sparse.diags_array(np.ravel(volumes), format="csr")

    def energy(self, grid: Grid, medium: Medium, dt: float) -> list[EnergyTerm]:
        # As in the Step, the parameters go to the grid first, and their expressions follow.
        return self.energy_terms(grid, medium.resampled(grid.extend, grid.shape), dt)

    def energy_terms(self, grid: Grid, medium: Medium, dt: float) -> list[EnergyTerm]:
        """The terms `u_i W_ij u_j` of first-order fields, for a medium on the grid's cells."""
        terms = []
        for states, form in first_order_forms(medium):
            for (row, left), (column, right) in itertools.product(enumerate(states), repeat=2):
                entry = form[..., row, column]
                if np.abs(entry).max() > 1e-9 * np.abs(form).max():
                    place = self.dynamics.places[left]
                    weight = mean_at(grid, entry, place) * self.model_volumes(grid, place, left)
                    terms.append(EnergyTerm(weight, partial(self._product, grid, left, right)))
        return terms

    def model_volumes(self, grid: Any, place: Place, state: str | None) -> NDArray:
        """The volume within the model that each point of a place stands for, for a state there."""
        return grid.volumes(place) * grid.inside(place)

    def _product(self, grid: Grid, left: str, right: str, before: Fields, after: Fields) -> NDArray:
        # Leapfrog conserves the product of a late field's values before and after the step.
        late = self.dynamics.stages[right] and not self.rates
        other = before[right] if late else after[right]
        places = self.dynamics.places
        return after[left] * interpolated(grid, other, places[right], places[left])


def mean_at(grid: Grid, values: NDArray, place: Place) -> NDArray:
    """Values on the grid's nodes, averaged to a place."""
    for axis in half_axes(place):
        values = 0.5 * (values + following(values, axis, grid.faces.periodic))
    return values


def interpolated(grid: Grid, values: NDArray, start: Place, end: Place) -> NDArray:
    """A field's values, brought from one place to another as the Step brings them."""
    for axis in half_axes(start ^ end):
        half = axis in half_axes(start)
        stencil = stencils.midpoint(grid.radius, axis, half)
        values = Mirror(stencil, half, not half, (False, False)).applied(grid, values)
    return values
