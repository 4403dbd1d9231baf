"""The rock below a sounded sea: its speed as deep as the waves tell, and by compaction beneath."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.data.model import Model
from symfwi.io.shots.records import Records
from symfwi.starting.properties import decay
from symfwi.starting.properties.site import Site
from symfwi.starting.properties.water import Water
from symfwi.starting.sea.breaks import refraction_breaks
from symfwi.starting.sea.moveout import reflection_trend
from symfwi.starting.sea.sounding import Sounding

# The rays reach the depth above which they run this fraction of their length.
_REACH = 0.97
# Beneath, what the rock is faster than water grows with this power of the depth under the floor.
_COMPACTION = 1 / 2
# Compaction ends at this speed, in m/s.
_COMPACT = 5500.0
# It takes reflections out to this angle to tell a speed.
_WIDE = np.radians(52)


class Rock:
    """What some shots say of the ground, within a band in Hz.

    Attributes:
        picks: The refractions' first breaks.
        site: The same with their tomogram, or None if the refractions are too few.
        reach: How far below the floor the speed was measured, in metres.
        origin: How it was.
    """

    def __init__(self, records: Records, sounding: Sounding, band: tuple[float, float]) -> None:
        self.sounding = sounding
        self.picks = refraction_breaks(records, sounding, band)
        self.site = None
        direct = np.zeros(len(self.picks.times), bool)
        water = Water(sounding.sea.speed, sounding.floor, sounding.origin, direct)
        if water.can_see_rock(self.picks):
            self.site = Site(records, self.picks, (), None, water)
            tomogram = self.site.tomogram
            depths = water.below_floor(tomogram.model)
            weights = tomogram.coverage * (depths > 0)
            self.reach = float(np.quantile(depths, _REACH, weights=weights, method="inverted_cdf"))
            self.origin = f"the tomography of {len(tomogram.times)} refractions"
        else:
            self._trend = reflection_trend(records, sounding, 2 / sum(band))
            self.reach = float(self._trend[0][-1])
            self.origin = "a trend from the reflections' moveout"

    def speed(self, grid: Model) -> NDArray:
        """That of the rock in each cell, in m/s. It is carried up through the water."""
        depths = self.below_floor(grid)
        measured = self._measured(grid.coordinates[0][:, None], np.minimum(depths, self.reach))
        foot = self._measured(grid.coordinates[0], np.array(self.reach)).mean()
        water = self.sounding.sea.speed
        deeper = np.maximum(depths / self.reach, 1)
        # What differs along the line at the foot fades over as much depth again.
        excess = foot - water + (measured - foot) * np.exp(1 - deeper)
        return np.clip(water + excess * deeper**_COMPACTION, water, np.maximum(measured, _COMPACT))

    def below_floor(self, grid: Model) -> NDArray:
        """Each cell's depth below the floor in metres, which is negative in the water."""
        x, z = grid.cells.centres
        return z - self.sounding.depth(x)

    def profile(self, seconds: float) -> tuple[NDArray, NDArray]:
        """Depths and their mean speeds, as far as a wide reflection comes back within a time.

        They end no higher than the rays, and no further below the floor than the line is long.
        """
        x = self.picks.points[:, 0]
        floor = self.sounding.floor[:, 1].max()
        spacing = (np.ptp(x) / 20, (floor + max(np.ptp(x), self.reach)) / 400)
        grid = Model({"vp": 1.0}, spacing, (x.min(), 0.0), shape=(21, 401))
        speeds = np.where(self.below_floor(grid) > 0, self.speed(grid), self.sounding.sea.speed)
        z, speeds = grid.coordinates[1], speeds.mean(axis=0)
        times = 2 * np.cumsum(spacing[1] / speeds) / np.cos(_WIDE)
        heard = (times <= seconds) | (z <= floor + self.reach)
        return z[heard], speeds[heard]

    @cached_property
    def quality(self) -> float:
        """The Q by which refractions lose their high frequencies. Scattering counts as loss."""
        if self.site is None:
            return np.inf
        records, frequency = self.site.records, self.site.frequency
        # A pick marks its pulse's peak, and an arrival's window begins at the onset.
        onsets = replace(self.picks, times=self.picks.times - 1 / frequency)
        arrivals = decay.first_arrivals(records, self.site.component, onsets, frequency)
        loss = decay.body_wave_loss(arrivals, records.dt, frequency)
        return 1 / loss if loss else np.inf

    def _measured(self, x: NDArray, depths: NDArray) -> NDArray:
        if self.site is None:
            return np.interp(depths + 0 * x, *self._trend)
        model = self.site.tomogram.model
        z = self.sounding.depth(x) + np.maximum(depths, 1.5 * model.spacing[1])
        at = [(place - o) / h for place, o, h in zip((x, z), model.origin, model.spacing)]
        return ndimage.map_coordinates(
            model["vp"], np.broadcast_arrays(*at), order=1, mode="nearest"
        )
