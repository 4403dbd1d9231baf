"""Apply NetCDF's conventions to an array: its sign, gaps, packing, unit and coordinates.

They are those of the NetCDF User Guide's appendix on attributes, and of the CF conventions.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.quantities import LENGTHS, spelled
from symfwi.errors import FileError
from symfwi.io.models.formats.axes import Axis, apply_axes, letter_of
from symfwi.io.models.grid import StoredGrid

_GAPS = ("_fillvalue", "missing_value", "fill_value", "nodata", "nodata_value")
# What NetCDF leaves in cells that were never written, if the array names no value for them.
_UNWRITTEN_FLOAT = 9.969209968386869e36
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
# Attributes that no convention defines: the option of `read_grid` that takes the place of each,
# and a pattern for the values with which it changes nothing.
_PRIVATE = dict.fromkeys(["scale", "slope", "gain"], ("", r"1(\.0*)?"))
_PRIVATE |= dict.fromkeys(["offset", "intercept"], ("", r"[0.]*"))
_PRIVATE |= dict.fromkeys(["axes", "order", "axis_order"], ("order", r"c|\W*x\W*(y\W*)?z\W*"))
_PRIVATE |= {"origin": ("origin", r"[0., ]*")}


@dataclass(frozen=True)
class Variable:
    """An array in a file, which `load` reads. Its attributes are named in lower case."""

    name: str
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    load: Callable[[], NDArray]

    def word(self, key: str) -> str:
        """An attribute as text; empty if it is missing."""
        parts = np.ravel(self.attributes.get(key, "")).tolist()
        words = []
        for entry in parts:
            is_bytes = isinstance(entry, bytes)
            words.append(entry.decode("utf-8", "replace") if is_bytes else str(entry))
        return " ".join(words).strip("\0 ")

    @property
    def unit(self) -> str:
        return self.word("units") or self.word("unit")

    def named(self, key: str) -> list[str]:
        """The full names of the variables that an attribute lists."""
        group, slash, _ = self.name.rpartition("/")
        return [group + slash + name for name in self.word(key).split()]


def grids_among(variables: Mapping[str, Variable]) -> dict[str, tuple[int, ...]]:
    """The shapes of the variables that are not the coordinates of others."""
    serving: set[str] = set()
    for variable in variables.values():
        serving.update(variable.dimensions, variable.named("bounds"), variable.named("coordinates"))
    return {name: variable.shape for name, variable in variables.items() if name not in serving}


def decoded(path: Path, variables: Mapping[str, Variable], name: str) -> StoredGrid:
    """One of a file's variables, with all that its attributes and coordinates say."""
    variable = variables[name]
    grid = StoredGrid(np.empty(0), [f"The array is {name}."], units=variable.unit or None)
    grid.values = _unpacked(path, variable, grid)
    _doubt_private_attributes(variable, grid)
    coordinates = variable.named("coordinates")
    listed = [variables[other] for other in coordinates if other in variables]
    for other in listed:
        if len(other.shape) > 1:
            grid.doubt(
                f"the cells of {name} lie at {other.name}, which has several axes and is not "
                "used. Resample it to a regular grid, or give spacing= if it is on one.",
                "spacing",
            )
    axes = []
    kept = []
    for dimension, count in zip(variable.dimensions, variable.shape):
        scale = _coordinates_of(dimension, count, variables, listed)
        axis = _axis(path, scale, grid) if scale else Axis(_leaf(dimension))
        if count > 1 or not (axis.is_time or len(variable.shape) > 3):
            axes.append(axis)
            kept.append(count)
    grid.values = grid.values.reshape(kept)
    apply_axes(grid, axes)
    if any(axis.unit and spelled(axis.unit) not in LENGTHS for axis in axes):
        grid.spacing = grid.origin = None
    return grid


def _doubt_private_attributes(variable: Variable, grid: StoredGrid) -> None:
    for key in sorted(variable.attributes.keys() & _PRIVATE.keys()):
        option, harmless = _PRIVATE[key]
        value = variable.word(key)
        if re.fullmatch(harmless, value.lower()):
            continue
        fix = f"Give {option}= to read_grid" if option else "Name it scale_factor or add_offset"
        grid.doubt(f"{variable.name} has {key} = {value[:40]}, which is not used. {fix}.", option)


def _coordinates_of(
    dimension: str, count: int, variables: Mapping[str, Variable], listed: list[Variable]
) -> Variable | None:
    """The variable of a dimension's name, or else a `listed` one that runs along it."""
    candidates = [variables[dimension]] if dimension in variables else []
    candidates += [other for other in listed if dimension and other.dimensions == (dimension,)]
    candidates = [other for other in candidates if other.shape == (count,)]
    # A dimension may be numbered by one variable, and measured by another.
    candidates.sort(key=lambda other: spelled(other.unit) not in LENGTHS)
    return candidates[0] if candidates else None


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _unpacked(path: Path, variable: Variable, grid: StoredGrid) -> NDArray:
    """A variable's true values, scale_factor * stored + add_offset.

    Gaps and valid ranges are stated for the stored ones.
    """
    stored = np.asarray(variable.load())
    values = stored.view(_true_type(variable, stored.dtype))

    def stated(key: str) -> NDArray:
        numbers = _numbers(variable, key)
        if values.dtype != stored.dtype:
            # The attribute may be spelled with either sign.
            return numbers.astype(np.int64).astype(values.dtype)
        with np.errstate(over="ignore"):
            return numbers.astype(values.dtype) if values.dtype.kind == "f" else numbers

    gaps = np.isin(values, np.concatenate([stated(key) for key in _GAPS]))
    if values.dtype.kind == "f":
        gaps |= values == np.float64(_UNWRITTEN_FLOAT)
    if gaps.any():
        raise FileError(f"{path}: {variable.name} has {gaps.sum()} missing values. Fill them.")
    unwritten = _UNWRITTEN.get(stored.dtype.str[1:]) if values.dtype == stored.dtype else None
    if unwritten and "_fillvalue" not in variable.attributes and (stored == unwritten).any():
        grid.doubt(
            f"{variable.name} holds {unwritten}, NetCDF's mark for no value. Fill those cells."
        )
    true = values
    if variable.attributes.keys() & {"scale_factor", "add_offset"}:
        (scale,) = _numbers(variable, "scale_factor").tolist() or [1]
        (offset,) = _numbers(variable, "add_offset").tolist() or [0]
        true = values.astype(float) * scale + offset
        grid.notes.append(f"{variable.name} was unpacked as {scale:g} * stored + {offset:g}.")
    lowest = [*stated("valid_range")[:1], *stated("valid_min")]
    highest = [*stated("valid_range")[1:], *stated("valid_max")]
    limits = [_numbers(variable, key) for key in ("valid_range", "valid_min", "valid_max")]
    has_float_limit = any(limit.size and limit.dtype.kind == "f" for limit in limits)
    # Limits of another type than the packed values are commonly meant for the true ones.
    unpacked = values.dtype.kind != "f" and has_float_limit
    for judged in (values, true) if unpacked else (values,):
        outside = (judged < max(lowest, default=-np.inf)) | (judged > min(highest, default=np.inf))
        if not outside.any():
            return true
    raise FileError(
        f"{path}: {variable.name} has {outside.sum()} missing values, which lie outside its valid "
        "range. Fill them, or correct valid_range, valid_min and valid_max."
    )


def _numbers(variable: Variable, key: str) -> NDArray:
    """An attribute as a list of numbers, which is empty if it is missing."""
    numbers = np.ravel(variable.attributes.get(key, []))
    return numbers if numbers.dtype.kind in "fiu" else np.array(variable.word(key).split(), float)


def _true_type(variable: Variable, stored: np.dtype) -> np.dtype:
    """Classic NetCDF has only signed integers, so an attribute says which are not."""
    if stored.kind not in "iu":
        return stored
    kind = {"true": "u", "false": "i"}.get(variable.word("_unsigned").lower(), stored.kind)
    limits = [*_numbers(variable, "valid_range"), *_numbers(variable, "valid_max")]
    whole = [limit for limit in limits if isinstance(limit, np.integer)]
    if whole and min(whole) >= 0 and np.iinfo(stored).max < max(whole) < 256**stored.itemsize:
        kind = "u"
    return np.dtype(stored.str.replace(stored.kind, kind))


def _axis(path: Path, scale: Variable, grid: StoredGrid) -> Axis:
    """The axis that a variable of coordinates describes."""
    names = [_leaf(scale.name), *map(scale.word, ("standard_name", "name", "long_name"))]
    axis = Axis(next(filter(letter_of, names), names[0]), scale.unit)
    axis.letter = letter_of(scale.word("axis")) or axis.letter
    axis.upward = axis.upward or Axis(scale.word("standard_name")).upward
    positive = scale.word("positive").lower()
    if positive in ("up", "down"):
        axis.letter = "z"
        axis.upward = positive == "up"
    if "formula_terms" in scale.attributes:
        grid.doubt(
            f"{scale.name} is no depth, but a term in a formula for it, which is not applied. "
            "Resample the grid to depths in metres."
        )
    exact = _unpacked(path, scale, grid)
    # Through text, a single-precision 0.3 becomes 0.3 and not 0.30000001.
    places = exact.astype(str).astype(float)
    if len(places):
        axis.start = float(places[0])
    if len(places) > 1:
        axis.step = float(places[-1] - places[0]) / (len(places) - 1)
        even = places[0] + axis.step * np.arange(len(places))
        if not np.abs(places - even).max() <= 0.01 * abs(axis.step):
            raise FileError(
                f"{path}: {scale.name} is not evenly spaced. Resample it to a regular grid."
            )
    return axis
