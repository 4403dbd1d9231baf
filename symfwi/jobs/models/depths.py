"""The depth of each cell below the ground, and values that follow it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.jobs.keys import schema

TREND_KEYS = {"top", "gradient", "limit"}
# The ground is sought above so many elements at once, since each is held against every outer face.
_BATCH = 1000


def depths(model: Model) -> NDArray:
    """How far the centre of each cell lies below the ground, in metres. It is zero in the air."""
    cells = model.cells
    z = cells.centres[-1]
    if cells.mesh is not None and cells.ndim > 1:
        x = cells.centres[0]
        batches = np.split(x, range(_BATCH, len(x), _BATCH))
        ground = np.concatenate([cells.ground(batch)[:, -1] for batch in batches])
    elif model.elevation is not None:
        ground = -model.elevation[..., None]
    else:
        ground = np.array(model.origin[-1])
    return np.broadcast_to(np.maximum(z - ground, 0), model.shape)


def is_trend(table: schema.Values) -> bool:
    """Whether a table has the value at the ground, and only the keys of a trend."""
    return table.top is not None and table.stated().keys() <= TREND_KEYS


def trend_values(table: schema.Values, model: Model) -> NDArray:
    """`top + gradient * depth` in each cell, as far as `limit`. The gradient is per metre."""
    top = table.top or 0.0
    gradient = table.gradient or 0.0
    if table.limit is not None and (table.limit - top) * gradient < 0:
        raise OptionError(
            f"A trend from {top:g} by {gradient:g} a metre leads away from its limit."
        )
    values = top + gradient * depths(model)
    if table.limit is None:
        return values
    return np.clip(values, min(top, table.limit), max(top, table.limit))
