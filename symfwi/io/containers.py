"""Read one array from the files that hold several: HDF5, NetCDF and NumPy's."""

from __future__ import annotations

import contextlib
import math
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import axis_names
from symfwi.errors import FileError, SymfwiError, choices
from symfwi.io import hdf5
from symfwi.io.axes import Axis
from symfwi.io.cf import Variable, decoded, grids_among
from symfwi.io.files import check_memory, peek
from symfwi.io.grid import Stored

_DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, OSError, OverflowError)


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

            def load(name: str) -> NDArray:
                with archive.open(members[name]) as part:
                    return _npy(path, part, members[name].file_size)

            name = choose(path, shapes, dataset)
            found = Stored(load(name), [f"The array is {name}."])
            _check_loose(found, {k: partial(load, k) for k in shapes if len(shapes[k]) == 1})
            return found
    except SymfwiError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, RuntimeError, SyntaxError, TokenError) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Save it again.") from None


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    version = np.lib.format.read_magic(file)
    if version == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    if version == (2, 0):
        return np.lib.format.read_array_header_2_0(file)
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
        variables = {
            name: _variable(path, name, item)
            for name, item in arrays.items()
            if not _is_empty(item)
        }
        shapes = {k: n for k, n in grids_among(variables).items() if not arrays[k].is_scale}
        name = _chosen(path, variables, shapes, dataset)
        found = decoded(path, variables, name)
        _check_written(found, arrays[name])
        if not any(variables[name].dimensions):
            group = name.rpartition("/")[0]
            beside = {k: v for k, v in variables.items() if k.rpartition("/")[0] == group}
            lists = {k.rpartition("/")[2]: v.load for k, v in beside.items() if len(v.shape) == 1}
            _check_loose(found, lists)
        return found


def _chosen(
    path: Path,
    variables: Mapping[str, Variable],
    shapes: Mapping[str, tuple[int, ...]],
    dataset: str | None,
) -> str:
    """As `choose` among the grids, but a variable of coordinates may be asked for by name too."""
    return (
        dataset if dataset is not None and dataset in variables else choose(path, shapes, dataset)
    )


def _is_empty(item: Any) -> bool:
    """NetCDF gives a dimension without coordinates a scale that stores nothing."""
    return item.is_scale and not item.id.get_storage_size()


def _variable(path: Path, name: str, item: Any) -> Variable:
    def load() -> NDArray:
        hdf5.checked(path, item)
        check_memory(24 * math.prod(item.shape), f"The grid in {path}", "Cut out a part of it.")
        return item[()]

    attributes = {}
    for key in item.attrs:
        # An attribute of a type that h5py cannot read is none of those that matter.
        with contextlib.suppress(OSError, TypeError):
            attributes[key.lower()] = item.attrs[key]
    dimensions = [dim[0].name.strip("/") if len(dim) else dim.label for dim in item.dims]
    return Variable(name, item.shape, tuple(dimensions), attributes, load)


def _check_written(found: Stored, item: Any) -> None:
    """HDF5 gives its fill value for the chunks of an array that were never written."""
    if item.chunks:
        chunks = math.prod(math.ceil(n / size) for n, size in zip(item.shape, item.chunks))
        if missing := chunks - item.id.get_num_chunks():
            found.doubt(
                f"{missing} of the array's {chunks} chunks were never written, and read as "
                f"{item.fillvalue:g}. Write all of it."
            )
            return
    # NetCDF sets a fill value for every array, and its attributes say whether that counts.
    plain = not any(map(len, item.dims))
    if plain and item.fillvalue and (count := (item[()] == item.fillvalue).sum()):
        found.doubt(f"{count} cells hold the array's fill value, {item.fillvalue:g}. Check them.")


def _check_loose(found: Stored, lists: Mapping[str, Callable[[], NDArray]]) -> None:
    """Hold an array against lists beside it that are named as axes, but not tied to it."""
    shape = found.values.shape
    for name, load in lists.items() if len(shape) in (2, 3) else ():
        axis = Axis(name)
        if name.lower() not in ("x", "y", "z", "depth") or axis.letter not in axis_names(
            len(shape)
        ):
            continue
        places = load()
        if len(places) in shape and len(places) != shape[axis_names(len(shape)).index(axis.letter)]:
            found.doubt(
                f"its {name} has {len(places)} entries, so the array of shape {shape} does not "
                f"seem to have the axes {axis_names(len(shape))!r}. Give their order=.",
                "order",
            )
        elif len(places) in shape and places[0] > places[-1]:
            found.doubt(
                f"its {name} falls, and is not applied. If the array starts at the top left, say "
                "so with order=; if not, flip the values.",
                "order",
            )


def _classic(path: Path, dataset: str | None) -> Stored:
    from scipy.io import netcdf_file

    def extract(stored: Mapping[str, Any]) -> Stored:
        variables = {}
        for name, item in stored.items():
            # SciPy makes each attribute of the file's an attribute of its own object.
            attributes = {key.lower(): value for key, value in vars(item).items()}
            load = partial(np.array, item.data)
            variables[name] = Variable(name, item.shape, item.dimensions, attributes, load)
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
    except (*_DAMAGE, MemoryError) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Copy it again.") from None
