"""Sources, receivers and snapshots on a mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.matrices import Entries
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.reference import element
from symfwi.symbolic.medium import Medium


class MeshPoints:
    """Reads the polynomial of the element that holds a point. A source is its projection there.

    On a contact between elements with different kinds of wave, the motion is read where
    there are more kinds, and the others where there are fewer.
    """

    def __init__(
        self,
        parts: Mapping[str, tuple[str, ...]],
        basis: str,
        grid: ElementGrid,
        medium: Medium,
    ) -> None:
        self._parts, self._basis, self._grid, self._motion = parts, basis, grid, medium.motion
        self._nodes = {part: (f, k) for f, own in parts.items() for k, part in enumerate(own)}
        self._size = max(map(len, parts.values()))
        kinds = medium.wave_kinds
        self._waves = None if kinds is None else grid.extend(kinds).round()[grid.rank]
        # All parts of a field ask for the same positions in a row.
        self._cached = lru_cache(maxsize=8)(self._weights)

    def factors(
        self, part: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        points = np.arange(len(positions))
        return Entries(points, points, np.ones(len(points))), self._entries(
            part, axes, positions, False
        )

    def delta(self, part: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        return self._entries(part, axes, positions, True)

    def nearest(self, positions: NDArray) -> NDArray:
        return self._grid.rank[self._grid.mesh.topology.locate(positions)[0]]

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        model = self._grid.model_cells
        positions = np.stack(np.broadcast_arrays(*model.centres), axis=-1)[~model.air]
        cells, weights = self._cached(field in self._motion, (), positions.tobytes(), dual)
        values = np.zeros(model.shape)
        values[~model.air] = sum(read(p)[cells] * w for p, w in zip(self._parts[field], weights.T))
        return values

    def _entries(self, part: str, axes: tuple[int, ...], positions: NDArray, dual: bool) -> Entries:
        field, node = self._nodes[part]
        cells, weights = self._cached(field in self._motion, axes, positions.tobytes(), dual)
        return Entries(np.arange(len(cells)), cells, weights[:, node]).where(weights[:, node] != 0)

    def _weights(
        self, moves: bool, axes: tuple[int, ...], data: bytes, dual: bool
    ) -> tuple[NDArray, NDArray]:
        """Each point's cell and its weight on each node; if `dual`, over the mass matrix."""
        grid, mesh = self._grid, self._grid.mesh
        positions = np.frombuffer(data).reshape(-1, mesh.ndim)
        liking = None if self._waves is None else self._waves * (1 if moves else -1)
        elements = mesh.topology.locate(positions, liking)[0]
        # A point on the ground may lie just outside the straight faces that follow it.
        shares = np.maximum(mesh.topology.barycentric(elements, positions), 0)
        shares /= shares.sum(axis=1, keepdims=True)
        cells, weights = grid.rank[elements], np.zeros((len(positions), self._size))
        for degree in np.unique(grid.degrees[cells]).tolist():
            own, rows = element(mesh.ndim, degree, self._basis), grid.degrees[cells] == degree
            found = own.values(shares[rows])
            for axis in axes:
                metric = mesh.topology.slopes[elements[rows], 1:, axis]
                found = np.einsum("pk,pi,kij->pj", metric, found, own.slopes)
            if dual:
                found = np.linalg.solve(own.mass, found.T).T / mesh.volumes[elements[rows], None]
            weights[rows, : own.size] = found
        return cells, weights
