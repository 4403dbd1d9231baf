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
    """The time from each source to the receiver in the same row, at the speeds of a parameter."""
    top = model.air.sum(axis=1, keepdims=True)
    slowness = 1 / np.take_along_axis(model[name], np.maximum(np.arange(model.shape[1]), top), 1)
    points, ends = np.unique(np.vstack([sources, receivers]), axis=0, return_inverse=True)
    nodes = np.argwhere(np.ones(model.shape, bool))
    places = np.vstack([nodes, (points - model.origin) / model.spacing])

    # The points join the grid as nodes of their own, each to all the cells around it.
    first, second = [], []
    centres, rock = np.rint(places).astype(int), ~model.air
    is_point = np.arange(len(places)) >= len(nodes)
    for step in itertools.product(range(-_REACH, _REACH + 1), repeat=2):
        wanted = is_point | (np.r_[rock.ravel(), [False] * len(points)] & (math.gcd(*step) == 1))
        targets = centres + step
        wanted &= ((targets >= 0) & (targets < model.shape)).all(axis=1) & (
            is_point | (step > (0, 0))
        )
        wanted[wanted] = rock[tuple(targets[wanted].T)]
        first.append(np.flatnonzero(wanted))
        second.append(np.ravel_multi_index(tuple(targets[wanted].T), model.shape))
    a, b = np.concatenate(first), np.concatenate(second)
    spans, shares = places[b] - places[a], (np.arange(2 * _REACH) + 0.5) / (2 * _REACH)
    along = (
        map_coordinates(slowness, (places[a] + share * spans).T, order=1, mode="nearest")
        for share in shares
    )
    times = np.linalg.norm(spans * model.spacing, axis=1) * sum(along) / len(shares)
    graph = sparse.csr_array((times + 1e-30, (a, b)), shape=(len(places),) * 2)

    starts, goals = np.split(len(nodes) + ends.ravel(), 2)
    shots, rows = np.unique(starts, return_inverse=True)
    return dijkstra(graph, directed=False, indices=shots)[rows, goals]
