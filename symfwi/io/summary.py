"""Say what any file holds."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.errors import FileError
from symfwi.io import hdf5
from symfwi.io.files import PathLike, beside, existing
from symfwi.io.formats import TRACE_FORMATS, call, identify, read_traces
from symfwi.io.grids import read_grid
from symfwi.io.own_model import open_model
from symfwi.io.picks import read_picks
from symfwi.io.tables import read_table
from symfwi.io.traces import extent, report, span

# A text file with more columns than this is described as a grid.
_WIDEST_TABLE = 12


def describe(path: PathLike, **options: Any) -> str:
    """What a file holds and how it was read, in a few lines.

    The options are those of `read_traces`, `read_grid` or `read_table`. One that only a grid has,
    such as `shape`, makes a SEG-Y or text file count as a grid.
    """
    file = existing(path)
    options = {name: value for name, value in options.items() if value is not None}
    format = options.get("format") or identify(file)
    own = options.keys() - {"format"}

    def suits(reader: Any) -> bool:
        return options.keys() <= {"format", *inspect.signature(reader).parameters}

    if format in TRACE_FORMATS and (suits(read_traces) or not suits(read_grid)):
        return call(read_traces, file, format, options).describe()
    if format == "sgt":
        picks = call(read_picks, file, format, {name: options[name] for name in own})
        facts = [f"{len(picks.points)} points: {extent(picks.points)}, with z = -elevation"]
        facts.append(f"{len(picks.times)} picks from {len(np.unique(picks.sources, axis=0))} shots")
        return report(f"{file}: travel times (sgt)", facts)
    if format == "symfwi-model" and not own:
        return _model(file)
    if format == "text" and file.suffix.lower() == ".hd" and (data := beside(file, ".dt1")):
        return describe(data, **options)
    if format == "text" and suits(read_table):
        table = read_table(file, **{name: options[name] for name in own})
        if len(table) <= _WIDEST_TABLE:
            facts = [f"column {name}: {span(values)}" for name, values in table.items()]
            return report(f"{file}: a table of {len(table.array)} rows", [*facts, *table.notes])
    try:
        return call(read_grid, file, format, options).describe()
    except FileError as problem:
        # A file that is sound, but needs an option to be read, is still worth a description.
        if own or not (format == "raw" or "dataset=" in str(problem)):
            raise
        return report(f"{file}: {format}, {file.stat().st_size} bytes", [str(problem)])


def _model(path: Path) -> str:
    model = open_model(path)
    facts = [f"shape {model.shape}, spacing {model.spacing} m, origin {model.origin} m"]
    facts += [f"{name}: {span(values)}" for name, values in model.items()]
    if model.elevation is not None:
        facts.append(f"elevation: {span(model.elevation)} m")
    facts.append(f"Format version {hdf5.VERSIONS['symfwi-model']}, in SI units.")
    return report(f"{path}: a model (symfwi-model)", facts)
