"""Positions from tables, and map coordinates on a line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import FileError, OptionError
from symfwi.io.files import PathLike, warn
from symfwi.io.text.positions import known_columns, of_end, replace_coordinates
from symfwi.io.text.tables import read_table

Geometry = PathLike | Mapping[str, ArrayLike]


@dataclass(eq=False)
class TraceIndex:
    """Where the traces of one component lie: an entry for each, file after file.

    Attributes:
        files: The number of the trace's file.
        indices: Its place in that file.
        records: Its record number.
        channels: Its channel number.
        sources: Its source, as (x, y, z) in metres until the positions are projected.
        receivers: Its receiver, likewise.
    """

    files: NDArray
    indices: NDArray
    records: NDArray
    channels: NDArray
    # NaN marks a position that nothing has given yet.
    sources: NDArray
    receivers: NDArray


def read_geometry(geometry: Geometry) -> tuple[str, dict[str, NDArray]]:
    """A label for a geometry table, and its known columns under their standard names."""
    label = "The geometry" if isinstance(geometry, Mapping) else str(geometry)
    table = geometry if isinstance(geometry, Mapping) else read_table(geometry)
    return label, known_columns(label, table)


def apply_geometry(trace_index: TraceIndex, label: str, columns: dict[str, NDArray]) -> None:
    """Replace the coordinates for which a table has a column."""
    rows = _rows(trace_index, label, columns)
    for end, points in (("source", trace_index.sources), ("receiver", trace_index.receivers)):
        coordinates = {axis: column[rows] for axis, column in of_end(label, columns, end).items()}
        points[:] = replace_coordinates(points, coordinates)
    if "shot" in columns or "record" in columns:
        trace_index.records = columns["shot" if "shot" in columns else "record"][rows]


def _rows(index: TraceIndex, label: str, columns: dict[str, NDArray]) -> NDArray:
    """The table's row for each trace: by the header's numbers if it has them, else in order."""
    keys = {"record": index.records, "channel": index.channels}
    keys = {name: values for name, values in keys.items() if name in columns}
    count = len(next(iter(columns.values())))
    listed = list(zip(*(columns[name].tolist() for name in keys)))
    places = {key: row for row, key in enumerate(listed)}
    if len(places) < count and len(keys) < 2:
        if count != len(index.files):
            raise FileError(
                f"{label} has {count} rows for {len(index.files)} traces. Give a row for each "
                "trace in the order of the files, or add the columns record and channel."
            )
        return np.arange(count)
    if len(places) < count:
        twice = next(key for row, key in enumerate(listed) if places[key] != row)
        raise FileError(f"{label} lists record {twice[0]:g}, channel {twice[1]:g} twice.")
    wanted = list(zip(*(values.tolist() for values in keys.values())))
    if missing := next((key for key in wanted if key not in places), None):
        trace = ", ".join(f"{name} {value:g}" for name, value in zip(keys, missing))
        raise FileError(f"{label} has no row for {trace}. Add one.")
    return np.array([places[key] for key in wanted])


def along_line(points: NDArray, line: ArrayLike | None) -> tuple[NDArray, str | None]:
    """The distance along a line of each map position (x, y), and a note if they were projected.

    Without a line, points that share one y keep their x. Otherwise the least-squares line starts
    at its first point, and runs towards larger x, or towards larger y if it lies nearer to that.
    """
    if line is not None:
        ends = finite_array(line, "line", OptionError)
        if ends.shape != (2, 2) or np.array_equal(*ends):
            raise OptionError("line= takes two different points, as in [(x0, y0), (x1, y1)].")
        start = ends[0]
        direction = (ends[1] - start) / np.hypot(*(ends[1] - start))
    elif not np.ptp(points[:, 1]):
        return points[:, 0], None
    else:
        start, direction = fitted_line(points)
    along = (points - start) @ direction
    # Rounding must not put the first point before the start of the line.
    if line is None:
        along -= along.min()
    aside = np.abs((points - start) @ [-direction[1], direction[0]]).max()
    azimuth = np.degrees(np.arctan2(*direction)) % 360
    note = (
        f"Positions were projected onto the {'fitted' if line is None else 'given'} line from "
        f"({start[0]:.3f}, {start[1]:.3f}) at azimuth {azimuth:.2f} degrees. The farthest lies "
        f"{aside:.3f} m off it."
    )
    if aside > 0.05 * np.ptp(along):
        warn(
            f"{note} The spread is {np.ptp(along):.4g} m long, so offsets are distorted. Check the "
            "coordinates, or pass ndim=3."
        )
    return along, note


def fitted_line(points: NDArray) -> tuple[NDArray, NDArray]:
    """The start and the unit direction of the line that lies nearest to the distinct points.

    It passes through their mean, along the leading eigenvector of their covariance (Pearson, 1901).
    """
    distinct = np.unique(points[:, 0] + 1j * points[:, 1])
    centre = np.array([distinct.real.mean(), distinct.imag.mean()])
    _, eigenvectors = np.linalg.eigh(np.cov(distinct.real, distinct.imag))
    direction = eigenvectors[:, -1]
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    start = centre + ((points - centre) @ direction).min() * direction
    return start, direction
