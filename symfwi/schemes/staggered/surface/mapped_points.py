"""Sources, receivers and snapshots on rows that follow the ground."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.discretisation import Points
from symfwi.discrete.matrices import Entries
from symfwi.errors import EquationError
from symfwi.schemes.staggered.discretisation import StaggeredDifferences
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.surface.flat import ClosedPoints
from symfwi.schemes.staggered.surface.mapped_grid import MappedGrid
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import Place

# The step of the differences that give the map's derivatives, in cells.
_STEP = 0.05


class MappedPoints(ClosedPoints):
    """Reads the flat grid at each point's depth below the ground."""

    _grid: MappedGrid

    def factors(
        self, field: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        flat = self._on_flat_grid(positions)
        across, down = [], []
        reads = 0
        for flat_axes, gains in self._chain_rule(axes, positions).items():
            left, right = super().factors(field, flat_axes, flat)
            across.append(Entries(left.rows, left.columns + reads, left.values * gains[left.rows]))
            down.append(right._replace(rows=right.rows + reads))
            reads += int(left.columns.max(initial=-1)) + 1
        return Entries.join(across), Entries.join(down)

    def nearest(self, positions: NDArray) -> NDArray:
        return super().nearest(self._on_flat_grid(positions))

    def projection(self, field: str) -> tuple[NDArray, Entries]:
        grid = self._grid
        place = self._dynamics.places[field]
        positions, weights = super().projection(field)
        rows = np.maximum(grid.map.depth(place), 0).ravel()
        positions[:, -1] = grid.origin[-1] + grid.spacing[-1] * rows
        # Sources are densities on the flat grid.
        stretch = grid.map.stretch(place).ravel()[weights.rows]
        return positions, weights._replace(values=weights.values * stretch)

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        return self._grid.to_model(super().on_model(field, read, dual))

    def _may_mirror(self, axis: int, side: int) -> bool:
        # No field is its own image about a slanting row of cells.
        return (axis, side) != (self._grid.ndim - 1, 0)

    def _on_flat_grid(self, positions: NDArray) -> NDArray:
        """The flattened positions. Those a little above the ground count as on it."""
        flat = self._grid.flattened(positions)
        flat[:, -1] = np.maximum(flat[:, -1], self._grid.origin[-1])
        return flat

    def _chain_rule(
        self, axes: tuple[int, ...], positions: NDArray
    ) -> dict[tuple[int, ...], NDArray]:
        """A true derivative of up to second order, as the factors on those of the flat grid."""
        vertical = self._grid.ndim - 1
        ones = np.ones(len(positions))
        # Each first derivative is ∂/∂ξ, unless it is vertical, plus η's own derivative times ∂/∂η.
        firsts = []
        for axis in axes:
            first = {vertical: self._depth_derivative((axis,), positions)}
            firsts.append(first if axis == vertical else {**first, axis: ones})

        factors: dict[tuple[int, ...], NDArray] = {}
        for choice in itertools.product(*firsts):
            gains = math.prod((first[axis] for first, axis in zip(firsts, choice)), start=ones)
            key = tuple(sorted(choice))
            factors[key] = factors.get(key, 0) + gains
        if len(axes) == 2:
            factors[vertical,] = self._depth_derivative(axes, positions)
        return factors

    def _depth_derivative(self, axes: tuple[int, ...], positions: NDArray) -> NDArray:
        """A derivative of η by the true coordinates, from central differences."""
        if not axes:
            return self._grid.flattened(positions)[:, -1]
        step = _STEP * self._grid.spacing[axes[0]] * np.eye(self._grid.ndim)[axes[0]]
        ahead = self._depth_derivative(axes[1:], positions + step)
        behind = self._depth_derivative(axes[1:], positions - step)
        return (ahead - behind) / (2 * step.sum())


@dataclass(frozen=True, kw_only=True)
class MappedDifferences(StaggeredDifferences):
    """A system on a `MappedGrid`."""

    def points(self, grid: StaggeredGrid, medium: Medium) -> Points:
        return MappedPoints(self.dynamics, grid, medium)

    def model_volumes(self, grid: Any, place: Place, state: str | None) -> NDArray:
        if state is None:
            raise EquationError("The energy under topography needs the system in first-order form.")
        return super().model_volumes(grid, place, state) * grid.map.stretch(place)
