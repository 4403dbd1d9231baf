"""Read one array of a model from any format, into symfwi's axes and units."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from symfwi.data.arrays import finite_array, is_count
from symfwi.data.model import axis_names
from symfwi.errors import FileError, FileWarning, OptionError
from symfwi.io.binary import ORDERS
from symfwi.io.containers import Preferred, open_hdf5, open_numpy
from symfwi.io.files import PathLike, check_stated, existing
from symfwi.io.foreign import refusal
from symfwi.io.formats import call, identify
from symfwi.io.grid import Grid, Stored
from symfwi.io.own_model import open_parameter
from symfwi.io.quantities import PLAIN, UNITS, spelled
from symfwi.io.raw import check_stripes, open_raw
from symfwi.io.rsf import open_rsf
from symfwi.io.sections import open_section
from symfwi.io.text_grids import open_text

# What programs and well logs commonly write where they have no value, beside 1e30 and more.
_NO_DATA = (-999.0, -999.25, -9999.0, -99999.0, -999999.0, -32768.0, 99999.0, 999999.0)
_READERS: dict[str, Callable[..., Stored]] = {
    "raw": open_raw,
    "text": open_text,
    "npy": open_numpy,
    "npz": open_numpy,
    "rsf": open_rsf,
    "hdf5": open_hdf5,
    "netcdf": open_hdf5,
    "symfwi-model": open_parameter,
    "segy": open_section,
    "su": open_section,
}
_NAMED = ("npz", "hdf5", "netcdf", "symfwi-model")


def read_grid(
    path: PathLike,
    *,
    format: str | None = None,
    shape: Sequence[int] | None = None,
    order: str | None = None,
    units: str | None = None,
    spacing: float | Sequence[float] | None = None,
    origin: float | Sequence[float] | None = None,
    dataset: str | None = None,
    dtype: DTypeLike | None = None,
    byte_order: str | None = None,
    offset: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Grid:
    """Read one array. `shape`, `spacing` and `origin` follow the model's axes: (x, z) in 2D.

    Args:
        path: The file.
        format: "raw", "text", "npy", "npz", "rsf", "hdf5", "netcdf", "symfwi-model", "segy" or
            "su". By default it is recognised.
        shape: The number of cells along each axis. A raw file needs it.
        order: The file's axes, slowest first. The default is "xz" or "xyz", in which depth runs
            fastest, unless the file names its axes; in RSF it is "yxz".
            "zx" has a row for each depth.
        units: The unit of the values, such as "km/s", "ft/s" or "g/cm3". They are converted to SI.
        spacing: The size of a cell in metres, for all axes or for each; it replaces the file's.
        origin: The position of the first entry in metres; it replaces the file's.
        dataset: The array's name, in a file that holds several.
        dtype: The type of a raw file's values; "float32" by default.
        byte_order: "little", which is the default for a raw file, or "big".
        offset: The bytes to skip at the start of a raw file.
        delimiter: The character between the values of a text file.
        decimal: The decimal mark of a text file, "." or ",".
    """
    file = existing(path)
    check_stated("format", format, _READERS)
    check_stated("byte_order", byte_order, ORDERS)
    check_stated("units", units and spelled(units), UNITS)
    if shape is not None:
        shape = tuple(np.atleast_1d(shape).tolist())
        if not 1 <= len(shape) <= 3 or not all(map(is_count, shape)):
            raise OptionError(f"shape={shape!r} must be 1 to 3 whole numbers, such as (nx, nz).")
    if offset is not None and not is_count(offset, 0):
        raise OptionError(f"offset={offset!r} must be a whole number of bytes.")
    format = format or _recognise(file, shape, dtype, offset)
    if format not in _READERS:
        message = f"{file} is a {format} file, not a grid. Check the name, or pass format=."
        raise FileError(refusal(file, format) or message)
    if isinstance(dataset, Preferred) and format not in _NAMED:
        dataset = None
    options: dict[str, Any] = {"dataset": dataset, "dtype": dtype, "byte_order": byte_order}
    options |= {"offset": offset, "delimiter": delimiter, "decimal": decimal}
    if format in ("segy", "su"):
        options["format"] = format
    if format in ("raw", "segy", "su") and shape:
        options["shape"] = _stored_shape(shape, order)
    stored = call(_READERS[format], file, format, options)
    stated = {"shape": shape, "order": order, "units": units, "spacing": spacing, "origin": origin}
    values, order = stored.values, order or stored.order
    if shape and values.shape != (wanted := _stored_shape(shape, order)):
        # A list of values, or of traces, is folded. An array with axes of its own is not.
        foldable = values.ndim == 1 or (values.ndim < len(shape) and values.shape[-1] == wanted[-1])
        if values.size != math.prod(shape) or not (foldable or values.squeeze().shape == wanted):
            swapped = " If its rows are depths, pass order='zx'." * (values.shape == wanted[::-1])
            raise FileError(
                f"{file} holds an array of shape {values.shape}, but shape= and order= ask for "
                f"{wanted}.{swapped or ' Correct shape=, or leave it out.'}"
            )
        values, stored.spacing, stored.origin = values.reshape(wanted), None, None
        check_stripes(file, values)
    if not 1 <= values.ndim <= 3 or values.size < 2:
        raise FileError(
            f"{file} holds an array of shape {values.shape}, but a grid has 1 to 3 axes and "
            "several values. Is the file cut short?"
        )
    turn = _turn(values.ndim, order)
    with np.errstate(invalid="ignore"):
        values = values.transpose(turn).astype(np.result_type(values, np.float32), order="C")
    notes = [
        *stored.notes,
        f"The file's axes are {order or axis_names(values.ndim)!r}, slowest first.",
    ]
    steps, corner = (own and [own[k] for k in turn] for own in (stored.spacing, stored.origin))
    finite_array(values, str(file), FileError, copy=False)
    _check_marks(stored, values)
    unit = spelled(units or stored.units or "")
    if UNITS.get(unit, 1) != 1:
        values = values.astype(float) * UNITS[unit]
        notes.append(f"The values were converted from {unit} to SI units.")
    elif unit not in UNITS and unit not in PLAIN:
        stored.doubt(
            f"its unit, {stored.units!r}, is unknown, and was not converted. Give units=, which is "
            "'si' for values that need no conversion."
        )
    steps = per_axis(steps if spacing is None else spacing, values.ndim, "spacing")
    corner = per_axis(corner if origin is None else origin, values.ndim, "origin")
    for message, option in stored.doubts:
        if stated.get(option) is None:
            notes.append(f"Doubtful: {message}")
            warnings.warn(f"{file}: {message}", FileWarning, stacklevel=2)
    known = unit if unit in UNITS else None
    return Grid(values, steps, corner, known, stored.elevation, file, format, tuple(notes))


def _check_marks(stored: Stored, values: NDArray) -> None:
    """Doubt an extreme value that is a usual mark for a gap, and lies far from all others."""
    for mark in (float(values.min()), float(values.max())):
        if mark in _NO_DATA or abs(mark) > 0.99e30:
            rest = values[values != mark]
            if rest.size and np.abs(rest / mark - 1).min() > 0.5:
                stored.doubt(
                    f"{values.size - rest.size} cells hold {mark:g}, which usually marks a missing "
                    "value. Fill them."
                )


def per_axis(value: Any, ndim: int, label: str) -> tuple[float, ...] | None:
    """A spacing or an origin with one entry for each axis."""
    if value is None:
        return None
    array = finite_array(value, label, OptionError)
    if array.shape not in ((), (ndim,)):
        raise OptionError(f"{label}={value!r} must be one number, or one for each of {ndim} axes.")
    if label == "spacing" and array.min() <= 0:
        raise OptionError(f"The spacing {value!r} must be positive. Pass another as spacing=.")
    return tuple(np.broadcast_to(array, ndim).tolist())


def _recognise(path: Path, shape: Sequence[int] | None, dtype: Any, offset: int | None) -> str:
    if dtype is not None or offset is not None:
        return "raw"
    format = identify(path)
    # Any file with a header is larger than its values, so this size leaves no room for one.
    bare = shape and path.stat().st_size == 4 * math.prod(shape)
    return "raw" if bare and format in ("segy", "su", "seg2", "dt1", "dzt") else format


def _turn(ndim: int, order: str | None) -> list[int]:
    """For each of the model's axes, its place among the file's."""
    names = axis_names(ndim)
    if ndim == 1 or order is None:
        return list(range(ndim))
    if sorted(str(order).lower()) != sorted(names):
        raise OptionError(f"order={order!r} must hold the letters of {names!r} for a {ndim}D grid.")
    return [order.lower().index(name) for name in names]


def _stored_shape(shape: Sequence[int], order: str | None) -> tuple[int, ...]:
    return tuple(shape[k] for k in np.argsort(_turn(len(shape), order)))
