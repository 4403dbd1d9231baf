"""The speed below a sounded sea: tomography where rays reach, and compaction beneath."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.data.model import Model
from symfwi.starting.properties.site import Site
from symfwi.io.shots.records import Records
from symfwi.starting.properties.water import FEWEST_REFRACTIONS, Water
from symfwi.starting.sea.breaks import refraction_breaks
from symfwi.starting.sea.sounding import Sounding

# Rays that run shallower than this share of their whole length say how deep they reach.
_REACH = 0.97
# Below them, what the rock is faster than water grows with this power of the depth under the floor.
_COMPACTION = 1 / 2
# It takes reflections out to this angle to tell a speed.
_WIDE = np.radians(52)
_FASTEST = 6000.0


class Rock:
    """What some shots say of the ground, within a band in Hz.

    Attributes:
        picks: The refractions' first breaks.
        has_refractions: Whether there are enough for a tomography.
    """

    def __init__(self, records: Records, sounding: Sounding, band: tuple[float, float]) -> None:
        self.records = records
        self.sounding = sounding
        self.picks = refraction_breaks(records, sounding, band)
        self.has_refractions = len(self.picks.times) >= FEWEST_REFRACTIONS
        self.quality = 1000
        self.origin = "tomography"

    @cached_property
    def site(self) -> Site:
        sounding = self.sounding
        direct = np.zeros(len(self.picks.times), bool)
        water = Water(sounding.sea.speed, sounding.floor, sounding.origin, direct)
        return Site(self.records, self.picks, (), None, water)

    @cached_property
    def fastest(self) -> float:
        """A speed that no layer is likely to exceed, in m/s."""
        return 1.3 * float(self._profile[1].max())

    def depth_heard(self, seconds: float) -> float:
        """From how deep a reflection at a wide angle comes back within a time, in metres."""
        z, speeds = self._profile
        times = 2 / np.cos(_WIDE) * np.cumsum(np.gradient(z) / speeds)
        return float(max(np.interp(seconds, times, z), self.sounding.floor[:, 1].max() + self.reach))

    @cached_property
    def _profile(self) -> tuple[NDArray, NDArray]:
        x = self.picks.points[:, 0]
        deepest = self.sounding.floor[:, 1].max() + self.picks.offsets.max() * 0.6
        grid = Model({"vp": 1.0}, (np.ptp(x) / 20, deepest / 200), (x.min(), 0.0), shape=(21, 201))
        speeds = np.where(self.below_floor(grid) > 0, self.speed(grid), self.sounding.sea.speed)
        return grid.coordinates[1], speeds.mean(axis=0)

    @cached_property
    def reach(self) -> float:
        """How far below the floor the rays dive, in metres."""
        tomogram = self.site.tomogram
        depths = self.below_floor(tomogram.model)
        rock = depths > 0
        weights = tomogram.coverage[rock]
        return float(np.quantile(depths[rock], _REACH, weights=weights, method="inverted_cdf"))

    def speed(self, grid: Model) -> NDArray:
        """That of the rock in each cell, in m/s. It is carried up through the water."""
        model = self.site.tomogram.model
        depths = self.below_floor(grid)
        x = np.broadcast_to(grid.cells.centres[0], grid.shape)
        z = self.sounding.depth(x) + np.clip(depths, model.spacing[1], self.reach)
        at = [(place - o) / h for place, o, h in zip((x, z), model.origin, model.spacing)]
        measured = ndimage.map_coordinates(model["vp"], at, order=1, mode="nearest")
        # What differs along the line at the rays' foot fades over as much depth again.
        deeper = np.maximum(depths / self.reach, 1)
        foot = measured[:, -1].mean()
        water = self.sounding.sea.speed
        excess = foot - water + (measured - foot) * np.exp(1 - deeper)
        return np.clip(water + excess * deeper**_COMPACTION, water, np.maximum(measured, _FASTEST))

    def below_floor(self, grid: Model) -> NDArray:
        x, z = grid.cells.centres
        return z - self.sounding.depth(x)
