"""The linear map from a gridded model to a mesh: each element's mean over the cells it covers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.discrete.matrices import Entries


def mean_matrix(mesh: Mesh, model: Model, kinds: NDArray | None) -> sparse.csr_array:
    """From the flattened model to the elements. The outermost cells reach on without end.

    The entry for an element K and a cell C is `|K ∩ C| / |K|`. If cells are of several `kinds`,
    like water and rock, an element takes only those of the kind that covers most of it.
    """
    elements, cells, areas = _overlaps(mesh, model)
    if kinds is not None:
        cell_kinds = kinds.ravel()[cells]
        cover = [
            np.bincount(elements, np.where(cell_kinds == kind, areas, 0), len(mesh))
            for kind in range(cell_kinds.max() + 1)
        ]
        element_kinds = np.argmax(cover, axis=0)[elements]
        areas = np.where(cell_kinds == element_kinds, areas, 0)
    overlaps = Entries(elements, cells, areas)
    elements, cells, areas = overlaps.where(areas > 1e-9 * mesh.volumes[elements])
    shares = areas / np.bincount(elements, areas)[elements]
    return sparse.csr_array((shares, (elements, cells)), shape=(len(mesh), np.prod(model.shape)))


def _overlaps(mesh: Mesh, model: Model) -> Entries:
    """Each element with each cell in its bounding box, and the area that they share."""
    # In units of cells, where cell i reaches from i - 1/2 to i + 1/2.
    corners = (mesh.vertices[mesh.elements] - model.origin) / model.spacing
    last_cell = np.array(model.shape) - 1
    elements, index = _cells_in_boxes(corners, last_cell)
    corners = corners[elements]
    low = np.where(index == 0, corners.min(axis=1), index - 0.5)
    high = np.where(index == last_cell, corners.max(axis=1), index + 0.5)
    if mesh.ndim == 1:
        areas = np.ptp(np.clip(corners[..., 0], low, high), axis=1)
    else:
        # Going round a triangle, the areas outside it cancel.
        by_edge = (_area_above(corners[:, k - 1], corners[:, k], low, high) for k in range(3))
        areas = np.abs(sum(by_edge))
    cells = np.ravel_multi_index(tuple(index.T), model.shape)
    return Entries(elements, cells, areas * np.prod(model.spacing))


def _cells_in_boxes(corners: NDArray, last_cell: NDArray) -> tuple[NDArray, NDArray]:
    """For each cell in each element's bounding box, the element and the cell's index by axis."""
    first = np.clip(np.rint(corners.min(axis=1)), 0, last_cell).astype(int)
    last = np.clip(np.rint(corners.max(axis=1)), 0, last_cell).astype(int)
    shapes = last - first + 1
    counts = shapes.prod(axis=1)
    elements = np.repeat(np.arange(len(corners)), counts)
    number_in_box = np.arange(len(elements)) - np.repeat(np.cumsum(counts) - counts, counts)
    along_x, along_z = np.divmod(number_in_box, shapes[elements, -1])
    offsets = [along_z] if len(last_cell) == 1 else [along_x, along_z]
    return elements, first[elements] + np.transpose(offsets)


def _area_above(start: NDArray, end: NDArray, low: NDArray, high: NDArray) -> NDArray:
    """The signed area of each box, from `low` to `high`, that lies at smaller z than an edge.

    With the edge at a depth d(x) below the top of a box of height h, it is `∫ clip(d, 0, h) dx`.
    """
    x0, z0 = start.T
    dx, dz = (end - start).T
    height = np.maximum(high - low, 0)[:, 1]
    x_start = np.clip(x0, low[:, 0], high[:, 0])
    x_end = np.clip(x0 + dx, low[:, 0], high[:, 0])
    slope = np.divide(dz, dx, out=np.zeros(len(dx)), where=x_end != x_start)
    d_start = z0 + slope * (x_start - x0) - low[:, 1]
    d_end = z0 + slope * (x_end - x0) - low[:, 1]

    def antiderivative(d: NDArray) -> NDArray:
        return np.clip(d, 0, height) ** 2 / 2 + height * np.maximum(d - height, 0)

    drop = d_end - d_start
    if_level = np.clip((d_start + d_end) / 2, 0, height)
    integral = antiderivative(d_end) - antiderivative(d_start)
    mean = np.divide(integral, drop, out=if_level, where=np.abs(drop) > 1e-6)
    return mean * (x_end - x_start)
