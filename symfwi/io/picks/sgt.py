"""First-arrival picks in the unified data format of pyGIMLi and Refrapy (.sgt)."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.quantities import LENGTHS, TIMES
from symfwi.errors import FileError
from symfwi.io.picks.blocks import Columns, SgtBlock, titles_in
from symfwi.io.picks.picks import Picks

_COUNT = re.compile(r'[\s"]*([0-9]{1,12})[\s;,|"]*(#.*)?')
_POINT_COLUMNS: Columns = {
    "x": ("easting", "distance"),
    "y": ("northing",),
    "z": (),
    "elevation": ("elev", "height", "h", "altitude", "topo"),
    "depth": (),
}
_PICK_COLUMNS: Columns = {
    "s": ("shot", "source", "src"),
    "g": ("geophone", "receiver", "rec"),
    "t": ("time", "tt", "traveltime"),
    "err": ("error", "std"),
    "valid": (),
}


def read_sgt(file: Path, text: str, decimal: str | None) -> Picks:
    """A count and that many points, then a count and that many picks."""
    lines = list(enumerate(text.split("\n"), 1))
    starts = [i for i, (_, line) in enumerate(lines) if _COUNT.fullmatch(line)]
    if len(starts) < 2:
        raise FileError(
            f"{file} needs a line with the number of points, and later one with the number of "
            "picks. Is it a whole .sgt file?"
        )
    first, second, end = [*starts, len(lines)][:3]
    points = _positions(SgtBlock(file, lines[first:second], _POINT_COLUMNS, decimal))
    return _picks(SgtBlock(file, lines[second:end], _PICK_COLUMNS, decimal), points)


def has_counts(text: str) -> bool:
    """Whether any line holds a count alone, as no row of a table of picks does."""
    return any(_COUNT.fullmatch(line) for line in text.split("\n"))


def has_picks(text: str) -> bool:
    """Whether a text begins as a .sgt file does: a count, then the names of coordinates."""
    match = re.search(r"(?m)^\s*\d+[ \t;,]*(?:#.*)?\n\s*#(.*)", text[:500])
    names = [name for name, _ in titles_in(match[1], _POINT_COLUMNS)] if match else []
    return "x" in names[:4] and len(_POINT_COLUMNS.keys() & names[:4]) > 1


def _positions(block: SgtBlock) -> NDArray:
    """The points as (x, z) or (x, y, z), with z down."""
    if block.names == ["x", "y", "z"] and block.width == 2:
        del block.names[2]
    if "x" not in block.names or len(_POINT_COLUMNS.keys() & block.names) < 2:
        block.assume("xyz" if block.width > 2 else "xy")
    names = [name for name in _POINT_COLUMNS if name in block.names]
    for name in set(block.names) - set(names):
        # Numbers may count the points, but may as well be their third coordinate.
        if "y" in names and len(names) == 2 and name not in ("id", "n", "no", "name", "station"):
            block.warn(f"the points' column {name!r} is not used. If it is a height, name it z.")
    values = block.columns(*names)
    columns = {name: column * block.scale(name, LENGTHS) for name, column in zip(names, values)}
    if {"z", "elevation"} <= columns.keys():
        raise FileError(f"{block.path} gives its points both z and an elevation. Remove one.")
    x = columns["x"]
    y = columns.get("y", np.zeros(len(block.rows)))
    height = columns.get("z", columns.get("elevation", 0 * x)) - columns.get("depth", 0)
    if y.any() and not height.any() and columns.keys().isdisjoint(["elevation", "depth"]):
        # pyGIMLi keeps the elevation of a 2D line in y, and may add a z of zeros.
        distinct = np.unique(np.c_[x, y], axis=0)
        _, shared = np.unique(distinct[:, 0], return_counts=True)
        if (shared > 1).sum() > 2 and y.min() >= 0:
            block.warn(
                "y was taken for the elevation, but the points look like a map. If they are one, "
                "name the columns x y elevation."
            )
        return np.c_[x, -y] + 0.0
    return (np.c_[x, y, -height] if y.any() else np.c_[x, -height]) + 0.0


def _picks(block: SgtBlock, points: NDArray) -> Picks:
    if not {"s", "g", "t"} <= set(block.names):
        block.assume("sgt")
    if "valid" in block.names:
        # An invalid pick may hold anything, such as point 0 or a time of nan.
        (valid,) = block.columns("valid")
        block.rows = [row for row, flag in zip(block.rows, valid) if flag > 0]
        if not block.rows:
            raise FileError(f"{block.path} marks every pick as invalid. Check its column 'valid'.")
    names = [name for name in ("s", "g", "t", "err") if name in block.names]
    shots, geophones, times, *stated = block.columns(*names)
    for column in (shots, geophones):
        known = np.isin(column, np.arange(1, len(points) + 1))
        if not known.all():
            raise FileError(
                f"{block.path}, line {block.rows[known.argmin()][0]} names point "
                f"{column[known.argmin()]:g}, but the points are numbered 1 to {len(points)}. "
                "Correct the pick."
            )
    times = times * block.scale("t", TIMES)
    errors = None
    # A column of zeros stands for errors that were never estimated.
    if stated and stated[0].any():
        relative = block.units["err"].strip() == "%"
        errors = stated[0] * (times / 100 if relative else block.scale("err", TIMES))
    sources = points[shots.astype(int) - 1]
    receivers = points[geophones.astype(int) - 1]
    return Picks(points, sources, receivers, times, errors)
