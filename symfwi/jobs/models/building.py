"""Models, masks and bounds, on a grid or on a mesh."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi import io
from symfwi.data.model import Model, axis_names
from symfwi.errors import OptionError
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.inversion import Mask
from symfwi.jobs.models.depths import depths, is_trend, trend_values
from symfwi.jobs.models.gridded import grid_keywords, gridded_model
from symfwi.jobs.models.mesh_files import is_mesh_file
from symfwi.jobs.models.meshed import array_on_mesh, meshed_model


def build_model(table: schema.Model, like: Model | None = None) -> Model:
    """The model of a table. With `like`, its cells and its other parameters are the defaults."""
    like_a_mesh = like is not None and like.cells.mesh is not None
    states_a_grid = table.file or table.spacing or table.shape
    if table.mesh or is_mesh_file(table.file) or (like_a_mesh and not states_a_grid):
        model: Model = meshed_model(table, like)
    else:
        model = gridded_model(table, None if like_a_mesh else like)
    # Trends come last, since they start at the model's ground.
    trends = {
        name: trend_values(value, model)
        for name, value in table.values.items()
        if isinstance(value, schema.Values) and is_trend(value)
    }
    return model.replace(trends)


def on_grid(path: str, model: Model, name: str, method: str = "linear") -> NDArray:
    """The array in a file, on a model's cells. `name` picks it from a file of several."""
    mesh = model.cells.mesh
    if mesh is not None:
        return array_on_mesh(path, mesh, name)
    return io.read_model({name: path}, **grid_keywords(model), method=method)[name]


def build_mask(table: Mask, model: Model) -> NDArray:
    """The cells whose centres lie within all of a table's ranges, and where its file is not 0."""
    centres = dict(zip(axis_names(model.ndim), model.cells.centres))
    free = np.ones(model.shape, bool)
    for key, (low, high) in table.stated("file").items():
        if key not in (*centres, "depth") or low >= high:
            raise OptionError(
                f"The mask's {key} must be [from, to] along an axis that the model has."
            )
        along = depths(model) if key == "depth" else centres[key]
        free &= (along >= low) & (along <= high)
    if table.file is not None:
        free &= on_grid(table.file, model, "mask", "nearest") != 0
    return free
