"""A mesh as a grid of one axis, on which each element is a cell."""

from __future__ import annotations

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
from symfwi.discrete.boundaries.faces import FACES, Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.grid import Connectivity, Grid, PointsPerWavelength
from symfwi.errors import ModelError, OptionError, choices
from symfwi.schemes.dg.options import FEWEST_POINTS
from symfwi.schemes.dg.overlap import mean_matrix
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.numeric import parameter_symbol
from symfwi.symbolic.staggering import Place


class ElementGrid(Grid):
    """The elements, sorted into zones of one degree, and so that neighbours lie close in memory.

    Arrays by face are indexed [face, cell]. `kinds` are those of a gridded model's cells.

    Attributes:
        order: The mesh's number for each cell.
        neighbours, sides: The cell beyond each face, and its number for the face, or -1.
        slopes: The gradient of each vertex's share, indexed [face opposite, axis, cell].
    """

    def __init__(
        self, model: Model, faces: Faces, mesh: Mesh, degrees: NDArray, kinds: NDArray | None
    ) -> None:
        super().__init__(model, faces, (len(mesh),), (float(mesh.topology.sizes.mean()),), radius=0)
        self.mesh = mesh
        rows, columns = np.nonzero(mesh.topology.sides >= 0)
        joins = np.ones(len(rows)), (rows, mesh.topology.neighbours[rows, columns])
        banded = reverse_cuthill_mckee(sparse.csr_matrix(joins, self.shape * 2), True)
        self.order = order = banded[np.argsort(degrees[banded], kind="stable")]
        self.rank, self.degrees = np.argsort(order), degrees[order]
        cuts = [0, *(np.flatnonzero(np.diff(self.degrees)) + 1).tolist(), len(mesh)]
        self.zones = [range(*pair) for pair in itertools.pairwise(cuts)]

        self.sides = mesh.topology.sides[order].T
        self.neighbours = np.where(
            self.sides < 0, np.arange(len(mesh)), self.rank[mesh.topology.neighbours[order].T]
        )
        self.connectivity = Connectivity(self.zones, self.neighbours, self.sides)
        self.slopes = mesh.topology.slopes[order].transpose(1, 2, 0)
        self.steepness = np.linalg.norm(self.slopes, axis=1)
        self._labels = self._label(faces)
        own = model.cells.mesh is not None
        means = (
            sparse.eye_array(len(mesh), format="csr") if own else mean_matrix(mesh, model, kinds)
        )
        self._means = means[order]

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        return self._means @ np.broadcast_to(array, self.model_cells.shape).ravel()

    def restrict(self, array: NDArray) -> NDArray:
        return (self._means.T @ array).reshape(self.model_cells.shape)

    def volumes(self, place: Place = 0) -> NDArray:
        return self.mesh.volumes[self.order]

    def inside(self, place: Place = 0) -> NDArray:
        return Damping(self.faces).values(self) == 0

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
        speeds = medium.slowest[self.order]
        found = speeds * self.degrees / (frequency * self.mesh.topology.sizes[self.order])
        needed = np.array([0, *FEWEST_POINTS.values()])[self.degrees]
        # A few large elements do no harm.
        worst = np.argsort(found / needed)[len(found) // 50]
        return PointsPerWavelength(float(found[worst]), float(needed[worst]), float(speeds[worst]))

    def advice(self, points: PointsPerWavelength) -> str:
        return (
            f"its element needs {points.needed:.1f}. Use elements of "
            f"{points.found / points.needed:.2f} the size or less, a higher degree"
        )

    def by_condition(
        self, faces: Faces, value: Callable[[Boundary], float], inner: float
    ) -> NDArray:
        """A number for each face: a function of its condition, or `inner` between elements."""
        sides = [face for pair in faces.sides for face in pair]
        sides[-2] = faces.ground or sides[-2]
        conditions = [*sides, *(face for _, face in faces.named)]
        return np.array([*map(value, conditions), inner], float)[self._labels]

    def _label(self, faces: Faces) -> NDArray:
        """Each face's side of the model, its named group after those, or -1 between elements."""
        mesh, normals = self.mesh, -self.slopes / self.steepness[:, None]
        corners = mesh.topology.faces[self.order].swapaxes(0, 1)
        axis = np.abs(normals).argmax(axis=1)
        if mesh.ndim == 2:
            # However steep the ground is, it faces upwards.
            axis[normals[:, 1] < -1e-6] = 1
        labels = 2 * axis + (np.take_along_axis(normals, axis[:, None], 1)[:, 0] > 0)
        groups = {name: 2 * a + side for name, (a, side) in FACES[mesh.ndim].items()}
        for k, (name, _) in enumerate(faces.named):
            if name not in mesh.boundaries:
                known = dict.fromkeys([*FACES[mesh.ndim], *mesh.boundaries, "all"])
                raise OptionError(f"{name!r} is not a face. {choices(name, known)}")
            groups[name] = 2 * mesh.ndim + k
        for name in (name for name in groups if name in mesh.boundaries):
            chosen = np.isin(
                mesh.topology.face_keys(corners), mesh.topology.face_keys(mesh.boundaries[name])
            )
            if not (chosen & (self.sides < 0)).any():
                raise OptionError(f"The mesh's {name!r} is not on its boundary. Name another.")
            labels[chosen] = groups[name]
        return np.where(self.sides < 0, labels, -1)


@dataclass(frozen=True)
class Slope:
    """The gradient of the share of the vertex opposite a face, in the grid's unit of length.

    Without an axis it is the size of that, and with `unit` the face's outward normal.
    """

    face: int
    axis: int | None = None
    unit: bool = False

    def values(self, grid: ElementGrid) -> NDArray:
        if self.axis is None:
            return grid.steepness[self.face] * grid.length
        slope = grid.slopes[self.face, self.axis]
        return -slope / grid.steepness[self.face] if self.unit else slope * grid.length


@dataclass(frozen=True)
class Beyond:
    """The cell beyond a face, or on the boundary the cell itself."""

    face: int

    def values(self, grid: ElementGrid) -> NDArray:
        return grid.neighbours[self.face]


@dataclass(frozen=True)
class Damping:
    """The sponges' damping of each element, for a speed of 1 m/s."""

    faces: Faces

    def values(self, grid: ElementGrid) -> NDArray:
        mesh, total = grid.mesh, np.zeros(grid.shape)
        for sponge in {face for face in self.faces.all if isinstance(face, Sponge)}:
            chosen = grid.by_condition(self.faces, lambda face, own=sponge: face == own, 0) > 0  # type: ignore[misc]
            ends = mesh.vertices[mesh.topology.faces[grid.order][chosen.T]]
            shares = np.linspace(0, 1, 9)[:, None, None]
            points = (shares * ends[:, 0] + (1 - shares) * ends[:, -1]).reshape(-1, mesh.ndim)
            distance = KDTree(points).query(mesh.centres[grid.order])[0]
            depth = np.maximum(1 - distance / sponge.width, 0)
            total = np.maximum(total, -1.5 * np.log(sponge.reflection) / sponge.width * depth**2)
        return total
