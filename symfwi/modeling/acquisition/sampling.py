"""Read an array on a model's cells at any positions, and the transpose of that."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.interpolation import line_weights

# The positions that are read at once.
_BLOCK = 2**14


class ModelSampling:
    """Polynomial interpolation on a grid, and each element's own value on a mesh.

    Args:
        model: The cells.
        periodic: The axes that wrap around.
        positions: The points in metres, indexed (point, axis).

    Attributes:
        inside: Which of them lie within the model. Only those are read.
    """

    def __init__(self, model: Model, periodic: Collection[int], positions: NDArray) -> None:
        self._model = model
        self._periodic = periodic
        self.inside = np.ones(len(positions), bool)
        self._positions = positions
        if model.cells.mesh is None:
            nodes = ((positions - model.origin) / model.spacing).round(9)
            for axis in set(range(model.ndim)) - set(periodic):
                self.inside &= (nodes[:, axis] >= 0) & (nodes[:, axis] <= model.shape[axis] - 1)
            self._positions = nodes[self.inside]

    def forward(self, array: NDArray) -> NDArray:
        """An array's values at the points inside. Those in the air are not used."""
        flat = self._model.cells.fill_air(array).ravel()
        values = np.empty(len(self._positions))
        for block, cells, weights in self._blocks():
            values[block] = np.einsum("pk,pk->p", flat[cells], weights)
        return values

    def transposed(self, values: NDArray) -> NDArray:
        """The transpose of `forward`."""
        flat = np.zeros(math.prod(self._model.shape))
        for block, cells, weights in self._blocks():
            np.add.at(flat, cells.ravel(), (weights * values[block, None]).ravel())
        return self._model.cells.drain_air(flat.reshape(self._model.shape))

    def _blocks(self) -> Iterator[tuple[slice, NDArray, NDArray]]:
        """Some points, with the numbered cells that each one reads and their weights."""
        model = self._model
        for first in range(0, len(self._positions), _BLOCK):
            block = slice(first, first + _BLOCK)
            positions = self._positions[block]
            cells = np.zeros((len(positions), 1), int)
            weights = np.ones(cells.shape)
            if model.cells.mesh is not None:
                cells[:, 0] = model.cells.nearest(positions)[0]
            else:
                for axis, size in enumerate(model.shape):
                    index, factors = self._along(axis, positions[:, axis])
                    cells = (size * cells[..., None] + index[:, None]).reshape(len(index), -1)
                    weights = (weights[..., None] * factors[:, None]).reshape(cells.shape)
            yield block, cells, weights

    def _along(self, axis: int, nodes: NDArray) -> tuple[NDArray, NDArray]:
        """The indices and the weights along one axis, without taps that no point uses."""
        size = self._model.shape[axis]
        ends = (-np.inf, np.inf) if axis in self._periodic else (0, size - 1)
        distinct, which = np.unique(nodes, return_inverse=True)
        if np.array_equal(distinct, distinct.round()):
            return nodes.astype(int)[:, None] % size, np.ones((len(nodes), 1))
        index, weights = line_weights(distinct, *ends, sinc=False, fewest=6)
        return index[which] % size, weights[which]
