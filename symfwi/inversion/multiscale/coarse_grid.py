"""A coarser grid over a model, and the linear map of the parameters onto it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.cells.grid import lateral_part
from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.grid import Grid
from symfwi.discrete.matrices import along_axes
from symfwi.symbolic.medium import Medium

# How many more cells than the fewest are tried along an axis, to put a contact in its place.
_SPARE = 0.2


class Restriction:
    """Averages parameters over coarse cells that span the same extent.

    Cells are of one kind if the same parameters are zero in them, like vs in water. A coarse cell
    averages only cells of the kind at its centre, so that water stays water and rock stays rock.
    """

    def __init__(self, model: Model, grid: Grid, shape: tuple[int, ...]) -> None:
        self._fine = model
        self._cells = grid.model_cells
        self.shape = shape
        self.spacing = [
            step * (fine - 1) / (coarse - 1)
            for step, fine, coarse in zip(model.spacing, model.shape, shape)
        ]
        self._hats = [_hats(fine, coarse) for fine, coarse in zip(model.shape, shape)]
        kinds = _kinds(model, grid)
        at_centres = kinds[np.ix_(*map(_nearest, shape, model.shape))]
        # For each kind its fine cells, and the factors that turn their sums into coarse means.
        self._by_kind = []
        for kind in np.unique(at_centres):
            members = kinds == kind
            factors = (at_centres == kind) / np.maximum(self._sums(members), 1e-30)
            self._by_kind.append((members, factors))
        self._elevation = model.elevation
        if model.elevation is not None:
            self._elevation = self._sums(model.elevation) / self._sums(np.ones(model.shape[:-1]))

    def __call__(self, values: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """The coarse arrays. A parameter that is one number stays so."""
        return {name: self._means(array) if array.ndim else array for name, array in values.items()}

    def transposed(self, values: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """The transpose of a call."""
        return {
            name: self._transposed_means(array) if array.ndim else array
            for name, array in values.items()
        }

    def model(self, fine: Model) -> Model:
        return Model(
            self(fine), self.spacing, fine.origin, shape=self.shape, elevation=self._elevation
        )

    def positions(self, points: NDArray, coarse: Model) -> NDArray:
        """The points, at the same depth below the coarse grid's smoother ground."""
        if coarse.elevation is None:
            return points
        lateral = lateral_part(points)
        moved = coarse.drape(lateral, points[:, -1] - self._fine.drape(lateral)[:, -1])
        moved[:, -1] = np.minimum(moved[:, -1], coarse.coordinates[-1][-1])
        return moved

    def _means(self, fine: NDArray) -> NDArray:
        filled = self._cells.fill_air(fine)
        coarse = np.zeros(self.shape)
        for members, factors in self._by_kind:
            coarse += factors * self._sums(filled * members)
        return coarse

    def _transposed_means(self, coarse: NDArray) -> NDArray:
        interpolations = [hats.T for hats in self._hats]
        fine = np.zeros(self._fine.shape)
        for members, factors in self._by_kind:
            fine += members * along_axes(interpolations, factors * coarse)
        return self._cells.drain_air(fine)

    def _sums(self, fine: NDArray) -> NDArray:
        """The sums under a hat function around each coarse point."""
        return along_axes(self._hats[: fine.ndim], fine)


def coarse_shape(medium: Medium, grid: Grid, survey: Survey, spacing: float) -> tuple[int, ...]:
    """Few cells, no wider than `spacing`, that keep contacts near their places.

    The scheme has a low order at a contact or a wall, and waves that run along one die away quickly
    across it. Cells are half as wide in that direction.
    """
    model = medium.model
    kinds = _kinds(model, grid)
    contacts = [np.count_nonzero(np.diff(kinds, axis=axis)) for axis in range(model.ndim)]
    stations = _stations(model, survey)
    shape = []
    for axis, (count, step) in enumerate(zip(model.shape, model.spacing)):
        crosses_contacts = 2 * contacts[axis] > max(contacts)
        refinement = 2 if crosses_contacts or _has_surface_waves(medium, grid, axis) else 1
        fewest = max(math.ceil(refinement * (count - 1) * step / spacing) + 1, 2 * grid.radius + 6)
        if fewest >= count or axis in grid.faces.periodic:
            shape.append(count)
        elif not kinds.any():
            shape.append(fewest)
        else:
            most = min(math.ceil((1 + _SPARE) * fewest), count)
            harm = partial(_changes_of_kind, kinds, stations, axis)
            shape.append(min(range(fewest, most + 1), key=harm))
    return tuple(shape)


def _stations(model: Model, survey: Survey) -> NDArray:
    """The positions of all receivers and sources, in cells from the model's origin."""
    receivers: dict[int, NDArray] = {}
    sources = []
    for shot in survey:
        receivers |= {id(group): group.positions for group in shot.receivers}
        sources += [source.position for source in shot.sources]
    positions = np.vstack([*receivers.values(), *sources])
    return np.clip((positions - model.origin) / model.spacing, 0, np.array(model.shape) - 1)


def _has_surface_waves(medium: Medium, grid: Grid, axis: int) -> bool:
    """Whether a wall lies across an axis, and there are two kinds of wave to couple along it."""
    faces: list[object] = list(grid.faces.sides[axis])
    if axis == medium.model.ndim - 1:
        faces.append(grid.faces.ground)
    return len(medium.system.analysis.waves.squares[axis]) > 1 and Wall in map(type, faces)


def _changes_of_kind(kinds: NDArray, stations: NDArray, axis: int, count: int) -> tuple[int, int]:
    """How many stations, and how many cells, change their kind with `count` cells on an axis."""
    fine_count = kinds.shape[axis]
    centres = _nearest(count, fine_count)
    cells = list(np.rint(stations).astype(int).T)
    coarse_index = np.rint(stations[:, axis] * (count - 1) / (fine_count - 1)).astype(int)
    moved = cells.copy()
    moved[axis] = centres[coarse_index]
    coarsened = kinds.take(centres[_nearest(fine_count, count)], axis)
    return np.sum(kinds[tuple(moved)] != kinds[tuple(cells)]), np.sum(coarsened != kinds)


def _kinds(model: Model, grid: Grid) -> NDArray:
    """A code for each cell, with a bit for each parameter that is zero in it."""
    codes = np.zeros(model.shape, np.int32)
    for array in model.values():
        if array.any():
            codes = 2 * codes + (grid.model_cells.fill_air(array) == 0)
    return codes


def _nearest(count: int, other: int) -> NDArray:
    """For each of `count` points over an extent, the nearest of `other` points over the same."""
    return np.rint(np.linspace(0, other - 1, count)).astype(int)


def _hats(fine: int, coarse: int) -> sparse.csr_array:
    """The transpose of linear interpolation from the coarse points to the fine ones."""
    position = np.linspace(0, coarse - 1, fine)
    columns = np.arange(fine)
    left = np.minimum(position.astype(int), coarse - 2)
    entries = np.r_[left + 1 - position, position - left]
    return sparse.csr_array(
        (entries, (np.r_[left, left + 1], np.r_[columns, columns])), shape=(coarse, fine)
    )
