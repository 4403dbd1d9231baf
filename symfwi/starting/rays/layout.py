"""What the stations say about the ground, and about the grid that suits them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.io.picks.picks import Picks
from symfwi.starting.robust import station_interval

# Waves cross the model if stations lie deeper than this fraction of the largest horizontal offset.
_DEEP = 0.3
# Rays that return to the surface seldom dive deeper than this fraction of their offset.
_DIVE = 1 / 3
# Those between boreholes seldom bend by more than this fraction.
_BEND = 0.1
# Cells between neighbouring stations; and the fewest and most cells of a grid, by dimension.
_CELLS_A_STATION = 3
_CELLS = {2: (10_000, 30_000), 3: (30_000, 120_000)}
_FAR_TOO_MANY = 5e7
# Level stations this near below z = 0, as a fraction of the largest offset, are under water.
_TOWED = 0.05


class Layout:
    """The stations of some picks.

    Attributes:
        interval: The usual distance between neighbouring stations, in metres.
        crosshole: Whether waves cross the model, and do not return to its surface.
    """

    def __init__(self, picks: Picks) -> None:
        self._points = picks.points
        ends = [np.unique(end, axis=0) for end in (picks.sources, picks.receivers)]
        # Receivers may move a little from shot to shot, so those of one shot give their interval.
        shots, counts = np.unique(picks.sources, axis=0, return_counts=True)
        spread = picks.receivers[(picks.sources == shots[counts.argmax()]).all(axis=1)]
        if len(spread) < 3:
            spread = ends[1]
        self.interval = min(map(station_interval, (shots, spread, picks.points[[0, -1]])))
        self._reach = np.linalg.norm((picks.receivers - picks.sources)[:, :-1], axis=1).max()
        self.crosshole = any(_in_boreholes(end) for end in ends) and (
            np.ptp(picks.points[:, -1]) > _DEEP * self._reach
        )
        self._buried = all(_in_boreholes(end) for end in ends)
        self._surface = _surface_stations(picks.points, ends[0], ends[1], self.interval)

    def grid(self, spacing: float | None, depth: float | None) -> Model:
        """A grid around the stations, with their topography. Its vp is a placeholder."""
        low, high = self._points.min(axis=0), self._points.max(axis=0)
        level = self.crosshole or np.ptp(self._surface[:, -1]) < 1e-3 * self.interval
        if level and 0 < low[-1] < _TOWED * self._reach:
            low[-1] = 0.0
        if self.crosshole and self._buried:
            # Rays bend beyond the first and the last station, but not above z = 0.
            low[-1] = max(low[-1] - _BEND * self._reach, 0.0 if low[-1] >= 0 else -np.inf)
            high[-1] += _BEND * self._reach
        if depth is not None:
            high[-1] = max(high[-1], (low[-1] if level else self._surface[:, -1].max()) + depth)
        elif not self.crosshole:
            high[-1] += _DIVE * self._reach
        spacing = spacing or self._spacing(high - low)
        margin = 2 * spacing
        low[:-1] = spacing * np.floor((low[:-1] - margin) / spacing)
        shape = np.ceil((high + margin - low) / spacing).astype(int) + 1
        if np.prod(shape, dtype=float) > _FAR_TOO_MANY:
            raise OptionError(
                f"A grid of {shape.tolist()} cells is too large. Give a larger spacing."
            )
        grid = Model({"vp": 1.0}, spacing, low, shape=shape)
        if level:
            return grid
        return Model({"vp": 1.0}, spacing, low, shape=shape, elevation=-self._ground(grid))

    def _spacing(self, sizes: NDArray) -> float:
        """A few cells from station to station, as far as their number allows; to two digits."""
        volume = np.prod(sizes + self.interval)
        coarsest, finest = (volume / np.array(_CELLS[len(sizes)])) ** (1 / len(sizes))
        return float(f"{np.clip(self.interval / _CELLS_A_STATION, finest, coarsest):.2g}")

    def _ground(self, grid: Model) -> NDArray:
        """The z of the ground in each column: linear between the stations, and above them all."""
        columns = np.stack(np.meshgrid(*grid.coordinates[:-1], indexing="ij"), axis=-1)
        ground = _between(self._surface, columns)
        draped = Model({}, grid.spacing, grid.origin, shape=grid.shape, elevation=-ground)
        lateral = self._points[:, :-1]
        heights = draped.drape(lateral.squeeze())[:, -1] - self._points[:, -1]
        # A crest between two columns, or a station on a pole, lifts the columns around it.
        for point in self._points[heights > grid.spacing[-1] / 4]:
            around = (np.abs(columns - point[:-1]) < grid.spacing[0]).all(axis=-1)
            ground[around] = np.minimum(ground[around], point[-1])
        return ground


def _in_boreholes(stations: NDArray) -> bool:
    """Whether a good part of the stations have their nearest neighbour above or below them."""
    if len(stations) < 2:
        return False
    gaps = stations[KDTree(stations).query(stations, k=2)[1][:, 1]] - stations
    return bool(np.mean(np.abs(gaps[:, -1]) > np.linalg.norm(gaps[:, :-1], axis=1)) > 0.2)


def _surface_stations(
    points: NDArray, sources: NDArray, receivers: NDArray, interval: float
) -> NDArray:
    """The stations that mark the surface: not buried shots, nor receivers on the sea floor."""
    beside = KDTree(receivers[:, :-1]).query(sources[:, :-1])[0] <= interval
    gaps = (sources[:, -1] - _between(receivers, sources[:, :-1]))[beside]
    gap = np.median(gaps) if len(gaps) else 0.0
    # A gap counts if it is common to the shots, and not the roughness of the ground.
    if len(gaps) and abs(gap) > 2 * np.median(np.abs(gaps - gap)):
        points = receivers if gap > 0 else sources
    # Of the stations in one place, the highest comes first.
    return points[np.unique(points[:, :-1], axis=0, return_index=True)[1]]


def _between(stations: NDArray, places: NDArray) -> NDArray:
    """z at lateral places, linear between sorted stations, and that of the nearest outside them."""
    if stations.shape[1] == 2:
        return np.interp(places[..., 0], *stations.T)
    nearest = stations[KDTree(stations[:, :2]).query(places)[1], 2]
    try:
        linear = LinearNDInterpolator(stations[:, :2], stations[:, 2])(places)
    except QhullError:
        # The stations lie on one line.
        return nearest
    return np.where(np.isnan(linear), nearest, linear)
