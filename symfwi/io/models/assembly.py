"""Put parameters from several files on one grid."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count
from symfwi.data.model import Model, axis_names
from symfwi.data.quantities import DENSITIES, SPEEDS
from symfwi.errors import FileError, ModelError, OptionError
from symfwi.io.datasets import Preferred
from symfwi.io.files import PathLike, check_memory, check_stated, existing
from symfwi.io.models.exports.netcdf import open_netcdf
from symfwi.io.models.formats.own import KIND, open_model
from symfwi.io.models.grid import Grid
from symfwi.io.models.reading import per_axis, read_grid
from symfwi.io.models.resampling import resample_axis
from symfwi.io.recognition.foreign import refusal
from symfwi.io.recognition.identify import identify


class _Quantity(NamedTuple):
    """A kind of parameter that is known by its name.

    Attributes:
        names: A pattern for its names.
        units: The units that it may come in.
        si: Its SI unit.
        mistake: The unit that it is most likely to be in instead.
        least: The SI value that no rock is below.
    """

    names: str
    units: Mapping[str, float]
    si: str
    mistake: str
    least: float


_SPEED = _Quantity(r"v|c|v[psh]\d?|v[ps][hv]|vel|velocity|speed", SPEEDS, "m/s", "km/s", 20.0)
_DENSITY = _Quantity(r"rho|density", DENSITIES, "kg/m3", "g/cm3", 25.0)


class _Target(NamedTuple):
    """The grid of the model that is being made, in metres."""

    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    shape: tuple[int, ...]


def read_model(
    source: PathLike | Mapping[str, PathLike | Grid | ArrayLike],
    *,
    spacing: float | Sequence[float] | None = None,
    origin: float | Sequence[float] | None = None,
    shape: Sequence[int] | None = None,
    elevation: ArrayLike | None = None,
    method: str = "linear",
    extend: bool = False,
) -> Model:
    """Read a model, and resample it if `spacing`, `origin` and `shape` state another grid.

    A grid that has a spacing of its own is resampled. One that has none must lie on the model's.

    Args:
        source: An HDF5 or NetCDF file of `write_model`; or for each parameter a file, a `Grid` from
            `read_grid`, an array or a number.
        spacing: The model's cell size in metres. The default is that of the first grid.
        origin: The position of its first entry in metres. The default is where all grids begin.
        shape: Its number of cells along each axis. The default reaches as far as all grids do.
        elevation: The height of the ground for each of its columns, as for `Model`.
        method: "linear", which averages where it coarsens, or "nearest", which keeps contrasts.
        extend: Repeat a grid's edges where the model reaches more than a cell beyond them.

    Returns:
        A `Model`, in SI units.

    Example:
        >>> np.save("vp.npy", true["vp"])
        >>> fw.read_model({"vp": "vp.npy", "rho": 2000}, spacing=10.0).shape
        (40, 30)
    """
    check_stated("method", method, ["linear", "nearest"])
    if shape is not None:
        shape = tuple(np.atleast_1d(shape).tolist())
        if not all(map(is_count, shape)):
            raise OptionError(f"shape={shape!r} must be whole numbers, such as (nx, nz).")
    if isinstance(source, Mapping):
        grids = {name: _grid(name, item, shape) for name, item in source.items()}
        frames = [grid for grid in grids.values() if grid.values.ndim]
    else:
        file = existing(source)
        stored = _whole_model(file)
        if spacing is None and origin is None and shape is None and elevation is None:
            return stored
        blank = np.broadcast_to(0.0, stored.shape)
        frame = Grid(blank, stored.spacing, stored.origin, "si", stored.elevation, file)
        grids = {name: replace(frame, values=values) for name, values in stored.items()}
        frames = [frame]
    _check_units(grids)
    target = _target(frames, spacing, origin, shape)
    _check_size(grids, target.shape)
    values = {name: _placed(name, grid, target, method, extend) for name, grid in grids.items()}
    for grid in frames:
        if elevation is None and grid.elevation is not None:
            ground = replace(grid, values=grid.elevation)
            elevation = _placed("The elevation", ground, target, "linear", extend)
    return Model(values, target.spacing, target.origin, shape=target.shape, elevation=elevation)


def _whole_model(path: Path) -> Model:
    format = identify(path)
    model = open_netcdf(path) if format == "netcdf" else None
    if model is None and format != KIND:
        raise FileError(
            refusal(path, format)
            or f"{path} is a {format} file, not a whole model. Say which parameter it holds, "
            "as in read_model({'vp': path}, spacing=10.0)."
        )
    return open_model(path) if model is None else model


def _check_size(grids: Mapping[str, Grid], shape: tuple[int, ...]) -> None:
    """Each array is held twice, and resampling one takes four more."""
    arrays = sum(grid.values.ndim > 0 for grid in grids.values())
    copies = 2 * arrays + 4 if arrays else 0
    check_memory(8 * math.prod(shape) * copies, f"A model of shape {shape}", "Check its spacing.")


def _placed(name: str, grid: Grid, target: _Target, method: str, extend: bool) -> NDArray:
    """A grid's values on the model's grid, one axis after another."""
    values = grid.values
    if not values.ndim:
        return values
    if grid.spacing is None:
        if values.shape != target.shape[: values.ndim]:
            raise ModelError(
                f"{_label(name, grid)} has shape {values.shape}, but the model has {target.shape}. "
                "To resample it, give its own spacing to read_grid."
            )
        return values
    for axis, count in enumerate(grid.shape):
        start = grid.origin[axis] if grid.origin else 0.0
        step = grid.spacing[axis]
        wanted = target.origin[axis] + target.spacing[axis] * np.arange(target.shape[axis])
        places = (wanted - start) / step
        if not extend and (places[0] < -1 - 1e-6 or places[-1] > count + 1e-6):
            raise ModelError(
                f"{_label(name, grid)} spans {axis_names(len(target.shape))[axis]} = {start:g} to "
                f"{start + step * (count - 1):g} m, but the model {wanted[0]:g} to "
                f"{wanted[-1]:g} m. Check both grids, or pass extend=True to repeat the edges."
            )
        values = resample_axis(values, axis, places, target.spacing[axis] / step, method)
    return values


def _grid(name: str, item: PathLike | Grid | ArrayLike, shape: Sequence[int] | None) -> Grid:
    if isinstance(item, Grid):
        return item
    if not isinstance(item, str | os.PathLike):
        return Grid(finite_array(item, f"Parameter {name!r}", ModelError))
    # Only a raw file takes the model's shape: any other may lie on a grid of its own.
    raw = identify(item) == "raw"
    return read_grid(item, shape=shape if raw else None, dataset=Preferred(name))


def _target(
    grids: list[Grid], spacing: object, origin: object, shape: Sequence[int] | None
) -> _Target:
    """The model's spacing, origin and shape, with what was not stated taken from the grids."""
    sizes = {grid.values.ndim for grid in grids} | ({len(shape)} if shape else set())
    if len(sizes) != 1:
        raise ModelError(
            f"The grids and shape= have {sorted(sizes)} axes, but must agree. Check each shape."
            if sizes
            else "Every parameter is a single number. Give the grid's size as shape=."
        )
    ndim = sizes.pop()
    spaced = [grid for grid in grids if grid.spacing]
    if spacing is None and spaced:
        spacing = spaced[0].spacing
    steps = per_axis(spacing, ndim, "spacing")
    if steps is None:
        raise ModelError("No file states the size of a cell. Give it as spacing=, in metres.")
    starts = [grid.origin or (0.0,) * ndim for grid in grids if grid.spacing or grid.origin]
    default = np.max(starts, axis=0) if starts else 0.0
    corner = per_axis(default if origin is None else origin, ndim, "origin") or ()
    for grid in grids:
        if grid.spacing is None and grid.origin not in (None, corner):
            raise ModelError(f"{grid.path} has an origin but no spacing. Give both to read_grid.")
    shape = shape or next((grid.shape for grid in grids if grid.spacing is None), None)
    if shape is None:
        ends = np.min([_far_corner(grid) for grid in spaced], axis=0)
        shape = [math.floor(n + 1e-6) + 1 for n in (ends - corner) / steps]
        if min(shape) < 2:
            raise ModelError(
                f"The grids end at {tuple(ends.tolist())} m, less than a cell of {steps} m past "
                f"the origin {corner}. Check their spacing and origin, which are in metres."
            )
    return _Target(steps, corner, tuple(shape))


def _far_corner(grid: Grid) -> NDArray:
    """The position of a grid's last entry."""
    assert grid.spacing is not None
    return np.add(grid.origin or 0.0, np.multiply(grid.spacing, np.subtract(grid.shape, 1)))


def _check_units(grids: Mapping[str, Grid]) -> None:
    """Refuse a speed or a density whose unit, or whose size, says that it is not in SI."""
    fastest = 0.0
    for quantity in (_SPEED, _DENSITY):
        for name, grid in grids.items():
            if not re.fullmatch(quantity.names, str(name).lower()):
                continue
            if grid.units not in (None, "si", *quantity.units):
                raise ModelError(f"{_label(name, grid)} cannot be in {grid.units}. Check units=.")
            top = grid.values.max()
            if quantity is _SPEED:
                fastest = max(fastest, top)
            # Air really has 1.2 kg/m3, and shows in its speed.
            air = quantity is _DENSITY and 0 < fastest < 500 and not grid.path
            if grid.units is None and 0 < top < quantity.least and not air:
                raise _too_small(name, grid, quantity)


def _too_small(name: str, grid: Grid, quantity: _Quantity) -> ModelError:
    fix = "Multiply it by 1000."
    if grid.path:
        fix = (
            f"Read it with units={quantity.mistake!r}, or {quantity.si!r} if the values are right."
        )
    return ModelError(
        f"{_label(name, grid)} is at most {grid.values.max():.4g}, which looks like "
        f"{quantity.mistake}, but symfwi works in {quantity.si}. {fix}"
    )


def _label(name: str, grid: Grid) -> str:
    return f"{name} in {grid.path}" if grid.path else name
