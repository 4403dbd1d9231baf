"""Sources and receivers on a grid of blocks."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.matrices import Entries, along_axes
from symfwi.schemes.differences.blocks import Dynamics
from symfwi.schemes.sbp.grid import BlockGrid
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.staggering import half_axes


class BlockPoints:
    """Reads fields through the polynomial of the nearest points in their block.

    A source takes the same weights over the norm, and so has the moments of a delta function up to
    that degree, next to a boundary too.
    """

    def __init__(self, dynamics: Dynamics, grid: BlockGrid, medium: Medium) -> None:
        self._places, self._grid, self._motion = dynamics.places, grid, medium.motion
        waves = None if medium.wave_kinds is None else grid.extend(medium.wave_kinds)
        ends = grid.lines[-1].ends(False)[::2]
        self._waves = (
            np.zeros(len(ends)) if waves is None else waves[..., ends].reshape(-1, len(ends))[0]
        )

    def factors(
        self, field: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        points = np.arange(len(positions))
        cells, weights = np.zeros((len(points), 1), int), np.ones((len(points), 1))
        for axis, line in enumerate(self._grid.lines):
            half, blocks = (
                axis in half_axes(self._places[field]),
                self._blocks(field, axis, positions),
            )
            index, along = line.weights(positions[:, axis], blocks, half, axes.count(axis))
            cells = (cells[..., None] + self._grid.strides[axis] * index[:, None]).reshape(
                len(points), -1
            )
            weights = (weights[..., None] * along[:, None]).reshape(cells.shape)
        reads = Entries(np.broadcast_to(points[:, None], cells.shape), cells, weights)
        return Entries(points, points, np.ones(len(points))), reads.where(weights != 0)

    def delta(self, field: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        found, grid = self.factors(field, axes, positions)[1], self._grid
        norms = (
            line.norms[self._places[field] >> axis & 1, grid.index(found.columns, axis)]
            for axis, line in enumerate(grid.lines)
        )
        return found._replace(values=found.values / math.prod(norms))

    def nearest(self, positions: NDArray) -> NDArray:
        index = []
        for line, along in zip(self._grid.lines, positions.T):
            blocks = line.block_of(along)
            cell = np.rint((along - line.edges[blocks]) / line.steps[blocks]).astype(int)
            index.append(line.starts[blocks] + 1 + cell)
        return np.ravel_multi_index(tuple(index), self._grid.shape, mode="clip")

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        values, matrices = read(field), []
        if dual:
            volumes = self._grid.volumes(self._places[field])
            values = values / np.where(volumes > 0, volumes, np.inf)
        for axis, line in enumerate(self._grid.lines):
            half = axis in half_axes(self._places[field])
            index, weights = line.weights(line.rows, line.block_of(line.rows), half, 0)
            starts, shape = np.arange(len(index) + 1) * index.shape[1], (len(index), line.size)
            matrices.append(sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=shape))
        return along_axes(matrices, values)

    def _blocks(self, field: str, axis: int, positions: NDArray) -> NDArray:
        """On an interface, motion is read where there are more kinds of wave, and all else not."""
        line = self._grid.lines[axis]
        upper, lower = (line.block_of(positions[:, axis], side) for side in (False, True))
        gain = (self._waves[lower] - self._waves[upper]).round() * (
            1 if field in self._motion else -1
        )
        return np.where(gain >= 0, lower, upper)
