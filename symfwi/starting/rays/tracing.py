"""The fastest path from each source to its receivers.

Fast marching gives the time T from a source to every node. A ray runs from its receiver down the
gradient of T, and its time is the integral of the slowness along it. By Fermat's principle, an
error in the path changes that time only in second order.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import eikonalfm
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from symfwi.data.cells.grid import GridCells, lateral_part
from symfwi.data.model import Model
from symfwi.errors import ModelError, SurveyError, choices
from symfwi.io.picks.picks import Picks, checked

# The length of a ray's steps, in cells.
_STEP = 0.75
# How far a ray may stray sideways beyond its shot's stations, as a fraction of their largest
# offset.
_STRAY = 0.25
# Rays are traced together until they have about this many steps, or their shots this many nodes.
_BATCH = 1_000_000
# This many rows above the ground continue it, and the air above them is this many times slower.
_SKIN = 2
_AIR = 5.0
# A ray that is this many times slower than its front has lost its way, and takes the front's time.
_LOST = 1.2


def traveltimes(model: Model, picks: Picks, *, parameter: str = "vp") -> NDArray:
    """The time of the first arrival for each pick, in seconds. Rays stay under the ground.

    Args:
        model: A 2D or 3D grid that holds the picks' positions. Its slowness is taken to be linear
            between the entries.
        picks: Only their sources and receivers are used.
        parameter: The name of the speed, which is in m/s.

    Returns:
        A time for each pick, in seconds.

    Example:
        >>> ends = np.array([(20.0, 150.0), (370.0, 150.0)])
        >>> pair = fw.io.Picks(ends, ends[:1], ends[1:], times=np.array([0.17]))
        >>> fw.traveltimes(model, pair).round(3)
        array([0.175])
    """
    picks = checked(picks)
    slowness = slowness_of(model, parameter)
    check_inside(model, picks)
    return ray_lengths(model, slowness, picks.sources, picks.receivers) @ slowness.ravel()


def slowness_of(model: Model, parameter: str) -> NDArray:
    """One over a speed, in every cell. The air has the values of the ground below it."""
    if not isinstance(model, Model) or not isinstance(model.cells, GridCells) or model.ndim == 1:
        raise ModelError("Rays need a Model on a 2D or 3D grid.")
    if parameter not in model:
        raise ModelError(f"The model has no speed {parameter!r}. {choices(parameter, model)}")
    speeds = model.cells.fill_air(np.broadcast_to(model[parameter], model.shape))
    if speeds.min() <= 0:
        raise ModelError(f"Rays need {parameter} to be positive everywhere.", speeds <= 0)
    return 1 / speeds


def check_inside(model: Model, picks: Picks) -> None:
    """Refuse picks whose sources or receivers a model does not hold."""
    if picks.sources.shape[1] != model.ndim:
        raise SurveyError(
            f"The picks are in {picks.sources.shape[1]}D, but the model is in {model.ndim}D."
        )
    model.cells.check_inside(picks.sources, "The source of pick {}")
    model.cells.check_inside(picks.receivers, "The receiver of pick {}")


def ray_lengths(
    grid: Model, slowness: NDArray, sources: NDArray, receivers: NDArray
) -> sparse.csr_array:
    """The matrix G of t = G s: how many metres of each ray belong to each node of a grid."""
    if len(np.unique(receivers, axis=0)) < len(np.unique(sources, axis=0)):
        # A path is the same both ways, and each source costs a march.
        sources, receivers = receivers, sources
    shots, shot_of_ray = np.unique(
        (sources - grid.origin) / grid.spacing, axis=0, return_inverse=True
    )
    ends = (receivers - grid.origin) / grid.spacing
    order = np.argsort(shot_of_ray, kind="stable")
    spreads = np.split(ends[order], np.cumsum(np.bincount(shot_of_ray))[:-1])
    air = np.arange(grid.shape[-1]) < grid.air.sum(axis=-1, keepdims=True) - _SKIN
    fronts = _Fronts(grid, np.where(air, _AIR * slowness, slowness), shots, spreads)
    parts = []
    for batch in fronts.batches():
        bends, marched = fronts.march(batch)
        lengths = _lengths(grid, fronts.steps(batch, bends))
        along = lengths @ slowness.ravel()
        lost = along > _LOST * marched
        if lost.any():
            lengths = sparse.diags_array(np.where(lost, marched / (along + ~lost), 1)) @ lengths
        parts.append(lengths)
    return sparse.vstack(parts, format="csr")[np.argsort(order)]


def interpolation(places: NDArray, shape: Sequence[int]) -> sparse.csr_array:
    """The matrix that takes a grid's values to places, given in cells. Its edges continue."""
    places = np.clip(places, 0, np.array(shape) - 1)
    below = np.minimum(places.astype(np.int32), np.array(shape, np.int32) - 2)
    shares = (1 - (places - below).T, (places - below).T)
    first = np.ravel_multi_index(tuple(below.T), shape)
    corners = list(itertools.product((0, 1), repeat=len(shape)))
    nodes = first[:, None] + np.ravel_multi_index(tuple(np.transpose(corners)), shape)
    weights = np.ones(nodes.shape)
    for column, corner in enumerate(corners):
        for axis, side in enumerate(corner):
            weights[:, column] *= shares[side][axis]
    rows = len(corners) * np.arange(len(places) + 1)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), rows), (len(places), np.prod(shape)))


def _lengths(grid: Model, steps: Iterator[tuple[NDArray, NDArray, NDArray]]) -> sparse.csr_array:
    """Each step's length goes to the nodes around its middle."""
    rays, middles, lengths = map(np.concatenate, zip(*steps))
    by_ray = sparse.csr_array((lengths, (rays, np.arange(len(rays)))))
    return by_ray @ interpolation(middles, grid.shape)


class _Fronts:
    """The times from some shots, each in a window of the grid that has a node on its source.

    Positions count in cells. `spreads` has the receivers of each shot.
    """

    def __init__(
        self, grid: Model, slowness: NDArray, shots: NDArray, spreads: list[NDArray]
    ) -> None:
        self._grid = grid
        self._spacing = np.array(grid.spacing)
        self._slowness = slowness
        self._shots = shots
        self._spreads = spreads
        stations = [np.vstack(pair) for pair in zip(shots, spreads)]
        low = np.array([points.min(axis=0) for points in stations])
        high = np.array([points.max(axis=0) for points in stations])
        self._lowest = np.minimum(low.min(axis=0), 0)
        self._highest = np.maximum(high.max(axis=0), np.array(grid.shape) - 1)
        reach = np.linalg.norm((high - low) * self._spacing, axis=1).max()
        margin = np.append(_STRAY * reach / self._spacing[:-1] + 2, np.inf)
        self._source_nodes = np.ceil(shots - np.maximum(low - margin, self._lowest)).astype(int)
        beyond = np.ceil(np.minimum(high + margin, self._highest) - shots).astype(int)
        self._shape = tuple((self._source_nodes + beyond + 1).max(axis=0).tolist())

    def batches(self) -> list[NDArray]:
        """The shots, in groups that fit in memory."""
        costs = [
            np.prod(self._shape) + np.linalg.norm(spread - shot, axis=1).sum() / _STEP
            for shot, spread in zip(self._shots, self._spreads)
        ]
        groups = np.cumsum(costs) // _BATCH
        return [np.flatnonzero(groups == group) for group in np.unique(groups)]

    def march(self, batch: NDArray) -> tuple[NDArray, NDArray]:
        """∇ln τ in the windows of some shots, and the time T = r τ at each of their receivers.

        r is the distance from the source. The windows lie side by side along x, so that one
        interpolation serves all rays.
        """
        bends, times = [], []
        for shot in batch:
            tau = self._mean_slowness(shot)
            bends.append(np.array(np.gradient(np.log(tau), *self._spacing), np.float32))
            away = self._spreads[shot] - self._shots[shot]
            at = (away + self._source_nodes[shot]).T
            means = ndimage.map_coordinates(tau, at, order=1, mode="nearest")
            times.append(means * _norms(away * self._spacing))
        return np.concatenate(bends, axis=1), np.concatenate(times)

    def steps(self, batch: NDArray, bends: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """For each step of some shots' rays: which still run, the middles, and the lengths in m.

        A ray follows -∇T ∝ -∇r - r ∇ln τ.
        """
        corners = self._source_nodes[batch].astype(float)
        corners[:, 0] += self._shape[0] * np.arange(len(batch))
        own = np.repeat(np.arange(len(batch)), [len(self._spreads[shot]) for shot in batch])
        sources = self._shots[batch][own]
        to_window = corners[own] - sources
        places = np.concatenate([self._spreads[shot] for shot in batch])
        rays = np.arange(len(places))
        step = _STEP * self._spacing.min()
        # A ray that is still running after once around its window goes straight home.
        patience = 2 * np.dot(self._shape, self._spacing) / step
        for count in itertools.count():
            homeward = (sources - places) * self._spacing
            distances = _norms(homeward)
            at = (places + to_window).T
            bend = [ndimage.map_coordinates(part, at, order=1, mode="nearest") for part in bends]
            heading = homeward - (count < patience) * distances[:, None] ** 2 * np.transpose(bend)
            moved = places + step * heading / (_norms(heading)[:, None] + 1e-300) / self._spacing
            moved = self._confined(moved) if count < patience else moved
            running = distances > step
            moved[~running] = sources[~running]
            yield rays, (places + moved) / 2, _norms((moved - places) * self._spacing)
            places = moved
            if not running.all():
                rays, places = rays[running], places[running]
                sources, to_window = sources[running], to_window[running]
            if not rays.size:
                return

    def _mean_slowness(self, shot: int) -> NDArray:
        """τ in a shot's window, by factored fast marching (Treister and Haber, 2016)."""
        node = self._source_nodes[shot]
        slowness = ndimage.affine_transform(
            self._slowness,
            np.eye(len(node)),
            self._shots[shot] - node,
            self._shape,
            order=1,
            mode="nearest",
        )
        speeds = slowness.mean() / slowness
        tau = eikonalfm.factored_fast_marching(speeds, node, self._spacing, 2)
        if not tau.min() * speeds.max() > 0.9:
            # The second order overshoots at a sharp contrast beside the source.
            tau = eikonalfm.factored_fast_marching(speeds, node, self._spacing, 1)
        return tau * slowness.mean()

    def _confined(self, places: NDArray) -> NDArray:
        """The nearest places in the model and under its ground."""
        places = np.clip(places, self._lowest, self._highest)
        grid = self._grid
        if grid.elevation is not None:
            ground = grid.cells.ground(lateral_part(places * self._spacing + grid.origin))[:, -1]
            rows = (ground - grid.origin[-1]) / self._spacing[-1]
            places[:, -1] = np.maximum(places[:, -1], rows)
        return places


def _norms(vectors: NDArray) -> NDArray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
