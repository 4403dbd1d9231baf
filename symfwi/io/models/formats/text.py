"""Read grids from text: bare rows of numbers, and Esri's ASCII rasters."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.quantities import DENSITIES, SPEEDS, spelled
from symfwi.errors import FileError
from symfwi.io.models.formats.axes import Axis, apply_axes
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import grid_format
from symfwi.io.text.decoding import read_numeric_text
from symfwi.io.text.parsing import header_number
from symfwi.io.text.tables import parse_table

_ESRI_KEY = re.compile(
    r"(?im)^[ \t]*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)[ \t]+(\S+).*"
)
_UNIT = re.compile(r"(?i)\b[a-z]{1,3} ?/ ?[a-z]{1,3}\^?[3³]?")


@grid_format("text")
def open_text(
    path: Path, *, delimiter: str | None = None, decimal: str | None = None
) -> StoredGrid:
    """Rows of numbers. A single row or column is a flat list."""
    text = read_numeric_text(path)
    keys = {key.lower(): value for key, value in _ESRI_KEY.findall(text[:2000])}
    esri = {"ncols", "nrows"} <= keys.keys()
    if esri:
        text = _ESRI_KEY.sub("", text)
    if not (delimiter or decimal) and re.fullmatch(r"(?:\s*+-?\d++,\d++ *+(?:\n|\Z))++\s*", text):
        raise FileError(
            f"{path}: the first row, {text.split()[0]!r}, may be one number or two. Pass "
            "decimal=',' or delimiter=','."
        )
    if decimal == "," and not delimiter and not re.search('[;|\t"]', text):
        delimiter = " "
    lines = list(enumerate(text.split("\n"), 1))
    table = parse_table(path, lines, delimiter=delimiter, decimal=decimal, labels=False)
    stored = StoredGrid(table.array, list(table.notes))
    if esri:
        return _raster(path, stored, {key: header_number(path, key, keys[key]) for key in keys})
    # A title may name a unit for any reason, as in "converted from km/s", so it is not applied.
    for unit in map(spelled, _UNIT.findall(text[:2000])):
        if (SPEEDS | DENSITIES).get(unit, 1) != 1:
            stored.doubt(f"its title mentions {unit}. Give the values' unit as units=.", "units")
            break
    if 1 in table.array.shape:
        stored.values = table.array.ravel()
    elif _lists_points(table.array):
        stored.doubt(
            "its first columns look like the coordinates of a list of points, but were read as "
            "values. Use read_table, and reshape the column of values.",
            "shape",
        )
    elif _has_ruler(table.array) or _has_ruler(table.array.T):
        stored.doubt(
            "its first row or column looks like coordinates, but was read as values. Remove it, "
            "or give shape= if it holds values.",
            "shape",
        )
    return stored


def _raster(path: Path, stored: StoredGrid, keys: dict[str, float]) -> StoredGrid:
    """An Esri raster as a section: its rows run from the top down, and its y is a height."""
    rows = int(keys["nrows"])
    columns = int(keys["ncols"])
    if min(rows, columns) < 1 or stored.values.size != rows * columns:
        raise FileError(
            f"{path} announces {rows} x {columns} values, but holds {stored.values.size}. Copy it "
            "again."
        )
    if gaps := (stored.values == keys.get("nodata_value", -9999)).sum():
        raise FileError(f"{path} has {gaps} missing values. Fill them.")
    stored.values = stored.values.reshape(rows, columns)
    stored.notes.append("It is an Esri raster, whose y was taken for the elevation.")
    cell_size = keys.get("cellsize", 0.0)
    width = keys.get("dx", cell_size)
    height = keys.get("dy", cell_size)
    left = keys.get("xllcenter", keys.get("xllcorner", 0.0) + width / 2)
    bottom = keys.get("yllcenter", keys.get("yllcorner", 0.0) + height / 2)
    top = bottom + (rows - 1) * height
    return apply_axes(stored, [Axis("elevation", "", top, -height), Axis("x", "", left, width)])


def _lists_points(rows: NDArray) -> bool:
    """Whether the first two or three columns run through every point of a lattice."""
    for count in range(2, min(4, rows.shape[1])):
        lengths = [len(np.unique(column)) for column in rows.T[:count]]
        if min(lengths) > 1 and math.prod(lengths) == len(rows):
            return len(np.unique(rows[:, :count], axis=0)) == len(rows)
    return False


def _has_ruler(rows: NDArray) -> bool:
    """Whether the first column rises or falls steadily, and is nothing like its neighbours."""
    # The first row may be a ruler too, with anything in the corner.
    steps = np.diff(rows[1:, 0])
    if len(steps) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    jumps = np.abs(np.diff(rows[1:, :9], axis=1)).mean(axis=0)
    if len(jumps) == 1:
        return bool(jumps[0] > 0.5 * np.abs(rows[1:, 1]).mean())
    even = np.ptp(steps) <= 0.01 * np.abs(steps).max()
    return bool(even and jumps[0] > 5 * jumps[1:].max())
