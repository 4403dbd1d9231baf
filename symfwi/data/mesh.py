"""Meshes of intervals or triangles."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.topology import Topology
from symfwi.errors import ModelError


class Mesh:
    """Intervals along x, or triangles in (x, z) with z pointing down, that meet face to face.

    Args:
        vertices: The coordinates in metres, with shape (vertices, dimensions).
        elements: The vertices of each element, counted from 0, in any order.
        boundaries: Named groups of faces, each as a list of their vertices, for a solver's
            `boundaries`.
        regions: Named groups of elements, each as their indices.

    Attributes:
        volumes: The length or area of each element.
        centres: Their centroids.
        regions: For each name, which elements belong to it.

    Example:
        >>> square = fw.Mesh([(0, 0), (10, 0), (10, 10), (0, 10)], [(0, 1, 2), (0, 2, 3)])
        >>> square.volumes
        array([50., 50.])
    """

    def __init__(
        self,
        vertices: ArrayLike,
        elements: ArrayLike,
        *,
        boundaries: Mapping[str, ArrayLike] | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        points = finite_array(vertices, "The list of vertices", ModelError)
        self.vertices = points[:, None] if points.ndim == 1 else points
        if self.vertices.ndim != 2 or self.vertices.shape[1] not in (1, 2):
            raise ModelError(f"Vertices need shape (vertices, 1 or 2), not {points.shape}.")
        self.ndim = self.vertices.shape[1]
        self.elements = _indices(elements, "The elements", len(points), self.ndim + 1)
        if len(self.elements) < 2:
            raise ModelError("A mesh needs two elements or more.")
        self.boundaries = {
            str(name): _indices(faces, f"The boundary {name!r}", len(points), self.ndim)
            for name, faces in (boundaries or {}).items()
        }
        self.regions: dict[str, NDArray] = {}
        for name, members in (regions or {}).items():
            indices = _indices(members, f"The region {name!r}", len(self), 1)
            self.regions[str(name)] = np.isin(np.arange(len(self)), indices)
        self.topology = Topology(self.vertices, self.elements)
        self.volumes = self.topology.volumes
        self.centres = self.topology.centres

    def __len__(self) -> int:
        return len(self.elements)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        kind = "intervals" if self.ndim == 1 else "triangles"
        sizes = self.topology.sizes
        return f"<Mesh of {len(self)} {kind}, {sizes.min():.3g} to {sizes.max():.3g} m>"

    @cached_property
    def digest(self) -> str:
        """A hash of all that makes two meshes the same.

        :meta private:
        """
        arrays = [self.vertices, self.elements, *self.boundaries.values()]
        names = repr(list(self.boundaries)).encode()
        return hashlib.sha256(names + b"".join(array.tobytes() for array in arrays)).hexdigest()


def _indices(given: ArrayLike, label: str, count: int, width: int) -> NDArray:
    """Rows of `width` whole numbers each, all from 0 to `count - 1`."""
    array = finite_array(given, label, ModelError)
    array = array.reshape(-1, 1) if width == 1 or not array.size else array
    if array.size and (array.ndim != 2 or array.shape[1] != width):
        raise ModelError(f"{label} must list {width} vertices each, not have shape {array.shape}.")
    if ((array < 0) | (array >= count) | (array % 1 != 0)).any():
        raise ModelError(f"{label} must hold whole numbers from 0 to {count - 1}.")
    return array.astype(np.int64).reshape(-1, width)
