"""A coarser grid over a model, and the linear map of the parameters onto it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce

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
        self._fine, self._grid, self.shape = model, grid, shape
        self.spacing = [h * (n - 1) / (m - 1) for h, n, m in zip(model.spacing, model.shape, shape)]
        self._hats = [_hats(n, m) for n, m in zip(model.shape, shape)]
        kinds = _kinds(model, grid)
        centres = kinds[np.ix_(*map(_nearest, shape, model.shape))]
        self._parts = [
            (kinds == kind, (centres == kind) / np.maximum(self._sum(kinds == kind), 1e-30))
            for kind in np.unique(centres)
        ]
        self._elevation = model.elevation
        if model.elevation is not None:
            self._elevation = self._sum(model.elevation) / self._sum(np.ones(model.shape[:-1]))

    def __call__(self, values: Mapping[str, NDArray]) -> dict[str, NDArray]:
        return {
            name: sum(
                share * self._sum(self._grid.model_cells.fill_air(array) * cells)
                for cells, share in self._parts
            )  # type: ignore[misc]
            if array.ndim
            else array
            for name, array in values.items()
        }

    def transposed(self, values: Mapping[str, NDArray]) -> dict[str, NDArray]:
        return {
            name: self._grid.model_cells.drain_air(
                sum(cells * self._sum(share * array, back=True) for cells, share in self._parts)  # type: ignore[arg-type]
            )
            if array.ndim
            else array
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

    def _sum(self, array: NDArray, *, back: bool = False) -> NDArray:
        return along_axes([h.T if back else h for h in self._hats[: array.ndim]], array)


def coarse_shape(medium: Medium, grid: Grid, survey: Survey, spacing: float) -> tuple[int, ...]:
    """Few cells, no wider than `spacing`, that keep contacts near their places.

    The scheme has a low order at a contact or a wall, and waves that run along one die away quickly
    across it. Cells are half as wide in that direction.
    """
    model = medium.model
    kinds = _kinds(model, grid)
    contacts = [np.count_nonzero(np.diff(kinds, axis=axis)) for axis in range(model.ndim)]
    groups = {id(g): g.positions for shot in survey for g in shot.receivers}
    points = np.vstack([*groups.values(), *(s.position for shot in survey for s in shot.sources)])
    points = np.clip((points - model.origin) / model.spacing, 0, np.array(model.shape) - 1)
    cells, shape = list(np.rint(points).astype(int).T), []
    for axis, (n, h) in enumerate(zip(model.shape, model.spacing)):
        ends = *grid.faces.sides[axis], grid.faces.ground if axis == model.ndim - 1 else None
        guided = len(medium.system.analysis.waves.squares[axis]) > 1
        across = 2 * contacts[axis] > max(contacts) or (guided and Wall in map(type, ends))
        fewest = max(math.ceil((1 + across) * (n - 1) * h / spacing) + 1, 2 * grid.radius + 6)
        if fewest >= n or axis in grid.faces.periodic:
            shape.append(n)
            continue

        def harm(count: int, axis: int = axis, n: int = n) -> tuple[int, int]:
            """The points and the cells that would change their kind."""
            centres = _nearest(count, n)
            seen = centres[np.rint(points[:, axis] * (count - 1) / (n - 1)).astype(int)]
            at_points = kinds[(*cells[:axis], seen, *cells[axis + 1 :])] != kinds[tuple(cells)]
            return at_points.sum(), np.sum(kinds.take(centres[_nearest(n, count)], axis) != kinds)

        counts = range(fewest, min(math.ceil((1 + _SPARE) * fewest), n) + 1)
        shape.append(min(counts, key=harm) if kinds.any() else fewest)
    return tuple(shape)


def _kinds(model: Model, grid: Grid) -> NDArray:
    zeros = (grid.model_cells.fill_air(array) == 0 for array in model.values() if array.any())
    return reduce(lambda code, zero: 2 * code + zero, zeros, np.zeros(model.shape, np.int32))


def _nearest(count: int, other: int) -> NDArray:
    """For each of `count` points over an extent, the nearest of `other` points over the same."""
    return np.rint(np.linspace(0, other - 1, count)).astype(int)


def _hats(fine: int, coarse: int) -> sparse.csr_array:
    """The transpose of linear interpolation from the coarse points to the fine ones."""
    position, columns = np.linspace(0, coarse - 1, fine), np.arange(fine)
    left = np.minimum(position.astype(int), coarse - 2)
    entries = np.r_[left + 1 - position, position - left]
    return sparse.csr_array(
        (entries, (np.r_[left, left + 1], np.r_[columns, columns])), shape=(coarse, fine)
    )
