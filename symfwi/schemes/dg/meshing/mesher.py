"""Mesh a box with a rough top, along some lines, with elements of given sizes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from symfwi.data.mesh import Mesh
from symfwi.schemes.dg.meshing.delaunay import Sizes, areas, refined, triangulated

# How often the vertices are joined anew, and how often they are moved before each time.
_RETRIANGULATIONS = 3
_SMOOTHINGS = 4
# Points that are nearer than this fraction of the mesh's width are one.
_SAME = 1e-9


def mesh_line(breaks: Sequence[float], sizes: Sizes) -> Mesh:
    """Intervals from the first position to the last, with a vertex at each."""
    pieces = []
    for start, end in itertools.pairwise(breaks):
        pieces.append(_spaced(np.array([[start], [end]]), sizes, fewest=2)[:-1])
    vertices = np.vstack([*pieces, [[breaks[-1]]]])
    return Mesh(vertices, np.arange(len(vertices) - 1)[:, None] + [0, 1])


def mesh_section(lines: Sequence[NDArray], sizes: Sizes, uprights: Sequence[float] = ()) -> Mesh:
    """Triangles between the first line and the last, which follow all lines.

    Each line is an array of (x, z) from the same left edge to the same right one. `uprights` are
    the x of vertical lines to follow too.
    """
    mesh = refined(*_outline(lines, uprights, sizes), sizes)
    # The worst triangle sets the time step, so they are evened out and joined anew.
    for _ in range(_RETRIANGULATIONS):
        points = _smoothed(mesh.points, mesh.triangles, np.unique(mesh.segments), sizes)
        mesh = triangulated(points, mesh.segments)
    return Mesh(mesh.points, mesh.triangles)


def _outline(
    lines: Sequence[NDArray], uprights: Sequence[float], sizes: Sizes
) -> tuple[NDArray, NDArray]:
    """The points along all lines, uprights and both edges, and the segments between them."""
    edges = [lines[0][0, 0], *uprights, lines[0][-1, 0]]
    near = _SAME * (edges[-1] - edges[0])
    chains = []
    for line in lines:
        meetings = [_meetings(line, other, near) for other in lines if other is not line]
        breaks = np.unique(np.concatenate([edges, *meetings]))
        chains += [_spaced(_piece(line, *ends), sizes) for ends in itertools.pairwise(breaks)]
    for x in edges:
        corners = [(x, z) for z in np.unique([np.interp(x, *line.T) for line in lines])]
        chains += [_spaced(np.array(pair), sizes) for pair in itertools.pairwise(corners)]

    points = np.vstack(chains)
    # Each point takes the number of the first that is the same.
    firsts = [min(same) for same in KDTree(points).query_ball_point(points, near)]
    kept, numbers = np.unique(firsts, return_inverse=True)
    by_chain = np.split(numbers, np.cumsum([len(chain) for chain in chains])[:-1])
    pairs = np.vstack([np.column_stack([chain[:-1], chain[1:]]) for chain in by_chain])
    segments = np.unique(np.sort(pairs, axis=1), axis=0)
    return points[kept], segments[segments[:, 0] != segments[:, 1]]


def _meetings(line: NDArray, other: NDArray, near: float) -> NDArray:
    """The x at which two lines cross, join or part."""
    x = np.union1d(line[:, 0], other[:, 0])
    gap = np.interp(x, *line.T) - np.interp(x, *other.T)
    gap[np.abs(gap) < near] = 0
    changes = np.flatnonzero(np.diff(np.sign(gap)))
    before, after = gap[changes], gap[changes + 1]
    return x[changes] + before / (before - after) * np.diff(x)[changes]


def _piece(line: NDArray, left: float, right: float) -> NDArray:
    """A line between two x."""
    x = line[:, 0]
    x = np.r_[left, x[(x > left) & (x < right)], right]
    return np.column_stack([x, np.interp(x, *line.T)])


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


def _smoothed(points: NDArray, triangles: NDArray, fixed: NDArray, sizes: Sizes) -> NDArray:
    """Move each free vertex to the centre of its triangles, weighted against their wanted areas."""
    owners = np.repeat(np.arange(len(triangles)), 3)
    touching = sparse.csr_array((np.ones(len(owners)), (triangles.ravel(), owners)))
    for _ in range(_SMOOTHINGS):
        centres = points[triangles].mean(axis=1)
        weights = areas(points[triangles]) / sizes(centres) ** 2
        moved = touching @ (weights[:, None] * centres) / (touching @ weights)[:, None]
        moved[fixed] = points[fixed]
        # A vertex stays where its move would fold a triangle, as it can beside a concave line.
        smallest = 0.2 * areas(points[triangles])
        folded = areas(moved[triangles]) < smallest
        while folded.any():
            moved[triangles[folded]] = points[triangles[folded]]
            folded = areas(moved[triangles]) < smallest
        points = moved
    return points
