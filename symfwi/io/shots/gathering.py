"""Sort the traces of one or many files into shots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.errors import FileError, OptionError
from symfwi.io.files import warn
from symfwi.io.shots.alignment import (
    OTHERS,
    Delay,
    ShotTraces,
    delayed,
    load_shot,
    shared_interval,
    shared_length,
)
from symfwi.io.shots.doubts import affordable, find_doubts
from symfwi.io.shots.evidence import Spread
from symfwi.io.shots.geometry import Geometry, TraceIndex, along_line, apply_geometry, read_geometry
from symfwi.io.shots.grouping import Components, ShotRows, find_shots, name_shots
from symfwi.io.shots.opening import Files, open_files
from symfwi.io.shots.records import Records
from symfwi.io.shots.stations import place_receivers, place_sources, read_stations
from symfwi.io.shots.topography import read_topography
from symfwi.io.traces.base import Traces


class _Request(NamedTuple):
    """The keywords of `read_records`. `reading` has those that go to `read_traces`."""

    ndim: int | None
    component: str | None
    geometry: Geometry | None
    sources: Geometry | None
    receivers: Geometry | None
    topography: Geometry | None
    delay: Delay | None
    line: ArrayLike | None
    code: int | Mapping[str, int] | None
    reading: dict[str, Any]


def read_records(
    paths: Files | Mapping[str, Files],
    *,
    ndim: int | None = None,
    component: str | None = None,
    geometry: Geometry | None = None,
    sources: Geometry | None = None,
    receivers: Geometry | None = None,
    topography: Geometry | None = None,
    delay: Delay | None = None,
    line: ArrayLike | None = None,
    code: int | Mapping[str, int] | None = None,
    **options: Any,
) -> Records:
    """Open files of traces as shots, which are loaded when they are used.

    The traces of a file that share a record number and a source position form a shot. Shots come
    in the order of the files, then of their record numbers; receivers in the order of channels.
    A few traces of each shot are read now. If they contradict its time zero or the position of its
    source, a `FileWarning` says so and suggests a remedy.

    Args:
        paths: A file, a pattern such as "shots/*.sgy", `Traces`, a list of these, or a mapping
            from component names to any of them.
        ndim: The number of space dimensions: 2, unless a file of symfwi's own says otherwise.
        component: The name of what was recorded: "p", unless a file of symfwi's own names its
            components. There it picks one of them.
        geometry: A table, or columns by name, whose positions replace those of the headers.
        sources: A station table, or columns by name, with a row for each shot in their order.
            Without a header its columns are station number, x, y and elevation, in metres.
        receivers: The same, with a row for each channel.
        topography: A table of x and elevation, or a .sgt file. All stations are put on its ground.
        delay: The time of the first sample in seconds, in place of the headers': one for all
            shots, or a mapping from the names of some. There "*" stands for all the others.
        line: Two map points `[(x0, y0), (x1, y1)]`. In 1D and 2D, x becomes the distance from the
            first towards the second. By default a line is fitted if y varies.
        code: The SEG-Y identification code of the traces to take, for all components or for each.
        options: Passed to `read_traces`.

    Returns:
        `Records`, which serve as the `observed` of an inversion.

    Example:
        >>> fw.read_records("shots.sgy", component="p")
        <Records of 4 shots, 200 samples of 0.002 s>
    """
    request = _Request(
        ndim, component, geometry, sources, receivers, topography, delay, line, code, options
    )
    records, spreads = _sort_into_shots(paths, request)
    warn_of(records, find_doubts(spreads, delay=delay))
    examined = affordable(spreads)
    if examined < len(spreads):
        note = f"Time zero and positions were checked in {examined} of the shots."
        records.notes += (note,)
    return records


def warn_of(records: Records, doubts: Sequence[str]) -> None:
    """Give each doubt as a warning, and keep it among the notes."""
    records.notes += tuple(doubts)
    for doubt in doubts:
        warn(doubt)


def read_unchecked(
    paths: Files | Mapping[str, Files], **keywords: Any
) -> tuple[Records, list[Spread]]:
    """The records of `read_records` from their headers alone, and each shot's spread to check."""
    named = {name: keywords.pop(name, None) for name in _Request._fields if name != "reading"}
    return _sort_into_shots(paths, _Request(**named, reading=keywords))


def _sort_into_shots(
    paths: Files | Mapping[str, Files], request: _Request
) -> tuple[Records, list[Spread]]:
    if request.ndim not in (None, 1, 2, 3):
        raise OptionError(f"ndim={request.ndim!r} must be 1, 2 or 3.")
    by_shot = isinstance(request.delay, Mapping)
    reading = request.reading | {"delay": None if by_shot else request.delay}
    files, components = open_files(paths, request.component, request.code, reading)
    dt = shared_interval(files)
    notes = list(dict.fromkeys(chain.from_iterable(traces.notes for traces in files)))

    if request.geometry is not None:
        label, columns = read_geometry(request.geometry)
        for trace_index in components.values():
            apply_geometry(trace_index, label, columns)
        notes.append(f"{label} gave {', '.join(columns)}.")
    # Projection may merge distinct sources, so shots are found first.
    shots = find_shots(
        components, files, isinstance(paths, Mapping), placed=request.sources is None
    )
    notes += _place_stations(request, components, shots, files)
    for trace_index in components.values():
        _check_positions(trace_index, files)
    if request.topography is not None:
        notes.append(read_topography(request.topography).place(list(components.values())))

    names = name_shots([_label(shot, components, files) for shot in shots])
    shot_traces = [_shot_traces(shot, components, files) for shot in shots]
    if request.delay is not None:
        delays = request.delay if isinstance(request.delay, Mapping) else {OTHERS: request.delay}
        shot_traces = delayed(dict(zip(names, shot_traces)), delays)
        if by_shot and delays:
            given = ", ".join(f"{value:g} s for {name}" for name, value in delays.items())
            notes.append(f"The time of the first sample was given as {given}.")
    nt, timing_notes = shared_length(shot_traces, dt, by_shot=by_shot)
    notes += timing_notes

    spreads = [_spread(*shot, components) for shot in zip(names, shots, shot_traces)]
    ndim = request.ndim or max((traces.ndim for traces in files if traces.ndim), default=2)
    notes += _project(list(components.values()), ndim, request.line)
    records = Records(
        [partial(load_shot, traces, nt) for traces in shot_traces],
        dt=dt,
        nt=nt,
        names=names,
        sources=np.array([_source(shot, components) for shot in shots]),
        receivers=[_receivers(shot, components) for shot in shots],
        notes=notes,
    )
    return records, spreads


def _place_stations(
    request: _Request, components: Components, shots: list[ShotRows], files: list[Traces]
) -> list[str]:
    """Apply the station tables that were given. Gives a note on each."""
    vertical = request.reading.get("vertical")
    notes = []
    if request.sources is not None:
        stations = read_stations(request.sources, "source", vertical)
        place_sources(stations, components, shots)
        notes.append(stations.note)
    if request.receivers is not None:
        stations = read_stations(request.receivers, "receiver", vertical)
        for name, trace_index in components.items():
            rows = [shot[name] for shot in shots if name in shot]
            place_receivers(stations, trace_index, rows, files)
        notes.append(stations.note)
    return notes


def _source(shot: ShotRows, components: Components) -> NDArray:
    name, rows = next(iter(shot.items()))
    return components[name].sources[rows[0]]


def _receivers(shot: ShotRows, components: Components) -> dict[str, NDArray]:
    return {name: components[name].receivers[rows] for name, rows in shot.items()}


def _label(shot: ShotRows, components: Components, files: list[Traces]) -> tuple[Path, float]:
    """A shot's file and record number."""
    name, rows = next(iter(shot.items()))
    return files[components[name].files[rows[0]]].path, components[name].records[rows[0]]


def _shot_traces(shot: ShotRows, components: Components, files: list[Traces]) -> ShotTraces:
    return {
        name: (files[components[name].files[rows[0]]], components[name].indices[rows])
        for name, rows in shot.items()
    }


def _spread(name: str, shot: ShotRows, parts: ShotTraces, components: Components) -> Spread:
    """The component of a shot that has the most traces, at its positions in three dimensions."""
    component = max(shot, key=lambda component: len(shot[component]))
    trace_index = components[component]
    rows = shot[component]
    return Spread(
        name,
        component,
        *parts[component],
        trace_index.sources[rows[0]],
        trace_index.receivers[rows],
    )


def _check_positions(trace_index: TraceIndex, files: list[Traces]) -> None:
    fix = (
        "Pass station tables as sources= and receivers=, a geometry= table, or headers= if they "
        "lie in other bytes."
    )
    points = np.hstack([trace_index.sources, trace_index.receivers])
    if np.isnan(points).any():
        path = files[trace_index.files[np.isnan(points).any(axis=1).argmax()]].path
        raise FileError(f"{path} gives no source and receiver positions as lengths. {fix}")
    traces = files[trace_index.files[0]]
    if not points.any() and traces.ndim is None:
        message = f"Every source and receiver position in {traces.path} is zero. {fix}"
        if len(points) > 1:
            raise FileError(message)
        warn(message)
    # Stacked data often carry map coordinates in one pair of fields and nothing in the other.
    near, far = sorted(np.abs(points[:, k : k + 2]).max() for k in (0, 3))
    if near == 0 and far > 1e5 and traces.ndim is None:
        raise FileError(f"{traces.path} has map positions for one end of each trace only. {fix}")


def _project(components: list[TraceIndex], ndim: int, line: ArrayLike | None) -> list[str]:
    """Reduce every position to `ndim` coordinates."""
    if ndim == 3:
        if line is not None:
            raise OptionError("line= projects positions into 1D or 2D. Leave it out with ndim=3.")
        return []
    ends = []
    for trace_index in components:
        ends += [trace_index.sources, trace_index.receivers]
    points = np.concatenate(ends)
    along, note = along_line(points[:, :2], line)
    if ndim == 1 and np.ptp(points[:, 2]):
        message = (
            "The positions differ in z, which ndim=1 drops. Pass ndim=2, or a geometry= table."
        )
        warn(message)
    reduced = np.column_stack([along, points[:, 2]])[:, :ndim]
    pieces = iter(np.split(reduced, np.cumsum(list(map(len, ends)))))
    for trace_index in components:
        trace_index.sources = next(pieces)
        trace_index.receivers = next(pieces)
    return [note] if note else []
