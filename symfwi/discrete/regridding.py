"""Linear maps between a model's cells and those of another regular grid over the same ground."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.model import Model
from symfwi.discrete.interpolation import line_weights, windowed_sinc
from symfwi.discrete.matrices import along_axes
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.values import ALL

# The Kaiser window under which a model is smoothed for wider cells, in those cells.
_HALF_WIDTH, _KAISER = 8, 5.0


class KindwiseMeans:
    """Weighted means in which a new cell sees only old ones of the kind at its centre.

    So water stays water, and rock stays rock.

    Args:
        kinds: What `kinds_of` gives for the old cells.
        weights: For each axis, the matrix from the old cells to the new.
        nearest: For each axis, the old cell at the centre of each new one.
        least: The floor on a sum of weights, for those that have both signs.
    """

    def __init__(
        self,
        kinds: NDArray,
        weights: Sequence[sparse.sparray],
        nearest: Sequence[NDArray],
        least: float = 1e-30,
    ) -> None:
        self._weights = weights
        at_centres = kinds[np.ix_(*nearest)]
        # For each kind its old cells, and the factors that turn their sums into means.
        self._by_kind = []
        for kind in np.unique(at_centres):
            members = kinds == kind
            factors = (at_centres == kind) / np.maximum(along_axes(weights, members), least)
            self._by_kind.append((members, factors))

    def __call__(self, old: NDArray) -> NDArray:
        by_kind = self._by_kind
        return np.sum([scale * along_axes(self._weights, old * own) for own, scale in by_kind], 0)

    def transposed(self, new: NDArray) -> NDArray:
        """The transpose of a call."""
        back = [weights.T for weights in self._weights]
        return np.sum([own * along_axes(back, scale * new) for own, scale in self._by_kind], 0)


def kinds_of(arrays: Iterable[NDArray], shape: tuple[int, ...]) -> NDArray:
    """A code for each cell, with a bit for each parameter that is zero in it, like vs in water."""
    codes = np.zeros(shape, np.int32)
    for array in arrays:
        if array.any() and not array.all():
            codes = 2 * codes + (array == 0)
    return codes


class Regridding:
    """Takes a model's arrays to a grid of another shape, and gradients and fields back.

    Narrower cells interpolate linearly. Wider ones take the mean under a windowed sinc, which keeps
    all of a model, and of its gradient, that they can hold.

    Args:
        medium: One on the user's own cells.
        shape: The new cells, which span the same extent.
        periodic: The axes that wrap around.

    Attributes:
        cells: A model without parameters on the new cells.
        old_rows: The rows of the model's first axis that a call takes.
    """

    def __init__(self, medium: Medium, shape: tuple[int, ...], periodic: Collection[int]) -> None:
        model = medium.model
        self.old_rows = ALL
        self._medium = medium
        self._axes = [
            _Axis(old, new, axis in periodic)
            for axis, (old, new) in enumerate(zip(model.shape, shape))
        ]
        spacing = [h * along.ratio for h, along in zip(model.spacing, self._axes)]
        origin = list(model.origin)
        elevation = model.elevation
        if elevation is not None:
            elevation = along_axes([along.weights() for along in self._axes[:-1]], elevation)
            # The ground may lie up to an old cell above the first row.
            above = max(math.floor((elevation.max() + origin[-1]) / spacing[-1] + 1e-6), 0)
            self._axes[-1].prepend(above)
            origin[-1] -= above * spacing[-1]
        counts = [len(along.positions) for along in self._axes]
        self.cells = Model({}, spacing, origin, shape=counts, elevation=elevation)
        self._nearest = [along.nearest() for along in self._axes]
        self._weights = [along.weights() for along in self._axes]
        self._coordinates = self.cells.coordinates

    def in_rows(self, rows: slice) -> Regridding:
        """The map to some rows of the new cells' first axis, from the `old_rows` that they need."""
        weights = self._weights[0][rows]
        first, last = int(weights.indices.min()), int(weights.indices.max())
        crop = copy.copy(self)
        vars(crop).pop("_means", None)
        crop.old_rows = slice(first, last + 1)
        crop._weights = [weights[:, crop.old_rows], *self._weights[1:]]
        crop._nearest = [self._nearest[0][rows] - first, *self._nearest[1:]]
        crop._coordinates = self._coordinates[0][rows], *self._coordinates[1:]
        return crop

    @cached_property
    def _means(self) -> KindwiseMeans | None:
        values = self._medium.in_rows(self.old_rows)
        shape = tuple(weights.shape[1] for weights in self._weights)
        kinds = kinds_of((values[symbol] for symbol in self._medium.parameters), shape)
        return KindwiseMeans(kinds, self._weights, self._nearest) if kinds.any() else None

    def __call__(self, array: NDArray) -> NDArray:
        """An array on the new cells. Whole numbers are labels, and come from the nearest cell."""
        if array.ndim == 0:
            return array
        if array.dtype.kind != "f":
            return array[np.ix_(*self._nearest)]
        if min(array.shape) == 1:
            # Only coordinates are given along a single axis.
            axis = int(np.argmax(array.shape))
            return np.meshgrid(*self._coordinates, indexing="ij", sparse=True)[axis]
        return self._means(array) if self._means else along_axes(self._weights, array)

    def transposed(self, array: NDArray) -> NDArray:
        """The transpose of a call."""
        if self._means:
            return self._means.transposed(array)
        return along_axes([weights.T for weights in self._weights], array)

    def sampled(self, field: NDArray) -> NDArray:
        """A field on the new cells, at the nodes of the old."""
        return along_axes([along.sampling() for along in self._axes], field)


class _Axis:
    """The old and the new nodes along one axis.

    Attributes:
        ratio: The new spacing over the old.
        positions: The new nodes, in old cells.
    """

    def __init__(self, old: int, new: int, periodic: bool) -> None:
        self._old = old
        self._periodic = periodic
        self.ratio = old / new if periodic else (old - 1) / (new - 1)
        self.positions = self.ratio * np.arange(new)

    def prepend(self, count: int) -> None:
        """Add some new nodes before the first."""
        self.positions = self.ratio * np.arange(-count, len(self.positions))

    def nearest(self) -> NDArray:
        """The old node at each new one."""
        return self._inside(np.rint(self.positions), self._old)

    def weights(self) -> sparse.csr_array:
        """The matrix from the old nodes to the new. A model continues beyond its ends."""
        reach = math.ceil(_HALF_WIDTH * self.ratio) if self.ratio > 1 else 1
        index = np.floor(self.positions)[:, None] + np.arange(1 - reach, reach + 1)
        distance = np.abs(index - self.positions[:, None])
        weights = 1 - distance
        if self.ratio > 1:
            distance /= self.ratio
            weights = windowed_sinc(distance, _HALF_WIDTH, _KAISER) * (distance < _HALF_WIDTH)
        return self._matrix(index, weights / weights.sum(axis=1, keepdims=True), self._old)

    def sampling(self) -> sparse.csr_array:
        """The matrix that reads a wave on the new nodes at the old."""
        count = len(self.positions)
        position = (np.arange(self._old) - self.positions[0]) / self.ratio
        low, high = (-np.inf, np.inf) if self._periodic else (0, count - 1)
        return self._matrix(*line_weights(position, low, high, fewest=6), count)

    def _matrix(self, index: NDArray, weights: NDArray, count: int) -> sparse.csr_array:
        used = weights != 0
        entries = weights[used], (np.nonzero(used)[0], self._inside(index[used], count))
        return sparse.csr_array(entries, shape=(len(index), count))

    def _inside(self, index: NDArray, count: int) -> NDArray:
        return (index % count if self._periodic else np.clip(index, 0, count - 1)).astype(int)
