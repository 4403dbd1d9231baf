"""A job's model on a regular grid."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

from symfwi import io
from symfwi.data.model import Model
from symfwi.errors import FileError, FileWarning, ModelError, OptionError
from symfwi.jobs.keys import schema
from symfwi.jobs.models.depths import TREND_KEYS, is_trend

_NOT_OF_THE_GRID = ("file", "values", "elevation", "from_data", "water_depth")


def gridded_model(table: schema.Model, like: Model | None) -> Model:
    """The model of a table, with each trend still at its value at the ground."""
    if table.vertical is not None:
        raise OptionError("vertical goes with a mesh. Name one as mesh, or remove that key.")
    sources: dict[str, Any] = {}
    if table.file is not None:
        stored = io.read_model(table.file)
        sources = {name: _with_its_grid(array, stored) for name, array in stored.items()}
        if like is None and not any(array.ndim for array in stored.values()):
            # Single numbers bring no grid, so the file's own is the default.
            like = stored
    for name, value in table.values.items():
        sources[name] = _source(name, value)
    if not sources:
        raise ModelError("The model is empty. Give file, or values like vp = 'vp.npy'.")

    defaults = {} if like is None else grid_keywords(like)
    model = io.read_model(sources, **defaults | table.stated(*_NOT_OF_THE_GRID))
    grid = grid_keywords(model)
    if like is not None and defaults == grid:
        elevation = like.elevation if model.elevation is None else model.elevation
        model = Model({**like, **model}, **grid, elevation=elevation)
    if table.elevation is not None:
        model = Model(model, **grid, elevation=_elevation(table.elevation, model))
    return model


def grid_keywords(model: Model) -> dict[str, Any]:
    """A model's grid, as `Model` and `read_model` take it."""
    return {"spacing": model.spacing, "origin": model.origin, "shape": model.shape}


def _with_its_grid(array: NDArray, stored: Model) -> io.Grid | NDArray:
    if not array.ndim:
        return array
    return io.Grid(array, stored.spacing, stored.origin, "si", stored.elevation)


def _source(name: str, value: float | str | schema.Values) -> Any:
    """What `read_model` takes for one parameter: a number, a path or a grid."""
    if not isinstance(value, schema.Values):
        return value
    if value.regions is not None:
        raise OptionError(f"{name} is given by regions, which need a mesh. Name one as mesh.")
    if is_trend(value):
        return value.top
    options = value.stated("file")
    if not value.file or options.keys() & TREND_KEYS:
        raise OptionError(f"{name} needs either a file, or a trend with top, gradient and limit.")
    return io.read_grid(value.file, **options) if options else value.file


def _elevation(path: str, model: Model) -> NDArray:
    """The ground's height in each column, from a table of points; level beyond the outermost."""
    if model.ndim == 1:
        raise ModelError("A 1D model has no elevation. Remove that key.")
    names = ["x", "y"][: model.ndim - 1]
    table = io.read_table(path, columns=[*names, "elevation"])
    points = np.column_stack([table[name] for name in names])
    heights = table["elevation"]
    if len(np.unique(points, axis=0)) < len(np.unique(table.array, axis=0)):
        raise FileError(f"{path} gives one place two elevations. Remove one.")
    for name, axis in zip(names, model.coordinates):
        if table[name].min() > axis[-1] or table[name].max() < axis[0]:
            raise FileError(
                f"{path} spans {name} = {table[name].min():g} to {table[name].max():g} m, all "
                f"outside the model's {axis[0]:g} to {axis[-1]:g} m. Use the model's coordinates."
            )
    if model.ndim == 2:
        order = np.argsort(table["x"])
        return np.interp(model.coordinates[0], table["x"][order], heights[order])
    columns = tuple(np.meshgrid(*model.coordinates[:2], indexing="ij"))
    nearest = NearestNDInterpolator(points, heights)(*columns)
    if np.linalg.matrix_rank(points - points[0]) < 2:
        warnings.warn(f"The points of {path} lie on a line; the nearest counts.", FileWarning, 2)
        return nearest
    linear = LinearNDInterpolator(points, heights)(*columns)
    return np.where(np.isnan(linear), nearest, linear)
