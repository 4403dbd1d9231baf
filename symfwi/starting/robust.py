"""Statistics that outliers do not sway."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

# The most ranges of offset, and the fewest values in one if there are enough.
_RANGES = 24
_FEWEST = 12
_PEERS = 8


def scatter(values: NDArray) -> float:
    """The standard deviation of Gaussian values about zero, from their median size."""
    return 1.4826 * float(np.median(np.abs(values)))


def station_interval(stations: NDArray) -> float:
    """The median distance from a place to the nearest other one; infinite if there is none."""
    places = np.unique(stations, axis=0)
    return float(np.median(KDTree(places).query(places, k=2)[0][:, 1]))


def by_offset(
    offsets: NDArray, values: NDArray, statistic: Callable[[NDArray], float]
) -> tuple[NDArray, NDArray]:
    """The middle offsets of some ranges, and a statistic of the values in each.

    The ranges are narrow near the source, where times change most, but none has few values.
    """
    order = np.argsort(offsets, kind="stable")
    limits = offsets.max() * np.linspace(0, 1, _RANGES + 1)[1:-1] ** 2
    fewest = min(_FEWEST, len(offsets) // _RANGES + 1)
    cuts = [0]
    for cut in np.searchsorted(offsets[order], limits):
        if cuts[-1] + fewest <= cut <= len(offsets) - fewest:
            cuts.append(cut)
    ranges = np.split(order, cuts[1:])
    middles = np.array([np.median(offsets[rows]) for rows in ranges])
    return middles, np.array([statistic(values[rows]) for rows in ranges])


class Peers:
    """For each pick, those of other shots whose paths are most like its own.

    A path counts in both directions, so reciprocal picks are among the nearest.
    """

    def __init__(self, sources: NDArray, receivers: NDArray) -> None:
        count = len(sources)
        shots = np.unique(sources, axis=0, return_inverse=True)[1].ravel()
        paths = np.hstack([sources, receivers])
        tree = KDTree(np.vstack([paths, np.hstack([receivers, sources])]))
        ranks = np.arange(min(6 * _PEERS, tree.n)) + 1
        parts = []
        for rows in np.array_split(np.arange(count), count // 10_000 + 1):
            nearest = tree.query(paths[rows], k=ranks)[1] % count
            own = shots[nearest] == shots[rows, None]
            first = np.argsort(own, axis=1, kind="stable")[:, :_PEERS]
            parts.append(np.take_along_axis(np.where(own, -1, nearest), first, axis=1))
        self._peers = np.vstack(parts)

    def median(self, values: NDArray) -> NDArray:
        """The median of a value over each pick's peers; NaN for a pick that has too few."""
        theirs = np.ma.array(values[self._peers], mask=self._peers < 0)
        enough = theirs.count(axis=1) >= _PEERS / 2
        return np.where(enough, np.ma.median(theirs, axis=1).filled(0), np.nan)
