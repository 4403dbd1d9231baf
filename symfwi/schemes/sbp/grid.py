"""A grid of blocks, each with points of both staggerings on its ends."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.grid import Grid
from symfwi.discrete.interpolation import polynomial_weights
from symfwi.discrete.layers import profile
from symfwi.discrete.matrices import Entries, along_axes
from symfwi.errors import OptionError
from symfwi.schemes.sbp.closures import fewest_cells, operator
from symfwi.symbolic.staggering import Place


class Line:
    """One axis. Each block takes a spare entry, its nodes, and another spare one.

    Entry `i` between the nodes lies after node `i`, so a block's first spare entry is its low end
    there, and the entry of its last node is its high end. Lists by `half` hold both staggerings.

    Args:
        order: That of the interior.
        rows: The positions of the model's entries.
        margins: The cells of the absorbing layer at each end.
        cuts: The positions of the interfaces.
    """

    def __init__(self, order: int, rows: NDArray, margins: Sequence[int], cuts: Sequence[float]):
        self.order, self.rows, self.spacing = order, rows, rows[1] - rows[0]
        low, high = rows[[0, -1]] + self.spacing * np.multiply(margins, [-1, 1])
        self.edges = np.array([low, *cuts, high])
        lengths = np.diff(self.edges)
        cells = [max(math.ceil(n - 1e-6), fewest_cells(order)) for n in lengths / self.spacing]
        self.steps = lengths / cells
        self.starts = np.cumsum([0, *(n + 3 for n in cells)])
        self.size = int(self.starts[-1])
        # The entries that are in use in each block, by `half`.
        self.blocks = [
            [np.arange(a + 1 - half, b - 1) for a, b in itertools.pairwise(self.starts)]
            for half in (0, 1)
        ]
        self.positions, self.norms = np.zeros((2, 2, self.size))
        for k, (start, step, n) in enumerate(zip(self.starts, self.steps, cells)):
            for half, norm in enumerate(
                (operator(order, n).node_norm, operator(order, n).half_norm)
            ):
                places = np.clip(np.arange(n + 3) - 1 + half / 2, 0, n)
                self.positions[half, start : start + n + 3] = self.edges[k] + step * places
                self.norms[half, self.blocks[half][k]] = step * norm

    def ends(self, half: bool) -> NDArray:
        """The entries on the low and the high end of each block in turn."""
        return np.concatenate([block[[0, -1]] for block in self.blocks[half]])

    def metric(self, half: bool) -> NDArray:
        """The factor on the interior stencil in each entry, which is zero in the closures."""
        factors = np.zeros(self.size)
        for block, step in zip(self.blocks[half], self.steps):
            factors[block[self.order : -self.order]] = self.spacing / step
        return factors

    def derivative(self, from_half: bool) -> sparse.coo_array:
        """The derivative in 1/m, in all entries."""
        parts = []
        for nodes, step in zip(self.blocks[0], self.steps):
            line = operator(self.order, len(nodes) - 1)
            rows, columns = (
                matrix := (line.to_nodes if from_half else line.from_nodes).tocoo()
            ).coords
            shifts = nodes[0] - (not from_half), nodes[0] - from_half
            parts.append(Entries(rows + shifts[0], columns + shifts[1], matrix.data / step))
        rows, columns, values = Entries.join(parts)
        return sparse.coo_array((values, (rows, columns)), shape=(self.size, self.size))

    def block_of(self, positions: NDArray, lower: Any = True) -> NDArray:
        """The block of each position. On an interface, `lower` says which."""
        nudge = np.where(lower, 1e-6, -1e-6) * self.spacing
        return np.searchsorted(self.edges[1:-1], positions + nudge)

    def weights(
        self, positions: NDArray, blocks: NDArray, half: bool, derivative: int
    ) -> tuple[NDArray, NDArray]:
        """Entries and weights that match the moments of a point, from within its block."""
        count = self.order + 2
        first, last = self.ends(half).reshape(-1, 2)[blocks].T
        cell = np.floor((positions - self.edges[blocks]) / self.steps[blocks] + half / 2)
        start = np.clip(first + cell.astype(int) + 1 - count // 2, first, last + 1 - count)
        index, unit = start[:, None] + np.arange(count), self.steps[blocks, None]
        offsets = (self.positions[int(half), index] - positions[:, None]) / unit
        return index, polynomial_weights(offsets, derivative) / unit**derivative

    @cached_property
    def resampling(self) -> sparse.csr_array:
        """From the model's entries to the nodes, linearly and never across an interface."""
        homes, parts = self.block_of(self.rows), []
        for k, (start, stop) in enumerate(itertools.pairwise(self.starts)):
            if not len(own := np.flatnonzero(homes == k)):
                raise OptionError(
                    f"No row of the model lies between {self.edges[k]:g} and {self.edges[k + 1]:g} "
                    "m. Keep interfaces inside the model, and a cell apart."
                )
            place = np.interp(self.positions[0, start:stop], self.rows[own], own).round(9)
            below, entries = np.floor(place).astype(int), np.arange(start, stop)
            parts += [
                Entries(entries, below, below + 1 - place),
                Entries(entries, below + 1, place - below),
            ]
        found = Entries.join(parts)
        rows, columns, values = found.where(found.values != 0)
        return sparse.csr_array((values, (rows, columns)), shape=(self.size, len(self.rows)))


class BlockGrid(Grid):
    """A grid that is cut into blocks along its last axis."""

    pad = 1

    def __init__(self, model: Model, faces: Faces, order: int, cuts: Sequence[float]) -> None:
        ends = model.coordinates[-1][[0, -1]]
        for depth in (depth for depth in cuts if not ends[0] < depth < ends[1]):
            raise OptionError(
                f"The interface at {depth:g} m is not inside the model, which spans {ends[0]:g} to "
                f"{ends[1]:g} m."
            )
        self.lines = [
            Line(
                order,
                rows,
                [face.margin for face in faces.sides[axis]],
                cuts if axis == model.ndim - 1 else (),
            )
            for axis, rows in enumerate(model.coordinates)
        ]
        spacing = tuple(float(line.steps.min()) for line in self.lines)
        shape = tuple(line.size for line in self.lines)
        super().__init__(model, faces, shape, spacing, order // 2)

    @property
    def profiles(self) -> dict[str, tuple[int, NDArray]]:
        return {
            profile("metric", axis, half).name: (axis, line.metric(half) * h / line.spacing)
            for axis, (line, h) in enumerate(zip(self.lines, self.spacing))
            for half in (False, True)
        }

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        whole = np.broadcast_to(array, self.model_cells.shape)
        return along_axes([line.resampling for line in self.lines], whole)

    def restrict(self, array: NDArray) -> NDArray:
        return along_axes([line.resampling.T for line in self.lines], array)

    def volumes(self, place: Place) -> NDArray:
        norms = (line.norms[place >> axis & 1] for axis, line in enumerate(self.lines))
        return reduce(np.multiply.outer, norms)

    def inside(self, place: Place) -> NDArray:
        slack = 1e-6 * self.length
        within = (
            np.abs(line.positions[place >> axis & 1] - line.rows.mean())
            <= np.ptp(line.rows) / 2 + slack
            for axis, line in enumerate(self.lines)
        )
        return reduce(np.multiply.outer, within)
