"""Delaunay triangles that keep to some segments, and their refinement (Ruppert, 1995)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from symfwi.errors import OptionError

# The wanted side of the elements at some points, indexed (point, axis).
Sizes = Callable[[NDArray], NDArray]
# A triangle is split above this area, in squares of its wanted side. That gives the wanted area on
# average. It is also split below this angle, unless it is smaller than this fraction of its size.
_AREA = 1.5 * math.sqrt(3) / 4
_ANGLE = math.radians(27)
_SMALLEST = 0.3
_MOST_ROUNDS = 60


class Triangulation(NamedTuple):
    """Points, with the numbers of those in each triangle and in each segment that must stay."""

    points: NDArray
    triangles: NDArray
    segments: NDArray


def triangulated(points: NDArray, segments: NDArray) -> Triangulation:
    """The triangles within some segments. A segment is halved until it is a side of one."""
    # Four far corners keep the outline off the convex hull, where Qhull would leave slivers.
    middle = points.mean(axis=0)
    far = 2 * np.ptp(points, axis=0).max() * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    for _ in range(_MOST_ROUNDS):
        count = len(points)
        delaunay = Delaunay(np.vstack([points - middle, far]))
        triangles = delaunay.simplices
        # Side k lies opposite vertex k, as neighbour k does.
        sides = _keys(triangles[:, [[1, 2], [2, 0], [0, 1]]])
        missing = ~np.isin(_keys(segments), sides)
        if missing.any():
            points, segments = _halved(points, segments, missing)
            continue
        crossable = (delaunay.neighbors >= 0) & ~np.isin(sides, _keys(segments))
        pairs = np.nonzero(crossable)[0], delaunay.neighbors[crossable]
        joins = sparse.csr_array((np.ones(len(pairs[0])), pairs), (len(triangles),) * 2)
        _, regions = connected_components(joins, directed=False)
        outside = regions[triangles.max(axis=1).argmax()]
        inside = triangles[regions != outside]
        if inside.size and inside.max() < count:
            return Triangulation(points, inside, segments)
        break
    raise OptionError(
        "The mesh cannot follow its lines, two of which run too close together. Move or remove an "
        "interface, or give a mesh of your own."
    )


def refined(points: NDArray, segments: NDArray, sizes: Sizes) -> Triangulation:
    """Add the centres of the circles around large or thin triangles, until none is left.

    A centre within the circle around a segment would crowd that. The segment is halved in its
    place.
    """
    mesh = triangulated(points, segments)
    for _ in range(_MOST_ROUNDS):
        points, triangles, segments = mesh
        centres = _apart(*_circles_of_the_bad(points[triangles], sizes))
        ends = points[segments]
        middles = ends.mean(axis=1)
        radii = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2
        crowding = KDTree(centres).query_ball_point(middles, radii)
        crowded = np.array([len(near) > 0 for near in crowding]) & (
            radii > _SMALLEST * sizes(middles)
        )
        centres = np.delete(centres, np.concatenate(crowding).astype(int), axis=0)
        if not len(centres) and not crowded.any():
            break
        points, segments = _halved(points, segments, crowded)
        mesh = _without_strays(triangulated(np.vstack([points, centres]), segments))
        if len(mesh.points) == len(points) and not crowded.any():
            break
    return mesh


def areas(corners: NDArray) -> NDArray:
    """The signed area of each triangle, from its corners, indexed (triangle, corner, axis)."""
    (ax, az), (bx, bz) = np.moveaxis(corners[:, 1:] - corners[:, :1], 0, -1)
    return (ax * bz - az * bx) / 2


def _circles_of_the_bad(corners: NDArray, sizes: Sizes) -> tuple[NDArray, NDArray]:
    """The centre and the radius of the circle through each triangle that is too large or thin."""
    edges = corners[:, 1:] - corners[:, :1]
    offsets = np.linalg.solve(2 * edges, np.sum(edges**2, axis=2, keepdims=True))[..., 0]
    radii = np.linalg.norm(offsets, axis=1)
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    wanted = sizes(corners.mean(axis=1))
    # The sine of the smallest angle is the shortest side over the circle's diameter.
    thin = (shortest < 2 * radii * math.sin(_ANGLE)) & (shortest > _SMALLEST * wanted)
    bad = thin | (np.abs(areas(corners)) > _AREA * wanted**2)
    return (corners[:, 0] + offsets)[bad], radii[bad]


def _apart(centres: NDArray, radii: NDArray) -> NDArray:
    """Those centres that lie in no larger circle of which the centre is kept."""
    neighbours = KDTree(centres).query_ball_point(centres, radii)
    kept = np.zeros(len(centres), bool)
    covered = np.zeros(len(centres), bool)
    for index in np.argsort(-radii, kind="stable"):
        if not covered[index]:
            kept[index] = True
            covered[neighbours[index]] = True
    return centres[kept]


def _halved(points: NDArray, segments: NDArray, chosen: NDArray) -> tuple[NDArray, NDArray]:
    """The points and segments, with a new point in the middle of each chosen segment."""
    first, second = segments[chosen].T
    middles = len(points) + np.arange(len(first))
    halves = [np.column_stack(pair) for pair in ((first, middles), (middles, second))]
    points = np.vstack([points, (points[first] + points[second]) / 2])
    return points, np.vstack([segments[~chosen], *halves])


def _without_strays(mesh: Triangulation) -> Triangulation:
    """A mesh without the points that fell outside it."""
    used, triangles = np.unique(mesh.triangles, return_inverse=True)
    segments = np.searchsorted(used, mesh.segments)
    return Triangulation(mesh.points[used], triangles.reshape(-1, 3), segments)


def _keys(pairs: NDArray) -> NDArray:
    """One number for each pair of points, whichever comes first."""
    return pairs.min(axis=-1).astype(np.int64) << 32 | pairs.max(axis=-1)
