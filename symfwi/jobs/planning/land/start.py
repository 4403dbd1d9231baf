"""The starting model of a land line, on a grid that suits its waves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symfwi.data.model import Model
from symfwi.errors import SurveyError
from symfwi.io import Picks, Records
from symfwi.jobs.planning.land.ground import grid_under
from symfwi.jobs.planning.land.window import Window
from symfwi.starting.layers.search import Sounding, soundings
from symfwi.starting.layers.section import section
from symfwi.starting.layers.spreads import Spreads
from symfwi.starting.model import StartingModel, starting_model
from symfwi.starting.surface_waves.profiles import LEAST_RATIO
from symfwi.symbolic.system import System

# The cells along the line in the shortest surface wave, for differences of order 6.
_CELLS = 4.5
# A surface wave has this share of the mean vs, down to this share of its length.
_RAYLEIGH = 0.92
_FELT = 0.7
# The layers are fitted up to this factor above the last band, where their top shows more clearly.
_BEYOND = 1.5


class Start(NamedTuple):
    """A model, and the length of the shortest surface wave in it, in metres."""

    model: StartingModel
    wavelength: float


def land_start(records: Records, picks: Picks, system: System, window: Window) -> Start:
    """That of the layers which explain the near traces; or else of `starting_model`."""
    (component,) = records.components
    high = window.band[1]
    layers = _layers(records, picks, window) if component != "vy" else []
    depth = max(window.offsets[1], picks.offsets.max() / 2) / 3
    probe = grid_under(records, depth / 50, depth)
    if layers:
        vs = probe.replace(section(layers, probe))
    else:
        vs = starting_model(records, system, picks=picks, water_depth=0, like=probe)
    wavelength = _shortest_wave(vs, high)
    grid = grid_under(records, min(wavelength / _CELLS, depth / 10), max(depth, wavelength))
    if not layers:
        return Start(
            starting_model(records, system, picks=picks, water_depth=0, like=grid), wavelength
        )

    values = section(layers, grid)
    values["vs"] = np.minimum(values["vs"], values["vp"] / LEAST_RATIO)
    values |= dict.fromkeys(("Qp", "Qs"), values.pop("Q"))
    values = {name: values[name] for name in system.parameters if name in values}
    start = starting_model(records, system, picks=picks, water_depth=0, values=values, like=grid)
    explained = np.mean([sounding.explained for sounding in layers])
    origin = (
        f"Flat layers at {len(layers)} place(s) that fit the first breaks, and explain "
        f"{explained:.0%} of the whitened traces near the shots."
    )
    start.origins |= dict.fromkeys(values, origin)
    return Start(start, wavelength)


def _layers(records: Records, picks: Picks, window: Window) -> list[Sounding]:
    """There are none if the shots have too few traces."""
    low, high = window.usable
    top = window.band[1]
    band = np.clip(low, top / 5, top / 2), np.clip(high, top, _BEYOND * top)
    try:
        spreads = Spreads(records, records.components[0], band)
    except SurveyError:
        return []
    return soundings(spreads, picks)


def _shortest_wave(model: Model, frequency: float) -> float:
    """The length of a surface wave under the slower part of a line, in metres."""
    lengths = []
    for vs, air in zip(np.broadcast_to(model["vs"], model.shape), model.air):
        depths = model.spacing[1] * (1 + np.arange(np.sum(~air)))
        times = np.cumsum(model.spacing[1] / vs[~air])
        # With c = 0.92 z / t at z = 0.7 c / f, the time down to z is 0.7 * 0.92 / f.
        lengths.append(np.interp(_FELT * _RAYLEIGH / frequency, times, depths) / _FELT)
    return float(np.quantile(lengths, 0.3))
