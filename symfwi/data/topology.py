"""How the elements of a mesh join, and which of them holds a point."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import ModelError

# An element is degenerate if its least height is below this fraction of its greatest,
_FLAT = 1e-3
# or if its longest edge is below this fraction of the mesh's extent.
_TINY = 1e-9
# A point is first sought in so many elements, those with the nearest centres.
_CANDIDATES = 12
# Points nearer than this fraction of an element's size count as lying on it.
_SLACK = 1e-7


class Topology:
    """The shapes and the neighbours of some elements. It refuses those that make no mesh.

    `elements` are turned one way round in place. Face f of an element lies opposite its vertex f.

    Attributes:
        volumes: The length or area of each element.
        centres: Their centroids.
        slopes: The gradient of each barycentric coordinate, indexed [element, vertex, axis].
        neighbours: The element beyond each face, or -1, indexed [element, face].
        sides: That neighbour's own number for the face, or -1.
    """

    def __init__(self, vertices: NDArray, elements: NDArray) -> None:
        self.vertices = vertices
        self.elements = elements
        self.ndim = vertices.shape[1]
        self._orient()
        self.centres = vertices[elements].mean(axis=1)
        self._connect()
        self._check_seams()

    @property
    def sizes(self) -> NDArray:
        """The side of the regular element of the same volume."""
        return self.volumes if self.ndim == 1 else np.sqrt(self.volumes / (math.sqrt(3) / 4))

    @cached_property
    def faces(self) -> NDArray:
        """Vertices, indexed [element, face, corner]. Face f lies opposite vertex f."""
        count = self.ndim + 1
        return self.elements[:, (np.arange(count)[:, None] + np.arange(1, count)) % count]

    def barycentric(self, elements: NDArray, points: NDArray) -> NDArray:
        """The fraction of each of an element's vertices in a point. All are positive inside it.

        share[f] = 1 / (ndim + 1) + slopes[f] · (point - centre)
        """
        offsets = points - self.centres[elements]
        return 1 / (self.ndim + 1) + np.einsum("...fa,...a->...f", self.slopes[elements], offsets)

    def locate(self, points: NDArray, priority: NDArray | None = None) -> tuple[NDArray, NDArray]:
        """The element of each point, or the nearest one, and whether the point lies in it.

        Of several elements that touch a point, the one with the highest `priority` is taken.
        """
        elements, inside = self._best_of(self._nearby(points), points, priority)
        # A large element next to small ones is not among those with the nearest centres.
        for k in np.flatnonzero(~inside):
            every_element = np.arange(len(self.elements))[None]
            elements[[k]], inside[[k]] = self._best_of(every_element, points[[k]], priority)
        return elements, inside

    def face_keys(self, faces: NDArray) -> NDArray:
        """A number for each face, which does not depend on the order of its vertices."""
        return faces.min(axis=-1) * len(self.vertices) + faces.max(axis=-1)

    def _nearby(self, points: NDArray) -> NDArray:
        """The elements with the nearest centres, indexed [point, candidate]."""
        _, elements = self._tree.query(points, min(_CANDIDATES, len(self.elements)))
        return elements

    def _best_of(
        self, candidates: NDArray, points: NDArray, priority: NDArray | None
    ) -> tuple[NDArray, NDArray]:
        """`locate`, among some elements that are indexed [point, candidate]."""
        shares = self.barycentric(candidates, points[:, None])
        beyond = (-shares / np.linalg.norm(self.slopes[candidates], axis=-1)).max(axis=-1)
        inside = shares.min(axis=-1) >= -_SLACK
        rank = 0 if priority is None else priority[candidates] - priority.min()
        best = np.where(inside, 1 + rank, -beyond).argmax(axis=1)
        rows = np.arange(len(points))
        return candidates[rows, best], inside[rows, best]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centres)

    def _orient(self) -> None:
        """Turn all elements one way round, and find the gradients of their vertices' shares."""
        corners = self.vertices[self.elements]
        signed = np.linalg.det(corners[:, 1:] - corners[:, :1]) / self.ndim
        self.volumes = np.abs(signed)
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).max(axis=1)
        extent = np.ptp(corners.reshape(-1, self.ndim), axis=0).max()
        flat = (self.volumes <= _FLAT / 2 * longest**self.ndim) | (longest <= _TINY * extent)
        if flat.any():
            k = flat.argmax()
            raise ModelError(
                f"The mesh has {flat.sum()} degenerate element(s). The first is number {k}, with "
                f"corners {corners[k].tolist()}. Mesh that place again, or merge its vertices.",
                flat,
            )
        self.elements[signed < 0] = self.elements[signed < 0, ::-1]
        corners = self.vertices[self.elements]
        slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        self.slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)

    def _connect(self) -> None:
        """Find the element beyond each face and its own number for the face, or -1 for both."""
        count = self.ndim + 1
        keys = self.face_keys(self.faces).ravel()
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = order[shared], order[shared + 1]
        inward = self.slopes.reshape(-1, self.ndim)
        folded = np.einsum("fa,fa->f", inward[first], inward[second]) > 0
        shared_by_three = np.isin(shared + 1, shared)
        overlapping = folded | shared_by_three
        if overlapping.any():
            k = overlapping.argmax()
            raise ModelError(
                f"Elements {first[k] // count} and {second[k] // count} of the mesh overlap, near "
                f"{self.centres[first[k] // count].tolist()}. Remove doubles, or mesh again."
            )
        partner = np.full(len(keys), -1)
        partner[first], partner[second] = second, first
        self.neighbours = (partner // count).reshape(-1, count)
        self.sides = np.where(partner < 0, -1, partner % count).reshape(-1, count)

    def _check_seams(self) -> None:
        """Refuse faces that have an element right behind them, but are not joined to it."""
        elements, faces = np.nonzero(self.sides < 0)
        inward = self.slopes[elements, faces]
        middles = self.vertices[self.faces[elements, faces]].mean(axis=1)
        probes = middles - 1e-4 * inward / np.sum(inward**2, axis=1, keepdims=True)
        shares = self.barycentric(self._nearby(probes), probes[:, None])
        covered = (shares.min(axis=-1) >= 0).any(axis=1)
        if covered.any():
            k = covered.argmax()
            raise ModelError(
                f"The mesh has a seam at {middles[k].tolist()}, where elements touch without "
                "sharing their vertices, and waves could not cross. Merge doubled vertices, and "
                "remove hanging ones; in Gmsh, use Coherence or BooleanFragments."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}
