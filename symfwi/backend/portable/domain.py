"""What an Operator takes for granted about a grid: its shape, its strips and its ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary, Layer
from symfwi.discrete.grid import VECTOR, Grid
from symfwi.discrete.step import TOP
from symfwi.errors import OptionError

NO_MESH = (
    "Devito's own Operators, of SYMFWI_BACKEND=devito and to_devito, need a regular grid, which "
    "space=DG has not. Use Staggered or SBP, or run DG with SYMFWI_BACKEND=c."
)


@dataclass(frozen=True)
class Domain:
    """Grids with equal domains share their Operators.

    Attributes:
        shape: The number of cells along each axis.
        order: The order of the stencils.
        layers: For each axis, the cells in which its absorbing layers act.
        topology: The number of ranks along each axis.
        comm: Their communicator, or None for one process.
    """

    shape: tuple[int, ...]
    order: int
    layers: tuple[tuple[range, ...], ...]
    topology: tuple[int, ...]
    comm: Any = field(default=None, compare=False, repr=False)

    @staticmethod
    def of(grid: Grid, comm: Any = None) -> Domain:
        """The domain of a grid, which the ranks of a communicator share."""
        if grid.connectivity is not None:
            raise OptionError(NO_MESH)
        beyond = grid.pad + grid.radius
        layers = tuple(_layers(n, sides, beyond) for n, sides in zip(grid.shape, grid.faces.sides))
        topology = (1,) * grid.ndim if comm is None else _topology(grid, comm.size)
        return Domain(grid.shape, 2 * grid.radius, layers, topology, comm)

    @staticmethod
    def example(faces: Faces, radius: int) -> Domain:
        """A domain with some boundaries, to show the code when there is no model."""
        widths = [face.width for face in faces.layers]
        shape = (2 * (max(widths, default=0) + radius) + 100,) * faces.ndim
        layers = tuple(_layers(size, sides, radius) for size, sides in zip(shape, faces.sides))
        return Domain(shape, 2 * radius, layers, (1,) * faces.ndim)

    @property
    def widest(self) -> tuple[int, ...]:
        """The most cells that any rank owns along each axis."""
        return tuple(-(-size // ranks) for size, ranks in zip(self.shape, self.topology))

    @property
    def cells(self) -> int:
        """The most cells that any rank owns."""
        return math.prod(self.widest)

    def strips(self, strip: int) -> tuple[int, tuple[range, ...]]:
        """The axis of a term's `strip`, and its cells along that."""
        if strip == TOP:
            return len(self.shape) - 1, (range(min(VECTOR, self.shape[-1])),)
        return strip, self.layers[strip]

    def in_strips(self, strip: int, cells: NDArray) -> NDArray:
        """Which of some numbered cells lie in a term's `strip`."""
        axis, ranges = self.strips(strip)
        inside = np.zeros(self.shape[axis], bool)
        for along in ranges:
            inside[along] = True
        return inside[np.unravel_index(cells, self.shape)[axis]]


def _layers(size: int, sides: Sequence[Boundary], beyond: int) -> tuple[range, ...]:
    """The layers of an axis, each with some cells beyond it. Two that meet become one."""
    low, high = (
        face.width + beyond + side if isinstance(face, Layer) else 0
        for side, face in enumerate(sides)
    )
    if low + high >= size:
        return (range(size),)
    return tuple(cells for cells in (range(low), range(size - high, size)) if cells)


def _topology(grid: Grid, ranks: int) -> tuple[int, ...]:
    """Cut where the parts are longest. Devito's halos do not wrap, so periodic axes stay whole."""
    axes = [axis for axis in range(grid.ndim) if axis not in grid.faces.periodic]
    if not axes:
        raise OptionError(
            "MPI cannot split a grid that is periodic along every axis. Unset SYMFWI_MPI and "
            "DEVITO_MPI, and use Dask."
        )
    topology = [1] * grid.ndim
    while ranks > 1:
        prime = next(factor for factor in range(2, ranks + 1) if ranks % factor == 0)
        topology[max(axes, key=lambda axis: grid.shape[axis] / topology[axis])] *= prime
        ranks //= prime
    return tuple(topology)
