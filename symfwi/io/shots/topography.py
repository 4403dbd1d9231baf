"""The ground's elevation along a line, from whichever table the surveyor left."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, OptionError
from symfwi.io.picks.reading import read_picks
from symfwi.io.recognition.identify import identify
from symfwi.io.shots.geometry import Geometry, TraceIndex, fitted_line
from symfwi.io.shots.stations import HIGHEST, check_title, named_columns
from symfwi.io.text.tables import Table, column_name, read_table

# Names for the distance along the line, in a table that may have map coordinates too.
_ALONG = ("distance", "position", "chainage", "offset")
# A tape on a slope, or on a winding line, reads up to this fraction more or less than the map.
_TAPE = 0.15


@dataclass(frozen=True)
class Topography:
    """Elevations in metres, at distances `along` the line, at places `on_map`, or at both."""

    label: str
    elevations: NDArray
    along: NDArray | None
    on_map: NDArray | None

    def place(self, components: Sequence[TraceIndex]) -> str:
        """Put all stations on the ground, and say how. Sources stay below a spread at z = 0."""
        ends = [end for index in components for end in (index.sources, index.receivers)]
        known, *places = self._distances([end[:, :2] for end in ends])
        order = np.argsort(known, kind="stable")
        stations = np.unique(np.concatenate(places))
        beyond = (stations < known.min()) | (stations > known.max())
        covered = f"{known.min():.10g} to {known.max():.10g} m"
        if beyond.mean() > 0.5:
            raise FileError(
                f"{self.label} gives elevations from {covered} along the line, but the stations "
                f"lie from {stations[0]:.10g} to {stations[-1]:.10g} m. Give both from one origin, "
                "and a unit other than metres in the header, as in 'x (ft)'."
            )
        has_elevations = any(index.receivers[:, 2].any() for index in components)
        for end, at in zip(ends, places):
            depth = 0.0 if has_elevations else np.maximum(end[:, 2], 0)
            end[:, 2] = depth - np.interp(at, known[order], self.elevations[order])
        note = f"{self.label} gave the elevations from {covered} along the line"
        if beyond.any():
            return f"{note}. The ground was taken as level at {beyond.sum()} stations beyond."
        return f"{note}."

    def _distances(self, ends: list[NDArray]) -> list[NDArray]:
        """How far along the line the table's rows lie, and then each set of map positions."""
        stations = np.vstack(ends)
        if self.on_map is not None:
            size = np.linalg.norm(np.ptp(self.on_map, axis=0))
            if np.linalg.norm(stations.mean(axis=0) - self.on_map.mean(axis=0)) < size:
                start, direction = fitted_line(self.on_map)
                return [(points - start) @ direction for points in (self.on_map, *ends)]
        if self.along is None:
            raise FileError(
                f"{self.label} has map coordinates that lie far from the records' stations. Add a "
                "column named distance, with each row's x as the records count it."
            )
        if not np.ptp(stations[:, 1]):
            return [self.along, *(points[:, 0] for points in ends)]
        start, direction = fitted_line(stations)
        return [self.along, *((points - start) @ direction for points in ends)]


def read_topography(table: Geometry) -> Topography:
    """From a table, columns by name, or the points of a .sgt file."""
    if not isinstance(table, str | os.PathLike | Mapping):
        raise OptionError(
            "topography= takes the name of a table, or columns by name, as in "
            "{'x': [0, 20], 'elevation': [31.5, 31.2]}."
        )
    label = "topography=" if isinstance(table, Mapping) else str(table)
    columns = _columns(label, table)
    elevations = columns.get("elevation", columns.get("z"))
    if elevations is None or len(elevations) < 2:
        raise FileError(f"{label} needs the columns x and elevation, with two rows or more.")
    if np.abs(elevations).max() > HIGHEST:
        raise FileError(
            f"{label}: no ground lies at {np.abs(elevations).max():.10g} m. Give the elevations "
            "in the last column, or name the columns in a header."
        )
    along, on_map = columns.get("distance"), None
    if "y" in columns and np.ptp(columns["y"]):
        on_map = np.c_[columns["x"], columns["y"]]
    elif along is None:
        along = columns["x"]
    return Topography(label, elevations, along, on_map)


def _columns(label: str, table: Geometry) -> dict[str, NDArray]:
    if not isinstance(table, Mapping) and identify(table) == "sgt":
        *lateral, z = read_picks(table).points.T
        return dict(zip("xy", lateral), elevation=-z)
    content = table if isinstance(table, Mapping) else read_table(table)
    if isinstance(content, Table) and all(name.isdigit() for name in content):
        names = _unnamed(label, content.array)
        check_title(label, [name for name in names if name != "distance"], "receiver")
        return dict(zip(names, content.array.T))
    titles = {column_name(title): title for title in content}
    if len(titles) == 2 and "y" in titles:
        # On a section, as in pyGIMLi, y points up.
        content = {"elevation" if name == "y" else name: content[titles[name]] for name in titles}
    along = next((titles[name] for name in _ALONG if name in titles), None)
    if along is None and {"x", "easting"} <= titles.keys():
        along = titles["x"]
    if along is None:
        return named_columns(label, content, "receiver")
    others = {title: content[title] for title in content if title != along}
    on_line = named_columns(label, {"x": content[along]}, "receiver")
    if not titles.keys() & {"x", "easting", "east"}:
        return named_columns(label, others | on_line, "receiver")
    return named_columns(label, others, "receiver") | {"distance": on_line["x"]}


def _unnamed(label: str, array: NDArray) -> list[str]:
    """The names of a table's columns. The elevation comes last."""
    steps = np.diff(array, axis=0)
    if array.shape[1] == 2:
        return ["x", "elevation"]
    if array.shape[1] == 3:
        counts = len(steps) and (steps[:, 0] == 1).all() and np.abs(steps[:, 1]).mean() >= 0.5
        return ["station", "x", "elevation"] if counts else ["x", "y", "elevation"]
    if array.shape[1] == 4:
        taped, mapped = np.abs(steps[:, 0]).sum(), np.hypot(*steps[:, 1:3].T).sum()
        # A line along x needs no other distance, and station numbers may pass for one.
        is_distance = abs(taped - mapped) < _TAPE * mapped and steps[:, 2].any()
        return ["distance" if is_distance else "station", "x", "y", "elevation"]
    raise FileError(
        f"{label} has {array.shape[1]} columns and no header. Add a first line that names them, "
        "with x and elevation among the names."
    )
