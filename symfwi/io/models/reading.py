"""Read one array of a model from any format, into symfwi's axes and units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from symfwi.data.arrays import finite_array, is_count
from symfwi.data.model import axis_names
from symfwi.data.quantities import PLAIN, UNITS, spelled
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import ORDERS
from symfwi.io.datasets import Preferred
from symfwi.io.files import PathLike, check_stated, existing, warn
from symfwi.io.models.formats.raw import check_stripes
from symfwi.io.models.grid import Grid, StoredGrid
from symfwi.io.recognition.foreign import refusal
from symfwi.io.recognition.identify import identify
from symfwi.io.recognition.registry import GRID_READERS, HEADER, TRACE_READERS, call, options_of

# What programs and well logs commonly write where they have no value, beside 1e30 and more.
_NO_DATA = (-999.0, -999.25, -9999.0, -99999.0, -999999.0, -32768.0, 99999.0, 999999.0)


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
    **others: Any,
) -> Grid:
    """Read one array. `shape`, `spacing` and `origin` follow the model's axes: (x, z) in 2D.

    Args:
        path: The file.
        format: "raw", "text", "npy", "npz", "rsf", "hdf5", "netcdf", "matlab", "symfwi-model",
            "segy" or "su". By default it is recognised.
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
        others: The options of any further format.

    Returns:
        A `Grid`, in SI units.

    Example:
        >>> np.full((30, 40), 2.5, "float32").tofile("vp.bin")
        >>> float(fw.read_grid("vp.bin", shape=(40, 30), order="zx", units="km/s").values[0, 0])
        2500.0
    """
    file = existing(path)
    check_stated("format", format, GRID_READERS)
    check_stated("byte_order", byte_order, ORDERS)
    check_stated("units", units and spelled(units), UNITS)
    shape = _checked_shape(shape)
    if offset is not None and not is_count(offset, 0):
        raise OptionError(f"offset={offset!r} must be a whole number of bytes.")
    format = format or _recognise(file, shape, dtype, offset)
    options: dict[str, Any] = {"dataset": dataset, "dtype": dtype, "byte_order": byte_order}
    options |= {"offset": offset, "delimiter": delimiter, "decimal": decimal, **others}
    stored = _open(file, format, shape, order, options)

    file_axes = order or stored.order
    if shape:
        _fold(file, stored, _stored_shape(shape, file_axes))
    _turn_to_model_axes(file, stored, file_axes)
    _check_marks(stored)
    known_unit = _convert_to_si(stored, units)
    ndim = stored.values.ndim
    cell_size = per_axis(stored.spacing if spacing is None else spacing, ndim, "spacing")
    corner = per_axis(stored.origin if origin is None else origin, ndim, "origin")

    options |= {
        "shape": shape,
        "order": order,
        "units": units,
        "spacing": spacing,
        "origin": origin,
    }
    for message, option in stored.doubts:
        if options.get(option) is None:
            stored.notes.append(f"Doubtful: {message}")
            warn(f"{file}: {message}")
    notes = tuple(stored.notes)
    return Grid(stored.values, cell_size, corner, known_unit, stored.elevation, file, format, notes)


def _checked_shape(shape: Sequence[int] | None) -> tuple[int, ...] | None:
    if shape is None:
        return None
    counts = tuple(np.atleast_1d(shape).tolist())
    if not 1 <= len(counts) <= 3 or not all(map(is_count, counts)):
        raise OptionError(f"shape={counts!r} must be 1 to 3 whole numbers, such as (nx, nz).")
    return counts


def _open(
    path: Path, format: str, shape: Sequence[int] | None, order: str | None, options: dict[str, Any]
) -> StoredGrid:
    """The array as the reader of its format gives it."""
    if format not in GRID_READERS:
        message = f"{path} is a {format} file, not a grid. Check the name, or pass format=."
        raise FileError(refusal(path, format) or message)
    reader = GRID_READERS[format].open
    known = options_of(reader)
    if isinstance(options["dataset"], Preferred) and "dataset" not in known:
        options = options | {"dataset": None}
    if shape and "shape" in known:
        options = options | {"shape": _stored_shape(shape, order)}
    return call(reader, path, format, options)


def _fold(path: Path, stored: StoredGrid, wanted: tuple[int, ...]) -> None:
    """Fold a list of values, or of traces, into a shape. An array with axes of its own must fit."""
    values = stored.values
    if values.shape == wanted:
        return
    is_trace_list = values.ndim < len(wanted) and values.shape[-1:] == wanted[-1:]
    foldable = values.ndim == 1 or is_trace_list or values.squeeze().shape == wanted
    if values.size != math.prod(wanted) or not foldable:
        fix = "Correct shape=, or leave it out."
        if values.shape == wanted[::-1]:
            fix = "If its rows are depths, pass order='zx'."
        raise FileError(
            f"{path} holds an array of shape {values.shape}, but shape= and order= ask for "
            f"{wanted}. {fix}"
        )
    stored.values = values.reshape(wanted)
    stored.spacing = None
    stored.origin = None
    check_stripes(path, stored.values)


def _turn_to_model_axes(path: Path, stored: StoredGrid, order: str | None) -> None:
    """Make the values finite floats, indexed [x, z] or [x, y, z]. Spacing and origin follow."""
    values = stored.values
    if not 1 <= values.ndim <= 3 or values.size < 2:
        raise FileError(
            f"{path} holds an array of shape {values.shape}, but a grid has 1 to 3 axes and "
            "several values. Is the file cut short?"
        )
    turn = _turn(values.ndim, order)
    with np.errstate(invalid="ignore"):
        stored.values = values.transpose(turn).astype(np.result_type(values, np.float32), order="C")
    stored.notes.append(f"The file's axes are {order or axis_names(values.ndim)!r}, slowest first.")
    if stored.spacing:
        stored.spacing = [stored.spacing[axis] for axis in turn]
    if stored.origin:
        stored.origin = [stored.origin[axis] for axis in turn]
    finite_array(stored.values, str(path), FileError, copy=False)


def _convert_to_si(stored: StoredGrid, units: str | None) -> str | None:
    """Convert the values from the user's unit, or else the file's. Gives it, if it is known."""
    unit = spelled(units or stored.units or "")
    if UNITS.get(unit, 1) != 1:
        stored.values = stored.values.astype(float) * UNITS[unit]
        stored.notes.append(f"The values were converted from {unit} to SI units.")
    elif unit not in UNITS and unit not in PLAIN:
        stored.doubt(
            f"its unit, {stored.units!r}, is unknown, and was not converted. Give units=, which is "
            "'si' for values that need no conversion."
        )
    return unit if unit in UNITS else None


def _check_marks(stored: StoredGrid) -> None:
    """Doubt an extreme value that is a usual mark for a gap, and lies far from all others."""
    values = stored.values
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
    unmarked = format in TRACE_READERS and TRACE_READERS[format].rank >= HEADER
    return "raw" if bare and unmarked else format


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
