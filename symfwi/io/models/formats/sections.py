"""Read a grid from SEG-Y or SU, with a trace for each column.

The header fields of a depth section mean what its maker chose. So they never place the grid, but
they bring a warning where they contradict a row of even columns that begin at the origin.
"""

from __future__ import annotations

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, FileWarning
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import grid_format
from symfwi.io.traces.base import Traces
from symfwi.io.traces.codes import DEAD
from symfwi.io.traces.reading import read_traces
from symfwi.io.traces.segy.fields import FieldPlaces
from symfwi.io.wording import span

# Further fields are read in the place of those that `Traces` has.
_WEIGHT: FieldPlaces = {"record": (169, "int16"), "channel": (13, "int32")}
_STACKED: FieldPlaces = {"record": 189, "channel": 193, "receiver_x": 181, "receiver_y": 185}
_SU_ORIGIN: FieldPlaces = {"record": (185, "float32"), "channel": (193, "float32")}


def open_section(
    format: str, path: Path, *, byte_order: str | None = None, shape: tuple[int, ...] | None = None
) -> StoredGrid:
    """The traces of a file as an array. `shape`, in the file's order, is what it will be cut to."""

    def opened(places: FieldPlaces) -> Traces:
        # What is doubtful about a shot's traces, such as their timing, does not bear on a grid.
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            headers = {"dt": None, **places}
            return read_traces(path, format=format, byte_order=byte_order, headers=headers)

    traces = opened(_WEIGHT)
    if np.ptp(traces.lengths):
        raise FileError(
            f"{path} has traces of {span(traces.lengths)} samples, so it is no grid. Export them "
            "with one length."
        )
    notes = [note for note in traces.notes if note.startswith(("SEG-Y", "Samples"))]
    stored = StoredGrid(
        traces.samples, [*notes, "Each trace is a column. The headers give no spacing."]
    )
    _check_columns(stored, traces)
    places = [traces.receivers, traces.sources]
    if format == "su":
        origin = opened(_SU_ORIGIN)
        if origin.records[0] or origin.channels[0]:
            _doubt_origin(stored, f"f1 = {origin.records[0]:g} and f2 = {origin.channels[0]:g}")
    else:
        stacked = opened(_STACKED)
        places.insert(0, stacked.receivers)
        if _is_volume(stored, stacked.records, stacked.channels, shape):
            return stored
    if len(shape or ()) < 3:
        for points in places:
            if points is not None and np.ptp(points[:, :2], axis=0).any():
                _check_line(stored, points[:, :2])
                break
    return stored


# These files are recognised as traces.
grid_format("segy")(partial(open_section, "segy"))
grid_format("su")(partial(open_section, "su"))


def _check_columns(stored: StoredGrid, traces: Traces) -> None:
    """Doubt traces that are scaled, dead or shifted. Their `records` hold the weighting factor."""
    if traces.records.any():
        stored.doubt(
            f"its traces have the weighting factor N = {span(traces.records)}, which is not "
            "applied. If it is meant, multiply the values by 2^-N."
        )
    if dead := np.isin(traces.codes, DEAD).sum():
        stored.doubt(
            f"{dead} of its traces are marked as dead. Check those columns, and fill them."
        )
    if np.ptp(traces.delays):
        stored.doubt(
            f"its traces start at different depths: their delays are {span(1e3 * traces.delays)}. "
            "Shift them to one datum."
        )
    elif traces.delay:
        _doubt_origin(stored, f"the delay {1e3 * traces.delay:g}")


def _doubt_origin(stored: StoredGrid, stated: str) -> None:
    stored.doubt(
        f"its headers have {stated}, which may place the first sample, but the grid starts at 0. "
        "Give origin= and spacing= to read_grid.",
        "origin",
    )


def _is_volume(
    stored: StoredGrid, inlines: NDArray, crosslines: NDArray, shape: tuple[int, ...] | None
) -> bool:
    """Whether the line numbers form a lattice. If so, it must be the one that `shape` states."""
    counts = [len(np.unique(numbers)) for numbers in (inlines, crosslines)]
    if min(counts) < 2 or counts[0] * counts[1] != len(inlines):
        return False
    slow, fast = counts if inlines[0] == inlines[1] else counts[::-1]
    lattice = (slow, fast, stored.values.shape[1])
    if shape != lattice:
        stored.doubt(
            f"its line numbers make it a volume of {slow} lines with {fast} traces each. Give "
            f"shape={lattice} to read_grid, or its first two swapped with order='yxz'."
        )
    return True


def _check_line(stored: StoredGrid, places: NDArray) -> None:
    """Hold the traces' (x, y) against even steps. Coordinates are rounded, so the test is loose."""
    steps = np.diff(places, axis=0)
    lengths = np.hypot(*steps.T)
    usual = np.median(lengths)
    # Rounded to whole units, steps of 1.25 are 1, 1, 1 and 2.
    rounding = 0.0 if (places % 1).any() else 1.5
    uneven = np.abs(lengths - usual) > max(0.5 * usual, rounding)
    turns = (steps[1:] * steps[:-1]).sum(axis=1) < 0
    if uneven.any() or turns.any():
        trace = 1 + uneven.argmax() if uneven.any() else 2 + turns.argmax()
        stored.doubt(
            f"its traces are not evenly spaced along a line, from trace {trace} (counted from 0). "
            "Sort them and fill the gaps, or give shape= if they form a volume."
        )
    elif not steps[:, 1].any() and steps[:, 0].sum() < 0:
        stored.doubt(
            "its traces run towards smaller x, but the first is the grid's first column. If that "
            "is right, say so with order='xz'; if not, flip the values.",
            "order",
        )
    else:
        stored.notes.append(
            f"The headers put the first trace at x = {places[0, 0]:g} m, and the traces "
            f"{lengths.mean():.4g} m apart."
        )
