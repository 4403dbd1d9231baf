"""Open the files of a survey, and choose the traces of each component."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, OptionError, choices
from symfwi.io.files import PathLike, warn
from symfwi.io.shots.geometry import TraceIndex
from symfwi.io.traces.base import Traces
from symfwi.io.traces.codes import AUXILIARY, DEAD, SENSORS
from symfwi.io.traces.reading import read_traces

Files = PathLike | Traces | Iterable[PathLike | Traces]


def open_files(
    paths: Files | Mapping[str, Files],
    component: str | None,
    code: int | Mapping[str, int] | None,
    options: dict[str, Any],
) -> tuple[list[Traces], dict[str, TraceIndex]]:
    """Every file, and the traces of each component in them."""
    if isinstance(paths, Mapping) and (component is not None or not paths):
        raise OptionError("A mapping names the components itself: fill it, and omit component=.")
    files: list[Traces] = []
    chosen: dict[str, list[tuple[int, NDArray]]] = {}
    groups: Mapping[Any, Files] = paths if isinstance(paths, Mapping) else {component: paths}
    for wanted, group in groups.items():
        for item in expand(group):
            traces = item if isinstance(item, Traces) else read_traces(item, **options)
            for name in _component_names(traces, wanted):
                taken = _live(traces, code.get(name) if isinstance(code, Mapping) else code)
                if traces.components is not None:
                    taken &= traces.components == name
                chosen.setdefault(name, []).append((len(files), np.flatnonzero(taken)))
            files.append(traces)
    return files, {name: _index(files, selections) for name, selections in chosen.items()}


def _component_names(traces: Traces, wanted: str | None) -> list[str]:
    """The components to take from a file: the one that is wanted, or else all that it names."""
    named = [] if traces.components is None else list(dict.fromkeys(traces.components))
    if not wanted:
        return [str(name) for name in named] or ["p"]
    if named and wanted not in named:
        raise FileError(f"{traces.path} has no component {wanted!r}. {choices(wanted, named)}")
    return [wanted]


def _index(files: list[Traces], selections: list[tuple[int, NDArray]]) -> TraceIndex:
    """The index of one component, from the numbers of its files and its traces in each."""
    chosen = [(files[number], rows) for number, rows in selections]
    _check_one_kind(chosen)
    return TraceIndex(
        files=np.concatenate([np.full(len(rows), number) for number, rows in selections]),
        indices=np.concatenate([rows for _, rows in chosen]),
        records=np.concatenate([traces.records[rows] for traces, rows in chosen]),
        channels=np.concatenate([traces.channels[rows] for traces, rows in chosen]),
        sources=np.concatenate([_positions(traces.sources, rows) for traces, rows in chosen]),
        receivers=np.concatenate([_positions(traces.receivers, rows) for traces, rows in chosen]),
    )


def _positions(points: NDArray | None, rows: NDArray) -> NDArray:
    return np.full((len(rows), 3), np.nan) if points is None else points[rows]


def expand(group: Files) -> list[PathLike | Traces]:
    """Files one by one. A pattern's matches come in natural order: 9.dat before 10.dat."""
    items = [group] if isinstance(group, str | os.PathLike | Traces) else list(group)
    files: list[PathLike | Traces] = []
    for item in items:
        if isinstance(item, Traces) or os.path.exists(item) or not re.search(r"[*?[]", str(item)):
            files.append(item)
        elif matches := glob.glob(os.path.expanduser(item)):
            files += sorted(matches, key=natural_order)
        else:
            raise FileError(f"No file matches {item}. Check the pattern and the folder.")
    if not files:
        raise FileError("The list of files is empty. Name at least one.")
    return files


def natural_order(name: str) -> str:
    """A key that sorts the numbers within names by their values."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _live(traces: Traces, code: int | None) -> NDArray:
    """Which traces record the wavefield, or have the chosen code."""
    rows = ~np.isin(traces.codes, AUXILIARY) if code is None else traces.codes == code
    if not rows.any():
        raise FileError(f"{_having(traces.path, traces.codes)} Choose one kind with code=.")
    return rows


def _check_one_kind(selections: Sequence[tuple[Traces, NDArray]]) -> None:
    """The traces of a component must come from one kind of sensor, in all its files."""
    first = selections[0][0]
    kinds: set[int] = set()
    doubt = None
    for traces, rows in selections:
        # Zero stands for a code that was not filled in.
        codes = {code or 1 for code in np.unique(traces.codes[rows]).tolist() if code not in DEAD}
        kinds |= codes
        if len(kinds) < 2:
            continue
        place = (
            traces.path if codes == kinds else f"{first.path}, with the files up to {traces.path},"
        )
        having = _having(place, np.array(list(kinds)))
        if len(kinds.intersection(SENSORS)) > 1:
            raise FileError(f"{having} Choose one kind with code=, or list their files apart.")
        doubt = doubt or f"{having} They were taken as one component; code= chooses one kind."
    if doubt:
        warn(doubt)


def _having(place: object, codes: NDArray) -> str:
    listed = ", ".join(map(str, np.unique(codes)))
    return f"{place} has traces with the identification codes {listed}."
