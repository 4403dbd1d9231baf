"""Read raw binary grids, which say nothing about themselves."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from symfwi.errors import FileError, OptionError
from symfwi.io.binary import ORDERS, storage_note, tameness
from symfwi.io.files import check_memory, warn
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import grid_format


@grid_format("raw")
def open_raw(
    path: Path,
    *,
    shape: tuple[int, ...] | None = None,
    dtype: DTypeLike = "float32",
    byte_order: str | None = None,
    offset: int = 0,
) -> StoredGrid:
    """Bare numbers, with `shape` in the file's order, after `offset` bytes."""
    try:
        kind = np.dtype(dtype)
    except (TypeError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "fiu":
        raise OptionError(f"dtype={dtype!r} is no type of real number. Try 'float32' or 'int16'.")
    order_of_type = ">" if kind.byteorder == ">" else "<"
    order = ORDERS[byte_order] if byte_order else order_of_type
    kind = np.dtype(order + kind.str[1:])
    size = path.stat().st_size - offset
    if shape is None:
        raise FileError(
            f"{path} is in no known format. If it is a raw grid, pass its shape=: its {size} bytes "
            f"would be {size / kind.itemsize:.12g} {kind.name} values."
        )
    if size != math.prod(shape) * kind.itemsize:
        raise FileError(
            f"{path} has {size} bytes, but {' x '.join(map(str, shape))} {kind.name} values take "
            f"{math.prod(shape) * kind.itemsize}. {_diagnosis(size, shape, kind.itemsize)}"
        )
    check_memory(3 * size, f"The grid in {path}", "Cut out a part of it.")
    values = np.fromfile(path, kind, offset=offset).reshape(shape)
    if kind.kind == "f" and not byte_order and looks_swapped(values):
        assumed, other = ("little", "big") if order == "<" else ("big", "little")
        raise FileError(
            f"{path} holds wild values, such as bytes in the wrong order give. Pass "
            f"byte_order={other!r}, or {assumed!r} if the values are right."
        )
    check_stripes(path, values)
    return StoredGrid(values, [storage_note(kind.str[1:], order)])


def looks_swapped(values: NDArray) -> bool:
    """Whether floats are far more like a material's with their bytes reversed."""
    sample = values.ravel()[:: values.size // 9999 + 1]
    swapped = sample.byteswap()
    if tameness(sample) < tameness(swapped) - 0.1:
        return True
    return _share_usual(sample) < _share_usual(swapped) - 0.5


def _share_usual(values: NDArray) -> float:
    """The fraction of values that could be speeds or densities, in any common unit."""
    with np.errstate(invalid="ignore"):
        return float(np.mean((values >= 0.1) & (values < 1e5)))


def _diagnosis(size: int, shape: tuple[int, ...], width: int) -> str:
    """The likely reason why a file's size is not that of `shape` values of `width` bytes."""
    count = math.prod(shape)
    if size in (2 * count, 4 * count, 8 * count):
        name = {2: "int16", 4: "float32", 8: "float64"}[size // count]
        return f"The size fits dtype={name!r}. If the type is right, check shape=."
    if size == count * width + 8:
        return "The 8 bytes more look like Fortran's record marks: write it with access='stream'."
    for axis in range(len(shape)):
        length, rest = divmod(size, width * count // shape[axis])
        if length > 0 and not rest:
            fitting = (*shape[:axis], length, *shape[axis + 1 :])
            return f"The size fits {' x '.join(map(str, fitting))}: check shape=."
    if size > count * width:
        return f"Check shape= and dtype=, or skip a header with offset={size - count * width}."
    return "Check shape= and dtype=, and that the file is whole."


def check_stripes(path: Path, values: NDArray) -> None:
    """Warn if a flat list of values is far smoother when cut into rows the other way."""
    if values.ndim != 2 or min(values.shape) < 8 or values.size > 2**24:
        return
    if _roughness(values.reshape(values.shape[::-1])) < _roughness(values) / 3:
        warn(
            f"{path} looks striped in rows of {values.shape[1]} values, and smooth in rows of "
            f"{values.shape[0]}. Check shape=, which is (nx, nz), and order=."
        )


def _roughness(rows: NDArray) -> float:
    """The mean change from one row to the next."""
    with np.errstate(all="ignore"):
        return np.abs(np.diff(rows.astype(np.float32), axis=0)).mean()
