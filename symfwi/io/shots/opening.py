"""Open the files of a survey, and choose the traces of each component."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, FileWarning, OptionError, choices
from symfwi.io.files import PathLike
from symfwi.io.formats import read_traces
from symfwi.io.shots.geometry import Layout
from symfwi.io.traces.base import AUXILIARY, DEAD, Traces

Files = PathLike | Traces | Iterable[PathLike | Traces]

# The identification codes to which SEG-Y revision 2 gives a sensor and a direction of their own:
# pressure and motion from 11 to 17, and from 26 gravity, electric, magnetic and rotational ones.
_SENSORS = [*range(11, 18), *range(26, 42)]


def open_files(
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
        _check_one_kind([(files[number], rows) for number, rows in parts])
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
    """Which traces record the wavefield, or have the chosen code."""
    rows = ~np.isin(traces.codes, AUXILIARY) if code is None else traces.codes == code
    if not rows.any():
        raise FileError(f"{_having(traces.path, traces.codes)} Choose one kind with code=.")
    return rows


def _check_one_kind(parts: Sequence[tuple[Traces, NDArray]]) -> None:
    """The traces of a component must come from one kind of sensor, in all its files."""
    first = parts[0][0]
    kinds: set[int] = set()
    doubt = None
    for traces, rows in parts:
        # Zero stands for a code that was not filled in.
        own = {code or 1 for code in np.unique(traces.codes[rows]).tolist() if code not in DEAD}
        kinds |= own
        if len(kinds) < 2:
            continue
        place = (
            traces.path if own == kinds else f"{first.path}, with the files up to {traces.path},"
        )
        having = _having(place, np.array(list(kinds)))
        if len(kinds.intersection(_SENSORS)) > 1:
            raise FileError(f"{having} Choose one kind with code=, or list their files apart.")
        doubt = doubt or f"{having} They were taken as one component; code= chooses one kind."
    if doubt:
        warnings.warn(doubt, FileWarning, stacklevel=5)


def _having(place: object, codes: NDArray) -> str:
    listed = ", ".join(map(str, np.unique(codes)))
    return f"{place} has traces with the identification codes {listed}."
