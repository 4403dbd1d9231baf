"""One survey's ground, as far as its records show it."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from symfwi.data.model import Model
from symfwi.errors import SurveyError
from symfwi.io.picks.picks import Picks, checked
from symfwi.io.shots.records import Records
from symfwi.starting.picking.first_breaks import chosen_component, first_breaks
from symfwi.starting.properties.shear import line_curves, profiles_along
from symfwi.starting.properties.water import Water, find_water
from symfwi.starting.rays.invert import Tomogram, tomography
from symfwi.starting.rays.layout import Layout
from symfwi.starting.rays.noise import pick_errors
from symfwi.starting.rays.tracing import slowness_of
from symfwi.starting.rays.trend import speed_with_depth
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.starting.surface_waves.extraction import Line, warn_of_doubts
from symfwi.starting.surface_waves.profiles import Profile
from symfwi.starting.surface_waves.spreads import dominant_frequency

# The least error of a pick at sea, in periods. Rays feel thin fast layers that long waves do not,
# and a refraction is hard to pick beside the direct wave.
_MARINE_ERROR = 0.1


class Site:
    """What first breaks and surface waves tell. Each part is worked out when it is first needed.

    Attributes:
        water: The sea, or None on land.
        frequency: The records' dominant one, in Hz.
    """

    def __init__(
        self,
        records: Records,
        picks: Picks | None,
        curves: Sequence[DispersionCurve],
        water_depth: ArrayLike | None,
        water: Water | None = None,
    ) -> None:
        self.records = records
        self._curves = curves
        self.picks = first_breaks(records) if picks is None else checked(picks)
        self.component = chosen_component(records, None)
        self.frequency = dominant_frequency(records, self.component)
        self._layout = Layout(all_traces(records))
        self.water = water
        if water is None and (water_depth is not None or not self._layout.crosshole):
            self.water = find_water(records, self.picks, self.frequency, water_depth)
        if picks is None and self.water is not None and self.water.sharpened is not None:
            self.picks = replace(first_breaks(self.water.sharpened), time_zero=self.picks.time_zero)
            self.water = find_water(records, self.picks, self.frequency, water_depth)
        try:
            self.grid(None).cells.check_inside(self.picks.points, "A station of the picks")
        except SurveyError as problem:
            raise SurveyError(
                f"The picks do not lie where the records do. {problem} Give the records the same "
                "positions, with read_records(geometry=...) or records.moved."
            ) from None

    def grid(self, spacing: float | None) -> Model:
        """A grid around all stations, with the topography on land, and from z = 0 at sea."""
        grid = self._layout.grid(spacing, None)
        if self.water is None:
            return grid
        bottom = max(grid.coordinates[-1][-1], 2 * self.water.floor[:, 1].max())
        shape = (*grid.shape[:-1], round(bottom / grid.spacing[-1]) + 1)
        return Model({"vp": 1.0}, grid.spacing, (*grid.origin[:-1], 0.0), shape=shape)

    @cached_property
    def tomogram(self) -> Tomogram:
        """At sea it fits the refractions alone, from a trend below a fixed layer of water."""
        water = self.water
        if water is None:
            return tomography(self.picks)
        if not water.can_see_rock(self.picks):
            raise SurveyError(
                "The first breaks are those of the direct wave in the water, and say nothing of "
                "the rock below. That takes offsets of five times the water's depth or more. Give "
                "a trend of your own in values=, or water_depth=0 if this is no sea."
            )
        refractions = water.refractions(self.picks)
        on_floor = water.removed_from(refractions)
        grid = self.grid(None)
        depths = water.below_floor(grid)
        trend = np.maximum(speed_with_depth(on_floor, np.maximum(depths, 0)), water.speed)
        start = grid.replace(vp=np.where(depths > 0, trend, water.speed))
        errors = np.maximum(pick_errors(refractions), _MARINE_ERROR / self.frequency)
        return tomography(replace(refractions, errors=errors), start=start, mask=depths > 0, chi2=1)

    def speed(self, grid: Model) -> NDArray:
        """The speed of the first arrivals on a grid, in m/s. The tomogram's edges continue."""
        model = self.tomogram.model
        slowness = slowness_of(model, "vp")
        if self.water is not None:
            # The rock is carried up through the water, so that the floor stays sharp.
            floor = np.sum(self.water.below_floor(model) <= 0, axis=-1, keepdims=True)
            rows = np.maximum(np.arange(model.shape[-1]), floor)
            slowness = np.minimum(np.take_along_axis(slowness, rows, -1), 1 / self.water.speed)
        places = [(at - o) / h for at, o, h in zip(grid.cells.centres, model.origin, model.spacing)]
        at = np.broadcast_arrays(*places)
        return 1 / ndimage.map_coordinates(slowness, at, order=1, mode="nearest")

    @cached_property
    def line(self) -> Line | None:
        """The spectra of the surface waves, if the layout can hold any."""
        if self.water is None and not self._layout.crosshole:
            with contextlib.suppress(SurveyError):
                return Line.of(self.records, self.component)
        return None

    @cached_property
    def profiles(self) -> list[Profile]:
        """vs with depth along the line. There is none where no surface wave stands out."""
        curves = self._curves
        if not curves and self.line is not None:
            with contextlib.suppress(SurveyError):
                whole = self.line.curve()
                warn_of_doubts([whole])
                curves = line_curves(self.line, whole)
        return profiles_along(curves, self.tomogram.model) if curves else []


def all_traces(records: Records) -> Picks:
    """The ends of every trace, in the form that a `Layout` takes."""
    spreads = [np.vstack(list(spread.values())) for spread in records.receivers]
    receivers = np.vstack(spreads)
    sources = np.repeat(records.sources, [len(spread) for spread in spreads], axis=0)
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return Picks(points, sources, receivers, np.ones(len(sources)))
