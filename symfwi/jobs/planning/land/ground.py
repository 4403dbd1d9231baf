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

# Layers are thinner than the waves are long, so a cell is this much wider than high.
_FLATNESS = 2


def grid_under(records: Records, width: float, depth: float) -> Model:
    """Cells of a width in metres, from the ground through the stations down to a depth below it."""
    width = rounded(width)
    square = Layout(all_traces(records)).grid(width, depth)
    rows = math.ceil((square.shape[1] - 3) * _FLATNESS) + 1
    spacing = (width, width / _FLATNESS)
    shape = (square.shape[0], rows)
    return Model({"vp": 1.0}, spacing, square.origin, shape=shape, elevation=square.elevation)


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
