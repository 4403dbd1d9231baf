"""The columns of a table that place sources and receivers."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import FileError
from symfwi.io.text.tables import Table, column_name

ENDS = {"source": "source|src|shot|s", "receiver": "receiver|rec|geophone|group|g|r"}
_AXES = {"x": "x|easting", "y": "y|northing", "z": "z", "elevation": "elevation|elev|el"}
_PATTERNS = {
    f"{end}_{axis}": f"({ENDS[end]})_?({_AXES[axis]})"
    for end, axis in itertools.product(ENDS, _AXES)
}
_PATTERNS |= {
    "source_depth": "(source|src|shot|s)_?depth",
    "receiver_depth": "(receiver|rec)_?depth",
}
_PATTERNS |= {"shot": "shot", "record": "record|ffid|fldr", "channel": "channel|chan|tracf"}


def known_columns(label: str, table: Mapping[str, ArrayLike]) -> dict[str, NDArray]:
    """The columns that place and number traces, under their standard names."""
    columns: dict[str, NDArray] = {}
    skipped = table.skipped if isinstance(table, Table) else ()
    for name in skipped:
        if _standard(name):
            raise FileError(f"{label}: column {name!r} holds words. Give it plain numbers.")
    for title in table:
        name = column_name(title)
        known = _standard(name)
        if known in columns:
            raise FileError(f"{label} has two columns for {known}. Remove one.")
        if known:
            columns[known] = finite_array(table[title], f"Column {title!r}", FileError).ravel()
        elif near := difflib.get_close_matches(name, _PATTERNS, n=1, cutoff=0.88):
            raise FileError(f"{label} has the unknown column {name!r}. Did you mean {near[0]!r}?")
    if not any("_" in name for name in columns) or len(set(map(len, columns.values()))) > 1:
        raise FileError(
            f"{label} needs a header line and columns of one length, named source_x, receiver_x "
            f"and so on. Its columns are {', '.join(table)}."
        )
    return columns


def names_an_end(title: str) -> bool:
    """Whether a column is a coordinate of the sources or of the receivers."""
    return "_" in (_standard(column_name(title)) or "")


def _standard(name: str) -> str | None:
    return next((known for known, words in _PATTERNS.items() if re.fullmatch(words, name)), None)


def of_end(label: str, columns: Mapping[str, NDArray], end: str) -> dict[str, NDArray]:
    """The columns of the "source" or of the "receiver", by their axis."""
    own = {name.removeprefix(f"{end}_"): columns[name] for name in columns if name.startswith(end)}
    if "z" in own and own.keys() & {"elevation", "depth"}:
        raise FileError(f"{label} gives {end}_z and an elevation or depth too. Remove one.")
    return own


def replace_coordinates(points: NDArray, columns: Mapping[str, NDArray]) -> NDArray:
    """Positions with the columns x, y, z, elevation and depth in place of their own."""
    points = points.copy()
    if "x" in columns:
        points[:, 0] = columns["x"]
        points[:, 1] = columns.get("y", 0.0)
        points[:, 2] = np.nan_to_num(points[:, 2])
    elif "y" in columns:
        points[:, 1] = columns["y"]
    if columns.keys() & {"z", "elevation", "depth"}:
        down = columns.get("z", 0.0) + columns.get("depth", 0.0)
        points[:, 2] = down - columns.get("elevation", 0.0)
    return points
