"""Sort the traces of one or many files into shots."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.errors import FileError, FileWarning, OptionError, choices
from symfwi.io.alignment import load_shot, time_axis
from symfwi.io.files import PathLike
from symfwi.io.formats import read_traces
from symfwi.io.geometry import Geometry, Layout, along_line, apply_geometry, read_geometry
from symfwi.io.records import Records
from symfwi.io.traces import AUXILIARY, Traces

Files = PathLike | Traces | Iterable[PathLike | Traces]


def read_records(
    paths: Files | Mapping[str, Files],
    *,
    ndim: int | None = None,
    component: str | None = None,
    geometry: Geometry | None = None,
    line: ArrayLike | None = None,
    code: int | Mapping[str, int] | None = None,
    **options: Any,
) -> Records:
    """Open files of traces as shots. Only their headers are read now.

    The traces of a file that share a record number and a source position form a shot. Shots come
    in the order of the files, then of their record numbers; receivers in the order of channels.

    Args:
        paths: A file, a pattern such as "shots/*.sgy", `Traces`, a list of these, or a mapping
            from component names to any of them.
        ndim: The number of space dimensions: 2, unless a file of symfwi's own says otherwise.
        component: The name of what was recorded: "p", unless a file of symfwi's own names its
            components. There it picks one of them.
        geometry: A table, or columns by name, whose positions replace those of the headers.
        line: Two map points `[(x0, y0), (x1, y1)]`. In 1D and 2D, x becomes the distance from the
            first towards the second. By default a line is fitted if y varies.
        code: The SEG-Y identification code of the traces to take, for all components or for each.
        options: Passed to `read_traces`.
    """
    if ndim not in (None, 1, 2, 3):
        raise OptionError(f"ndim={ndim!r} must be 1, 2 or 3.")
    files, layouts = _open(paths, component, code, options)
    stated = {traces.ndim for traces in files if traces.ndim}
    ndim = ndim or max(stated, default=2)
    dt, nt, notes = time_axis(files)
    if geometry is not None:
        label, columns = read_geometry(geometry)
        for layout in layouts.values():
            apply_geometry(layout, label, columns)
        notes.append(f"{label} gave {', '.join(columns)}.")
    for layout in layouts.values():
        _check_positions(layout, files)
    # Projection may merge distinct sources, so shots are found first.
    shots = _match(layouts, files, isinstance(paths, Mapping))
    notes += _project(list(layouts.values()), ndim, line)
    loaders, sources, receivers, labels = [], [], [], []
    for shot in shots:
        parts = {k: (files[layouts[k].files[v[0]]], layouts[k].indices[v]) for k, v in shot.items()}
        name, rows = next(iter(shot.items()))
        loaders.append(partial(load_shot, parts, nt))
        sources.append(layouts[name].sources[rows[0]])
        receivers.append({k: layouts[k].receivers[v] for k, v in shot.items()})
        labels.append((parts[name][0].path, layouts[name].records[rows[0]]))
    notes[:0] = dict.fromkeys(note for traces in files for note in traces.notes)
    return Records(
        loaders,
        dt=dt,
        nt=nt,
        names=_names(labels),
        sources=np.array(sources),
        receivers=receivers,
        notes=notes,
    )


def _open(
    paths: Files | Mapping[str, Files],
    component: str | None,
    code: int | Mapping[str, int] | None,
    options: dict[str, Any],
) -> tuple[list[Traces], dict[str, Layout]]:
    """Every file, and the traces of each component in them."""
    if isinstance(paths, Mapping) and (component is not None or not paths):
        raise OptionError("A mapping names the components itself: fill it, and omit component=.")
    files: list[Traces] = []
    chosen: dict[str, list[tuple[int, NDArray]]] = {}
    for wanted, group in paths.items() if isinstance(paths, Mapping) else [(component, paths)]:
        for item in _expand(group):
            traces = item if isinstance(item, Traces) else read_traces(item, **options)
            own = [] if traces.components is None else list(dict.fromkeys(traces.components))
            if own and wanted and wanted not in own:
                raise FileError(
                    f"{traces.path} has no component {wanted!r}. {choices(wanted, own)}"
                )
            for name in [wanted] if wanted else list(map(str, own)) or ["p"]:
                rows = _live(traces, code.get(name) if isinstance(code, Mapping) else code)
                rows &= traces.components == name if own else True
                chosen.setdefault(name, []).append((len(files), np.flatnonzero(rows)))
            files.append(traces)
    layouts = {}
    for name, parts in chosen.items():
        columns = []
        for number, rows in parts:
            traces, blank = files[number], np.full((len(rows), 3), np.nan)
            ends = [blank if at is None else at[rows] for at in (traces.sources, traces.receivers)]
            numbers = traces.records[rows], traces.channels[rows]
            columns.append([np.full(len(rows), number), rows, *numbers, *ends])
        layouts[name] = Layout(*map(np.concatenate, zip(*columns)))
    return files, layouts


def _expand(group: Files) -> list[PathLike | Traces]:
    """Files one by one. A pattern's matches come in natural order: 9.dat before 10.dat."""
    items = [group] if isinstance(group, str | os.PathLike | Traces) else list(group)
    found: list[PathLike | Traces] = []
    for item in items:
        if isinstance(item, Traces) or os.path.exists(item) or not re.search(r"[*?[]", str(item)):
            found.append(item)
        elif matches := glob.glob(os.path.expanduser(item)):
            found += sorted(matches, key=lambda m: re.sub(r"\d+", lambda n: n[0].zfill(20), m))
        else:
            raise FileError(f"No file matches {item}. Check the pattern and the folder.")
    if not found:
        raise FileError("The list of files is empty. Name at least one.")
    return found


def _live(traces: Traces, code: int | None) -> NDArray:
    """Which traces record the wavefield, with one kind of sensor."""
    rows = ~np.isin(traces.codes, AUXILIARY) if code is None else traces.codes == code
    kinds = np.unique(traces.codes[rows])
    if not rows.any() or np.isin(kinds, range(11, 18)).sum() > 1:
        raise FileError(
            f"{traces.path} has traces with the identification codes "
            f"{', '.join(map(str, np.unique(traces.codes)))}. Choose one kind with code=."
        )
    return rows


def _check_positions(layout: Layout, files: list[Traces]) -> None:
    fix = "Pass a geometry= table, or headers= if they lie in other bytes."
    points = np.hstack([layout.sources, layout.receivers])
    if np.isnan(points).any():
        path = files[layout.files[np.isnan(points).any(axis=1).argmax()]].path
        raise FileError(f"{path} gives no source and receiver positions as lengths. {fix}")
    traces = files[layout.files[0]]
    if not points.any() and traces.ndim is None:
        message = f"Every source and receiver position in {traces.path} is zero. {fix}"
        if len(points) > 1:
            raise FileError(message)
        warnings.warn(message, FileWarning, stacklevel=3)
    # Stacked data often carry map coordinates in one pair of fields and nothing in the other.
    near, far = sorted(np.abs(points[:, k : k + 2]).max() for k in (0, 3))
    if near == 0 and far > 1e5 and traces.ndim is None:
        raise FileError(f"{traces.path} has map positions for one end of each trace only. {fix}")


def _match(
    layouts: dict[str, Layout], files: list[Traces], mapped: bool
) -> list[dict[str, NDArray]]:
    """For each shot, the rows of each component's layout."""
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
        if found.shape != expected.shape or np.abs(found - expected).max() > 1e-2:
            raise FileError(
                f"The {len(found)} shots of {name!r} do not have the sources of the "
                f"{len(expected)} shots of {first!r}. List the same shots in the same order."
            )
    return [dict(zip(groups, rows)) for rows in zip(*groups.values())]


def _group(layout: Layout) -> list[NDArray]:
    keys = np.column_stack([layout.files, layout.records, layout.sources])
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
        warnings.warn(message, FileWarning, stacklevel=3)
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
