"""Put parameters from several files on one grid."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count
from symfwi.data.model import Model, axis_names
from symfwi.errors import FileError, ModelError, OptionError
from symfwi.io.containers import Preferred
from symfwi.io.files import PathLike, check_memory, check_stated, existing
from symfwi.io.foreign import refusal
from symfwi.io.formats import identify
from symfwi.io.grid import Grid, resample_axis
from symfwi.io.grids import per_axis, read_grid
from symfwi.io.own_model import KIND, open_model
from symfwi.io.quantities import DENSITIES, SPEEDS

# Parameters known by name: their units, the likely mistake, and the SI value that no rock is below.
_KINDS = {
    r"v|c|v[psh]\d?|v[ps][hv]|vel|velocity|speed": (SPEEDS, "m/s", "km/s", 20.0),
    r"rho|density": (DENSITIES, "kg/m3", "g/cm3", 25.0),
}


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
        source: A file that `write_model` made; or for each parameter a file, a `Grid` from
            `read_grid`, an array or a number.
        spacing: The model's cell size in metres. The default is that of the first grid.
        origin: The position of its first entry in metres. The default is where all grids begin.
        shape: Its number of cells along each axis. The default reaches as far as all grids do.
        elevation: The height of the ground for each of its columns, as for `Model`.
        method: "linear", which averages where it coarsens, or "nearest", which keeps contrasts.
        extend: Repeat a grid's edges where the model reaches more than a cell beyond them.
    """
    check_stated("method", method, ["linear", "nearest"])
    if shape is not None:
        shape = tuple(np.atleast_1d(shape).tolist())
        if not all(map(is_count, shape)):
            raise OptionError(f"shape={shape!r} must be whole numbers, such as (nx, nz).")
    if not isinstance(source, Mapping):
        if (format := identify(file := existing(source))) != KIND:
            raise FileError(
                refusal(file, format)
                or f"{file} is a {format} file, not a whole model. Say which parameter it holds, "
                "as in read_model({'vp': path}, spacing=10.0)."
            )
        own = open_model(file)
        if spacing is None and origin is None and shape is None and elevation is None:
            return own
        frame = Grid(np.broadcast_to(0.0, own.shape), own.spacing, own.origin, "si", own.elevation)
        items = {k: replace(frame, values=v, path=file) for k, v in own.items()}
        frames = [replace(frame, path=file)]
    else:
        items = {name: _grid(name, item, shape) for name, item in source.items()}
        frames = [grid for grid in items.values() if grid.values.ndim]
    _check_units(items)
    steps, corner, shape = _target(frames, spacing, origin, shape)
    what = f"A model of shape {shape}"
    arrays = sum(grid.values.ndim > 0 for grid in items.values())
    check_memory(8 * math.prod(shape) * (2 * arrays + 4 * bool(arrays)), what, "Check its spacing.")

    def placed(name: str, grid: Grid, values: NDArray, how: str) -> NDArray:
        if grid.spacing is None or not values.ndim:
            if values.ndim and values.shape != shape[: values.ndim]:
                raise ModelError(
                    f"{_label(name, grid)} has shape {values.shape}, but the model has {shape}. To "
                    "resample it, give its own spacing to read_grid."
                )
            return values
        for axis in range(values.ndim):
            start, step = (grid.origin or (0.0,) * 3)[axis], grid.spacing[axis]
            at, count = corner[axis] + steps[axis] * np.arange(shape[axis]), values.shape[axis]
            places = (at - start) / step
            if not extend and (places[0] < -1 - 1e-6 or places[-1] > count + 1e-6):
                raise ModelError(
                    f"{_label(name, grid)} spans {axis_names(len(shape))[axis]} = {start:g} to "
                    f"{start + step * (count - 1):g} m, but the model {at[0]:g} to {at[-1]:g} m. "
                    "Check both grids, or pass extend=True to repeat the edges."
                )
            values = resample_axis(values, axis, places, steps[axis] / step, how)
        return values

    values = {name: placed(name, grid, grid.values, method) for name, grid in items.items()}
    for grid in frames:
        if elevation is None and grid.elevation is not None:
            elevation = placed("The elevation", grid, grid.elevation, "linear")
    return Model(values, steps, corner, shape=shape, elevation=elevation)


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
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[int, ...]]:
    """The model's spacing, origin and shape, with what was not stated taken from the grids."""
    sizes = {grid.values.ndim for grid in grids} | ({len(shape)} if shape else set())
    if len(sizes) != 1:
        raise ModelError(
            f"The grids and shape= have {sorted(sizes)} axes, but must agree. Check each shape."
            if sizes
            else "Every parameter is a single number. Give the grid's size as shape=."
        )
    ndim = sizes.pop()
    located = [(g.spacing, g.origin or (0.0,) * ndim, g.shape) for g in grids if g.spacing]
    steps = per_axis(located[0][0] if spacing is None and located else spacing, ndim, "spacing")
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
        ends = np.min([o + np.multiply(h, np.subtract(n, 1)) for h, o, n in located], axis=0)
        shape = [math.floor(n + 1e-6) + 1 for n in (ends - corner) / steps]
        if min(shape) < 2:
            raise ModelError(
                f"The grids end at {tuple(ends.tolist())} m, less than a cell of {steps} m past "
                f"the origin {corner}. Check their spacing and origin, which are in metres."
            )
    return steps, corner, tuple(shape)


def _check_units(items: Mapping[str, Grid]) -> None:
    fastest = 0.0
    for pattern, (units, si, mistake, least) in _KINDS.items():
        for name, grid in items.items():
            if not re.fullmatch(pattern, str(name).lower()):
                continue
            if grid.units not in (None, "si", *units):
                raise ModelError(f"{_label(name, grid)} cannot be in {grid.units}. Check units=.")
            top = grid.values.max()
            fastest = max(fastest, top) if units is SPEEDS else fastest
            # Air really has 1.2 kg/m3, and shows in its speed.
            air = units is DENSITIES and 0 < fastest < 500 and not grid.path
            if grid.units is None and 0 < top < least and not air:
                fix = f"Read it with units={mistake!r}, or {si!r} if the values are right."
                raise ModelError(
                    f"{_label(name, grid)} is at most {top:.4g}, which looks like {mistake}, but "
                    f"symfwi works in {si}. {fix if grid.path else 'Multiply it by 1000.'}"
                )


def _label(name: str, grid: Grid) -> str:
    return f"{name} in {grid.path}" if grid.path else name
