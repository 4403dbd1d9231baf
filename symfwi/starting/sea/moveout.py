"""A trend of speed with depth, from the moveout of the reflections before the first multiple."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.io.shots.records import Records
from symfwi.starting.sea.sounding import Sounding
from symfwi.starting.surface_waves.spreads import live_traces, sampled_shots

_SHOTS = 8
_TRACES = 48
# The speeds under the floor that are tried, over the water's; and their growth over the window.
_TOPS = np.geomspace(1.0, 2.0, 19)
_GROWTHS = np.geomspace(1.0, 2.0, 15)


def reflection_trend(
    records: Records, sounding: Sounding, period: float
) -> tuple[NDArray, NDArray]:
    """Depths below the floor in metres, and the speeds there that stack the reflections best.

    The speed grows by a constant factor in each second of vertical time t₀. A reflection comes at

        t² = t₀² + x² / u²,     u² = (1 / t₀) ∫ v² dt₀        (Dix, 1955)
    """
    water = sounding.sea.speed
    along = np.linspace(0, 1, 200)
    trials = [water * top * growth**along for top, growth in itertools.product(_TOPS, _GROWTHS)]
    delays = along * max(2 * np.median(sounding.floor[:, 1]) / water - period, 4 * period)
    powers = np.zeros(len(trials))
    for index in sampled_shots(records, records.components[0], _SHOTS):
        traces, receivers = live_traces(records, index, records.components[0])
        source = records.sources[index, 0]
        floor = 2 * sounding.depth((source + receivers[:, 0]) / 2) / water
        # Beyond 45 degrees, reflections leave their hyperbolas.
        rows = np.flatnonzero(np.abs(receivers[:, 0] - source) < water * floor)
        rows = rows[:: len(rows) // _TRACES + 1]
        offsets, floor = receivers[rows, :1] - source, floor[rows, None]
        vertical = floor + delays
        for trial, speeds in enumerate(trials):
            squares = (water**2 * floor + delays[1] * np.cumsum(speeds**2)) / (vertical + delays[1])
            times = sounding.pulse + np.sqrt(vertical**2 + offsets**2 / squares)
            at = np.broadcast_arrays(rows[:, None], times / records.dt)
            stack = ndimage.map_coordinates(traces, at, order=1).sum(axis=0)
            # The floor's own echo says nothing of the rock.
            powers[trial] += np.sum(stack[delays > 1.5 * period] ** 2)
    speeds = trials[powers.argmax()]
    return np.cumsum(speeds) * delays[1] / 2, speeds
