"""Smoothing and differences on a mesh, by finite volumes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import factorized

from symfwi.data.cells.neighbourhood import Neighbourhood
from symfwi.data.mesh import Mesh


@lru_cache(maxsize=2)
def mesh_neighbourhood(mesh: Mesh) -> MeshNeighbourhood:
    """The neighbourhood of a mesh. All models on it share one, with its factorised matrices."""
    return MeshNeighbourhood(mesh)


class MeshNeighbourhood(Neighbourhood):
    """Elements, and the jumps of their values across the inner faces."""

    volumes: NDArray

    def __init__(self, mesh: Mesh) -> None:
        topology = mesh.topology
        # Each inner face once, seen from the element with the lower index.
        here, faces = np.nonzero(topology.neighbours > np.arange(len(mesh))[:, None])
        there = topology.neighbours[here, faces]
        mean_size = topology.sizes.mean()
        identity = sparse.eye_array(len(mesh), format="csr")
        # A barycentric coordinate's slope is one over the element's height above that face.
        inverse_heights = np.linalg.norm(topology.slopes[here, faces], axis=1) * mean_size
        self.volumes = mesh.volumes / mesh.volumes.mean()
        self._jumps = identity[there] - identity[here]
        self._areas = mesh.ndim * inverse_heights * self.volumes[here]
        between_centres = mesh.centres[there] - mesh.centres[here]
        self._distances = np.linalg.norm(between_centres, axis=1) / mean_size
        self._diffusion = lru_cache(maxsize=4)(self._implicit_step)

    def blur(self, array: NDArray, width: float | NDArray) -> NDArray:
        """Diffusion in two implicit steps, with the variance of a Gaussian."""
        if not array.ndim:
            return array
        solve = self._diffusion(float(np.mean(width)))
        return solve(self.volumes * solve(self.volumes * array))

    def wavelength(self, array: NDArray) -> float:
        if not array.ndim:
            return 0.0
        scaled = array / np.abs(array).max()
        slopes = scaled @ self._stiffness @ scaled
        length = np.sqrt(self.volumes @ scaled**2 / (slopes or 1e-30))
        return float(min(length, len(array)))

    def roughening(self, array: NDArray, order: int) -> NDArray:
        for _ in range(order):
            array = self._stiffness @ array / self.volumes
        return self.volumes * array

    def total_variation(
        self, array: NDArray, unit: float, rounding: float, weight: float
    ) -> tuple[float, NDArray]:
        jumps = self._jumps @ array / unit
        shares = self._areas / len(self.volumes)
        heights = np.hypot(jumps, rounding)
        derivative = self._jumps.T @ (shares * jumps / heights)
        return shares @ (heights - rounding), weight / unit * derivative

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        """The matrix K with uᵀ K u = ∫ |∇u|²."""
        return self._jumps.T @ sparse.diags_array(self._areas / self._distances) @ self._jumps

    def _implicit_step(self, width: float) -> Callable[[NDArray], NDArray]:
        """The solver of (V + width² K / 4) u = f, which adds a variance of width² / 2."""
        matrix = sparse.diags_array(self.volumes) + width**2 / 4 * self._stiffness
        return factorized(sparse.csc_array(matrix))
