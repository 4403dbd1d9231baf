"""A 2D model between the stacks along a line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.starting.layers.search import Sounding
from symfwi.starting.layers.stack import Stack
from symfwi.starting.rays.objective import depths_below_ground

# A cell has the mean of this many depths.
_SAMPLES = 32
# Stretched rows gain this fraction of their depth in height.
_GROWTH = 0.12


def section(soundings: Sequence[Sounding], grid: Model, stretch: float = 1.0) -> dict[str, NDArray]:
    """vp, vs and the quality factor Q in each cell. Layers follow the ground.

    A cell has the mean compliance of the layers in it (Backus, 1962). With a `stretch`, that
    is taken over heights that grow with depth, as the rows of such a scheme do.
    """
    positions = [sounding.position for sounding in soundings]
    logarithms = np.array([sounding.stack.logarithms for sounding in soundings])
    columns = []
    for x, depths in zip(grid.coordinates[0], depths_below_ground(grid)):
        stack = Stack.of(np.array([np.interp(x, positions, values) for values in logarithms.T]))
        heights = np.minimum(grid.spacing[-1] + _GROWTH * depths, stretch * grid.spacing[-1])
        samples = depths[:, None] + np.outer(heights, np.linspace(-0.5, 0.5, _SAMPLES))
        layers = np.searchsorted(np.cumsum(stack.thickness), np.abs(samples))
        values = np.array([stack.vp, stack.vs, stack.quality])
        columns.append(np.mean(values[:, layers] ** -2.0, axis=-1) ** -0.5)
    return dict(zip(("vp", "vs", "Q"), np.stack(columns, axis=1)))
