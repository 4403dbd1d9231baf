"""Mesh a box with a rough top, along some lines, with elements of given sizes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.mesh import Mesh
from symfwi.extras import optional

# The wanted side of the elements at some points, indexed (point, axis).
Sizes = Callable[[NDArray], NDArray]
# Triangle stops below its bound on the area; this bound gives the wanted one on average.
_AREA = 1.55 * math.sqrt(3) / 4
_SWEEPS, _SMOOTHINGS = 3, 4


def mesh_line(breaks: Sequence[float], sizes: Sizes) -> Mesh:
    """Intervals from the first position to the last, with a vertex at each."""
    pieces = [_spaced(np.array([[a], [b]]), sizes, 2)[:-1] for a, b in itertools.pairwise(breaks)]
    vertices = np.vstack([*pieces, [[breaks[-1]]]])
    return Mesh(vertices, np.arange(len(vertices) - 1)[:, None] + [0, 1])


def mesh_section(lines: Sequence[NDArray], sizes: Sizes) -> Mesh:
    """Triangles between the first line and the last, which follow all lines.

    Each line is an array of (x, z) from the same left edge to the same right one.
    """
    chains = [_spaced(line, sizes) for line in lines]
    for end in (0, -1):
        corners = np.unique([line[end] for line in lines], axis=0)
        chains += [_spaced(np.array(pair), sizes) for pair in itertools.pairwise(corners)]
    points, index = np.unique(np.vstack(chains), axis=0, return_inverse=True)
    numbers = np.split(index.ravel(), np.cumsum([len(chain) for chain in chains])[:-1])
    segments = np.vstack([np.column_stack([chain[:-1], chain[1:]]) for chain in numbers])

    def too_large(corners: Sequence[Sequence[float]], area: float) -> bool:
        centre = [[sum(corner[axis] for corner in corners) / 3 for axis in (0, 1)]]
        return bool(area > _AREA * sizes(np.array(centre))[0] ** 2)

    points, triangles, segments = _triangulated(
        points, segments, refinement_func=too_large, min_angle=28
    )
    # The worst triangle sets the time step, so they are evened out and joined anew.
    for _ in range(_SWEEPS):
        points = _smoothed(points, triangles, np.unique(segments), sizes)
        points, triangles, segments = _triangulated(points, segments, quality_meshing=False)
    return Mesh(points, triangles)


def _spaced(line: NDArray, sizes: Sizes, fewest: int = 1) -> NDArray:
    """Points along a line, from end to end, about one element apart."""
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]

    def at(distances: NDArray) -> NDArray:
        return np.transpose([np.interp(distances, lengths, axis) for axis in line.T])

    fine = np.linspace(0, lengths[-1], 4001)
    counts = np.r_[0, np.cumsum(fine[1] / sizes(at((fine[1:] + fine[:-1]) / 2)))]
    marks = np.linspace(0, counts[-1], max(math.ceil(counts[-1] - 0.2), fewest) + 1)
    return np.vstack(
        [line[0], at(np.interp(marks[1:-1], counts, fine)).reshape(-1, line.shape[1]), line[-1]]
    )


def _triangulated(points: NDArray, segments: NDArray, **options: object) -> list[NDArray]:
    triangle = optional("meshpy.triangle", "mesh")
    outline = triangle.MeshInfo()
    outline.set_points(points.tolist())
    outline.set_facets(segments.tolist())
    built = triangle.build(outline, **options)
    return [np.array(part) for part in (built.points, built.elements, built.facets)]


def _smoothed(points: NDArray, triangles: NDArray, fixed: NDArray, sizes: Sizes) -> NDArray:
    """Move each free vertex to the centre of its triangles, weighted against their wanted areas."""
    owners = np.repeat(np.arange(len(triangles)), 3)
    touching = sparse.csr_array((np.ones(len(owners)), (triangles.ravel(), owners)))
    for _ in range(_SMOOTHINGS):
        centres = points[triangles].mean(axis=1)
        weights = _areas(points, triangles) / sizes(centres) ** 2
        moved = touching @ (weights[:, None] * centres) / (touching @ weights)[:, None]
        moved[fixed] = points[fixed]
        # A vertex stays where its move would fold a triangle, as it can beside a concave line.
        while (folded := _areas(moved, triangles) < 0.2 * _areas(points, triangles)).any():
            moved[triangles[folded]] = points[triangles[folded]]
        points = moved
    return points


def _areas(points: NDArray, triangles: NDArray) -> NDArray:
    corners = points[triangles]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
