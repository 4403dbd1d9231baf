"""The cells of a mesh: its elements."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.neighbourhood import Neighbourhood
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

    @property
    def neighbourhood(self) -> Neighbourhood:
        # SciPy is slow to import, and reading a model does not need it.
        from symfwi.data.cells.mesh_neighbourhood import mesh_neighbourhood

        return mesh_neighbourhood(self.mesh)

    @property
    def identity(self) -> tuple[Any, ...]:
        return (self.mesh.digest,)

    def stored_form(self) -> tuple[dict[str, Any], dict[str, NDArray]]:
        mesh = self.mesh
        names = {"boundaries": list(mesh.boundaries), "regions": list(mesh.regions)}
        regions = [np.flatnonzero(inside) for inside in mesh.regions.values()]
        arrays = [mesh.vertices, mesh.elements, *mesh.boundaries.values(), *regions]
        return {"mesh": names}, {f"mesh/{k}": array for k, array in enumerate(arrays)}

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


def restored_mesh(header: Mapping[str, Any], arrays: Mapping[str, NDArray]) -> Mesh:
    """The mesh of what `MeshCells.stored_form` gave."""
    in_order = (arrays[f"mesh/{k}"] for k in itertools.count())
    vertices = next(in_order)
    elements = next(in_order)
    boundaries = dict(zip(header["mesh"]["boundaries"], in_order))
    regions = dict(zip(header["mesh"]["regions"], in_order))
    return Mesh(vertices, elements, boundaries=boundaries, regions=regions)
