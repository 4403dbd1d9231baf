"""Read one array from an HDF5 or a NetCDF file."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, SymfwiError
from symfwi.io import hdf5
from symfwi.io.datasets import DAMAGE, choose
from symfwi.io.files import check_memory, peek
from symfwi.io.models.formats.cf import Variable, decoded, grids_among
from symfwi.io.models.formats.loose_axes import check_loose_axes
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import CONTAINER, grid_format


def is_hdf5(path: Path, head: bytes) -> bool:
    """Whether the file begins with HDF5's mark."""
    return head.startswith(hdf5.MAGIC)


def is_netcdf(path: Path, head: bytes) -> bool:
    """Whether the file is classic NetCDF, or HDF5 that the NetCDF library wrote."""
    if not is_hdf5(path, head):
        return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))
    with hdf5.opened(path) as file:
        return "_NCProperties" in file.attrs


@grid_format("netcdf", recognise=is_netcdf, rank=CONTAINER, suffixes=(".nc",))
@grid_format("hdf5", recognise=is_hdf5, rank=CONTAINER + 1, suffixes=(".h5", ".hdf5"))
def open_hdf5(path: Path, *, dataset: str | None = None) -> StoredGrid:
    """An array of an HDF5 or NetCDF file, with the coordinates of its dimensions."""
    if peek(path, 0, 3) == b"CDF":
        return _classic(path, dataset)
    with hdf5.opened(path) as file:
        arrays = hdf5.datasets(file)
        variables = {
            name: _variable(path, name, array)
            for name, array in arrays.items()
            if not _is_empty(array)
        }
        grids = grids_among(variables)
        shapes = {name: shape for name, shape in grids.items() if not arrays[name].is_scale}
        name = _chosen(path, variables, shapes, dataset)
        stored = decoded(path, variables, name)
        _check_written(stored, arrays[name])
        if "matlab_class" in variables[name].attributes:
            _doubt_transposed(stored)
        if not any(variables[name].dimensions):
            check_loose_axes(stored, _lists_beside(name, variables))
        return stored


def _lists_beside(name: str, variables: Mapping[str, Variable]) -> dict[str, Callable[[], NDArray]]:
    """What loads each variable of one axis in the group of the named one."""
    lists = {}
    for other, variable in variables.items():
        group, _, leaf = other.rpartition("/")
        if group == name.rpartition("/")[0] and len(variable.shape) == 1:
            lists[leaf] = variable.load
    return lists


def _chosen(
    path: Path,
    variables: Mapping[str, Variable],
    shapes: Mapping[str, tuple[int, ...]],
    dataset: str | None,
) -> str:
    """As `choose` among the grids, but a variable of coordinates may be asked for by name too."""
    if dataset is not None and dataset in variables:
        return dataset
    return choose(path, shapes, dataset)


def _is_empty(array: Any) -> bool:
    """NetCDF gives a dimension without coordinates a scale that stores nothing."""
    return array.is_scale and not array.id.get_storage_size()


def _variable(path: Path, name: str, array: Any) -> Variable:
    def load() -> NDArray:
        hdf5.checked(path, array)
        check_memory(24 * math.prod(array.shape), f"The grid in {path}", "Cut out a part of it.")
        return array[()]

    attributes = {}
    for key in array.attrs:
        # An attribute of a type that h5py cannot read is none of those that matter.
        with contextlib.suppress(OSError, TypeError):
            attributes[key.lower()] = array.attrs[key]
    dimensions = [dim[0].name.strip("/") if len(dim) else dim.label for dim in array.dims]
    return Variable(name, array.shape, tuple(dimensions), attributes, load)


def _doubt_transposed(stored: StoredGrid) -> None:
    """MATLAB's version 7.3 stores columns, so HDF5 shows an array's axes in reverse."""
    shape = stored.values.shape
    if sum(length > 1 for length in shape) > 1:
        stored.doubt(
            f"MATLAB stores its array of size {shape[::-1]} transposed, with the shape {shape}. "
            "Name the axes of that shape with order=, which is 'xz' if MATLAB's rows are depths.",
            "order",
        )


def _check_written(stored: StoredGrid, array: Any) -> None:
    """HDF5 gives its fill value for the chunks of an array that were never written."""
    if array.chunks:
        chunks = math.prod(math.ceil(n / size) for n, size in zip(array.shape, array.chunks))
        if missing := chunks - array.id.get_num_chunks():
            stored.doubt(
                f"{missing} of the array's {chunks} chunks were never written, and read as "
                f"{array.fillvalue:g}. Write all of it."
            )
            return
    # NetCDF sets a fill value for every array, and its attributes say whether that counts.
    plain = not any(map(len, array.dims))
    count = (array[()] == array.fillvalue).sum() if plain and array.fillvalue else 0
    if count:
        stored.doubt(f"{count} cells hold the array's fill value, {array.fillvalue:g}. Check them.")


def _classic(path: Path, dataset: str | None) -> StoredGrid:
    from scipy.io import netcdf_file

    def extract(arrays: Mapping[str, Any]) -> StoredGrid:
        variables = {}
        for name, array in arrays.items():
            # SciPy makes each attribute of the file's an attribute of its own object.
            attributes = {key.lower(): value for key, value in vars(array).items()}
            load = partial(np.array, array.data)
            variables[name] = Variable(name, array.shape, array.dimensions, attributes, load)
        return decoded(path, variables, _chosen(path, variables, grids_among(variables), dataset))

    if peek(path, 3, 1) == b"\x05":
        raise FileError(f"{path} is in NetCDF's CDF-5 variant. Convert it with nccopy -k nc4.")
    check_memory(5 * path.stat().st_size, f"The grids in {path}", "Cut out a part of them.")
    try:
        # Mapped, an array that the header oversizes fails without being allocated.
        with warnings.catch_warnings(), path.open("rb") as raw:
            warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
            with netcdf_file(raw, mmap=True) as file:
                return extract(file.variables)
    except SymfwiError:
        raise
    except (*DAMAGE, MemoryError) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Copy it again.") from None
