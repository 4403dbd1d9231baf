"""Sources and receivers on a grid of blocks."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.matrices import Entries, along_axes, on_lattice
from symfwi.schemes.differences.blocks import Dynamics
from symfwi.schemes.sbp.grid import BlockGrid
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import half_axes


class BlockPoints:
    """Reads fields through the polynomial of the nearest points in their block.

    A source takes the same weights over the norm, and so has the moments of a delta function up to
    that degree, next to a boundary too (Petersson, O'Reilly, Sjögreen and Bydlon, 2016).
    """

    def __init__(self, dynamics: Dynamics, grid: BlockGrid, medium: Medium) -> None:
        self._places = dynamics.places
        self._grid = grid
        self._motion = medium.motion
        # The number of kinds of wave in each block, taken at its first node.
        tops = grid.axes[-1].nodes.ends[::2]
        self._wave_kinds = np.zeros(len(tops))
        if medium.wave_kinds is not None:
            on_tops = grid.extend(medium.wave_kinds)[..., tops]
            self._wave_kinds = on_tops.reshape(-1, len(tops))[0]

    def factors(
        self, field: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        points = np.arange(len(positions))
        identity = Entries(points, points, np.ones(len(points)))
        return identity, self._readout(field, axes, positions)

    def delta(self, field: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        readout = self._readout(field, axes, positions)
        norms = [
            subgrid.norm[self._grid.index(readout.columns, axis)]
            for axis, subgrid in enumerate(self._grid.subgrids(self._places[field]))
        ]
        return readout._replace(values=readout.values / math.prod(norms))

    def nearest(self, positions: NDArray) -> NDArray:
        entries = []
        for along, coordinates in zip(self._grid.axes, positions.T):
            blocks = along.block_of(coordinates)
            in_cells = (coordinates - along.edges[blocks]) / along.cell_sizes[blocks]
            entries.append(along.starts[blocks] + 1 + np.rint(in_cells).astype(int))
        return np.ravel_multi_index(tuple(entries), self._grid.shape, mode="clip")

    def projection(self, field: str) -> tuple[NDArray, Entries]:
        place = self._places[field]
        lines = [subgrid.positions for subgrid in self._grid.subgrids(place)]
        return on_lattice(lines, self._grid.volumes(place) > 0)

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        values = read(field)
        if dual:
            volumes = self._grid.volumes(self._places[field])
            values = values / np.where(volumes > 0, volumes, np.inf)
        matrices = []
        for axis, along in enumerate(self._grid.axes):
            half = axis in half_axes(self._places[field])
            blocks = along.block_of(along.coordinates)
            entries, weights = along.weights(along.coordinates, blocks, half, derivative=0)
            count, width = entries.shape
            rows = (weights.ravel(), entries.ravel(), np.arange(count + 1) * width)
            matrices.append(sparse.csr_array(rows, shape=(count, along.size)))
        return along_axes(matrices, values)

    def _readout(self, field: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        """From the cells to a derivative at the positions: the product of each axis's weights."""
        count = len(positions)
        cells = np.zeros((count, 1), int)
        weights = np.ones((count, 1))
        for axis, along in enumerate(self._grid.axes):
            half = axis in half_axes(self._places[field])
            blocks = self._blocks(field, axis, positions)
            entries, factors = along.weights(positions[:, axis], blocks, half, axes.count(axis))
            shifts = self._grid.strides[axis] * entries
            cells = (cells[..., None] + shifts[:, None]).reshape(count, -1)
            weights = (weights[..., None] * factors[:, None]).reshape(cells.shape)
        points = np.broadcast_to(np.arange(count)[:, None], cells.shape)
        return Entries(points, cells, weights).where(weights != 0)

    def _blocks(self, field: str, axis: int, positions: NDArray) -> NDArray:
        """The block in which a field is read at each position.

        On an interface, motion is read on the side with more kinds of wave, such as the rock under
        the sea, and all else on the side with fewer.
        """
        along = self._grid.axes[axis]
        above = along.block_of(positions[:, axis], below=False)
        below = along.block_of(positions[:, axis], below=True)
        more_below = (self._wave_kinds[below] - self._wave_kinds[above]).round()
        takes_below = more_below >= 0 if field in self._motion else more_below <= 0
        return np.where(takes_below, below, above)
