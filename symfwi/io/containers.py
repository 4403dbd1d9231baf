"""Read one array from the files that hold several: HDF5, NetCDF and NumPy's."""

from __future__ import annotations

import math
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, SymfwiError, choices
from symfwi.io import hdf5
from symfwi.io.files import METRES, check_memory, peek
from symfwi.io.grid import Stored

_AXES = {"x": "x", "distance": "x", "easting": "x", "y": "y", "northing": "y"}
_AXES |= {"z": "z", "depth": "z", "elevation": "z", "height": "z"}
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, OSError, OverflowError)
# An axis: its name, and its coordinates with their unit and their positive direction.
Axis = tuple[str, NDArray | None, str, str]


class Preferred(str):
    """The name of an array that is taken if the file has it, and otherwise the only one is."""


def choose(path: Path, shapes: Mapping[str, tuple[int, ...]], dataset: str | None) -> str:
    """The array that was named, or else the only one with the most axes."""
    if dataset is not None and dataset.strip("/") in shapes:
        return dataset.strip("/")
    if not shapes:
        raise FileError(f"{path} holds no array of numbers. Check the name.")
    if isinstance(dataset, Preferred):
        leaves = {name: name.rpartition("/")[2].lower() for name in shapes}
        if len(alike := [name for name in shapes if leaves[name] == dataset.lower()]) == 1:
            return alike[0]
        # An array that is named after another parameter must not stand in for this one.
        dataset = dataset if {"vp", "vs", "rho"} & set(leaves.values()) else None
    if dataset is not None:
        raise FileError(f"{path} has no array {dataset!r}. {choices(dataset, shapes)}")
    most = max(map(len, shapes.values()))
    names = [name for name, shape in shapes.items() if len(shape) == most]
    if len(names) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in names[:20])
        raise FileError(f"{path} holds several arrays: {listed}. Pick one with dataset=.")
    return names[0]


def open_numpy(path: Path, *, dataset: str | None = None) -> Stored:
    """The array of a .npy file, or one of a .npz file. Pickled objects are refused."""
    try:
        if peek(path, 0, 2) != b"PK":
            with path.open("rb") as file:
                return Stored(_npy(path, file, path.stat().st_size), [])
        with zipfile.ZipFile(path) as archive:
            members = {m.filename[:-4]: m for m in archive.infolist() if m.filename[-4:] == ".npy"}
            shapes = {}
            for name, member in members.items():
                with archive.open(member) as part:
                    shapes[name] = _npy_header(part)[0]
            name = choose(path, shapes, dataset)
            with archive.open(members[name]) as part:
                return Stored(_npy(path, part, members[name].file_size), [f"The array is {name}."])
    except SymfwiError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, RuntimeError, SyntaxError, TokenError) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Save it again.") from None


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    raise ValueError("its header is not that of a plain array of numbers")


def _npy(path: Path, file: IO[bytes], size: int) -> NDArray:
    shape, _, dtype = _npy_header(file)
    if dtype.kind not in "fiub":
        raise FileError(f"{path} holds {dtype} values. Save an array of real numbers.")
    if (needed := math.prod(shape) * dtype.itemsize) > size - file.tell():
        raise FileError(
            f"{path} is cut short: the shape {shape} takes {needed} bytes, but "
            f"{size - file.tell()} are there. Save it again."
        )
    check_memory(3 * needed, f"The grid in {path}", "Cut out a part of it.")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def open_hdf5(path: Path, *, dataset: str | None = None) -> Stored:
    """An array of an HDF5 or NetCDF file, with the coordinates of its dimensions."""
    if peek(path, 0, 3) == b"CDF":
        return _classic(path, dataset)
    with hdf5.opened(path) as file:
        arrays = hdf5.datasets(file)
        shapes = {name: item.shape for name, item in arrays.items() if not item.is_scale}
        item = hdf5.checked(path, arrays[choose(path, shapes, dataset)])
        check_memory(24 * math.prod(item.shape), f"The grid in {path}", "Cut out a part of it.")
        axes: list[Axis] = []
        for dim, count in zip(item.dims, item.shape):
            if not len(dim):
                axes.append((dim.label, None, "", ""))
                continue
            scale = dim[0]
            # NetCDF gives a dimension without coordinates a scale that stores nothing.
            filled = scale.shape == (count,) and scale.id.get_storage_size()
            values = hdf5.checked(path, scale)[()] if filled else None
            words = hdf5.word(scale, "units"), hdf5.word(scale, "positive")
            axes.append((scale.name.rpartition("/")[2], values, *words))
        packing = {key: item.attrs[key] for key in _PACKING if key in item.attrs}
        return _labelled(path, item.name, item[()], packing, hdf5.word(item, "units"), axes)


def _classic(path: Path, dataset: str | None) -> Stored:
    from scipy.io import netcdf_file

    def word(variable: Any, key: str) -> str:
        value = getattr(variable, key, b"")
        return value.decode("utf-8", "replace") if isinstance(value, bytes) else ""

    def extract(variables: Mapping[str, Any]) -> Stored:
        shapes = {k: v.shape for k, v in variables.items() if v.dimensions != (k,)}
        item = variables[name := choose(path, shapes, dataset)]
        axes: list[Axis] = []
        for dim in item.dimensions:
            scale = variables.get(dim)
            values = None if scale is None else np.array(scale.data)
            axes.append((dim, values, word(scale, "units"), word(scale, "positive")))
        packing = {key: getattr(item, key) for key in _PACKING if hasattr(item, key)}
        return _labelled(path, name, np.array(item.data), packing, word(item, "units"), axes)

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
    except (*_DAMAGE, MemoryError) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Copy it again.") from None


def _labelled(
    path: Path, name: str, values: NDArray, packing: dict[str, Any], units: str, axes: list[Axis]
) -> Stored:
    """An array under the conventions of NetCDF: packed values, gaps and coordinates."""
    for key in ("_FillValue", "missing_value"):
        if key in packing and (gaps := np.isin(values, packing[key]).sum()):
            raise FileError(f"{path}: {name} has {gaps} missing values. Fill them.")
    if packing.keys() & {"scale_factor", "add_offset"}:
        values = values.astype(float) * packing.get("scale_factor", 1) + packing.get(
            "add_offset", 0
        )
    found = Stored(np.asarray(values), [f"The array is {name}."], units=units or None)
    order = "".join(_AXES.get(axis[0].lower(), "?") for axis in axes)
    found.order = order if sorted(order) in (["x", "z"], ["x", "y", "z"]) else None
    spacing, origin = [], []
    for label, places, unit, positive in axes:
        if places is None or len(places) < 2 or (unit or "m").lower() not in METRES:
            return found
        up = positive.lower() == "up" or label.lower() in ("elevation", "height")
        # Through text, a single-precision 0.3 becomes 0.3 and not 0.30000001.
        places = (
            places.astype(str).astype(float) * METRES[(unit or "m").lower()] * (-1 if up else 1)
        )
        step = (places[-1] - places[0]) / (len(places) - 1)
        if not np.abs(places - places[0] - step * np.arange(len(places))).max() <= 0.01 * abs(step):
            raise FileError(f"{path}: {label} is not evenly spaced. Resample it to a regular grid.")
        spacing.append(float(step))
        origin.append(float(places[0]) + 0.0)
    found.spacing, found.origin = tuple(spacing), tuple(origin)
    return found
