"""Where the antennas hung, from the depths that the radar logged and a table of the holes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi import io
from symfwi.errors import FileError
from symfwi.io.files import beside
from symfwi.io.shots.stations import read_stations
from symfwi.io.text.positions import names_an_end, replace_coordinates
from symfwi.io.traces.radar.mala import feed_points
from symfwi.jobs.planning.boreholes.crossing import ray_grid
from symfwi.jobs.planning.boreholes.onsets import picked
from symfwi.jobs.planning.boreholes.section import fit_section
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.reading import drafted_records

ASK = (
    "Give --holes: a table with the x, y and elevation of the transmitter's collar, and then of "
    "the receiver's. For holes that are not vertical, give --geometry, with a row for each trace "
    "and the columns source_x, source_z, receiver_x and receiver_z."
)
# The columns of a table of collars without a header. Four are those of a station table.
_UNNAMED = {2: ["x", "elevation"], 3: ["x", "y", "elevation"]}


def logged(path: Path, dt: float | None) -> io.Traces:
    """A file's traces. If it has a table of depths, they hang at those below z = 0."""
    if io.identify(path) == "mala" and beside(path, ".tlf"):
        return io.read_traces(path, dt=dt, holes=[(0, 0), (1, 0)])
    return io.read_traces(path, dt=dt)


def has_depths(traces: io.Traces) -> bool:
    """Whether the radar logged how far down each antenna was."""
    return traces.format == "mala" and beside(traces.path, ".tlf") is not None


def logged_depths(files: list[io.Traces]) -> NDArray:
    """Those of the transmitter and of the receiver, as two rows."""
    ends = [np.array([traces.sources, traces.receivers])[..., 2] for traces in files]
    return np.hstack(ends)


def holds_collars(path: Path, files: list[io.Traces]) -> bool:
    """Whether a table lists places, and not the two ends of each trace."""
    table = io.read_table(path)
    return not any(map(names_an_end, table)) and len(table.array) != sum(map(len, files))


def from_collars(path: Path, files: list[io.Traces], draft: Draft) -> None:
    """Set `data.holes` from the first two rows. A column `depth` places the antennas' centres."""
    columns = _collars(path)
    count = len(columns["x"])
    if count < 2:
        raise FileError(f"{path} has one row. Give the transmitter's hole, and the receiver's.")
    feeds, origin = _feeds(path, columns.pop("depth", None), files[0], draft)
    collars = replace_coordinates(np.zeros((count, 3)), columns)[:2] * [1, 1, -1]
    if not np.ptp(collars[:, :2], axis=0).any():
        raise FileError(f"The first two rows of {path} are one place. Give those of two holes.")

    def enter(rows: list[int]) -> None:
        reason = f"rows {rows[0] + 1} and {rows[1] + 1} of {path.name}, lowered by {origin}"
        draft.set("data.holes", (collars[rows] - np.outer(feeds, [0, 0, 1])).round(4), reason)

    enter([0, 1])
    if count > 2:
        # A list of a site's holes does not say which of them held the transmitter.
        rows = [1, 0] if _fits_better_swapped(collars[1, 2] - collars[0, 2], draft) else [0, 1]
        enter(rows)
        draft.doubts.append(
            f"{path.name} lists {count} holes, and the first two count. The transmitter was put in "
            f"that of row {rows[0] + 1}, as the first breaks fit no better the other way round. If "
            "that is wrong, the section is mirrored: give a table of two rows, the "
            "transmitter's first."
        )


def from_stations(sources: Path, receivers: Path, files: list[io.Traces], draft: Draft) -> None:
    """Attach the positions of each trace. Runs go down and up in turn, so channels are no guide."""
    depths = logged_depths(files)
    runs = np.concatenate([traces.channels for traces in files]) == 1
    run_of_trace = np.cumsum(runs) - 1
    longest = np.bincount(run_of_trace).argmax()
    stops = (depths[0, runs], depths[1, run_of_trace == longest])
    ends = [
        _along_the_hole(path, end, at, wanted)
        for path, end, at, wanted in zip(
            (sources, receivers), ("source", "receiver"), stops, depths
        )
    ]
    header = ",".join(f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz")

    def write(path: Path) -> None:
        np.savetxt(path, np.hstack(ends), "%.4f", ",", header=header, comments="")

    reason = f"each trace's place, from {sources.name}, {receivers.name} and the logged depths"
    draft.set("data.geometry", draft.attach("geometry.csv", write), reason)


def _along_the_hole(path: Path, end: str, stops: NDArray, depths: NDArray) -> NDArray:
    """The positions at some logged depths, from a row for each stop or for each trace."""
    stations = read_stations(path, end, None)
    points = stations.at(np.arange(len(stations)), np.zeros((len(stations), 3)))
    if len(points) == len(depths):
        return points
    if len(points) == 1:
        return points + np.outer(depths, [0, 0, 1])
    if len(points) != len(stops):
        raise FileError(
            f"{path} has {len(points)} rows for {len(stops)} {end} positions. Give a row for each, "
            "or give the collars with --holes."
        )
    if not np.ptp(points[:, 2]):
        points[:, 2] += stops
    points = points[np.argsort(points[:, 2], kind="stable")]
    return np.transpose([np.interp(depths, np.sort(stops), axis) for axis in points.T])


def _collars(path: Path) -> dict[str, NDArray]:
    table = io.read_table(path)
    rows, width = table.array.shape
    if all(name.isdigit() for name in table) and width != 4:
        if width not in _UNNAMED:
            raise FileError(
                f"{path} has {rows} rows of {width} unnamed columns, which are neither the holes' "
                f"collars nor each trace's positions. {ASK}"
            )
        return dict(zip(_UNNAMED[width], table.array.T))
    return read_stations(path, "source", "elevation").columns


def _feeds(
    path: Path, stated: NDArray | None, traces: io.Traces, draft: Draft
) -> tuple[NDArray, str]:
    """How far each antenna's centre lies below its logged depth, and how that is known."""
    if stated is not None:
        return stated[:2], "its column depth"
    name, feeds = feed_points(traces.path)
    if feeds is not None:
        return np.array(feeds), f"{feeds[0]:g} m, to the feed point of a {name} antenna"
    draft.doubts.append(
        f"The feed point of the antenna {name!r} is unknown, so its centre was put at the logged "
        f"depth. If it lies lower, give the difference in {path.name}, as a column named depth."
    )
    return np.zeros(2), "nothing"


def _fits_better_swapped(rise: float, draft: Draft) -> bool:
    """Whether level beds fit the first breaks better with the transmitter in the other hole."""
    if not rise:
        return False
    picks, period = picked(drafted_records(draft))
    up = np.array([0, rise])
    swapped = replace(picks, sources=picks.sources - up, receivers=picks.receivers + up)
    sections = [fit_section(each, ray_grid(each), period) for each in (picks, swapped)]
    return sections[1].cost < sections[0].cost
