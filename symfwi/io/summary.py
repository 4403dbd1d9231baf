"""Say what any file holds."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.data.model import Model
from symfwi.errors import FileError, FileWarning
from symfwi.io import hdf5
from symfwi.io.files import PathLike, beside, existing
from symfwi.io.formats import TRACE_FORMATS, call, identify, read_traces
from symfwi.io.grid import Grid
from symfwi.io.grids import read_grid
from symfwi.io.own_model import open_model
from symfwi.io.picks.sgt import Picks, read_picks
from symfwi.io.shots.doubts import find_doubts
from symfwi.io.shots.gathering import gather
from symfwi.io.text.tables import Table, read_table
from symfwi.io.traces.base import AUXILIARY, DEAD, Traces, extent, report, span

# A text file with more columns than this is described as a grid.
_WIDEST_TABLE = 12


def describe(path: PathLike, **options: Any) -> str:
    """What a file holds and how it was read, in a few lines.

    Shots are held against their time zero and source positions, as `read_records` does.

    The options are those of `read_traces`, `read_grid` or `read_table`. One that only a grid has,
    such as `shape`, makes a SEG-Y or text file count as a grid.
    """
    file = existing(path)
    try:
        found = opened(file, **options)
    except FileError as problem:
        # A file that is sound, but needs an option to be read, is still worth a description.
        given = {name for name, value in options.items() if value is not None}
        format = options.get("format") or identify(file)
        if given - {"format"} or not (format == "raw" or "dataset=" in str(problem)):
            raise
        return report(f"{file}: {format}, {file.stat().st_size} bytes", [str(problem)])
    if isinstance(found, Picks):
        facts = [f"{len(found.points)} points: {extent(found.points)}, with z = -elevation"]
        facts.append(f"{len(found.times)} picks from {len(np.unique(found.sources, axis=0))} shots")
        return report(f"{file}: travel times (sgt)", facts)
    if isinstance(found, Table):
        facts = [f"column {name}: {span(values)}" for name, values in found.items()]
        return report(f"{file}: a table of {len(found.array)} rows", [*facts, *found.notes])
    if isinstance(found, Traces):
        return report(found.describe(), _doubts(found, options.get("delay")))
    return _model(file, found) if isinstance(found, Model) else found.describe()


def opened(path: PathLike, **options: Any) -> Traces | Grid | Model | Picks | Table:
    """What the reader that suits a file and some options makes of it."""
    file = existing(path)
    options = {name: value for name, value in options.items() if value is not None}
    format = options.get("format") or identify(file)
    own = {name: value for name, value in options.items() if name != "format"}

    def suits(reader: Any) -> bool:
        return own.keys() <= inspect.signature(reader).parameters.keys()

    if format in TRACE_FORMATS and (suits(read_traces) or not suits(read_grid)):
        return call(read_traces, file, format, options)
    if format == "sgt":
        return call(read_picks, file, format, own)
    if format == "symfwi-model" and not own:
        return open_model(file)
    if format == "text" and file.suffix.lower() == ".hd" and (data := beside(file, ".dt1")):
        return opened(data, **options)
    if format == "text" and suits(read_table):
        table = read_table(file, **own)
        if len(table) <= _WIDEST_TABLE:
            return table
    return call(read_grid, file, format, options)


def _doubts(traces: Traces, delay: float | None) -> list[str]:
    """What the commonest kind of trace says against the headers, if the file holds shots."""
    live = traces.codes[~np.isin(traces.codes, (*DEAD, *AUXILIARY))]
    if traces.sources is None or not len(live):
        return []
    # A stack or a radar profile has a source for every trace, and nothing to compare.
    if 2 * len(np.unique(traces.records + 1j * traces.sources.sum(axis=1))) > len(traces):
        return []
    codes, counts = np.unique(live, return_counts=True)
    try:
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            _, spreads = gather(traces, ndim=3, code=int(codes[counts.argmax()]))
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
