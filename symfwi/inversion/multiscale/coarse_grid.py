"""A coarser grid over a model, and the linear map of the parameters onto it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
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
from symfwi.discrete.regridding import KindwiseMeans, kinds_of
from symfwi.errors import ModelError
from symfwi.symbolic.medium import Medium

Arrays = Mapping[str, NDArray]
# How many more cells than the fewest are tried along an axis, to put a contact in its place.
_SPARE = 0.2
# The coarse cells that a windowed sinc reaches to each side.
_LOBES = 4
# Its weights have both signs, so those of a thin body may cancel. They count as this much or more.
_LEAST_SHARE = 0.4
# How many broken conditions are mended in a coarse model.
_REPAIRS = 8


class Restriction:
    """Takes the models of a stage to coarse cells that span the same extent.

    The stage's first model is averaged under hat functions, which keep it physical. A change of it
    passes a windowed sinc. Hats would weaken the short wavelengths that reflect the band, and an
    inversion would make up for that by overshooting them.

    Cells are of one kind if the same parameters are zero in them, like vs in water. A coarse cell
    averages only cells of the kind at its centre, so that water stays water and rock stays rock.

    Args:
        medium: The stage's first model, with its system.
        grid: The grid of that model.
        shape: The number of coarse cells along each axis.
        sharp: False takes changes under the hats too, as the first release did.
    """

    def __init__(self, medium: Medium, grid: Grid, shape: tuple[int, ...], *, sharp: bool) -> None:
        model = self._fine = medium.model
        self._system = medium.system
        self.shape = shape
        self.spacing = [
            step * (fine - 1) / (coarse - 1)
            for step, fine, coarse in zip(model.spacing, model.shape, shape)
        ]
        self._cells = grid.model_cells
        kinds = _kinds(model, grid)
        nearest = list(map(_nearest, shape, model.shape))
        hats = list(map(_hats, model.shape, shape))
        self._smooth = self._sharp = KindwiseMeans(kinds, hats, nearest)
        if sharp and shape != model.shape:
            sincs = list(map(_sincs, model.shape, shape))
            self._sharp = KindwiseMeans(kinds, sincs, nearest, least=_LEAST_SHARE)
        self._first = self._means(model)
        self._elevation = model.elevation
        if model.elevation is not None:
            sums = partial(along_axes, hats[:-1])
            self._elevation = sums(model.elevation) / sums(np.ones(model.shape[:-1]))

    def __call__(self, change: Arrays) -> dict[str, NDArray]:
        """The change of the coarse model."""
        return _linear(lambda fine: self._sharp(self._cells.fill_air(fine)), change)

    def transposed(self, values: Arrays) -> dict[str, NDArray]:
        """The transpose of a call."""
        return _linear(lambda array: self._cells.drain_air(self._sharp.transposed(array)), values)

    def model(self, fine: Model) -> Model:
        """The coarse model. Cells that the sinc's ripples would make unphysical take the hats."""
        if self._sharp is self._smooth:
            return self._with(self._means(fine))
        change = self({name: fine[name] - self._fine[name] for name in fine})
        coarse = self._with({name: self._first[name] + change[name] for name in fine})
        for _ in range(_REPAIRS):
            try:
                Medium(self._system, coarse)
                break
            except ModelError as problem:
                cells = True if problem.cells is None else problem.cells
                means = self._means(fine)
                varying = (name for name in fine if fine[name].ndim)
                coarse = coarse.replace({n: np.where(cells, means[n], coarse[n]) for n in varying})
        return coarse

    def positions(self, points: NDArray, coarse: Model) -> NDArray:
        """The points, at the same depth below the coarse grid's smoother ground."""
        if coarse.elevation is None:
            return points
        lateral = lateral_part(points)
        moved = coarse.drape(lateral, points[:, -1] - self._fine.drape(lateral)[:, -1])
        moved[:, -1] = np.minimum(moved[:, -1], coarse.coordinates[-1][-1])
        return moved

    def _means(self, values: Arrays) -> dict[str, NDArray]:
        return _linear(lambda fine: self._smooth(self._cells.fill_air(fine)), values)

    def _with(self, values: Arrays) -> Model:
        origin = self._fine.origin
        return Model(values, self.spacing, origin, shape=self.shape, elevation=self._elevation)


def _linear(function: Callable[[NDArray], NDArray], values: Arrays) -> dict[str, NDArray]:
    """A map of each array. A parameter that is one number stays so."""
    return {name: function(array) if array.ndim else array for name, array in values.items()}


def coarse_shape(
    medium: Medium, grid: Grid, survey: Survey, wavelength: float, points: float, least: NDArray
) -> tuple[int, ...]:
    """Few cells that keep contacts near their places, with some `points` in a wavelength.

    The scheme has a low order at a contact or a wall, and waves that run along one die away quickly
    across it. That direction gets twice the points. No axis gets fewer than its `least`.
    """
    model = medium.model
    kinds = _kinds(model, grid)
    contacts = [np.count_nonzero(np.diff(kinds, axis=axis)) for axis in range(model.ndim)]
    stations = _stations(model, survey)
    shape = []
    for axis, (count, step) in enumerate(zip(model.shape, model.spacing)):
        crosses_contacts = 2 * contacts[axis] > max(contacts)
        refinement = 2 if crosses_contacts or _has_surface_waves(medium, grid, axis) else 1
        cells = max(refinement * points, least[axis]) * (count - 1) * step / wavelength
        fewest = max(math.ceil(cells) + 1, 2 * grid.radius + 6)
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
    return kinds_of(map(grid.model_cells.fill_air, model.values()), model.shape)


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


def _sincs(fine: int, coarse: int) -> sparse.csr_array:
    """Lanczos's filter, which keeps the wavelengths that the coarse points can hold.

    The edge values continue outwards, as they do in an absorbing layer.
    """
    ratio = (fine - 1) / (coarse - 1)
    reach = math.ceil(_LOBES * ratio)
    points = np.arange(-reach, fine + reach)
    distances = points / ratio - np.arange(coarse)[:, None]
    weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
    folded = np.add.reduceat(weights, np.r_[0, reach + np.arange(1, fine)], axis=1)
    return sparse.csr_array(folded / folded.sum(axis=1, keepdims=True))
