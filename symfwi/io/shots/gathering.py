"""Sort the traces of one or many files into shots."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.errors import FileError, FileWarning, OptionError
from symfwi.io.shots.alignment import (
    OTHERS,
    Delay,
    Parts,
    delayed,
    load_shot,
    shared_interval,
    shared_length,
)
from symfwi.io.shots.doubts import affordable, find_doubts
from symfwi.io.shots.evidence import Spread
from symfwi.io.shots.geometry import Geometry, Layout, along_line, apply_geometry, read_geometry
from symfwi.io.shots.opening import Files, open_files
from symfwi.io.shots.records import Records
from symfwi.io.shots.stations import place_receivers, place_sources, read_stations
from symfwi.io.traces.base import Traces


def read_records(
    paths: Files | Mapping[str, Files],
    *,
    ndim: int | None = None,
    component: str | None = None,
    geometry: Geometry | None = None,
    sources: Geometry | None = None,
    receivers: Geometry | None = None,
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
        delay: The time of the first sample in seconds, in place of the headers': one for all
            shots, or a mapping from the names of some. There "*" stands for all the others.
        line: Two map points `[(x0, y0), (x1, y1)]`. In 1D and 2D, x becomes the distance from the
            first towards the second. By default a line is fitted if y varies.
        code: The SEG-Y identification code of the traces to take, for all components or for each.
        options: Passed to `read_traces`.
    """
    records, spreads = gather(
        paths,
        ndim=ndim,
        component=component,
        geometry=geometry,
        sources=sources,
        receivers=receivers,
        delay=delay,
        line=line,
        code=code,
        **options,
    )
    warn_of(records, find_doubts(spreads, delay=delay))
    if (examined := affordable(spreads)) < len(spreads):
        note = f"Time zero and positions were checked in {examined} of the shots."
        records.notes += (note,)
    return records


def warn_of(records: Records, doubts: Sequence[str]) -> None:
    """Give each doubt as a warning, and keep it among the notes."""
    records.notes += tuple(doubts)
    for doubt in doubts:
        warnings.warn(doubt, FileWarning, stacklevel=3)


def gather(
    paths: Files | Mapping[str, Files],
    *,
    ndim: int | None = None,
    component: str | None = None,
    geometry: Geometry | None = None,
    sources: Geometry | None = None,
    receivers: Geometry | None = None,
    delay: Delay | None = None,
    line: ArrayLike | None = None,
    code: int | Mapping[str, int] | None = None,
    **options: Any,
) -> tuple[Records, list[Spread]]:
    """The records of `read_records` from their headers alone, and each shot's spread to check."""
    if ndim not in (None, 1, 2, 3):
        raise OptionError(f"ndim={ndim!r} must be 1, 2 or 3.")
    by_shot = isinstance(delay, Mapping)
    options["delay"] = None if by_shot else delay
    files, layouts = open_files(paths, component, code, options)
    stated = {traces.ndim for traces in files if traces.ndim}
    ndim = ndim or max(stated, default=2)
    dt = shared_interval(files)
    notes = list(dict.fromkeys(note for traces in files for note in traces.notes))
    if geometry is not None:
        label, columns = read_geometry(geometry)
        for layout in layouts.values():
            apply_geometry(layout, label, columns)
        notes.append(f"{label} gave {', '.join(columns)}.")
    # Projection may merge distinct sources, so shots are found first.
    shots = _match(layouts, files, isinstance(paths, Mapping), placed=sources is None)
    if sources is not None:
        stations = read_stations(sources, "source", options.get("vertical"))
        place_sources(stations, layouts, shots)
        notes.append(stations.note)
    if receivers is not None:
        stations = read_stations(receivers, "receiver", options.get("vertical"))
        for name, layout in layouts.items():
            place_receivers(stations, layout, [shot[name] for shot in shots if name in shot], files)
        notes.append(stations.note)
    for layout in layouts.values():
        _check_positions(layout, files)

    names = _names([_label(shot, layouts, files) for shot in shots])
    parts = [_parts(shot, layouts, files) for shot in shots]
    if delay is not None:
        delays = delay if isinstance(delay, Mapping) else {OTHERS: delay}
        parts = delayed(dict(zip(names, parts)), delays)
    if isinstance(delay, Mapping) and delay:
        given = ", ".join(f"{value:g} s for {name}" for name, value in delay.items())
        notes.append(f"The time of the first sample was given as {given}.")
    nt, timing = shared_length(parts, dt, by_shot=by_shot)
    spreads = [_spread(*shot, layouts) for shot in zip(names, shots, parts)]
    notes += timing + _project(list(layouts.values()), ndim, line)
    firsts = [next(iter(shot.items())) for shot in shots]
    records = Records(
        [partial(load_shot, own, nt) for own in parts],
        dt=dt,
        nt=nt,
        names=names,
        sources=np.array([layouts[name].sources[rows[0]] for name, rows in firsts]),
        receivers=[{k: layouts[k].receivers[rows] for k, rows in shot.items()} for shot in shots],
        notes=notes,
    )
    return records, spreads


def _label(
    shot: dict[str, NDArray], layouts: dict[str, Layout], files: list[Traces]
) -> tuple[Path, float]:
    """A shot's file and record number."""
    name, rows = next(iter(shot.items()))
    return files[layouts[name].files[rows[0]]].path, layouts[name].records[rows[0]]


def _parts(shot: dict[str, NDArray], layouts: dict[str, Layout], files: list[Traces]) -> Parts:
    return {
        name: (files[layouts[name].files[rows[0]]], layouts[name].indices[rows])
        for name, rows in shot.items()
    }


def _spread(
    name: str, shot: dict[str, NDArray], parts: Parts, layouts: dict[str, Layout]
) -> Spread:
    """The component of a shot that has the most traces, at its positions in three dimensions."""
    component = max(shot, key=lambda component: len(shot[component]))
    layout, rows = layouts[component], shot[component]
    return Spread(
        name, component, *parts[component], layout.sources[rows[0]], layout.receivers[rows]
    )


def _check_positions(layout: Layout, files: list[Traces]) -> None:
    fix = (
        "Pass station tables as sources= and receivers=, a geometry= table, or headers= if they "
        "lie in other bytes."
    )
    points = np.hstack([layout.sources, layout.receivers])
    if np.isnan(points).any():
        path = files[layout.files[np.isnan(points).any(axis=1).argmax()]].path
        raise FileError(f"{path} gives no source and receiver positions as lengths. {fix}")
    traces = files[layout.files[0]]
    if not points.any() and traces.ndim is None:
        message = f"Every source and receiver position in {traces.path} is zero. {fix}"
        if len(points) > 1:
            raise FileError(message)
        warnings.warn(message, FileWarning, stacklevel=4)
    # Stacked data often carry map coordinates in one pair of fields and nothing in the other.
    near, far = sorted(np.abs(points[:, k : k + 2]).max() for k in (0, 3))
    if near == 0 and far > 1e5 and traces.ndim is None:
        raise FileError(f"{traces.path} has map positions for one end of each trace only. {fix}")


def _match(
    layouts: dict[str, Layout], files: list[Traces], mapped: bool, *, placed: bool
) -> list[dict[str, NDArray]]:
    """For each shot, the rows of each component's layout.

    Components must agree on their sources, if those are `placed` already.
    """
    groups = {name: _group(layout) for name, layout in layouts.items()}
    if any(traces.components is not None for traces in files) and not mapped:
        # symfwi's own files number their shots, and a shot need not record every component.
        shots: dict[tuple, dict[str, NDArray]] = {}
        for name, layout in layouts.items():
            for rows in groups[name]:
                key = (layout.files[rows[0]], layout.records[rows[0]], *layout.sources[rows[0]])
                shots.setdefault(key, {})[name] = rows
        return [shots[key] for key in sorted(shots)]
    places = {k: layouts[k].sources[[rows[0] for rows in v]] for k, v in groups.items()}
    (first, expected), *others = places.items()
    for name, found in others:
        if found.shape != expected.shape or (placed and np.abs(found - expected).max() > 1e-2):
            raise FileError(
                f"The {len(found)} shots of {name!r} do not have the sources of the "
                f"{len(expected)} shots of {first!r}. List the same shots in the same order."
            )
    return [dict(zip(groups, rows)) for rows in zip(*groups.values())]


def _group(layout: Layout) -> list[NDArray]:
    keys = np.column_stack([layout.files, layout.records, np.nan_to_num(layout.sources)])
    order = np.lexsort([layout.channels, *keys.T[::-1]])
    shots = np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1)
    return sorted(shots, key=lambda rows: (*keys[rows[0], :2], rows.min()))


def _project(layouts: list[Layout], ndim: int, line: ArrayLike | None) -> list[str]:
    """Reduce every position to `ndim` coordinates."""
    if ndim == 3:
        if line is not None:
            raise OptionError("line= projects positions into 1D or 2D. Leave it out with ndim=3.")
        return []
    parts = [points for layout in layouts for points in (layout.sources, layout.receivers)]
    points = np.concatenate(parts)
    along, note = along_line(points[:, :2], line)
    if ndim == 1 and np.ptp(points[:, 2]):
        message = (
            "The positions differ in z, which ndim=1 drops. Pass ndim=2, or a geometry= table."
        )
        warnings.warn(message, FileWarning, stacklevel=4)
    reduced = np.column_stack([along, points[:, 2]])[:, :ndim]
    pieces = iter(np.split(reduced, np.cumsum(list(map(len, parts)))))
    for layout in layouts:
        layout.sources, layout.receivers = next(pieces), next(pieces)
    return [note] if note else []


def _names(labels: Sequence[tuple[Path, float]]) -> list[str]:
    """A file's name, with the record number if it has several shots, and a count if need be."""
    shots = Counter(path for path, _ in labels)
    names = [f"{p.name}:{record:.12g}" if shots[p] > 1 else p.name for p, record in labels]
    counts = Counter(names)
    return [f"{name}#{index}" if counts[name] > 1 else name for index, name in enumerate(names)]
