"""Topography, by cut cells.

A cell that the ground cuts keeps its wave speeds, and has its mass and its stiffness scaled by its
share of rock. Means of that share then place the free surface within the cell, where a
staircase of whole cells would load it with half a cell of dead mass.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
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
from symfwi.symbolic.staggering import NODE, Place, half_axes, moved

# A thinner sliver of rock counts as air.
_SLIVER = 0.02
# More lets surface waves on a slope keep their speed better, but starts to shorten the time step.
_GRIP = 4.0


class Ground:
    """The ground of a grid. Arrays cover its top rows only, down to where all is rock."""

    def __init__(self, grid: Grid, surface: NDArray) -> None:
        self.grid, self.surface = grid, surface
        rows = np.arange(min(int(self.surface.max()) + 3 * grid.radius + 4, grid.shape[-1]))
        columns = np.indices(self.surface.shape, float)
        spread = list(itertools.product([-0.375, -0.125, 0.125, 0.375], repeat=grid.ndim - 1))
        share = np.zeros((*self.surface.shape, len(rows)))
        for shift in spread:
            top = self.rows_at(np.moveaxis(columns, 0, -1) + shift)
            share += np.clip(rows + 0.5 - top[..., None], 0, 1) / len(spread)
        self._share = np.where(share < _SLIVER, 0.0, np.round(share, 12))

    def rows_at(self, lateral: NDArray) -> NDArray:
        """The fractional row of the ground, at lateral positions in cells, indexed [..., axis]."""
        mode = "grid-wrap" if len(self.grid.faces.periodic) == self.grid.ndim - 1 else "nearest"
        return map_coordinates(self.surface, np.moveaxis(lateral, -1, 0), order=1, mode=mode)

    def share(self, place: Place, *, buried: bool) -> NDArray:
        """The share of rock at a place.

        A buried value between the nodes ties its neighbours together, so its share is also held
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
        return np.pad(top, [*[(0, 0)] * (top.ndim - 1), (0, below)], constant_values=1)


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
            share = 1.0 * (share > 0)
        elif not self.buried:
            share = np.divide(1, share, out=np.zeros_like(share), where=share > 0)
        return grid.ground.completed(share)


@dataclass(frozen=True)
class Cut:
    """What the ground adds to a first derivative of a value at a place.

    A staggered derivative is a two-point difference times a polynomial in the three-point
    curvature. Taking that curvature among whole buried cells alone keeps the energy, leaves
    a body that moves as one free of strain, and keeps wide taps away from light cells.
    """

    axis: int
    place: Place
    buried: bool
    odd: tuple[bool, bool]

    def entries(self, grid: Any) -> Entries:
        axis, from_half = self.axis, self.axis in half_axes(self.place)
        inner = self.place if self.buried else moved(self.place, [axis])
        half = axis in half_axes(inner)
        odd = self.odd if self.buried else (not self.odd[0], not self.odd[1])
        share = grid.ground.share(inner, buried=True)
        band, two_point = share.shape, stencils.weights(1, grid.spacing)
        two_point[f"curvature {axis}"] = (-2.0, 1.0)

        def lifted(mirror: Mirror) -> sparse.csr_array:
            line = mirror.matrix(grid, two_point)[: band[axis], : band[axis]]
            before, after = (
                sparse.eye_array(int(np.prod(n))) for n in (band[:axis], band[axis + 1 :])
            )
            return sparse.csr_array(sparse.kron(sparse.kron(before, line), after))

        step = stencils.difference(1, axis, from_half)
        difference = lifted(Mirror(step, from_half, not from_half, self.odd))
        plain = lifted(Mirror(stencils.curvature(1, axis), half, half, odd))
        whole, alive = (sparse.diags_array(1.0 * mask.ravel()) for mask in (share == 1, share > 0))
        missing = (plain - sparse.diags_array(plain.diagonal())) @ (1 - whole.diagonal())
        cut = whole @ (plain + sparse.diags_array(missing)) @ whole

        change, powers = sparse.csr_array(plain.shape), (sparse.eye_array(share.size),) * 2
        for q in stencils.correction_series(grid.radius)[1:]:
            powers = (cut @ powers[0], plain @ powers[1])
            change = change + q * (powers[0] - powers[1])
        # The polynomial acts on the buried side: on the operand, or on its derivative.
        result = sparse.coo_array(
            difference @ change @ alive if self.buried else alive @ change @ difference
        )
        rows, columns = (
            np.ravel_multi_index(np.unravel_index(k, band), grid.shape) for k in result.coords
        )
        return Entries(np.asarray(rows), np.asarray(columns), result.data).where(
            np.abs(result.data) > 1e-14
        )

    def growth(self, grid: Grid, entries: Entries) -> Callable[[NDArray], NDArray]:
        """What these entries add to the absolute values of the difference's weights."""
        stencil = stencils.difference(grid.radius, self.axis, self.axis in half_axes(self.place))
        size = grid.shape[self.axis]
        distance = grid.index(entries.columns, self.axis) - grid.index(entries.rows, self.axis)
        row = np.pad(stencils.kernel(stencil, grid.weights), (0, size))
        plain = row[(distance + grid.radius) % size]
        change = np.abs(plain + entries.values) - np.abs(plain)
        matrix = sparse.coo_array((change, entries[:2]), shape=(np.prod(grid.shape),) * 2)
        return lambda array: (matrix @ array.ravel()).reshape(grid.shape)


def is_buried(dynamics: Dynamics, ground: Wall, name: str) -> bool:
    """Whether a value lives only where all nodes around it are rock, as a stress does.

    The other values, such as velocities, also live on the ground, with a share of a cell's mass.
    """
    if name in dynamics.like:
        return is_odd(dynamics, name, -2, ground)
    derivatives = set(dynamics.rate_of.values())
    if name in dynamics.rate_of or name in derivatives or dynamics.fields[name] in ground.zero:
        return dynamics.fields[name] in ground.zero
    vanishing = [dynamics.rate_of.get(field, field) for field in ground.zero]
    return dynamics.stages[name] in {dynamics.stages[state] for state in vanishing}
