"""Sources, receivers and snapshots on a mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.matrices import Entries
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.reference import reference_element
from symfwi.symbolic.medium import Medium


class MeshPoints:
    """Reads the polynomial of the element that holds a point. A source is its projection there.

    With the basis functions φ and the mass matrix M of an element K, a point x reads `φ(x)ᵀ u`, and
    a source there has the coefficients `M⁻¹ φ(x) / |K|`.

    On a contact between elements with different kinds of wave, the motion is read where there are
    more kinds, and the other fields where there are fewer.
    """

    def __init__(
        self,
        parts: Mapping[str, tuple[str, ...]],
        basis: str,
        grid: ElementGrid,
        medium: Medium,
    ) -> None:
        self._parts = parts
        self._basis = basis
        self._grid = grid
        self._motion = medium.motion
        self._size = max(map(len, parts.values()))
        self._field_and_node: dict[str, tuple[str, int]] = {}
        for field, names in parts.items():
            for node, part in enumerate(names):
                self._field_and_node[part] = (field, node)
        # The number of kinds of wave in each of the mesh's elements.
        self._wave_kinds = None
        if medium.wave_kinds is not None:
            self._wave_kinds = grid.extend(medium.wave_kinds).round()[grid.rank]
        # All parts of a field ask for the same positions in a row.
        self._cached_weights = lru_cache(maxsize=8)(self._computed_weights)

    def factors(
        self, part: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        points = np.arange(len(positions))
        identity = Entries(points, points, np.ones(len(points)))
        return identity, self._entries(part, axes, positions, dual=False)

    def delta(self, part: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        return self._entries(part, axes, positions, dual=True)

    def nearest(self, positions: NDArray) -> NDArray:
        elements, _ = self._grid.mesh.topology.locate(positions)
        return self._grid.rank[elements]

    def projection(self, part: str) -> tuple[NDArray, Entries]:
        """Each polynomial goes through the values at its nodes, or has its element's one value."""
        grid = self._grid
        _, node = self._field_and_node[part]
        corners = grid.mesh.vertices[grid.mesh.elements[grid.order]]
        positions = np.zeros((0, grid.mesh.ndim))
        blocks = []
        for zone in grid.zones:
            reference = reference_element(grid.mesh.ndim, int(grid.degrees[zone[0]]), self._basis)
            if node >= reference.size:
                continue
            weights = np.linalg.inv(reference.values(reference.nodes))[node]
            shares = reference.nodes[np.abs(weights) > 1e-12]
            weights = weights[np.abs(weights) > 1e-12]
            if grid.model_cells.mesh is not None:
                shares = np.full_like(shares, 1 / shares.shape[1])
            points = (shares @ corners[zone]).reshape(-1, grid.mesh.ndim)
            numbers = len(positions) + np.arange(len(points))
            cells = np.repeat(zone, len(weights))
            blocks.append(Entries(cells, numbers, np.tile(weights, len(zone))))
            positions = np.vstack([positions, points])
        return positions, Entries.join(blocks)

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        model = self._grid.model_cells
        positions = np.stack(np.broadcast_arrays(*model.centres), axis=-1)[~model.air]
        cells, weights = self._weights(field, (), positions, dual)
        values = np.zeros(model.shape)
        values[~model.air] = sum(
            read(part)[cells] * weights[:, node] for node, part in enumerate(self._parts[field])
        )
        return values

    def _entries(self, part: str, axes: tuple[int, ...], positions: NDArray, dual: bool) -> Entries:
        field, node = self._field_and_node[part]
        cells, weights = self._weights(field, axes, positions, dual)
        return Entries(np.arange(len(cells)), cells, weights[:, node]).where(weights[:, node] != 0)

    def _weights(
        self, field: str, axes: tuple[int, ...], positions: NDArray, dual: bool
    ) -> tuple[NDArray, NDArray]:
        """Each point's cell and its weight on each node; if `dual`, over the mass matrix."""
        return self._cached_weights(field in self._motion, axes, positions.tobytes(), dual)

    def _computed_weights(
        self, is_motion: bool, axes: tuple[int, ...], position_bytes: bytes, dual: bool
    ) -> tuple[NDArray, NDArray]:
        mesh = self._grid.mesh
        positions = np.frombuffer(position_bytes).reshape(-1, mesh.ndim)
        preference = self._wave_kinds
        if preference is not None and not is_motion:
            preference = -preference
        elements, _ = mesh.topology.locate(positions, preference)
        # A point on the ground may lie just outside the straight faces that follow it.
        shares = np.maximum(mesh.topology.barycentric(elements, positions), 0)
        shares /= shares.sum(axis=1, keepdims=True)

        cells = self._grid.rank[elements]
        degrees = self._grid.degrees[cells]
        weights = np.zeros((len(positions), self._size))
        for degree in np.unique(degrees).tolist():
            reference = reference_element(mesh.ndim, degree, self._basis)
            rows = degrees == degree
            values = reference.values(shares[rows])
            for axis in axes:
                metric = mesh.topology.slopes[elements[rows], 1:, axis]
                values = np.einsum("pk,pi,kij->pj", metric, values, reference.derivatives)
            if dual:
                volumes = mesh.volumes[elements[rows], None]
                values = np.linalg.solve(reference.mass, values.T).T / volumes
            weights[rows, : reference.size] = values
        return cells, weights
