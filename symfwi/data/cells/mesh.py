"""The cells of a mesh: its elements."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.protocol import Cells
from symfwi.data.mesh import Mesh
from symfwi.errors import ModelError, SurveyError


class MeshCells(Cells):
    """One cell for each element."""

    mesh: Mesh

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.shape = (len(mesh),)
        self.ndim = mesh.ndim

    @property
    def coordinates(self) -> tuple[NDArray, ...]:
        return self.centres

    @property
    def centres(self) -> tuple[NDArray, ...]:
        return tuple(self.mesh.centres.T)

    def nearest(self, positions: NDArray) -> tuple[NDArray, ...]:
        elements, _ = self.mesh.topology.locate(positions)
        return (elements,)

    def ground(self, lateral: NDArray) -> NDArray:
        topology = self.mesh.topology
        edges = self.mesh.vertices[topology.faces[topology.sides < 0]]
        sloping = edges[edges[:, 0, 0] != edges[:, 1, 0]]
        (x0, z0), (x1, z1) = sloping.transpose(1, 2, 0)
        fraction = (lateral[..., None] - x0) / (x1 - x0)
        crossed = np.abs(fraction - 0.5) <= 0.5 + 1e-9
        depth = np.where(crossed, z0 + fraction * (z1 - z0), np.inf).min(axis=-1)
        if not np.isfinite(depth).all():
            x = edges[..., 0]
            raise ModelError(f"The mesh spans x from {x.min():g} to {x.max():g} m only.")
        return np.stack([lateral, depth], axis=-1)

    def check_inside(self, positions: NDArray, label: str, slack: float = 0.0) -> None:
        """As for any cells. A point may lie `slack` times an element's height outside it."""
        topology = self.mesh.topology
        elements, inside = topology.locate(positions)
        inside |= topology.barycentric(elements, positions).min(axis=1) > -slack
        if not inside.all():
            first = inside.argmin()
            nearest = tuple(self.mesh.centres[elements[first]].round(3).tolist())
            raise SurveyError(
                f"{label.format(first)} is at position {tuple(positions[first].tolist())}, outside "
                f"the mesh, whose nearest element lies around {nearest}. Positions are in metres, "
                "with z down; model.drape puts them on the surface."
            )
