"""The starting model of a land line, on a grid that suits its waves."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from symfwi.data.model import Model
from symfwi.errors import SurveyError
from symfwi.io import Picks, Records
from symfwi.jobs.planning.land.ground import grid_under, shortest_wave, tallest_row
from symfwi.jobs.planning.land.numerics import best_stretch
from symfwi.jobs.planning.land.window import Window
from symfwi.starting.layers.search import Sounding, soundings
from symfwi.starting.layers.section import section
from symfwi.starting.layers.spreads import Spreads
from symfwi.starting.layers.stack import LEAST_RATIO
from symfwi.starting.model import StartingModel, starting_model
from symfwi.symbolic.system import System

# The cells along the line in the shortest surface wave, for differences of order 6.
_CELLS = 4.5
# The layers are fitted up to this factor above the last band, where their top shows more clearly.
_BEYOND = 1.2
# What a pick of the air wave may give for its speed, in m/s.
_AIR = (280.0, 425.0)

_Maker = Callable[..., StartingModel]


class Start(NamedTuple):
    """A model, its shortest surface wave in metres, and how far its rows may be stretched."""

    model: StartingModel
    wavelength: float
    stretch: float


def through_the_ground(picks: Picks) -> Picks:
    """The picks without those that may be the blow's sound in the air, unless most are such."""
    in_air = (picks.offsets > _AIR[0] * picks.times) & (picks.offsets < _AIR[1] * picks.times)
    return picks if in_air.mean() > 0.5 else picks.select(~in_air)


def land_start(records: Records, picks: Picks, system: System, window: Window) -> Start:
    """That of the layers which explain the near traces; or else of `starting_model`."""
    layers = _layers(records, picks, window)
    plain = partial(starting_model, records, system, picks=picks, water_depth=0)

    def on(grid: Model, stretch: float) -> StartingModel:
        return _layered(plain, system, layers, grid, stretch) if layers else plain(like=grid)

    # Surface waves feel a third of their path's length, and rays dive half as deep.
    depth = max(window.offsets[1], picks.offsets.max() / 2) / 3
    draft = on(grid_under(records, depth / 25, depth), 1.0)
    wavelength = shortest_wave(draft, window.band[1])
    grid = grid_under(records, min(wavelength / _CELLS, depth / 10), max(depth, wavelength))
    stretch = best_stretch(system, grid, tallest_row(draft, grid.spacing[1], window.band[1]))
    return Start(on(grid, stretch), wavelength, stretch)


def _layers(records: Records, picks: Picks, window: Window) -> list[Sounding]:
    """There are none for SH waves, or if the shots have too few traces."""
    (component,) = records.components
    low, high = window.usable
    top = window.band[1]
    band = np.clip(low, top / 5, top / 2), np.clip(high, top, _BEYOND * top)
    try:
        spreads = None if component == "vy" else Spreads(records, component, band)
    except SurveyError:
        return []
    return [] if spreads is None else soundings(spreads, picks)


def _layered(
    plain: _Maker, system: System, layers: list[Sounding], grid: Model, stretch: float
) -> StartingModel:
    """The speeds and losses of the layers, and the system's other parameters as usual."""
    values = section(layers, grid, stretch)
    values["vs"] = np.minimum(values["vs"], values["vp"] / LEAST_RATIO)
    values |= dict.fromkeys(("Qp", "Qs"), values.pop("Q"))
    values = {name: values[name] for name in system.parameters if name in values}
    start = plain(values=values, like=grid)
    explained = np.mean([sounding.explained for sounding in layers])
    origin = (
        f"Flat layers at {len(layers)} place(s) that fit the first breaks, and explain "
        f"{explained:.0%} of the whitened traces near the shots."
    )
    start.origins |= dict.fromkeys(values, origin)
    return start
