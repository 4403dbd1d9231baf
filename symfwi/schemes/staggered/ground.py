"""Topography, by cut cells.

A cell that the ground cuts keeps its wave speeds, and has its mass and its stiffness scaled by its
share of rock. Means of that share then place the free surface within the cell, where a
staircase of whole cells would load it with half a cell of dead mass.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import map_coordinates

from symfwi.discrete import stencils
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import Grid, following
from symfwi.discrete.matrices import Entries
from symfwi.schemes.differences.blocks import Dynamics
from symfwi.schemes.differences.mirror import Mirror
from symfwi.schemes.differences.symmetry import is_odd
from symfwi.symbolic.structure.staggering import NODE, Place, half_axes, moved

# A thinner sliver of rock counts as air.
_SLIVER = 0.02
# A buried value has at most this multiple of its lightest neighbour's fraction of rock. More lets
# surface waves on a slope keep their speed better, but starts to shorten the time step.
_GRIP = 4.0
# Where the ground is sampled within a cell, along each lateral axis.
_SAMPLES = (-0.375, -0.125, 0.125, 0.375)


def rows_near_ground(deepest: int, radius: int) -> int:
    """How many top rows of a grid feel a ground that reaches down to the row `deepest`."""
    return deepest + 3 * radius + 4


class Ground:
    """The ground of a grid. Arrays cover its top rows only, down to where all is rock.

    Attributes:
        grid: The grid.
        surface: The ground in each column, as a fractional row.
    """

    def __init__(self, grid: Grid, surface: NDArray) -> None:
        self.grid = grid
        self.surface = surface

    @cached_property
    def _share(self) -> NDArray:
        """The fraction of rock on the nodes."""
        grid, surface = self.grid, self.surface
        depth = rows_near_ground(int(surface.max()), grid.radius)
        rows = np.arange(min(depth, grid.shape[-1]))
        columns = np.moveaxis(np.indices(surface.shape, float), 0, -1)
        shifts = list(itertools.product(_SAMPLES, repeat=grid.ndim - 1))
        share = np.zeros((*surface.shape, len(rows)))
        for shift in shifts:
            top = self.rows_at(columns + shift)
            share += np.clip(rows + 0.5 - top[..., None], 0, 1) / len(shifts)
        return np.where(share < _SLIVER, 0.0, np.round(share, 12))

    def rows_at(self, lateral: NDArray) -> NDArray:
        """The fractional row of the ground, at lateral positions in cells, indexed [..., axis]."""
        mode = "grid-wrap" if len(self.grid.faces.periodic) == self.grid.ndim - 1 else "nearest"
        return map_coordinates(self.surface, np.moveaxis(lateral, -1, 0), order=1, mode=mode)

    def share(self, place: Place, *, buried: bool) -> NDArray:
        """The fraction of rock at a place.

        A buried value between the nodes ties its neighbours together, so its fraction is also held
        to a multiple of the lightest of them. Otherwise it would shake that one too fast.
        """
        if place == NODE:
            return self._share
        limit = np.inf
        for axis in half_axes(place):
            here = self.share(moved(place, [axis]), buried=False)
            there = following(here, axis, self.grid.faces.periodic)
            limit = np.minimum(limit, _GRIP * np.minimum(here, there))
        mean = 0.5 * (here + there)
        return np.minimum(mean, limit) if buried else mean

    def completed(self, top: NDArray) -> NDArray:
        """An array of the top rows, with ones below them."""
        below = self.grid.shape[-1] - top.shape[-1]
        lateral = [(0, 0)] * (top.ndim - 1)
        return np.pad(top, [*lateral, (0, below)], constant_values=1)


@dataclass(frozen=True)
class Mask:
    """The factor that keeps a value at a place out of the air.

    If `weighted`, it scales a buried value's stiffness, or any other's mobility, in cut cells.
    """

    place: Place
    buried: bool
    weighted: bool

    def values(self, grid: Any) -> NDArray:
        share = grid.ground.share(self.place, buried=self.buried)
        if not self.weighted:
            share = np.where(share > 0, 1.0, 0.0)
        elif not self.buried:
            share = np.divide(1, share, out=np.zeros_like(share), where=share > 0)
        return grid.ground.completed(share)


@dataclass(frozen=True)
class Cut:
    """What the ground adds to a first derivative of a value at a place.

    A staggered derivative is the two-point difference δ times a polynomial in the three-point
    curvature L:

        D = δ (1 - L / 24 + 3 L² / 640 - ...)

    Taking that curvature among whole buried cells alone keeps the energy, leaves a body that moves
    as one free of strain, and keeps wide taps away from light cells.

    Attributes:
        axis: The axis of the derivative.
        place: Where the value lies.
        buried: Whether the value is buried. If not, its derivative is.
        odd: Whether the value changes sign in the low and in the high face of the axis.
    """

    axis: int
    place: Place
    buried: bool
    odd: tuple[bool, bool]

    def entries(self, grid: Any) -> Entries:
        axis = self.axis
        # The polynomial acts on the buried side: on the operand, or on its derivative.
        if self.buried:
            buried_place = self.place
            odd = self.odd
        else:
            buried_place = moved(self.place, [axis])
            odd = (not self.odd[0], not self.odd[1])
        share = grid.ground.share(buried_place, buried=True)

        from_half = axis in half_axes(self.place)
        two_point = Mirror(
            stencils.difference(1, axis, from_half), from_half, not from_half, self.odd
        )
        half = axis in half_axes(buried_place)
        three_point = Mirror(stencils.curvature(1, axis), half, half, odd)
        difference = _on_top_rows(grid, two_point, share.shape)
        curvature = _on_top_rows(grid, three_point, share.shape)

        change = _polynomial_change(curvature, _selection(share == 1), grid.radius)
        rock = _selection(share > 0)
        if self.buried:
            matrix = sparse.coo_array(difference @ change @ rock)
        else:
            matrix = sparse.coo_array(rock @ change @ difference)

        def in_grid(cells: NDArray) -> NDArray:
            return np.asarray(
                np.ravel_multi_index(np.unravel_index(cells, share.shape), grid.shape)
            )

        entries = Entries(in_grid(matrix.row), in_grid(matrix.col), matrix.data)
        return entries.where(np.abs(matrix.data) > 1e-14)

    def growth(self, grid: Grid, entries: Entries) -> Callable[[NDArray], NDArray]:
        """What these entries add to the absolute values of the difference's weights."""
        stencil = stencils.difference(grid.radius, self.axis, self.axis in half_axes(self.place))
        size = grid.shape[self.axis]
        distance = grid.index(entries.columns, self.axis) - grid.index(entries.rows, self.axis)
        row = np.pad(stencils.kernel(stencil, grid.weights), (0, size))
        plain = row[(distance + grid.radius) % size]
        change = np.abs(plain + entries.values) - np.abs(plain)
        cells = np.prod(grid.shape)
        matrix = sparse.coo_array((change, (entries.rows, entries.columns)), shape=(cells, cells))
        return lambda array: (matrix @ array.ravel()).reshape(grid.shape)


def _on_top_rows(grid: Grid, mirror: Mirror, shape: tuple[int, ...]) -> sparse.csr_array:
    """A stencil of radius 1 with its walls, as a matrix on the top rows, which have this shape."""
    axis = mirror.stencil.axis
    weights = {**stencils.weights(1, grid.spacing), f"curvature {axis}": (-2.0, 1.0)}
    line = mirror.matrix(grid, weights)[: shape[axis], : shape[axis]]
    before = sparse.eye_array(math.prod(shape[:axis]))
    after = sparse.eye_array(math.prod(shape[axis + 1 :]))
    return sparse.csr_array(sparse.kron(sparse.kron(before, line), after))


def _selection(chosen: NDArray) -> sparse.dia_array:
    """The diagonal matrix that keeps some cells, and makes the others zero."""
    return sparse.diags_array(chosen.ravel().astype(float))


def _polynomial_change(
    curvature: sparse.csr_array, whole: sparse.dia_array, radius: int
) -> sparse.csr_array:
    """How the polynomial in the curvature changes when that is taken among `whole` cells alone."""
    # A neighbour that is not whole counts as equal to the cell itself.
    neighbours = curvature - sparse.diags_array(curvature.diagonal())
    missing = neighbours @ (1 - whole.diagonal())
    cut = whole @ (curvature + sparse.diags_array(missing)) @ whole

    change = sparse.csr_array(curvature.shape)
    cut_power = plain_power = sparse.eye_array(curvature.shape[0])
    for coefficient in stencils.correction_series(radius)[1:]:
        cut_power = cut @ cut_power
        plain_power = curvature @ plain_power
        change = change + coefficient * (cut_power - plain_power)
    return change


def is_buried(dynamics: Dynamics, ground: Wall, name: str) -> bool:
    """Whether a value lives only where all nodes around it are rock, as a stress does.

    The other values, such as velocities, also live on the ground, with a fraction of a cell's mass.
    """
    if name in dynamics.like:
        return is_odd(dynamics, name, -2, ground)
    derivatives = set(dynamics.rate_of.values())
    if name in dynamics.rate_of or name in derivatives or dynamics.fields[name] in ground.zero:
        return dynamics.fields[name] in ground.zero
    vanishing = [dynamics.rate_of.get(field, field) for field in ground.zero]
    return dynamics.stages[name] in {dynamics.stages[state] for state in vanishing}
