"""The speed below a sounded sea: tomography where rays reach, and compaction beneath."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.data.model import Model
from symfwi.starting.properties.site import Site
from symfwi.starting.sea.sounding import Sounding

# Rays that run shallower than this share of their whole length say how deep they reach.
_REACH = 0.97
# Below them, what the rock is faster than water grows with this power of the depth under the floor.
_COMPACTION = 1 / 2
_FASTEST = 6000.0


@dataclass(frozen=True)
class Rock:
    """The ground of a site whose picks are refractions."""

    site: Site
    sounding: Sounding

    @cached_property
    def reach(self) -> float:
        """How far below the floor the rays dive, in metres."""
        tomogram = self.site.tomogram
        depths = self._below_floor(tomogram.model)
        rock = depths > 0
        weights = tomogram.coverage[rock]
        return float(np.quantile(depths[rock], _REACH, weights=weights, method="inverted_cdf"))

    def speed(self, grid: Model) -> NDArray:
        """That of the rock in each cell, in m/s. It is carried up through the water."""
        model = self.site.tomogram.model
        depths = self._below_floor(grid)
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

    def _below_floor(self, grid: Model) -> NDArray:
        x, z = grid.cells.centres
        return z - self.sounding.depth(x)
