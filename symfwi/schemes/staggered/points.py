"""Read fields at any position: the weights of receivers and, transposed, of sources."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.interpolation import HALF_WIDTH, line_weights
from symfwi.discrete.matrices import Entries, on_lattice, product
from symfwi.schemes.differences.blocks import Dynamics
from symfwi.schemes.differences.mirror import fold
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.ground import Mask, is_buried
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import half_axes


class Samples(NamedTuple):
    """How to interpolate along one axis, with all lengths in the field's own samples.

    Attributes:
        position: Where to interpolate, for each entry of a matrix.
        low: The first sample that may be read.
        high: The last one.
        odd: Whether the field changes sign in a mirror at the low and at the high end.
    """

    position: NDArray
    low: NDArray | float
    high: NDArray | float
    odd: tuple[bool, bool]


class StaggeredPoints:
    """Interpolates without reaching across anything at which a field is not smooth.

    That is a wall, unless the field's mirror image continues it exactly; the ground; and a contact
    such as the sea floor, where a kind of wave ceases to exist. The weights are those of a windowed
    sinc (Hicks, 2002), or of a polynomial where there is no room for one.

    Args:
        dynamics: The system.
        grid: The grid.
        medium: The model, which says where the contacts are.
    """

    def __init__(self, dynamics: Dynamics, grid: StaggeredGrid, medium: Medium) -> None:
        self._dynamics = dynamics
        self._grid = grid
        self._part = grid.part
        self._waves = None
        if medium.has_contacts:
            crop = self._part.grid
            self._waves = crop.extend(medium.wave_kinds_in(crop.model_rows))
        self._motion = medium.motion

    def delta(self, field: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        weights = product(*self.factors(field, axes, positions))
        return weights._replace(values=weights.values / self._volumes(field, weights.columns))

    def nearest(self, positions: NDArray) -> NDArray:
        index = np.rint((positions - self._grid.origin) / self._grid.spacing).astype(int)
        return np.ravel_multi_index(tuple(index.T), self._grid.shape, mode="clip")

    def factors(
        self, field: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        """The matrix across the columns of the grid, and the one down each of them.

        Points at one depth share what they read in a column, so a dense line needs few such values.
        """
        grid = self._grid
        last = grid.ndim - 1
        nodes = (positions - grid.origin) / grid.spacing

        # Each entry of `across` is the weight of a column, named by its top cell, for a point.
        across = _picking(np.zeros(len(nodes), np.int64))
        for axis in range(last):
            samples = self._samples(field, axis, nodes[across.rows, axis])
            across = self._interpolated(across, field, axis, samples, axes.count(axis))

        samples = self._samples(field, last, nodes[across.rows, last])
        if grid.faces.ground is not None:
            samples = self._under_ground(field, axes, nodes, across, samples)
        if self._waves is not None:
            samples = self._within_layer(field, nodes, across, samples)

        across, columns, samples = _shared_reads(across, samples)
        down = self._interpolated(_picking(columns), field, last, samples, axes.count(last))
        return across, down

    def projection(self, field: str) -> tuple[NDArray, Entries]:
        grid = self._grid
        lines = []
        weights = np.ones(grid.shape)
        for axis, size in enumerate(grid.shape):
            nodes = np.arange(size) + self._shift(field, axis)
            lines.append(grid.origin[axis] + grid.spacing[axis] * nodes)
            # A field that changes its sign in a wall stays zero on it.
            odd = self._samples(field, axis, nodes).odd
            _, signs = fold(grid, axis, np.arange(size), self._is_half(field, axis), odd)
            np.moveaxis(weights, axis, -1)[...] *= signs != 0
        if grid.faces.ground is not None:
            # A port scales its source in a cut cell, as it must for one of a given strength.
            buried = is_buried(self._dynamics, grid.faces.ground, field)
            scaling = Mask(self._dynamics.places[field], buried, weighted=True).values(grid)
            weights = np.divide(weights, scaling, out=np.zeros_like(weights), where=scaling > 0)
        return on_lattice(lines, weights)

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        grid = self._grid
        values = read(field)
        if dual:
            values = values / grid.volumes(self._dynamics.places[field])
        for axis, cells in enumerate(grid.interior):
            samples = self._samples(field, axis, np.arange(cells.start, cells.stop))
            index, weights = self._weights(samples)
            index, signs = fold(grid, axis, index, self._is_half(field, axis), samples.odd)
            lines = np.moveaxis(values, axis, -1)
            taps = zip(index.T, (weights * signs).T)
            total = sum(lines[..., tap] * weight for tap, weight in taps if weight.any())
            values = np.moveaxis(np.asarray(total), -1, axis)
        return values

    def _weights(self, samples: Samples, derivative: int = 0) -> tuple[NDArray, NDArray]:
        """The samples that each position reads, and their weights."""
        return line_weights(samples.position, samples.low, samples.high, derivative)

    def _may_mirror(self, axis: int, side: int) -> bool:
        """Whether a wall's cells lie so that a field could be its own image there."""
        return True

    def _is_half(self, field: str, axis: int) -> bool:
        return axis in half_axes(self._dynamics.places[field])

    def _shift(self, field: str, axis: int) -> float:
        """How far a field's samples lie beyond the nodes, in cells."""
        return 0.5 if self._is_half(field, axis) else 0.0

    def _interpolated(
        self, matrix: Entries, field: str, axis: int, samples: Samples, derivative: int
    ) -> Entries:
        """A matrix with each entry spread along an axis, to read a value or its derivative."""
        grid = self._grid
        index, weights = self._weights(samples, derivative)
        index, signs = fold(grid, axis, index, self._is_half(field, axis), samples.odd)
        weights *= signs * matrix.values[:, None] / grid.spacing[axis] ** derivative
        cells = matrix.columns[:, None] + index * grid.strides[axis]
        rows = np.broadcast_to(matrix.rows[:, None], cells.shape)
        return Entries(rows, cells, weights).where(weights != 0)

    def _volumes(self, field: str, cells: NDArray) -> NDArray:
        """`grid.volumes` in a few cells."""
        grid = self._grid
        volume = np.ones(len(cells))
        for axis in range(grid.ndim):
            volume *= grid.line_volumes(axis, self._is_half(field, axis))[grid.index(cells, axis)]
        return volume

    def _samples(self, field: str, axis: int, nodes: NDArray) -> Samples:
        """How to interpolate at some fractional nodes: through exact mirrors, up to other walls.

        A mirror is exact if all states that cross it ask for the same symmetry of the nodes.
        """
        dynamics = self._dynamics
        half = self._is_half(field, axis)
        crossing = dynamics.differentiated(axis) & set(dynamics.fields) or set(dynamics.forcing)
        last_sample = self._grid.shape[axis] - (2 if half else 1)
        odd = [False, False]
        limits = [-np.inf, np.inf]
        for side, face in enumerate(self._grid.faces.sides[axis]):
            if not isinstance(face, Wall):
                continue
            nodes_are_odd = {
                (dynamics.fields[name] in face.zero) != self._is_half(name, axis)
                for name in crossing
            }
            if len(nodes_are_odd) == 1 and self._may_mirror(axis, side):
                odd[side] = nodes_are_odd.pop() != half
            else:
                limits[side] = last_sample if side else 0
        position = nodes - self._shift(field, axis)
        return Samples(position, limits[0], limits[1], (odd[0], odd[1]))

    def _under_ground(
        self, field: str, axes: tuple[int, ...], nodes: NDArray, across: Entries, samples: Samples
    ) -> Samples:
        """Follow the ground from column to column, at the depth that each point has below it."""
        grid = self._grid
        assert grid.faces.ground is not None
        last = grid.ndim - 1
        buried = is_buried(self._dynamics, grid.faces.ground, field)
        share = self._part.grid.ground.share(self._dynamics.places[field], buried=buried)
        rows_in_air = np.count_nonzero(share < (1 if buried else 0.5), axis=-1, keepdims=True)
        low = self._part.gathered(rows_in_air).ravel()[across.columns // grid.shape[-1]]

        position = samples.position
        # A lateral derivative must be taken at one height.
        if set(axes) <= {last}:
            touching = np.zeros(len(nodes), bool)
            touching[across.rows[position < low + HALF_WIDTH - 1]] = True
            depth = np.maximum(nodes[:, -1] - grid.ground.rows_at(nodes[:, :-1]), 0)
            lateral = [
                grid.index(across.columns, axis) + self._shift(field, axis) for axis in range(last)
            ]
            surface = grid.ground.rows_at(np.transpose(lateral))
            draped = surface + depth[across.rows] - self._shift(field, last)
            position = np.where(touching[across.rows], draped, position)
        return samples._replace(position=np.maximum(position, low - 1.5), low=low)

    def _within_layer(
        self, field: str, nodes: NDArray, across: Entries, samples: Samples
    ) -> Samples:
        """Narrow each column's range to the run of nodes that carry the point's own waves."""
        grid = self._grid
        last = grid.ndim - 1
        waves = self._waves_at(field, nodes)[across.rows]

        # The nodes around each point, down each of its columns.
        offsets = np.arange(-HALF_WIDTH - 2, HALF_WIDTH + 3)
        exact = samples.position[:, None] + self._shift(field, last)
        rows = np.rint(exact).astype(int) + offsets
        cells = across.columns[:, None] + np.clip(rows, 0, grid.shape[-1] - 1)
        same = self._waves_in(cells) == waves[:, None]

        # The run is the one around the nearest such node, if that lies within a cell.
        distance = np.where(same, np.abs(rows - exact), np.inf)
        nearest = distance.argmin(axis=1)[:, None]
        foreign = ~same & (distance.min(axis=1, keepdims=True) <= 1)
        above = foreign & (np.arange(len(offsets)) < nearest)
        below = foreign & (np.arange(len(offsets)) > nearest)
        next_sample = rows if self._is_half(field, last) else rows + 1
        first = np.where(above, next_sample, -np.inf).max(axis=1)
        final = np.where(below, rows - 1, np.inf).min(axis=1)

        low = np.maximum(samples.low, first)
        high = np.maximum(np.minimum(samples.high, final), low)
        return samples._replace(low=low, high=high)

    def _waves_at(self, field: str, nodes: NDArray) -> NDArray:
        """The kinds of wave at some points.

        Right on a contact, motion is read on the side with more of them, as by a geophone on the
        sea floor, and any other field on the side with fewer.
        """
        last_node = np.array(self._grid.shape) - 1
        nudge = np.zeros(self._grid.ndim)
        nudge[-1] = 1e-6
        sides = []
        for nudged in (nodes - nudge, nodes + nudge):
            index = np.clip(np.rint(nudged), 0, last_node).astype(int)
            sides.append(self._waves_in(index @ self._grid.strides))
        return np.maximum(*sides) if field in self._motion else np.minimum(*sides)

    def _waves_in(self, cells: NDArray) -> NDArray:
        """The kinds of wave in some numbered cells."""
        assert self._waves is not None
        waves = self._waves.ravel()
        local = cells - self._part.first_cell
        return self._part.from_owners(self._grid.index(cells, 0), lambda mine: waves[local[mine]])


def _picking(cells: NDArray) -> Entries:
    """The matrix whose rows read one cell each."""
    return Entries(np.arange(len(cells)), cells, np.ones(len(cells)))


def _shared_reads(across: Entries, samples: Samples) -> tuple[Entries, NDArray, Samples]:
    """Merge the entries that read one column in one way.

    Returns the matrix from the distinct reads to the points, and each read's column and samples.
    """
    keys = np.array(
        np.broadcast_arrays(across.columns, samples.position, samples.low, samples.high)
    )
    order = np.lexsort(keys)
    keys = keys[:, order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    columns, position, low, high = keys[:, is_new]
    merged = across.where(order)._replace(columns=np.cumsum(is_new) - 1)
    return merged, columns.astype(np.int64), Samples(position, low, high, samples.odd)
