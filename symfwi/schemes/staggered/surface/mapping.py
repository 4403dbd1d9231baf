"""Rows that follow the ground.

The grid's coordinates are x, y and the depth η below the ground, and a point's true depth is

    z = h(η) + g(x, y, η)

At η = 0, g is the ground. Below, it diffuses sideways, ∂g/∂η = β ∇²g, so that its roughness fades
from the rows while its slopes stay. Under a plane, cells are only sheared and keep their size.
h(η) is η itself, unless the rows are to grow with depth.
Lengths in this file are in cells, each along its own axis.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.discrete import stencils
from symfwi.discrete.step import Stencil
from symfwi.symbolic.structure.staggering import Place, half_axes, moved

# β at the most, and by how much the diffusion may change the height of a cell.
_DIFFUSION, _MOST_STRETCH = 0.25, 0.3
# The cells by which arrays are continued beyond the grid, for stencils and splines.
_HALO = 10
# The columns over which the slope at the model's edge is taken.
_EDGE = 2
# Rows that grow do so by at most this fraction from one to the next, which reflects next to
# nothing.
_GROWTH = 0.15


def row_heights(rows: NDArray, stretch: float) -> NDArray:
    """dh/dη at some η. It rises smoothly from 1 at the ground to `stretch`."""
    if stretch == 1:
        return np.ones(len(rows))
    # The steepest slope of tanh² is 0.77.
    scale = 0.77 * np.log(stretch) / _GROWTH
    return stretch ** (np.tanh(rows / scale) ** 2)


def row_depths(count: int, stretch: float) -> NDArray:
    """h at η = 0, 1/2, 1 and so on, for a count of rows."""
    middles = row_heights(np.arange(2 * count - 1) / 2 + 0.25, stretch)
    return np.r_[0, np.cumsum(middles / 2)]


class DepthMap:
    """The row of the model's own grid, as a fractional number, at each point of a mapped grid.

    Args:
        ground: That row at the top of each of the grid's columns.
        rows: The number of the grid's rows.
        periodic: The axes that wrap around.
        radius: How far the grid's stencils reach.
        floor: The row that the grid's last one must lie on, if the bottom is a wall.
        stretch: The height that the deep rows come to.
        columns: Those of the first axis that are kept.

    Attributes:
        nodes: The map on the nodes.
    """

    def __init__(
        self,
        ground: NDArray,
        rows: int,
        periodic: Collection[int],
        radius: int,
        floor: int | None,
        stretch: float = 1.0,
        columns: slice = slice(None),
    ) -> None:
        self._periodic = periodic
        self._radius = radius
        self._weights = stencils.weights(radius, (1.0,) * ground.ndim)
        roughest = np.abs(self._laplacian(ground)).max()
        diffusion = min(_DIFFUSION, _MOST_STRETCH / roughest) if roughest else 0.0

        # In steps of half a row, which gives the half points too.
        self._depths = np.empty((*ground[columns].shape, 2 * rows))
        self._stretches = np.empty_like(self._depths)
        level = ground
        for half_row in range(2 * rows):
            change = diffusion * self._laplacian(level)
            self._depths[..., half_row] = level[columns]
            self._stretches[..., half_row] = change[columns]
            level = level + change / 2
        depth = np.arange(2 * rows) / 2
        self._depths += row_depths(rows, stretch)
        self._stretches += row_heights(depth, stretch)
        if floor is not None:
            tilt = (floor - self._depths[..., -2:-1]) / (rows - 1)
            self._depths += tilt * depth
            self._stretches += tilt
        self.nodes = self._depths[..., ::2]

    def depth(self, place: Place) -> NDArray:
        """The map at a place."""
        return self._at(self._depths, place)

    def stretch(self, place: Place) -> NDArray:
        """∂z/∂η at a place, which is the volume of its cells against those of the model."""
        return self._at(self._stretches, place)

    def slope(self, axis: int, place: Place) -> NDArray:
        """∂z/∂x or ∂z/∂y at a place, by the grid's own stencil."""
        source = moved(place, [axis])
        stencil = stencils.difference(self._radius, axis, axis in half_axes(source))
        return self._applied(stencil, self._at(self._depths, source))

    @cached_property
    def row_at(self) -> Callable[[NDArray], NDArray]:
        """Gives the η of points that are indexed (point, axis), with z as their last coordinate.

        It holds a spline through the nodes, and nothing else of the map.
        """
        values = self.nodes
        for axis in range(values.ndim):
            values = self._continued(values, axis, _HALO)
        return partial(_inverse, ndimage.spline_filter(values, mode="nearest"))

    def _at(self, fine: NDArray, place: Place) -> NDArray:
        """Values on the columns' nodes and half points, at a place."""
        vertical = fine.ndim - 1
        values = fine[..., int(vertical in half_axes(place)) :: 2]
        for axis in set(half_axes(place)) - {vertical}:
            values = self._applied(stencils.midpoint(self._radius, axis, False), values)
        return values

    def _applied(self, stencil: Stencil, values: NDArray) -> NDArray:
        weights = stencils.kernel(stencil, self._weights)
        continued = self._continued(values, stencil.axis, _HALO)
        whole = ndimage.correlate1d(continued, weights, stencil.axis)
        return np.take(whole, _HALO + np.arange(values.shape[stencil.axis]), stencil.axis)

    def _laplacian(self, level: NDArray) -> NDArray:
        """∇²g. At an open end the slope goes on, and there is no curvature."""
        total = np.zeros(level.shape)
        for axis in range(level.ndim):
            if axis in self._periodic:
                total += np.roll(level, 1, axis) - 2 * level + np.roll(level, -1, axis)
            else:
                total.swapaxes(0, axis)[1:-1] += np.diff(level.swapaxes(0, axis), 2, axis=0)
        return total

    def _continued(self, values: NDArray, axis: int, cells: int) -> NDArray:
        """Values with more cells at both ends of an axis, into which their slope goes on."""
        widths = [(cells, cells) if other == axis else (0, 0) for other in range(values.ndim)]
        if axis in self._periodic:
            return np.pad(values, widths, "wrap")
        return np.pad(values, widths, "reflect", reflect_type="odd")


def _inverse(spline: NDArray, points: NDArray) -> NDArray:
    """The η at which a spline of z, with its halo, has the depths of some points."""
    lateral = points.T[:-1] + _HALO
    depth = points[:, -1]

    def depth_at(row: NDArray) -> NDArray:
        index = [*lateral, row + _HALO]
        return ndimage.map_coordinates(spline, index, mode="nearest", prefilter=False)

    row = np.zeros(len(points))
    # Newton's method. The map is nearly linear in η.
    for _ in range(6):
        here, below = depth_at(row), depth_at(row + 0.01)
        row = row + 0.01 * (depth - here) / (below - here)
        row = np.clip(row, 1 - _HALO, spline.shape[-1] - _HALO - 2)
    return row


def continued_ground(ground: NDArray, margins: Sequence[tuple[int, int]]) -> NDArray:
    """The ground with the columns of the absorbing layers, across which its slope fades to zero.

    A kink at the model's edge would reflect surface waves before the layer can absorb them.
    """
    for axis, (before, after) in enumerate(margins):
        columns = np.moveaxis(ground, axis, 0)
        left = _beyond(columns[::-1], before)[::-1]
        right = _beyond(columns, after)
        ground = np.moveaxis(np.concatenate([left, columns, right]), 0, axis)
    return ground


def _beyond(columns: NDArray, count: int) -> NDArray:
    """Some more columns after the last one."""
    span = min(_EDGE, len(columns) - 1)
    slope = (columns[-1] - columns[-1 - span]) / span
    depth = (np.arange(count) + 0.5) / max(count, 1)
    # The bend reflects too, so it comes late, where little is left to reflect.
    fading = np.cos(np.pi / 2 * depth**2) ** 2
    return columns[-1] + np.multiply.outer(np.cumsum(fading), slope)
