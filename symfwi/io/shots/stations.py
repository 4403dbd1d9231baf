"""Station tables: a row for each shot, or for each channel."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import FileError, OptionError
from symfwi.io.files import existing, warn
from symfwi.io.shots.geometry import Geometry, TraceIndex
from symfwi.io.text.decoding import read_numeric_text
from symfwi.io.text.positions import ENDS, replace_coordinates
from symfwi.io.text.tables import Table, column_name, read_table
from symfwi.io.traces.base import Traces

_COLUMNS = {
    "x": "x|easting|east|distance|position",
    "y": "y|northing|north",
    "z": "z",
    "elevation": "elevation|elev|el|altitude|height",
    "depth": "depth",
    "channel": "channel|chan",
    "station": "(station|stn|point|sp|file|record|ffid)?_?(number|num|no|nr|id)?|n|index|name",
}
# No ground lies this far from sea level, in metres, so a larger coordinate is a northing.
HIGHEST = 11e3


@dataclass(frozen=True)
class Stations:
    """The columns of a station table under their standard names, and what to call it."""

    label: str
    columns: dict[str, NDArray]

    @property
    def note(self) -> str:
        """How the table was read."""
        return f"{self.label} gave {len(self)} stations, as {', '.join(self.columns)}."

    def __len__(self) -> int:
        return len(self.columns["x"])

    def at(self, rows: NDArray, points: NDArray) -> NDArray:
        """Positions (x, y, z) from some rows. `points` has what the table leaves out."""
        chosen = {name: values[rows] for name, values in self.columns.items()}
        return replace_coordinates(points, chosen)


def read_stations(table: Geometry, end: str, vertical: str | None) -> Stations:
    """The table of the "source" or "receiver" stations.

    A vertical coordinate that does not say which way it points is an elevation, as in the headers
    of SEG-2 and SEG-Y, unless `vertical` is "depth".
    """
    if not isinstance(table, str | os.PathLike | Mapping):
        raise OptionError(
            f"{end}s= takes the name of a station table, or columns by name, as in "
            "{'x': [0, 2], 'elevation': [31.5, 31.2]}."
        )
    label = f"{end}s=" if isinstance(table, Mapping) else str(table)
    content = table if isinstance(table, Mapping) else read_table(table)
    if isinstance(content, Table) and all(name.isdigit() for name in content):
        names = _unnamed(label, content.array)
        check_title(label, names, end)
        columns = dict(zip(names, content.array.T))
    else:
        columns = named_columns(label, content, end)
        if vertical is None and "z" in columns and columns["z"].any():
            message = (
                f"{label}: z was read as an elevation, which points up, while symfwi's own z "
                "points down. Name the column elevation or depth."
            )
            warn(message)
    if "z" in columns:
        columns[vertical or "elevation"] = columns.pop("z")
    return Stations(label, columns)


def named_columns(label: str, table: Mapping, end: str) -> dict[str, NDArray]:
    """The coordinates of a table with a header, under their standard names."""
    skipped = table.skipped if isinstance(table, Table) else ()
    for title in skipped:
        if _standard(title, end) not in (None, "station"):
            raise FileError(f"{label}: column {title!r} holds words. Give it plain numbers.")
    columns: dict[str, NDArray] = {}
    unknown: list[str] = []
    for title in table:
        name = _standard(column_name(title), end)
        if name is None:
            unknown.append(repr(title))
        elif name in columns:
            raise FileError(f"{label} has two columns for {name}. Remove one.")
        elif name != "station":
            columns[name] = finite_array(table[title], f"Column {title!r}", FileError).ravel()
    if "x" not in columns or len(set(map(len, columns.values()))) > 1:
        raise FileError(
            f"{label} needs columns of one length, named x and if need be y, elevation and depth. "
            f"Its columns are {', '.join(table)}."
        )
    heights = columns.keys() & {"z", "elevation", "depth"}
    if "z" in heights and len(heights) > 1:
        raise FileError(f"{label} gives z and an elevation or depth too. Rename or remove z.")
    if unknown and not (heights and "y" in columns):
        message = (
            f"{label}: {', '.join(unknown)} was not used. If it is a coordinate, name it y, "
            "elevation or depth; if not, name it station or remove it."
        )
        warn(message)
    return columns


def _standard(name: str, end: str) -> str | None:
    if re.fullmatch(f"({ENDS[end]})_?z", name):
        # As in a geometry table, source_z and receiver_z point down.
        return "depth"
    for known, words in _COLUMNS.items():
        if re.fullmatch(f"(({ENDS[end]})_?)?({words})(_m)?", name):
            return known
    return None


def _unnamed(label: str, array: NDArray) -> Sequence[str]:
    """The names of a table's columns, where its numbers allow one reading only."""
    width = array.shape[1]
    first = array[:, 0]
    rest = array[:, 1:]
    whole = bool((first == first.round()).all())
    counts = whole and len(first) > 1 and np.median(np.abs(np.diff(first))) == 1
    if width == 4 and whole:
        return ["station", "x", "y", "z"]
    if width == 1 or (width <= 3 and not rest.any()):
        return ["x", "y", "z"][:width]
    # Beside an x in steps of 1 m, neither the ground nor a line along x would move half as far.
    numbered = counts and np.ptp(rest[:, 0]) >= np.ptp(first) / 2
    if width == 2 and numbered:
        return ["station", "x"]
    if width == 3 and not numbered and (not whole or not (counts or np.ptp(rest[:, 0]))):
        return ["x", "y", "z"]
    last = array[:, -1]
    on_a_map = ["station", "x", "y"] if numbered else ["x", "y"]
    if width == len(on_a_map) and (not last.any() or np.abs(last).min() > HIGHEST):
        return on_a_map
    examples = {2: "'x elevation' or 'station x'", 3: "'station x elevation' or 'x y elevation'"}
    raise FileError(
        f"{label} has {width} columns and no header, and they can be read in more than one way. "
        f"Add a first line that names them, such as {examples.get(width, 'station x y elevation')}."
    )


def check_title(path: str, names: Sequence[str], end: str) -> None:
    """A header with more or fewer words than columns passes for a title, but must not be defied."""
    assumed = ["elevation" if name == "z" else name for name in names if name != "station"]
    for number, line in enumerate(read_numeric_text(existing(path)).split("\n"), 1):
        words = [_standard(word, end) for word in re.findall(r"[a-z_]+", line.lower())]
        stated = ["elevation" if word == "z" else word for word in words]
        stated = [word for word in stated if word in ("x", "y", "elevation", "depth")]
        if len(set(stated)) > 1 and stated != assumed:
            raise FileError(
                f"{path}, line {number}: {line.strip()[:60]!r} does not fit the columns below it. "
                "Give each column a name of one word, and plain numbers."
            )


def place_sources(
    stations: Stations, components: Mapping[str, TraceIndex], shots: Sequence[Mapping[str, NDArray]]
) -> None:
    """Give each shot the position in its row. `shots` has the rows of each component's index."""
    if len(stations) != len(shots):
        raise FileError(
            f"{stations.label} has {len(stations)} rows for {len(shots)} shots. Give a row for "
            "each shot, in the order of the files and then of their record numbers. Repeated "
            "shots each need theirs."
        )
    for number, shot in enumerate(shots):
        for name, rows in shot.items():
            sources = components[name].sources
            sources[rows] = stations.at(np.full(len(rows), number), sources[rows])


def place_receivers(
    stations: Stations, trace_index: TraceIndex, shots: Sequence[NDArray], files: Sequence[Traces]
) -> None:
    """Give each trace of one component the position of its channel."""
    rows = _channel_rows(stations, trace_index, shots, files)
    trace_index.receivers = stations.at(rows, trace_index.receivers)


def _channel_rows(
    stations: Stations, index: TraceIndex, shots: Sequence[NDArray], files: Sequence[Traces]
) -> NDArray:
    """The table's row for each trace."""
    if "channel" in stations.columns:
        listed = stations.columns["channel"]
        if len(np.unique(listed)) < len(listed):
            raise FileError(f"{stations.label} lists a channel twice. Remove one of its rows.")
        missing = np.setdiff1d(index.channels, listed)
        if len(missing):
            raise FileError(f"{stations.label} has no row for channel {missing[0]:g}. Add one.")
        order = listed.argsort()
        return order[np.searchsorted(listed[order], index.channels)]
    sizes = {len(shot) for shot in shots}
    numbered = all(len(np.unique(index.channels[shot])) == len(shot) for shot in shots)
    taken = np.unique(index.channels)
    # A table may also list the auxiliary channels, or those of other components.
    every = np.unique(np.concatenate([files[k].channels for k in np.unique(index.files)]))
    for channels in (taken, every):
        if numbered and len(channels) == len(stations):
            return np.searchsorted(channels, index.channels)
    if sizes != {len(stations)}:
        count = len(taken) if numbered and len(sizes) > 1 else max(sizes)
        raise FileError(
            f"{stations.label} has {len(stations)} rows for {count} channels. Give a row for each "
            "channel, in their order. If the spread moves between shots, pass geometry= instead."
        )
    rows = np.empty(len(index.channels), int)
    for shot in shots:
        rows[shot] = np.arange(len(shot))
    return rows
