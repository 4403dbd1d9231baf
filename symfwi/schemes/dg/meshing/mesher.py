"""Mesh a box with a rough top, along some lines, with elements of given sizes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.mesh import Mesh
from symfwi.extras import optional

# The wanted side of the elements at some points, indexed (point, axis).
Sizes = Callable[[NDArray], NDArray]
# Triangle stops below its bound on the area; this bound gives the wanted one on average.
_AREA = 1.55 * math.sqrt(3) / 4
# How often the vertices are joined anew, and how often they are moved before each time.
_RETRIANGULATIONS = 3
_SMOOTHINGS = 4


class _Triangulation(NamedTuple):
    """Points, with the numbers of those in each triangle and in each segment that must stay."""

    points: NDArray
    triangles: NDArray
    segments: NDArray


def mesh_line(breaks: Sequence[float], sizes: Sizes) -> Mesh:
    """Intervals from the first position to the last, with a vertex at each."""
    pieces = []
    for start, end in itertools.pairwise(breaks):
        pieces.append(_spaced(np.array([[start], [end]]), sizes, fewest=2)[:-1])
    vertices = np.vstack([*pieces, [[breaks[-1]]]])
    return Mesh(vertices, np.arange(len(vertices) - 1)[:, None] + [0, 1])


def mesh_section(lines: Sequence[NDArray], sizes: Sizes) -> Mesh:
    """Triangles between the first line and the last, which follow all lines.

    Each line is an array of (x, z) from the same left edge to the same right one.
    """

    def too_large(corners: Sequence[Sequence[float]], area: float) -> bool:
        a, b, c = corners
        centre = [sum((a[axis], b[axis], c[axis])) / 3 for axis in (0, 1)]
        return bool(area > _AREA * sizes(np.array([centre]))[0] ** 2)

    points, segments = _outline(lines, sizes)
    mesh = _triangulated(points, segments, refinement_func=too_large, min_angle=28)
    # The worst triangle sets the time step, so they are evened out and joined anew.
    for _ in range(_RETRIANGULATIONS):
        points = _smoothed(mesh.points, mesh.triangles, np.unique(mesh.segments), sizes)
        mesh = _triangulated(points, mesh.segments, quality_meshing=False)
    return Mesh(mesh.points, mesh.triangles)


def _outline(lines: Sequence[NDArray], sizes: Sizes) -> tuple[NDArray, NDArray]:
    """The points along all lines and both edges, and the segments between them."""
    chains = [_spaced(line, sizes) for line in lines]
    for end in (0, -1):
        corners = np.unique([line[end] for line in lines], axis=0)
        chains += [_spaced(np.array(pair), sizes) for pair in itertools.pairwise(corners)]
    points, numbers = np.unique(np.vstack(chains), axis=0, return_inverse=True)
    chain_ends = np.cumsum([len(chain) for chain in chains])
    by_chain = np.split(numbers.ravel(), chain_ends[:-1])
    return points, np.vstack([np.column_stack([chain[:-1], chain[1:]]) for chain in by_chain])


def _spaced(line: NDArray, sizes: Sizes, fewest: int = 1) -> NDArray:
    """Points along a line, from end to end, about one element apart.

    They lie at equal steps of `∫ ds / size`, the number of elements up to a distance s.
    """
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]

    def points_at(distances: NDArray) -> NDArray:
        return np.transpose([np.interp(distances, lengths, axis) for axis in line.T])

    s = np.linspace(0, lengths[-1], 4001)
    ds = s[1]
    midpoints = points_at((s[1:] + s[:-1]) / 2)
    elements_so_far = np.r_[0, np.cumsum(ds / sizes(midpoints))]
    count = max(math.ceil(elements_so_far[-1] - 0.2), fewest)
    marks = np.linspace(0, elements_so_far[-1], count + 1)
    inner = points_at(np.interp(marks[1:-1], elements_so_far, s))
    return np.vstack([line[0], inner.reshape(-1, line.shape[1]), line[-1]])


def _triangulated(points: NDArray, segments: NDArray, **options: object) -> _Triangulation:
    """The Delaunay triangulation that keeps some segments, by Shewchuk's Triangle."""
    triangle = optional("meshpy.triangle", "mesh")
    outline = triangle.MeshInfo()
    outline.set_points(points.tolist())
    outline.set_facets(segments.tolist())
    built = triangle.build(outline, **options)
    return _Triangulation(np.array(built.points), np.array(built.elements), np.array(built.facets))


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
        smallest = 0.2 * _areas(points, triangles)
        folded = _areas(moved, triangles) < smallest
        while folded.any():
            moved[triangles[folded]] = points[triangles[folded]]
            folded = _areas(moved, triangles) < smallest
        points = moved
    return points


def _areas(points: NDArray, triangles: NDArray) -> NDArray:
    """The signed area of each triangle."""
    corners = points[triangles]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
