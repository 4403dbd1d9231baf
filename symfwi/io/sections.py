"""Read a grid from SEG-Y or SU, with a trace for each column.

The header fields of a depth section mean what its maker chose. So they never place the grid, but
they bring a warning where they contradict a row of even columns that begin at the origin.
"""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, FileWarning
from symfwi.io.formats import read_traces
from symfwi.io.grid import Stored
from symfwi.io.trace_headers import Places
from symfwi.io.traces.base import DEAD, Traces, span

# Further fields are read in the place of those that `Traces` has.
_WEIGHT: Places = {"record": (169, "int16"), "channel": (13, "int32")}
_STACKED: Places = {"record": 189, "channel": 193, "receiver_x": 181, "receiver_y": 185}
_SU_ORIGIN: Places = {"record": (185, "float32"), "channel": (193, "float32")}


def open_section(
    path: Path, *, format: str, byte_order: str | None = None, shape: tuple[int, ...] | None = None
) -> Stored:
    """The traces of a file as an array. `shape`, in the file's order, is what it will be cut to."""

    def opened(places: Places) -> Traces:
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
    found = Stored(traces.samples, [*notes, "Each trace is a column. The headers give no spacing."])
    if traces.records.any():
        found.doubt(
            f"its traces have the weighting factor N = {span(traces.records)}, which is not "
            "applied. If it is meant, multiply the values by 2^-N."
        )
    if dead := np.isin(traces.codes, DEAD).sum():
        found.doubt(f"{dead} of its traces are marked as dead. Check those columns, and fill them.")
    if np.ptp(traces.delays):
        found.doubt(
            f"its traces start at different depths: their delays are {span(1e3 * traces.delays)}. "
            "Shift them to one datum."
        )
    elif traces.delay:
        _doubt_origin(found, f"the delay {1e3 * traces.delay:g}")
    places = [traces.receivers, traces.sources]
    if format == "su":
        origin = opened(_SU_ORIGIN)
        if origin.records[0] or origin.channels[0]:
            _doubt_origin(found, f"f1 = {origin.records[0]:g} and f2 = {origin.channels[0]:g}")
    else:
        stacked = opened(_STACKED)
        places.insert(0, stacked.receivers)
        if _is_volume(found, stacked.records, stacked.channels, shape):
            return found
    varying = [at[:, :2] for at in places if at is not None and np.ptp(at[:, :2], axis=0).any()]
    if varying and len(shape or ()) < 3:
        _check_line(found, varying[0])
    return found


def _doubt_origin(found: Stored, stated: str) -> None:
    found.doubt(
        f"its headers have {stated}, which may place the first sample, but the grid starts at 0. "
        "Give origin= and spacing= to read_grid.",
        "origin",
    )


def _is_volume(
    found: Stored, inlines: NDArray, crosslines: NDArray, shape: tuple[int, ...] | None
) -> bool:
    """Whether the line numbers form a lattice. If so, it must be the one that `shape` states."""
    counts = [len(np.unique(numbers)) for numbers in (inlines, crosslines)]
    if min(counts) < 2 or counts[0] * counts[1] != len(inlines):
        return False
    slow, fast = counts if inlines[0] == inlines[1] else counts[::-1]
    lattice = (slow, fast, found.values.shape[1])
    if shape != lattice:
        found.doubt(
            f"its line numbers make it a volume of {slow} lines with {fast} traces each. Give "
            f"shape={lattice} to read_grid, or its first two swapped with order='yxz'."
        )
    return True


def _check_line(found: Stored, places: NDArray) -> None:
    """Hold the traces' (x, y) against even steps. Coordinates are rounded, so the test is loose."""
    steps = np.diff(places, axis=0)
    lengths = np.hypot(*steps.T)
    usual = np.median(lengths)
    # Rounded to whole units, steps of 1.25 are 1, 1, 1 and 2.
    whole = not (places % 1).any()
    uneven = np.abs(lengths - usual) > max(0.5 * usual, 1.5 * whole)
    turns = (steps[1:] * steps[:-1]).sum(axis=1) < 0
    if uneven.any() or turns.any():
        trace = 1 + uneven.argmax() if uneven.any() else 2 + turns.argmax()
        found.doubt(
            f"its traces are not evenly spaced along a line, from trace {trace} (counted from 0). "
            "Sort them and fill the gaps, or give shape= if they form a volume."
        )
    elif not steps[:, 1].any() and steps[:, 0].sum() < 0:
        found.doubt(
            "its traces run towards smaller x, but the first is the grid's first column. If that "
            "is right, say so with order='xz'; if not, flip the values.",
            "order",
        )
    else:
        found.notes.append(
            f"The headers put the first trace at x = {places[0, 0]:g} m, and the traces "
            f"{lengths.mean():.4g} m apart."
        )
