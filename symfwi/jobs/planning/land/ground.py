"""The grid under a land line."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from symfwi.data.model import Model
from symfwi.io import Picks, Records
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.starting.properties.site import all_traces
from symfwi.starting.rays.layout import Layout
from symfwi.starting.rays.objective import depths_below_ground

# Layers are thinner than the waves are long, so a cell is this much wider than high.
_FLATNESS = 3
# A surface wave has this fraction of the mean vs, down to this fraction of its length.
_RAYLEIGH = 0.92
_FELT = 0.7
# Deep rows may grow to this fraction of the shortest shear wave, which hardly gets there.
_DEEP_ROW = 0.5


def grid_under(records: Records, width: float, depth: float) -> Model:
    """Cells of a width, down to a depth below the usual ground, and half that below the lowest."""
    height = rounded(width / _FLATNESS)
    width = rounded(_FLATNESS * height, 3)
    square = Layout(all_traces(records)).grid(width, depth)
    ground = square.drape(square.coordinates[0])[:, 1] - square.origin[1]
    rows = math.ceil(max(np.median(ground) + depth, ground.max() + depth / 2) / height) + 1
    spacing = (width, height)
    shape = (square.shape[0], rows)
    return Model({"vp": 1.0}, spacing, square.origin, shape=shape, elevation=square.elevation)


def shortest_wave(model: Model, frequency: float) -> float:
    """The length of a surface wave under the slower part of a line, in metres."""
    lengths = []
    for vs, air in zip(np.broadcast_to(model["vs"], model.shape), model.air):
        depths = model.spacing[1] * (1 + np.arange(np.sum(~air)))
        times = np.cumsum(model.spacing[1] / vs[~air])
        # With c = 0.92 z / t at z = 0.7 c / f, the time down to z is 0.7 * 0.92 / f.
        lengths.append(np.interp(_FELT * _RAYLEIGH / frequency, times, depths) / _FELT)
    return float(np.quantile(lengths, 0.3))


def tallest_row(model: Model, height: float, frequency: float) -> float:
    """In metres, for the shear waves below the first rows, which have a height in metres."""
    depths = depths_below_ground(model)
    deep = np.broadcast_to(model["vs"], model.shape)[depths >= min(20 * height, depths.max())]
    return float(_DEEP_ROW * np.quantile(deep, 0.05) / frequency)


def source_depth(records: Records, grid: Model) -> float:
    """How far the shots lie below the ground, in metres; 0 if that is within a cell."""
    depth = np.median(records.sources[:, 1] - grid.drape(records.sources[:, 0])[:, 1])
    return rounded(depth) if depth > grid.spacing[1] else 0.0


def place_stations(records: Records, picks: Picks, grid: Model, draft: Draft) -> Picks:
    """Have the job put its stations on a grid's ground, and move the picks with them."""
    depth = source_depth(records, grid)
    reason = "the shots lie in holes" if depth else "the shots lie on the ground"
    draft.set("data.source_depth", depth, reason)
    draft.set("data.receiver_depth", 0, "the geophones stand on the ground")
    sources = grid.drape(picks.sources[:, 0], depth)
    receivers = grid.drape(picks.receivers[:, 0])
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return replace(picks, points=points, sources=sources, receivers=receivers)
