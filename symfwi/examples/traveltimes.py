"""First-arrival times in a 2D model, by shortest paths: a check that needs no wavelet."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import map_coordinates
from scipy.sparse.csgraph import dijkstra

from symfwi.data.model import Model

# Each node is joined to those within this many cells, which makes paths at most 0.5 % too long.
_REACH = 5


def first_arrivals(model: Model, name: str, sources: NDArray, receivers: NDArray) -> NDArray:
    """The time from each source to the receiver in the same row, at the speeds of a parameter.

    It is the least of t = ∫ ds / v, in seconds, over the paths through a graph of straight links
    between the cells (Moser, 1991).
    """
    points, point_of_end = np.unique(np.vstack([sources, receivers]), axis=0, return_inverse=True)
    # The graph's nodes are the cells and then the points, with positions counted in cells.
    cells = np.argwhere(np.ones(model.shape, bool))
    nodes = np.vstack([cells, (points - model.origin) / model.spacing])

    tails, heads = _links(model, nodes)
    times = _link_times(model, name, nodes[tails], nodes[heads])
    # A sparse graph takes a time of zero for no link.
    graph = sparse.csr_array((times + 1e-30, (tails, heads)), shape=(len(nodes), len(nodes)))

    source_nodes, receiver_nodes = np.split(len(cells) + point_of_end.ravel(), 2)
    shots, shot_of_row = np.unique(source_nodes, return_inverse=True)
    return dijkstra(graph, directed=False, indices=shots)[shot_of_row, receiver_nodes]


def _links(model: Model, nodes: NDArray) -> tuple[NDArray, NDArray]:
    """The two nodes of each link. A point is joined to all the cells of rock around it."""
    rock = ~model.air
    nearest_cell = np.rint(nodes).astype(int)
    is_point = np.arange(len(nodes)) >= rock.size
    is_point_or_rock = is_point.copy()
    is_point_or_rock[: rock.size] = rock.ravel()
    tails = []
    heads = []
    for step in itertools.product(range(-_REACH, _REACH + 1), repeat=2):
        # Between cells, a multiple of a shorter step adds no path, and neither does a reverse one.
        joins_cells = math.gcd(*step) == 1 and step > (0, 0)
        targets = nearest_cell + step
        inside = ((targets >= 0) & (targets < model.shape)).all(axis=1)
        linked = inside & (is_point_or_rock if joins_cells else is_point)
        linked[linked] = rock[tuple(targets[linked].T)]
        tails.append(np.flatnonzero(linked))
        heads.append(np.ravel_multi_index(tuple(targets[linked].T), model.shape))
    return np.concatenate(tails), np.concatenate(heads)


def _link_times(model: Model, name: str, starts: NDArray, ends: NDArray) -> NDArray:
    """Each link's length times its mean slowness, by the midpoint rule."""
    slowness = 1 / model.cells.fill_air(model[name])
    spans = ends - starts
    shares = (np.arange(2 * _REACH) + 0.5) / (2 * _REACH)
    along = (
        map_coordinates(slowness, (starts + share * spans).T, order=1, mode="nearest")
        for share in shares
    )
    return np.linalg.norm(spans * model.spacing, axis=1) * sum(along) / len(shares)
