"""How a model's entries lie next to each other, on a grid or on a mesh.

Lengths count in cells; on a mesh, in the mean size of an element.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import factorized

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model

# An edge of a grid is compared with the cells this far inside.
_INSIDE = 3


def neighbourhood(model: Model) -> OnGrid | OnMesh:
    return _on_mesh(model.mesh) if isinstance(model, MeshModel) else OnGrid()


class OnGrid:
    """Equal cells in rows."""

    volumes = 1.0

    def blur(self, array: NDArray, width: Any) -> NDArray:
        """The local mean under a Gaussian."""
        return gaussian_filter(array, width)

    def wavelength(self, array: NDArray) -> float:
        """The typical wavelength of an array over 2π."""
        unit = array / np.abs(array).max()
        slopes = sum(np.sum(np.diff(unit, axis=axis) ** 2) for axis in range(array.ndim))
        return float(min(np.sqrt(np.sum(unit**2) / (slopes or 1e-30)), max(array.shape, default=0)))

    def edge_factors(self, gradient: NDArray) -> NDArray:
        """How many cells each one acts for: an edge cell continues into the absorbing layer.

        Envelopes are too smooth to see that, so it is taken from the gradient a few cells inside.
        """
        factors = np.ones(gradient.shape)
        for axis in (axis for axis, n in enumerate(gradient.shape) if n > 2 * _INSIDE):
            planes = np.moveaxis(gradient, axis, 0) / np.abs(gradient).max()
            for edge, inside in ((0, _INSIDE), (-1, -1 - _INSIDE)):
                ratio = np.linalg.norm(planes[edge]) / (np.linalg.norm(planes[inside]) or np.inf)
                np.moveaxis(factors, axis, 0)[edge] *= np.clip(ratio, 1, 10)
        return factors


class OnMesh:
    """Elements, with finite volumes for all that needs a derivative.

    Attributes:
        volumes: Each element's share of the mesh, times their number.
        jumps: The matrix from the elements to the differences across the inner faces.
        areas, distances: The size of each inner face, and the way from centre to centre across it.
    """

    def __init__(self, mesh: Mesh) -> None:
        here, faces = np.nonzero(mesh.topology.neighbours > np.arange(len(mesh))[:, None])
        there, unit = mesh.topology.neighbours[here, faces], mesh.topology.sizes.mean()
        identity = sparse.eye_array(len(mesh), format="csr")
        self.jumps, self.volumes = (
            identity[there] - identity[here],
            mesh.volumes / mesh.volumes.mean(),
        )
        steepness = np.linalg.norm(mesh.topology.slopes[here, faces], axis=1) * unit
        self.areas = mesh.ndim * steepness * self.volumes[here]
        self.distances = np.linalg.norm(mesh.centres[there] - mesh.centres[here], axis=1) / unit
        self._diffusion = lru_cache(maxsize=4)(self._factorised)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The matrix of the integral of a gradient's square."""
        return self.jumps.T @ sparse.diags_array(self.areas / self.distances) @ self.jumps

    def blur(self, array: NDArray, width: Any) -> NDArray:
        """Diffusion in two implicit steps, with the variance of a Gaussian."""
        if not array.ndim:
            return array
        solve = self._diffusion(float(np.mean(width)))
        return solve(self.volumes * solve(self.volumes * array))

    def wavelength(self, array: NDArray) -> float:
        if not array.ndim:
            return 0.0
        unit = array / np.abs(array).max()
        return float(
            min(
                np.sqrt(self.volumes @ unit**2 / (unit @ self.stiffness @ unit or 1e-30)), len(unit)
            )
        )

    def edge_factors(self, gradient: NDArray) -> NDArray:
        return np.ones(gradient.shape)

    def _factorised(self, width: float) -> Any:
        return factorized(
            sparse.csc_array(sparse.diags_array(self.volumes) + width**2 / 4 * self.stiffness)
        )


_on_mesh = lru_cache(maxsize=2)(OnMesh)
