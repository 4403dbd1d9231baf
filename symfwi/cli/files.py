"""`symfwi info` and `symfwi plot`: any file, or the folder of an inversion."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from symfwi import io
from symfwi.data.model import Model
from symfwi.errors import FileError, OptionError
from symfwi.io.summary import opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The most traces in one picture.
_MOST = 2000


def describe(path: Path, options: dict[str, Any]) -> str:
    if not path.is_dir():
        return io.describe(path, **options)
    from symfwi.inversion.restart.folder import load_result

    result = load_result(path)
    last = result.history[-1]
    return (
        f"{path}: an inversion with {len(result.stages)} finished stage(s)\n"
        f"  last saved: stage {last.stage + 1}, iteration {last.iteration}, misfit "
        f"{last.misfit:.6g}, after {last.seconds:.0f} s\n  {result.model!r}"
    )


def draw(path: Path, options: dict[str, Any], record: int | None, balance: bool) -> Figure:
    from symfwi import plot
    from symfwi.plot import files

    found: Any = None if path.is_dir() else opened(path, **options)
    if isinstance(found, io.Traces):
        rows = np.arange(len(found)) if record is None else np.flatnonzero(found.records == record)
        if not len(rows):
            numbers = f"{found.records.min()} to {found.records.max()}"
            raise OptionError(f"{path} has no record {record}. Its records run from {numbers}.")
        if len(rows) > _MOST:
            print(f"Drawing the first {_MOST} of {len(rows)} traces; --record N picks one record.")
        return files.traces(found, rows[:_MOST], balance=balance)
    if record is not None or balance:
        raise OptionError(f"--record and --balance go with traces, and {path} holds none.")
    if found is None:
        from symfwi.inversion.restart.folder import load_result

        result = load_result(path)
        names = [name for name, array in result.model.items() if array.ndim] or None
        return plot.comparison({"latest": result.model}, names, history=result.history)
    if isinstance(found, io.Grid):
        if not found.values.ndim:
            raise FileError(
                f"{path} holds a single number, {found.values}. There is nothing to draw."
            )
        return files.grid(found)
    if isinstance(found, Model):
        return plot.model(found)
    return files.picks(found) if isinstance(found, io.Picks) else files.table(found)
