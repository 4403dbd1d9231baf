"""A grid's arrays with named axes and units, as xarray and NetCDF hold them.

The attributes are those of the CF conventions, which other programs read too.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.quantities import LENGTHS, PLAIN, UNITS, spelled
from symfwi.data.units import unit_of
from symfwi.errors import ModelError, SymfwiError

# An array with the names of its axes, and its attributes.
Variable = tuple[tuple[str, ...], NDArray, dict[str, Any]]

_AXES = {"x": "x", "distance": "x", "y": "y", "z": "z", "depth": "z"}
_UPWARD = ("elevation", "height", "altitude")
# The largest departure of a coordinate from even steps, in steps. Single precision stays within it.
_UNEVEN = 0.01


def grid_variables(model: Any, axes: str) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """A gridded model's parameters and its coordinates, of which its elevation is one."""
    coordinates: dict[str, Variable] = {}
    for axis, places, step in zip(axes, model.coordinates, model.spacing):
        attributes = {"units": "m", "axis": axis.upper(), "spacing": np.float64(step)}
        downward = {"positive": "down", "long_name": "depth"} if axis == "z" else {}
        coordinates[axis] = ((axis,), places, attributes | downward)
    if model.elevation is not None:
        coordinates["elevation"] = (tuple(axes[:-1]), model.elevation.copy(), {"units": "m"})
    parameters: dict[str, Variable] = {}
    for name, values in model.items():
        if name in (*axes, "elevation"):
            raise ModelError(f"The parameter {name!r} has the name of a coordinate. Rename it.")
        unit = unit_of(name, model).translate(str.maketrans("²³", "23"))
        dimensions = tuple(axes) if values.ndim else ()
        parameters[name] = (dimensions, values.copy(), {"units": unit} if unit else {})
    return parameters, coordinates


def grid_arguments(dataset: Any) -> dict[str, Any]:
    """The arguments of the `Model` that an xarray Dataset describes."""
    dataset = _on_model_axes(dataset)
    axes = [axis for axis in "xyz" if axis in dataset.dims]
    steps = [even_step(dataset[axis], ModelError) for axis in axes]
    values = {}
    for name, array in dataset.data_vars.items():
        if name != "elevation":
            values[name] = _in_si(along(array, dataset, axes) if array.ndim else array)
    elevation = None
    if "elevation" in dataset.variables:
        if "z" in dataset["elevation"].dims:
            raise ModelError("The elevation must be the ground's height, and not vary with z.")
        elevation = in_units(along(dataset["elevation"], dataset, axes[:-1]), LENGTHS, ModelError)
    return {
        "values": values,
        "spacing": steps,
        "origin": [dataset[axis].values[0] for axis in axes],
        "shape": [dataset.sizes[axis] for axis in axes],
        "elevation": elevation,
    }


def in_units(array: Any, units: Mapping[str, float], error: type[SymfwiError]) -> NDArray:
    """A DataArray's values in SI, by its attribute `units`. Without one, they are in SI already."""
    stated = str(array.attrs.get("units", ""))
    if stated and spelled(stated) not in units:
        raise error(
            f"The unit of {array.name}, {stated!r}, is not one that it can have here. Convert its "
            "values to SI, and remove its attribute 'units'."
        )
    if array.dtype.kind not in "fiub":
        raise error(f"{array.name} holds values of type {array.dtype}. Give it as plain numbers.")
    return np.asarray(array.values, float) * units.get(spelled(stated), 1.0)


def even_step(coordinate: Any, error: type[SymfwiError]) -> float:
    """The distance between the rising values of a DataArray."""
    places = coordinate.values
    step = (places[-1] - places[0]) / max(len(places) - 1, 1)
    even = places[0] + step * np.arange(len(places))
    if not step > 0 or not np.abs(places - even).max() <= _UNEVEN * step:
        raise error(
            f"{coordinate.name} must have two or more evenly spaced values. Resample the data "
            "with xarray's interp."
        )
    # The stated spacing has no round-off, but slicing leaves it out of date.
    stated = coordinate.attrs.get("spacing")
    is_current = isinstance(stated, float) and abs(stated - step) < 1e-9 * step
    return float(stated if is_current else step)


def _on_model_axes(dataset: Any) -> Any:
    """A Dataset along x, y and z, which rise and are in metres, with z pointing down."""
    renamed = {}
    for dimension in dataset.dims:
        word = str(dimension).lower()
        renamed[dimension] = "z" if word in _UPWARD else _AXES.get(word, "?")
    if "".join(sorted(renamed.values())) not in ("x", "xz", "xyz"):
        raise ModelError(
            f"The dimensions are {list(dataset.dims)}, but a model needs x, (x, z) or (x, y, z). "
            "Rename them with xarray's rename, and select one value of any other."
        )
    for dimension, axis in renamed.items():
        if dimension not in dataset.coords:
            raise ModelError(f"{dimension} has no coordinates. Give them with assign_coords.")
        given = dataset[dimension]
        places = finite_array(in_units(given, LENGTHS, ModelError), dimension, ModelError)
        usual = "up" if str(dimension).lower() in _UPWARD else "down"
        if axis == "z" and str(given.attrs.get("positive", usual)).lower() == "up":
            places = 0.0 - places
        stated = {"spacing": given.attrs.get("spacing")}
        dataset = dataset.assign_coords({dimension: (dimension, places, stated)})
        dataset = dataset.sortby(dimension)
    return dataset.rename({old: new for old, new in renamed.items() if old != new})


def along(array: Any, dataset: Any, axes: list[str]) -> Any:
    """A DataArray along just these axes, in their order."""
    missing = {axis: dataset.sizes[axis] for axis in axes if axis not in array.dims}
    return array.expand_dims(missing).transpose(*axes)


def _in_si(array: Any) -> NDArray:
    return in_units(array, UNITS | dict.fromkeys(PLAIN, 1.0), ModelError)
