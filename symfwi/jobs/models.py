"""A job's models, and other arrays on their grid."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

from symfwi import io
from symfwi.data.model import Model, axis_names
from symfwi.errors import FileError, FileWarning, ModelError, OptionError
from symfwi.jobs import schema
from symfwi.jobs.inversion_keys import Mask

_TREND = ("top", "gradient", "limit")


def build_model(table: schema.Model, like: Model | None = None) -> Model:
    """The model of a table. With `like`, its grid and its other parameters are the defaults."""
    items: dict[str, Any] = {}
    if table.file is not None:
        stored = io.read_model(table.file)
        frame = stored.spacing, stored.origin, "si", stored.elevation
        items = {name: io.Grid(a, *frame) if a.ndim else a for name, a in stored.items()}
        like = like or (None if any(a.ndim for a in stored.values()) else stored)
    trends = {n: v for n, v in table.values.items() if isinstance(v, schema.Values) and not v.file}
    for name, value in table.values.items():
        items[name] = _item(name, value)
    if not items:
        raise ModelError("The model is empty. Give file, or values like vp = 'vp.npy'.")
    grid = _grid_of(like) | table.stated("file", "values", "elevation")
    model = io.read_model(items, **grid)

    if like is not None and _grid_of(like) == _grid_of(model):
        elevation = like.elevation if model.elevation is None else model.elevation
        model = Model({**like, **model}, **_grid_of(model), elevation=elevation)
    if table.elevation is not None:
        elevation = _elevation(table.elevation, model)
        model = Model(model, **_grid_of(model), elevation=elevation)
    return model.replace({name: _trend(trend, model) for name, trend in trends.items()})


def on_grid(path: str, model: Model, name: str, method: str = "linear") -> NDArray:
    """The array in a file, on a model's grid."""
    return io.read_model({name: path}, **_grid_of(model), method=method)[name]


def build_mask(table: Mask, model: Model) -> NDArray:
    free = np.ones(model.shape, bool)
    letters = axis_names(model.ndim)
    places = dict(zip(letters, np.meshgrid(*model.coordinates, indexing="ij", sparse=True)))
    for key, (low, high) in table.stated("file").items():
        if key not in (*letters, "depth") or low >= high:
            raise OptionError(
                f"The mask's {key} must be [from, to] along an axis that the model has."
            )
        along = _depths(model) if key == "depth" else places[key]
        free &= (along >= low) & (along <= high)
    return (
        free if table.file is None else free & (on_grid(table.file, model, "mask", "nearest") != 0)
    )


def _grid_of(model: Model | None) -> dict[str, Any]:
    if model is None:
        return {}
    return {"spacing": model.spacing, "origin": model.origin, "shape": model.shape}


def _item(name: str, value: float | str | schema.Values) -> Any:
    if not isinstance(value, schema.Values):
        return value
    stated = value.stated("file")
    if value.file and not stated.keys() & set(_TREND):
        return io.read_grid(value.file, **stated) if stated else value.file
    if value.file or value.top is None or stated.keys() - set(_TREND):
        raise OptionError(f"{name} needs either a file, or a trend with top, gradient and limit.")
    return value.top


def _depths(model: Model) -> NDArray:
    z = model.coordinates[-1]
    depth = z - z[0] if model.elevation is None else z + model.elevation[..., None]
    return np.broadcast_to(np.maximum(depth, 0), model.shape)


def _trend(table: schema.Values, model: Model) -> NDArray:
    top, gradient = table.top or 0.0, table.gradient or 0.0
    if table.limit is not None and (table.limit - top) * gradient < 0:
        raise OptionError(
            f"A trend from {top:g} by {gradient:g} a metre leads away from its limit."
        )
    values = top + gradient * _depths(model)
    if table.limit is None:
        return values
    return np.clip(values, min(top, table.limit), max(top, table.limit))


def _elevation(path: str, model: Model) -> NDArray:
    """The ground's height in each column, from a table of points; level beyond the outermost."""
    if model.ndim == 1:
        raise ModelError("A 1D model has no elevation. Remove that key.")
    names = ["x", "y"][: model.ndim - 1]
    table = io.read_table(path, columns=[*names, "elevation"])
    points, heights = np.column_stack([table[name] for name in names]), table["elevation"]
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
