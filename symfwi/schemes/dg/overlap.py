"""The linear map from a gridded model to a mesh: each element's mean over the cells it covers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.mesh import Mesh
from symfwi.data.model import Model


def mean_matrix(mesh: Mesh, model: Model, kinds: NDArray | None) -> sparse.csr_array:
    """From the flattened model to the elements. The outermost cells reach on without end.

    If cells are of several `kinds`, like water and rock, an element takes only those of the kind
    that covers most of it.
    """
    elements, cells, areas = _overlaps(mesh, model)
    if kinds is not None:
        own = kinds.ravel()[cells]
        cover = [np.bincount(elements, areas * (own == k), len(mesh)) for k in range(own.max() + 1)]
        areas = areas * (own == np.argmax(cover, axis=0)[elements])
    keep = areas > 1e-9 * mesh.volumes[elements]
    elements, cells, areas = elements[keep], cells[keep], areas[keep]
    shares = areas / np.bincount(elements, areas)[elements]
    return sparse.csr_array((shares, (elements, cells)), shape=(len(mesh), np.prod(model.shape)))


def _overlaps(mesh: Mesh, model: Model) -> tuple[NDArray, NDArray, NDArray]:
    """Each element with each cell in its bounding box, and the area that they share."""
    corners = (mesh.vertices[mesh.elements] - model.origin) / model.spacing
    top = np.array(model.shape) - 1
    first, last = (
        np.clip(np.rint(f(corners, axis=1)), 0, top).astype(int) for f in (np.min, np.max)
    )
    counts = last - first + 1
    total = counts.prod(axis=1)
    elements = np.repeat(np.arange(len(mesh)), total)
    turn = np.arange(len(elements)) - np.repeat(np.cumsum(total) - total, total)
    index = first[elements] + np.transpose(divmod(turn, counts[elements, -1])[-mesh.ndim :])
    corners = corners[elements]
    low = np.where(index == 0, corners.min(axis=1), index - 0.5)
    high = np.where(index == top, corners.max(axis=1), index + 0.5)
    if mesh.ndim == 1:
        areas = np.ptp(np.clip(corners[..., 0], low, high), axis=1)
    else:
        areas = np.abs(sum(_under(corners[:, k - 1], corners[:, k], low, high) for k in range(3)))
    return (
        elements,
        np.ravel_multi_index(tuple(index.T), model.shape),
        areas * np.prod(model.spacing),
    )


def _under(start: NDArray, end: NDArray, low: NDArray, high: NDArray) -> NDArray:
    """The signed area of each box that lies at smaller z than an edge."""
    (x0, z0), (dx, dz), height = start.T, (end - start).T, np.maximum(high - low, 0)[:, 1]
    left, right = (np.clip(x, low[:, 0], high[:, 0]) for x in (x0, x0 + dx))
    slope = np.divide(dz, dx, out=np.zeros(len(dx)), where=right != left)
    a, b = (z0 + slope * (x - x0) - low[:, 1] for x in (left, right))

    def integral(depth: NDArray) -> NDArray:
        return np.clip(depth, 0, height) ** 2 / 2 + height * np.maximum(depth - height, 0)

    level = np.clip((a + b) / 2, 0, height)
    mean = np.divide(integral(b) - integral(a), b - a, out=level, where=np.abs(b - a) > 1e-6)
    return mean * (right - left)
