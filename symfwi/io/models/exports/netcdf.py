"""A whole model as classic NetCDF, by the CF conventions."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from symfwi.data.labelled import grid_variables
from symfwi.data.model import Model, axis_names
from symfwi.errors import FileError
from symfwi.io.datasets import DAMAGE
from symfwi.io.files import check_memory, peek

KIND = "symfwi-netcdf"
VERSION = 1
# SciPy writes the size of a variable in four signed bytes.
_LARGEST = 2**31 - 4


def write_netcdf(path: Path, model: Model) -> None:
    """Write the grid, the ground and every parameter."""
    from scipy.io import netcdf_file

    axes = axis_names(model.ndim)
    parameters, coordinates = grid_variables(model, axes)
    for name, (_, values, _) in parameters.items():
        if not (name.isascii() and name.isidentifier()) or values.nbytes > _LARGEST:
            raise FileError(
                f"Classic NetCDF cannot hold {name!r}: it takes plain ASCII names, and arrays "
                "below 2 GB. Write a .h5 file, or use model.to_xarray().to_netcdf."
            )
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions = "CF-1.8"
        file.format = KIND
        file.version = np.int32(VERSION)
        for axis, count in zip(axes, model.shape):
            file.createDimension(axis, count)
        for name, (along, values, attributes) in (coordinates | parameters).items():
            variable = file.createVariable(name, "d", along)
            variable.data[...] = values
            for key, value in attributes.items():
                setattr(variable, key, value)


def open_netcdf(path: Path) -> Model | None:
    """The model that `write_netcdf` stored, or None for a file from elsewhere."""
    from scipy.io import netcdf_file

    if peek(path, 0, 4) != b"CDF\x02":
        return None
    check_memory(4 * path.stat().st_size, f"The model in {path}", "Use more memory.")
    try:
        with netcdf_file(path, mmap=False) as file:
            if getattr(file, "format", b"") != KIND.encode():
                return None
            version = file.version
            arrays = {name: np.array(item.data, float) for name, item in file.variables.items()}
            places = {axis: arrays.pop(axis) for axis in file.dimensions}
            spacing = [float(file.variables[axis].spacing) for axis in places]
    except (*DAMAGE, AttributeError, MemoryError) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Copy it again.") from None
    if version != VERSION:
        raise FileError(f"{path} has version {version} of the {KIND} format. Upgrade symfwi.")
    elevation = arrays.pop("elevation", None)
    origin = [along[0] for along in places.values()]
    shape = [len(along) for along in places.values()]
    return Model(arrays, spacing, origin, shape=shape, elevation=elevation)
