"""Read fields at any position: the weights of receivers and, transposed, of sources."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.interpolation import HALF_WIDTH, line_weights
from symfwi.discrete.matrices import Entries, product
from symfwi.schemes.differences.blocks import Dynamics
from symfwi.schemes.differences.mirror import fold
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.ground import is_buried
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.staggering import half_axes


class StaggeredPoints:
    """Interpolates without reaching across anything at which a field is not smooth.

    That is a wall, unless the field's mirror image continues it exactly; the ground; and a contact
    such as the sea floor, where a kind of wave ceases to exist.

    Args:
        dynamics: The system.
        grid: The grid.
        medium: The model, which says where the contacts are.
    """

    def __init__(self, dynamics: Dynamics, grid: StaggeredGrid, medium: Medium) -> None:
        self._dynamics = dynamics
        self._grid = grid
        self._waves = None if medium.wave_kinds is None else grid.extend(medium.wave_kinds)
        self._motion = medium.motion

    def delta(self, field: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        found = product(*self.factors(field, axes, positions))
        return found._replace(values=found.values / self._volumes(field, found.columns))

    def nearest(self, positions: NDArray) -> NDArray:
        index = np.rint((positions - self._grid.origin) / self._grid.spacing).astype(int)
        return np.ravel_multi_index(tuple(index.T), self._grid.shape, mode="clip")

    def factors(
        self, field: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        """The matrix across the columns of the grid, and the one down each of them.

        Points at one depth share what they read in a column, so a dense line needs few such values.
        """
        grid, last = self._grid, self._grid.ndim - 1
        halves = half_axes(self._dynamics.places[field])
        nodes = (positions - grid.origin) / grid.spacing

        def spread(found: Entries, axis: int, odd: tuple[bool, bool], *line: Any) -> Entries:
            index, weights = line_weights(line[0], line[1], line[2], axes.count(axis))
            index, signs = fold(grid, axis, index, axis in halves, odd)
            weights *= signs * found.values[:, None] / grid.spacing[axis] ** axes.count(axis)
            cells = found.columns[:, None] + index * grid.strides[axis]
            rows = np.broadcast_to(found.rows[:, None], cells.shape)
            return Entries(rows, cells, weights).where(weights != 0)

        points = np.arange(len(nodes))
        found = Entries(points, np.zeros_like(points), np.ones(len(points)))
        for axis in range(grid.ndim):
            odd, low, high = self._limits(field, axis, axis in halves)
            position = nodes[found.rows, axis] - 0.5 * (axis in halves)
            if axis < last:
                found = spread(found, axis, odd, position, low, high)
        if grid.faces.ground is not None:
            position, low = self._under_ground(field, axes, nodes, found, position)
        if self._waves is not None:
            low, high = self._within_layer(field, nodes, found, position, low, high)

        keys = np.array(np.broadcast_arrays(found.columns, position, low, high))
        order = np.lexsort(keys)
        new = np.r_[True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)][: len(order)]
        columns, *line = keys[:, order[new]]
        reads = Entries(np.arange(len(columns)), columns.astype(np.int64), np.ones(len(columns)))
        across = found.where(order)._replace(columns=np.cumsum(new) - 1)
        return across, spread(reads, last, odd, *line)

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        grid, values = self._grid, read(field)
        values = values / grid.volumes(self._dynamics.places[field]) if dual else values
        for axis, cells in enumerate(grid.interior):
            half = axis in half_axes(self._dynamics.places[field])
            odd, low, high = self._limits(field, axis, half)
            position = np.arange(cells.start, cells.stop) - 0.5 * half
            index, weights = line_weights(position, low, high)
            index, signs = fold(grid, axis, index, half, odd)
            rows = np.moveaxis(values, axis, -1)
            moved = sum(rows[..., i] * w for i, w in zip(index.T, (weights * signs).T) if w.any())
            values = np.moveaxis(np.asarray(moved), -1, axis)
        return values

    def _volumes(self, field: str, cells: NDArray) -> NDArray:
        """`grid.volumes` in a few cells."""
        grid, halves = self._grid, half_axes(self._dynamics.places[field])
        volume = np.full(len(cells), np.prod(grid.spacing))
        for axis, pair in enumerate(grid.faces.sides):
            for side, face in enumerate(pair):
                if isinstance(face, Wall) and axis not in halves:
                    volume[grid.index(cells, axis) == side * (grid.shape[axis] - 1)] /= 2
        return volume

    def _limits(
        self, field: str, axis: int, half: bool
    ) -> tuple[tuple[bool, bool], NDArray | float, NDArray | float]:
        """The field's parity in exact mirrors, and the range of samples between other walls."""
        dynamics, odd = self._dynamics, [False, False]
        limits = [-np.inf, np.inf]
        crossing = {
            atom.operand
            for block in (*dynamics.rates, *dynamics.fluxes)
            for source in block.inputs
            for _, atom in source.atoms
            if atom.axis == axis and atom.operand in dynamics.fields
        } or set(dynamics.forcing)
        for side, face in enumerate(self._grid.faces.sides[axis]):
            if isinstance(face, Wall):
                nodes_are_odd = {
                    (dynamics.fields[name] in face.zero)
                    != (axis in half_axes(dynamics.places[name]))
                    for name in crossing
                }
                if len(nodes_are_odd) == 1:
                    odd[side] = nodes_are_odd.pop() != half
                else:
                    limits[side] = side * (self._grid.shape[axis] - 1 - half)
        return (odd[0], odd[1]), limits[0], limits[1]

    def _under_ground(
        self, field: str, axes: tuple[int, ...], nodes: NDArray, columns: Entries, position: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Follow the ground from column to column, at the depth that each point has below it."""
        grid, place = self._grid, self._dynamics.places[field]
        assert grid.faces.ground is not None
        last, halves = grid.ndim - 1, half_axes(place)
        column = columns.columns // grid.shape[-1]
        buried = is_buried(self._dynamics, grid.faces.ground, field)
        share = grid.ground.share(place, buried=buried)
        low = np.count_nonzero(share < (1 if buried else 0.5), axis=-1).ravel()[column]

        touching = np.zeros(len(nodes), bool)
        touching[columns.rows[position < low + HALF_WIDTH - 1]] = True
        if set(axes) <= {last}:
            depth = np.maximum(nodes[:, -1] - grid.ground.rows_at(nodes[:, :-1]), 0)[columns.rows]
            lateral = [grid.index(columns.columns, a) + 0.5 * (a in halves) for a in range(last)]
            draped = grid.ground.rows_at(np.transpose(lateral)) + depth - 0.5 * (last in halves)
            position = np.where(touching[columns.rows], draped, position)
        return np.maximum(position, low - 1.5), low

    def _within_layer(
        self,
        field: str,
        nodes: NDArray,
        columns: Entries,
        position: NDArray,
        low: NDArray | float,
        high: NDArray | float,
    ) -> tuple[NDArray, NDArray]:
        """Narrow each column's range to the run of nodes that carry the point's own waves."""
        assert self._waves is not None
        grid, top = self._grid, np.array(self._grid.shape) - 1
        half = grid.ndim - 1 in half_axes(self._dynamics.places[field])
        above, below = (
            self._waves[tuple(np.clip(np.rint(nodes + nudge), 0, top).astype(int).T)]
            for nudge in np.outer([-1e-6, 1e-6], np.arange(grid.ndim) == grid.ndim - 1)
        )
        own = (np.maximum if field in self._motion else np.minimum)(above, below)[columns.rows]

        steps = np.arange(-HALF_WIDTH - 2, HALF_WIDTH + 3)
        exact = position[:, None] + 0.5 * half
        rows = np.rint(exact).astype(int) + steps
        same = (
            self._waves.ravel()[columns.columns[:, None] + np.clip(rows, 0, top[-1])]
            == own[:, None]
        )
        distance = np.where(same, np.abs(rows - exact), np.inf)
        seed = distance.argmin(axis=1)[:, None]
        cut = ~same & (distance.min(axis=1, keepdims=True) <= 1)
        order = np.arange(len(steps))
        first = np.where(cut & (order < seed), rows + 1 - half, -np.inf).max(axis=1)
        final = np.where(cut & (order > seed), rows - 1, np.inf).min(axis=1)
        low = np.maximum(low, first)
        return low, np.maximum(np.minimum(high, final), low)
