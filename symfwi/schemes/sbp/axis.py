"""One axis of a grid of blocks, with nodes and half points on the ends of each block.

A block of N cells takes N + 3 entries of an array. The half point in an entry lies after the node
in it, but never beyond the block. In cells from the block's low end, the points lie at

    entry        0    1     2     ...   N        N + 1    N + 2
    node         ·    0     1     ...   N - 1    N        ·
    half point   0    1/2   3/2   ...   N - 1/2  N        ·

The entries with a dot are spare.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.interpolation import polynomial_weights
from symfwi.discrete.matrices import Entries
from symfwi.errors import OptionError
from symfwi.schemes.sbp.closures import derivative_pair, fewest_cells


class Subgrid(NamedTuple):
    """The nodes of an axis, or its half points.

    Attributes:
        blocks: The entries that are in use in each block.
        positions: The position of each entry, in metres.
        norm: The diagonal of the norm H in metres, which is zero in spare entries.
    """

    blocks: list[NDArray]
    positions: NDArray
    norm: NDArray

    @property
    def ends(self) -> NDArray:
        """The entries on the low and the high end of each block in turn."""
        return np.concatenate([block[[0, -1]] for block in self.blocks])


class BlockAxis:
    """Blocks, end to end. The cells of each are equal, and no larger than the model's.

    Args:
        order: That of the interior stencil.
        coordinates: The positions of the model's entries, in metres.
        margins: The cells of the absorbing layer at each end.
        interfaces: The positions at which one block ends and the next begins.

    Attributes:
        spacing: That of the model.
        edges: The positions of the blocks' ends.
        cell_sizes: The spacing of each block.
        starts: The first entry of each block, and the number of all entries.
    """

    def __init__(
        self, order: int, coordinates: NDArray, margins: Sequence[int], interfaces: Sequence[float]
    ) -> None:
        self.order = order
        self.coordinates = coordinates
        self.spacing = coordinates[1] - coordinates[0]
        low = coordinates[0] - self.spacing * margins[0]
        high = coordinates[-1] + self.spacing * margins[1]
        self.edges = np.array([low, *interfaces, high])
        lengths = np.diff(self.edges)
        self._cells = [
            max(math.ceil(length / self.spacing - 1e-6), fewest_cells(order)) for length in lengths
        ]
        self.cell_sizes = lengths / self._cells
        self.starts = np.cumsum([0, *(cells + 3 for cells in self._cells)])
        self.size = int(self.starts[-1])
        self.nodes = self._laid_out(half=False)
        self.halves = self._laid_out(half=True)

    def subgrid(self, half: bool) -> Subgrid:
        """The half points, or else the nodes."""
        return self.halves if half else self.nodes

    def metric(self, half: bool) -> NDArray:
        """The factor on the interior stencil in each entry, which is zero in the closures."""
        factors = np.zeros(self.size)
        for entries, cell_size in zip(self.subgrid(half).blocks, self.cell_sizes):
            factors[entries[self.order : -self.order]] = self.spacing / cell_size
        return factors

    def derivative(self, from_half: bool) -> Entries:
        """The derivative in 1/m, from all half points to all nodes or the other way."""
        by_block = []
        for block, cells in enumerate(self._cells):
            pair = derivative_pair(self.order, cells)
            matrix = (pair.to_nodes if from_half else pair.from_nodes).tocoo()
            rows = self.subgrid(not from_half).blocks[block][matrix.row]
            columns = self.subgrid(from_half).blocks[block][matrix.col]
            by_block.append(Entries(rows, columns, matrix.data / self.cell_sizes[block]))
        return Entries.join(by_block)

    def block_of(self, positions: NDArray, below: bool = True) -> NDArray:
        """The block of each position. On an interface it is the one below, or else above."""
        nudge = (1e-6 if below else -1e-6) * self.spacing
        return np.searchsorted(self.edges[1:-1], positions + nudge)

    def weights(
        self, positions: NDArray, blocks: NDArray, half: bool, derivative: int
    ) -> tuple[NDArray, NDArray]:
        """Entries and weights that read a derivative at each position, from within its block.

        They are those of the polynomial through the nearest `order + 2` points.
        """
        subgrid = self.subgrid(half)
        count = self.order + 2
        first, last = subgrid.ends.reshape(-1, 2)[blocks].T
        in_cells = (positions - self.edges[blocks]) / self.cell_sizes[blocks]
        before = first + np.floor(in_cells + 0.5 if half else in_cells).astype(int)
        start = np.clip(before + 1 - count // 2, first, last + 1 - count)
        entries = start[:, None] + np.arange(count)
        unit = self.cell_sizes[blocks, None]
        offsets = (subgrid.positions[entries] - positions[:, None]) / unit
        return entries, polynomial_weights(offsets, derivative) / unit**derivative

    @cached_property
    def resampling(self) -> sparse.csr_array:
        """From the model's entries to the nodes, linearly and never across an interface."""
        blocks = self.block_of(self.coordinates)
        shares = []
        for block, (start, stop) in enumerate(itertools.pairwise(self.starts)):
            in_block = np.flatnonzero(blocks == block)
            if not len(in_block):
                top, bottom = self.edges[block : block + 2]
                raise OptionError(
                    f"No row of the model lies between {top:g} and {bottom:g} m. Keep interfaces "
                    "inside the model, and a cell apart."
                )
            entries = np.arange(start, stop)
            positions = self.nodes.positions[entries]
            index = np.interp(positions, self.coordinates[in_block], in_block).round(9)
            before = np.floor(index).astype(int)
            shares.append(Entries(entries, before, before + 1 - index))
            shares.append(Entries(entries, before + 1, index - before))
        matrix = Entries.join(shares)
        rows, columns, values = matrix.where(matrix.values != 0)
        return sparse.csr_array((values, (rows, columns)), shape=(self.size, len(self.coordinates)))

    def _laid_out(self, half: bool) -> Subgrid:
        subgrid = Subgrid([], np.zeros(self.size), np.zeros(self.size))
        for block, cells in enumerate(self._cells):
            entries = self.starts[block] + np.arange(cells + 3)
            pair = derivative_pair(self.order, cells)
            if half:
                used = entries[:-1]
                in_cells = np.arange(cells + 3) - 0.5
                norm = pair.half_norm
            else:
                used = entries[1:-1]
                in_cells = np.arange(cells + 3) - 1.0
                norm = pair.node_norm
            cell_size = self.cell_sizes[block]
            subgrid.blocks.append(used)
            subgrid.positions[entries] = self.edges[block] + cell_size * np.clip(in_cells, 0, cells)
            subgrid.norm[used] = cell_size * norm
        return subgrid
