"""A 2D model between the stacks along a line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.starting.layers.search import Sounding
from symfwi.starting.layers.stack import Stack
from symfwi.starting.rays.objective import depths_below_ground

# A cell has the mean of this many depths, which reach half-way into its neighbours.
_SAMPLES = 16


def section(soundings: Sequence[Sounding], grid: Model) -> dict[str, NDArray]:
    """vp, vs and the quality factor Q in each cell. Layers follow the ground.

    A cell has the mean slowness and the mean loss 1 / Q of the layers in it.
    """
    positions = [sounding.position for sounding in soundings]
    logarithms = np.array([sounding.stack.logarithms for sounding in soundings])
    within = grid.spacing[-1] * np.linspace(-0.75, 0.75, _SAMPLES)
    columns = []
    for x, depths in zip(grid.coordinates[0], depths_below_ground(grid)):
        stack = Stack.of(np.array([np.interp(x, positions, values) for values in logarithms.T]))
        layers = np.searchsorted(np.cumsum(stack.thickness), np.abs(depths[:, None] + within))
        values = np.array([stack.vp, stack.vs, stack.quality])
        columns.append(1 / np.mean(1 / values[:, layers], axis=-1))
    return dict(zip(("vp", "vs", "Q"), np.stack(columns, axis=1)))
