"""symfwi's own model format: HDF5 with the grid, the ground and every parameter."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from symfwi.data.model import Model, axis_names
from symfwi.errors import FileError, ModelError
from symfwi.io import hdf5
from symfwi.io.datasets import Preferred, choose
from symfwi.io.files import check_memory
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import grid_format

KIND = "symfwi-model"
_DESCRIPTION = (
    "Each dataset under parameters is in SI units, and is one number or an array along the named "
    "axes, with z down. Entry i lies at origin + i * spacing metres. elevation, if present, is the "
    "height of the ground above z = 0 in metres."
)


def write_hdf5(path: Path, model: Model) -> None:
    """Write a gridded model without loss."""
    with hdf5.created(path, KIND, _DESCRIPTION) as file:
        names = axis_names(model.ndim)
        file.attrs.update(axes=names, shape=model.shape, spacing=model.spacing, origin=model.origin)
        for name, places in zip(names, model.coordinates):
            file[name] = places
            file[name].attrs["units"] = "m"
            file[name].make_scale(name)
        group = file.create_group("parameters", track_order=True)
        # HDF5 takes a slash in a name for a path.
        items = []
        for name, values in model.items():
            items.append(group.create_dataset(quote(name, safe=""), data=values))
        if model.elevation is not None:
            items.append(file.create_dataset("elevation", data=model.elevation))
        for item in items:
            for dim, name in zip(item.dims, names):
                dim.attach_scale(file[name])


def open_model(path: Path) -> Model:
    """The model that `write_model` stored."""
    with hdf5.opened(path, KIND) as file:
        arrays = {name: hdf5.checked(path, item) for name, item in hdf5.datasets(file).items()}
        size = sum(math.prod(item.shape) for item in arrays.values())
        check_memory(17 * size, f"The model in {path}", "Use a machine with more memory.")
        values = {unquote(key): arrays[f"parameters/{key}"][()] for key in file["parameters"]}
        elevation = arrays["elevation"][()] if "elevation" in arrays else None
        shape = file.attrs["shape"].tolist()
        spacing = file.attrs["spacing"].tolist()
        origin = file.attrs["origin"].tolist()
    try:
        return Model(values, spacing, origin, shape=shape, elevation=elevation)
    except ModelError as problem:
        raise FileError(f"{path} holds no sound model. {problem}") from None


@grid_format(KIND, recognise=partial(hdf5.is_kind, kind=KIND))
def open_parameter(path: Path, *, dataset: str | None = None) -> StoredGrid:
    """One parameter of a stored model."""
    model = open_model(path)
    # These files name their parameters, so another one never stands in for the one wanted.
    wanted = str(dataset) if isinstance(dataset, Preferred) else dataset
    name = choose(path, {name: values.shape for name, values in model.items()}, wanted)
    check_memory(24 * math.prod(model.shape), f"The grid in {path}", "Check its shape.")
    return StoredGrid(
        np.broadcast_to(model[name], model.shape),
        [f"The parameter is {name}."],
        spacing=model.spacing,
        origin=model.origin,
        units="si",
        elevation=model.elevation,
    )
