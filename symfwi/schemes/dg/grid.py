"""A mesh as a grid of one axis, on which each element is a cell."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.faces import FACES, Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.grid import Connectivity, Grid, PointsPerWavelength
from symfwi.discrete.layers import FieldShares
from symfwi.errors import ModelError, OptionError, choices
from symfwi.schemes.dg.layer_zones import layer_zones
from symfwi.schemes.dg.options import FEWEST_POINTS
from symfwi.schemes.dg.overlap import mean_matrix
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.numeric import parameter_symbol
from symfwi.symbolic.structure.staggering import Place


class ElementGrid(Grid):
    """The elements, sorted into zones of one degree, and so that neighbours lie close in memory.

    Arrays by face are indexed [face, cell].

    Args:
        model: One on a grid, or on this mesh.
        faces: The boundaries.
        mesh: The mesh.
        degrees: The degree of each of its elements.
        wave_kinds: The number of kinds of wave in each of a gridded model's cells, if that varies.

    Attributes:
        order: The mesh's number for each cell.
        rank: The cell of each of the mesh's elements.
        degrees: The degree of each cell.
        zones: The ranges of cells that have one degree. Matched layers are one more, the last.
        neighbours: The cell beyond each face, or on the boundary the cell itself.
        sides: That neighbour's own number for the face, or -1 on the boundary.
        share_gradients: The gradient of each vertex's fraction in 1/m, indexed [vertex, axis,
            cell].
        inverse_heights: Their sizes: one over the height above the opposite face.
    """

    def __init__(
        self, model: Model, faces: Faces, mesh: Mesh, degrees: NDArray, wave_kinds: NDArray | None
    ) -> None:
        topology = mesh.topology
        super().__init__(model, faces, (len(mesh),), (float(topology.sizes.mean()),), radius=0)
        self.mesh = mesh
        self._layers = layer_zones(model, faces, mesh)
        self._shares: FieldShares = {}
        in_layers = np.zeros(len(mesh), bool)
        for zone in self._layers.values():
            in_layers |= zone.elements
        highest = degrees[~in_layers].max()
        zone_keys = np.where(in_layers, highest + 1, degrees)
        self.order = _memory_order(mesh, zone_keys)
        self.rank = np.argsort(self.order)
        self.degrees = np.minimum(zone_keys, highest)[self.order]
        self._in_layers = in_layers[self.order]
        changes = np.flatnonzero(np.diff(zone_keys[self.order])) + 1
        bounds = [0, *changes.tolist(), len(mesh)]
        self.zones = [range(start, stop) for start, stop in itertools.pairwise(bounds)]

        self.sides = topology.sides[self.order].T
        beyond = self.rank[topology.neighbours[self.order].T]
        self.neighbours = np.where(self.sides < 0, np.arange(len(mesh)), beyond)
        self.connectivity = Connectivity(self.zones, self.neighbours, self.sides)
        self.share_gradients = topology.slopes[self.order].transpose(1, 2, 0)
        self.inverse_heights = np.linalg.norm(self.share_gradients, axis=1)
        self._labels = self._boundary_labels(faces)

        if model.cells.mesh is None:
            means = mean_matrix(mesh, model, wave_kinds)
        else:
            means = sparse.eye_array(len(mesh), format="csr")
        self._means = means[self.order]

    @property
    def normals(self) -> NDArray:
        """The outward normals, indexed [face, axis, cell]."""
        return -self.share_gradients / self.inverse_heights[:, None]

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        return self._means @ np.broadcast_to(array, self.model_cells.shape).ravel()

    def restrict(self, array: NDArray) -> NDArray:
        return (self._means.T @ array).reshape(self.model_cells.shape)

    def volumes(self, place: Place = 0) -> NDArray:
        return self.mesh.volumes[self.order]

    def inside(self, place: Place = 0) -> NDArray:
        return (SpongeDamping(self.faces).values(self) == 0) & ~self._in_layers

    def with_shares(self, shares: FieldShares) -> ElementGrid:
        """The grid for a medium that needs some multiaxial damping in its layers."""
        if shares == self._shares:
            return self
        grid = copy.copy(self)
        grid._shares = shares
        return grid

    def layer_profiles(self, axis: int) -> dict[str, NDArray]:
        """`CPML.uniform` of the layers along an axis, in each cell."""
        profiles = {name: np.zeros(self.shape) for name in ("fade", "pull", "damping")}
        for side, layer in enumerate(self.faces.sides[axis]):
            if isinstance(layer, CPML):
                thickness, elements = self._layers[axis, side]
                for name, value in layer.uniform(thickness, self._shares[axis, side]).items():
                    profiles[name][elements[self.order]] = value
        return profiles

    def averaged(self, medium: Medium) -> Medium:
        """The medium of the elements, in the mesh's own order."""
        if self.model_cells.mesh is not None:
            return medium
        means = {}
        for name in medium.system.parameters:
            mean = self.extend(medium.values[parameter_symbol(name)])
            means[name] = mean[self.rank] if mean.ndim else mean
        try:
            return Medium(medium.system, MeshModel(means, self.mesh))
        except ModelError as problem:
            raise ModelError(f"After averaging over the elements: {problem}") from None

    def points_per_wavelength(self, medium: Medium, frequency: float) -> PointsPerWavelength:
        """The nodes per wavelength, which lie `size / degree` apart, in one of the worst cells."""
        speeds = medium.slowest[self.order]
        points = speeds * self.degrees / (frequency * self.mesh.topology.sizes[self.order])
        needed = np.array([0, *FEWEST_POINTS.values()])[self.degrees]
        # A few large elements do no harm.
        worst = np.argsort(points / needed)[len(points) // 50]
        return PointsPerWavelength(float(points[worst]), float(needed[worst]), float(speeds[worst]))

    def advice(self, points: PointsPerWavelength) -> str:
        return (
            f"its element needs {points.needed:.1f}. Use elements of "
            f"{points.found / points.needed:.2f} the size or less, a higher degree"
        )

    def by_boundary(
        self, faces: Faces, value: Callable[[Boundary], float], inner: float
    ) -> NDArray:
        """A number for each face: a function of its boundary, or `inner` between elements."""
        boundaries = list(itertools.chain(*faces.sides))
        top = -2
        boundaries[top] = faces.ground or boundaries[top]
        boundaries += [boundary for _, boundary in faces.named]
        return np.array([*map(value, boundaries), inner], float)[self._labels]

    def _boundary_labels(self, faces: Faces) -> NDArray:
        """Each face's side of the model, its named group after those, or -1 between elements."""
        mesh = self.mesh
        groups = {name: 2 * axis + side for name, (axis, side) in FACES[mesh.ndim].items()}
        for number, (name, _) in enumerate(faces.named):
            if name not in mesh.boundaries:
                known = dict.fromkeys([*FACES[mesh.ndim], *mesh.boundaries, "all"])
                raise OptionError(f"{name!r} is not a face. {choices(name, known)}")
            groups[name] = 2 * mesh.ndim + number

        labels = self._facing_sides()
        on_boundary = self.sides < 0
        corners = mesh.topology.faces[self.order].swapaxes(0, 1)
        for name, label in groups.items():
            if name not in mesh.boundaries:
                continue
            members = mesh.topology.face_keys(mesh.boundaries[name])
            in_group = np.isin(mesh.topology.face_keys(corners), members)
            if not (in_group & on_boundary).any():
                raise OptionError(f"The mesh's {name!r} is not on its boundary. Name another.")
            labels[in_group] = label
        return np.where(on_boundary, labels, -1)

    def _facing_sides(self) -> NDArray:
        """The side of the model that each face looks towards, as `2 · axis + side`."""
        normals = self.normals
        axis = np.abs(normals).argmax(axis=1)
        if self.mesh.ndim == 2:
            # However steep the ground is, it faces upwards.
            axis[normals[:, 1] < -1e-6] = 1
        along_axis = np.take_along_axis(normals, axis[:, None], 1)[:, 0]
        return 2 * axis + np.where(along_axis > 0, 1, 0)


@dataclass(frozen=True)
class SpongeDamping:
    """The sponges' damping of each element in 1/s, for a speed c of 1 m/s.

    At a depth d into a sponge of width L that leaves a reflection R, it is

        σ = -3 c ln(R) / (2 L) · (d / L)²
    """

    faces: Faces

    def values(self, grid: ElementGrid) -> NDArray:
        damping = np.zeros(grid.shape)
        for sponge in {boundary for boundary in self.faces.all if isinstance(boundary, Sponge)}:
            depth = np.maximum(1 - self._distances(grid, sponge) / sponge.width, 0)
            peak = -1.5 * np.log(sponge.reflection) / sponge.width
            damping = np.maximum(damping, peak * depth**2)
        return damping

    def _distances(self, grid: ElementGrid, sponge: Sponge) -> NDArray:
        """From each element's centre to the nearest of some points along a sponge's outer faces."""
        mesh = grid.mesh
        outer = grid.by_boundary(self.faces, lambda boundary: boundary == sponge, inner=0) > 0
        ends = mesh.vertices[mesh.topology.faces[grid.order][outer.T]]
        shares = np.linspace(0, 1, 9)[:, None, None]
        points = shares * ends[:, 0] + (1 - shares) * ends[:, -1]
        distances, _ = KDTree(points.reshape(-1, mesh.ndim)).query(mesh.centres[grid.order])
        return distances


def _memory_order(mesh: Mesh, degrees: NDArray) -> NDArray:
    """The elements by degree, and within each degree in reverse Cuthill-McKee order."""
    elements, faces = np.nonzero(mesh.topology.sides >= 0)
    joins = (elements, mesh.topology.neighbours[elements, faces])
    adjacency = sparse.csr_matrix((np.ones(len(elements)), joins), (len(mesh), len(mesh)))
    banded = reverse_cuthill_mckee(adjacency, symmetric_mode=True)
    return banded[np.argsort(degrees[banded], kind="stable")]
