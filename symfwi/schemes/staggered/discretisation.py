"""A system on a staggered grid."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.discretisation import EnergyTerm, Fields, Points
from symfwi.discrete.grid import Grid
from symfwi.errors import EquationError
from symfwi.schemes.differences.discretisation import Differences, interpolated, mean_at
from symfwi.schemes.differences.mirror import Mirror
from symfwi.schemes.differences.symmetry import parities
from symfwi.schemes.staggered.fitted_points import FittedPoints
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.ground import Mask, is_buried
from symfwi.schemes.staggered.points import StaggeredPoints
from symfwi.symbolic.energy import second_order_masses
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import Place, half_axes, moved
from symfwi.symbolic.terms import Term as Expression


@dataclass(frozen=True, kw_only=True)
class StaggeredDifferences(Differences):
    """Differences whose fields may be of second order in time, and may lie under topography."""

    def points(self, grid: StaggeredGrid, medium: Medium) -> Points:
        kind = StaggeredPoints if grid.reading is None else FittedPoints
        return kind(self.dynamics, grid, medium)

    def energy_terms(self, grid: Any, medium: Medium, dt: float) -> list[EnergyTerm]:
        """The terms of first-order fields, and `m u_t² + k (∇u)²` of second-order ones."""
        terms = super().energy_terms(grid, medium, dt)
        for name, mass, principal in second_order_masses(medium.system.analysis.rates):
            place = self.dynamics.places[name]
            weight = mean_at(grid, medium.on_cells(mass), place) / dt**2
            weight = weight * self.model_volumes(grid, place, None)
            terms.append(EnergyTerm(weight, partial(_squared_change, name)))
            terms += [self._strain_energy(grid, medium, name, mass, term) for term in principal]
        return terms

    def model_volumes(self, grid: StaggeredGrid, place: Place, state: str | None) -> NDArray:
        if grid.faces.ground is None:
            return super().model_volumes(grid, place, state)
        if state is None:
            raise EquationError("The energy under topography needs the system in first-order form.")
        inside = grid.inside(place)
        # The ground may lie above the model's first row.
        first_row = grid.interior[-1].start
        inside[..., :first_row] = inside[..., first_row, None]
        buried = is_buried(self.dynamics, grid.faces.ground, state)
        scaling = Mask(place, buried, weighted=True).values(grid)
        rock = np.divide(1, scaling, out=np.zeros_like(scaling), where=scaling > 0)
        return grid.volumes(place) * inside * rock

    def _strain_energy(
        self, grid: StaggeredGrid, medium: Medium, name: str, mass: sp.Expr, term: Expression
    ) -> EnergyTerm:
        """The term `k ∂u ∂w` that goes with the term `∂(k ∂w) / m` in the equation of u."""
        outer, inner = term.axes
        place = moved(self.dynamics.places[name], [outer])
        inner_place = moved(self.dynamics.places[term.field], [inner])
        stiffness = medium.on_cells(mass * term.product)
        with np.errstate(divide="ignore"):
            harmonic_mean = 1 / mean_at(grid, 1 / stiffness, place)

        def product(before: Fields, after: Fields) -> NDArray:
            strain = self._derivative(grid, before, term.field, inner)
            strain = interpolated(grid, strain, inner_place, place)
            return self._derivative(grid, after, name, outer) * strain

        return EnergyTerm(harmonic_mean * self.model_volumes(grid, place, None), product)

    def _derivative(self, grid: Grid, fields: Fields, name: str, axis: int) -> NDArray:
        half = axis in half_axes(self.dynamics.places[name])
        stencil = stencils.difference(grid.radius, axis, half)
        odd = parities(self.dynamics, grid.faces, name, axis)
        return Mirror(stencil, half, not half, odd).applied(grid, fields[name]) / grid.length


def _squared_change(name: str, before: Fields, after: Fields) -> NDArray:
    return (after[name] - before[name]) ** 2
