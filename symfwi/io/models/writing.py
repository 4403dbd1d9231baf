"""Write a model in the format that its file's suffix names."""

from __future__ import annotations

from pathlib import Path

from symfwi.data.model import Model
from symfwi.errors import FileError, ModelError, check_choice
from symfwi.io.files import PathLike, atomic
from symfwi.io.models.exports import netcdf, segy, vtk
from symfwi.io.models.formats.own import write_hdf5

_WRITERS = {
    ".h5": write_hdf5,
    ".hdf5": write_hdf5,
    ".nc": netcdf.write_netcdf,
    ".sgy": segy.write_section,
    ".segy": segy.write_section,
    ".vti": vtk.write_xml,
    ".vtk": vtk.write_legacy,
}


def write_model(
    path: PathLike, model: Model, *, parameter: str | None = None, overwrite: bool = False
) -> None:
    """Write a gridded model, in SI units. The file appears only when whole.

    Args:
        path: Its suffix picks the format: .h5 for symfwi's own, .nc for NetCDF, .sgy or .segy for
            SEG-Y, and .vti or .vtk for ParaView. `read_model` reads the first two without loss.
        model: The model.
        parameter: The only parameter to write. SEG-Y holds just one.
        overwrite: Replace the file if it exists.

    Example:
        >>> fw.write_model("true.nc", true)
        >>> fw.read_model("true.nc") == true
        True
    """
    target = Path(path).expanduser()
    if not isinstance(model, Model):
        raise ModelError(f"write_model needs a Model, not a {type(model).__name__}.")
    if model.cells.mesh is not None:
        raise ModelError("write_model takes a gridded Model. For a MeshModel, use write_mesh.")
    if target.suffix.lower() not in _WRITERS:
        raise FileError(f"The name {target} must end in .h5, .nc, .sgy, .vti or .vtk.")
    if parameter is not None:
        check_choice("parameter", parameter, model)
        only = {parameter: model[parameter]}
        model = Model(
            only, model.spacing, model.origin, shape=model.shape, elevation=model.elevation
        )
    with atomic(target, overwrite) as scratch:
        _WRITERS[target.suffix.lower()](scratch, model)
