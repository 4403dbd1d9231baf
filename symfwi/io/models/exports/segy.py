"""One parameter as a SEG-Y depth section, with a trace for each column."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from symfwi.data.model import Model
from symfwi.data.units import unit_of
from symfwi.errors import FileError
from symfwi.io.traces.segy.writer import SHORT, divisor


def write_section(path: Path, model: Model) -> None:
    """Write a model of one parameter. The textual header states its grid exactly."""
    import segyio

    if len(model) != 1:
        raise FileError(
            f"SEG-Y holds one parameter, but the model has {', '.join(model)}. Pass parameter= and "
            "write a file for each, or write a .nc file."
        )
    (name,) = model
    depths = model.shape[-1]
    if model.ndim == 1 or depths > SHORT:
        raise FileError(f"SEG-Y holds 2D and 3D grids of up to {SHORT} rows. Write a .nc file.")
    with np.errstate(over="ignore"):
        columns = np.broadcast_to(model[name], model.shape).reshape(-1, depths).astype("f4")
    if not np.isfinite(columns).all():
        raise FileError(f"{name} is too large for SEG-Y's single precision. Write a .nc file.")
    # A 2D model is one row of columns, at y = 0.
    along_x, along_y, *_ = *model.coordinates[:-1], np.zeros(1)
    scale = divisor(np.concatenate([along_x, along_y]))
    interval, interval_unit = _interval(model.spacing[-1])

    spec = segyio.spec()
    spec.format = 5
    spec.samples = np.arange(depths)
    spec.tracecount = len(columns)
    lines = {
        1: f"A depth section written by symfwi: {name!a} {unit_of(name).replace('³', '3')!a}",
        2: "A trace for each column, with y running fastest. Depth z points down.",
        3: f"Cells: {model.shape}",
        4: f"Spacing in metres: {', '.join(f'{step:.12g}' for step in model.spacing)}",
        5: f"Origin in metres: {', '.join(f'{start:.12g}' for start in model.origin)}",
        6: f"The sample interval is the spacing in depth, in {interval_unit}.",
        7: "x, y in bytes 181-188, scalar in 71-72. Their indices from 1 in 189, 193.",
        39: "SEG Y REV1",
        40: "END TEXTUAL HEADER",
    }
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.create_text_header({row: text[:76] for row, text in lines.items()})
        file.bin.update(hdt=interval, dto=interval, ntrpr=1, nart=0, tsort=4, mfeet=1)
        file.bin.update(rev=1, trflag=1)
        for row, (i, j) in enumerate(np.ndindex(len(along_x), len(along_y))):
            header = {1: row + 1, 5: row + 1, 21: row + 1, 29: 1, 71: -scale, 89: 1}
            header |= {115: depths, 117: interval, 189: i + 1, 193: j + 1}
            header |= {181: round(along_x[i] * scale), 185: round(along_y[j] * scale)}
            file.header[row] = header
            file.trace[row] = columns[row]


def _interval(spacing: float) -> tuple[int, str]:
    """The spacing for the field of two bytes, which by custom holds millimetres if they fit."""
    if 1e3 * spacing <= SHORT:
        return max(round(1e3 * spacing), 1), "whole millimetres"
    return min(round(spacing), SHORT), "whole metres"
