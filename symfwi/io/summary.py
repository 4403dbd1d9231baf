"""Say what any file holds."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.data.model import Model
from symfwi.errors import FileError, FileWarning
from symfwi.io import hdf5
from symfwi.io.files import PathLike, beside, existing
from symfwi.io.models.formats.own import open_model
from symfwi.io.models.grid import Grid
from symfwi.io.models.reading import read_grid
from symfwi.io.picks.picks import Picks
from symfwi.io.picks.reading import read_picks
from symfwi.io.recognition.identify import identify
from symfwi.io.recognition.registry import (
    GRID_READERS,
    TRACE_READERS,
    Format,
    call,
    given_options,
    options_of,
)
from symfwi.io.shots.doubts import find_doubts
from symfwi.io.shots.gathering import read_unchecked
from symfwi.io.text.tables import Table, read_table
from symfwi.io.traces.base import Traces
from symfwi.io.traces.codes import AUXILIARY, DEAD
from symfwi.io.traces.reading import read_traces
from symfwi.io.wording import extent, report, span

# A text file with more columns than this is described as a grid.
_WIDEST_TABLE = 12


def describe(path: PathLike, **options: Any) -> str:
    """What a file holds and how it was read, in a few lines.

    Shots are held against their time zero and source positions, as `read_records` does.

    The options are those of `read_traces`, `read_grid` or `read_table`. One that only a grid has,
    such as `shape`, makes a SEG-Y or text file count as a grid.

    Args:
        path: The file.
        options: How to read it, where the file does not say.

    Returns:
        The description.

    Example:
        >>> "52 traces" in fw.io.describe("shots.sgy")
        True
    """
    file = existing(path)
    try:
        content = opened(file, **options)
    except FileError as problem:
        # A file that is sound, but needs an option to be read, is still worth a description.
        given = {name for name, value in options.items() if value is not None}
        format = options.get("format") or identify(file)
        if given - {"format"} or not (format == "raw" or "dataset=" in str(problem)):
            raise
        return report(f"{file}: {format}, {file.stat().st_size} bytes", [str(problem)])
    if isinstance(content, Picks):
        facts = [f"{len(content.points)} points: {extent(content.points)}, with z = -elevation"]
        facts.append(
            f"{len(content.times)} picks from {len(np.unique(content.sources, axis=0))} shots"
        )
        return report(f"{file}: travel times (sgt)", facts)
    if isinstance(content, Table):
        facts = [f"column {name}: {span(values)}" for name, values in content.items()]
        return report(f"{file}: a table of {len(content.array)} rows", [*facts, *content.notes])
    if isinstance(content, Traces):
        return report(content.describe(), _doubts(content, options.get("delay")))
    return _model(file, content) if isinstance(content, Model) else content.describe()


def opened(path: PathLike, **options: Any) -> Traces | Grid | Model | Picks | Table:
    """What the reader that suits a file and some options makes of it."""
    file = existing(path)
    stated_format = options.pop("format", None)
    format = stated_format or identify(file)
    given = {name: value for name, value in options.items() if value is not None}
    trace_options = _options(read_traces, TRACE_READERS.get(format))
    grid_options = _options(read_grid, GRID_READERS.get(format))
    is_grid = given.keys() <= grid_options and not given.keys() <= trace_options
    if format in TRACE_READERS and not is_grid:
        given = given_options(given, trace_options, file, format)
        return read_traces(file, format=format, **given)
    if format == "sgt":
        return call(read_picks, file, format, given)
    if format == "symfwi-model" and not given:
        return open_model(file)
    if format == "text" and file.suffix.lower() == ".hd":
        radar_file = beside(file, ".dt1")
        if radar_file:
            return opened(radar_file, format=stated_format, **given)
    if format == "text" and given.keys() <= options_of(read_table):
        table = read_table(file, **given)
        if len(table) <= _WIDEST_TABLE:
            return table
    return read_grid(file, format=stated_format, **given_options(given, grid_options, file, format))


def _options(read: Callable[..., Any], format: Format | None) -> set[str]:
    """The options of a public function, with those that it passes on to a format."""
    return options_of(read) | options_of(format.open) if format else options_of(read)


def _doubts(traces: Traces, delay: float | None) -> list[str]:
    """What the commonest kind of trace says against the headers, if the file holds shots."""
    live = traces.codes[~np.isin(traces.codes, (*DEAD, *AUXILIARY))]
    if traces.sources is None or not len(live):
        return []
    # A stack or a radar profile has a source for every trace, and nothing to compare.
    shots = np.unique(traces.records + 1j * traces.sources.sum(axis=1))
    if 2 * len(shots) > len(traces):
        return []
    codes, counts = np.unique(live, return_counts=True)
    try:
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            commonest = int(codes[counts.argmax()])
            _, spreads = read_unchecked(traces, ndim=3, code=commonest)
    except FileError:
        # Without positions or an interval there are no shots, as the description shows.
        return []
    return [f"Warning: {doubt}" for doubt in find_doubts(spreads, delay=delay)]


def _model(path: Path, model: Model) -> str:
    facts = [f"shape {model.shape}, spacing {model.spacing} m, origin {model.origin} m"]
    facts += [f"{name}: {span(values)}" for name, values in model.items()]
    if model.elevation is not None:
        facts.append(f"elevation: {span(model.elevation)} m")
    facts.append(f"Format version {hdf5.VERSIONS['symfwi-model']}, in SI units.")
    return report(f"{path}: a model (symfwi-model)", facts)
