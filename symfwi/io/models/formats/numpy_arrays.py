"""Read NumPy's .npy and .npz files."""

from __future__ import annotations

import math
import zipfile
import zlib
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, SymfwiError
from symfwi.io.datasets import DAMAGE, choose
from symfwi.io.files import check_memory, peek
from symfwi.io.models.formats.loose_axes import check_loose_axes
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition import foreign
from symfwi.io.recognition.registry import CONTAINER, grid_format

_DAMAGE = (*DAMAGE, zipfile.BadZipFile, zlib.error, RuntimeError, SyntaxError, TokenError)


def is_npy(path: Path, head: bytes) -> bool:
    """Whether the file begins with NumPy's mark."""
    return head.startswith(b"\x93NUMPY")


def is_npz(path: Path, head: bytes) -> bool:
    """Whether the file is a zip archive, and none of another kind."""
    if not head.startswith(b"PK\x03\x04"):
        return False
    mark = foreign.marked(head)
    # An npz file that is cut short within the name of its first array is still no other archive.
    return mark is None or (mark == "zip" and path.suffix.lower() == ".npz")


@grid_format("npy", recognise=is_npy, suffixes=(".npy",))
@grid_format("npz", recognise=is_npz, rank=CONTAINER, suffixes=(".npz",))
def open_numpy(path: Path, *, dataset: str | None = None) -> StoredGrid:
    """The array of a .npy file, or one of a .npz file. Pickled objects are refused."""
    try:
        if peek(path, 0, 2) == b"PK":
            with zipfile.ZipFile(path) as archive:
                return _npz(path, archive, dataset)
        with path.open("rb") as file:
            return StoredGrid(_npy(path, file, path.stat().st_size))
    except SymfwiError:
        raise
    except _DAMAGE as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Save it again.") from None


def _npz(path: Path, archive: zipfile.ZipFile, dataset: str | None) -> StoredGrid:
    members = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            members[member.filename.removesuffix(".npy")] = member
    shapes = {}
    for name, member in members.items():
        with archive.open(member) as file:
            shapes[name] = _npy_header(file)[0]

    def load(name: str) -> NDArray:
        with archive.open(members[name]) as file:
            return _npy(path, file, members[name].file_size)

    chosen = choose(path, shapes, dataset)
    stored = StoredGrid(load(chosen), [f"The array is {chosen}."])
    lists = {name: partial(load, name) for name, shape in shapes.items() if len(shape) == 1}
    check_loose_axes(stored, lists)
    return stored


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
    needed = math.prod(shape) * dtype.itemsize
    if needed > size - file.tell():
        raise FileError(
            f"{path} is cut short: the shape {shape} takes {needed} bytes, but "
            f"{size - file.tell()} are there. Save it again."
        )
    check_memory(3 * needed, f"The grid in {path}", "Cut out a part of it.")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
