"""Read picks, and warn of times that no wave can have."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from symfwi.io.files import PathLike, check_stated, existing, warn
from symfwi.io.picks.picks import Picks
from symfwi.io.picks.sgt import has_counts, read_sgt
from symfwi.io.picks.table import read_pick_table
from symfwi.io.text.decoding import read_numeric_text

# In m/s. No first arrival is slower, and all are if milliseconds are taken for seconds.
_SLOWEST = 10.0


def read_picks(path: PathLike, *, decimal: str | None = None) -> Picks:
    r"""Read the .sgt format of pyGIMLi and Refrapy, or a table with a row for each pick.

    Columns are taken by their names and converted from their units. Invalid picks are left out.

    Args:
        path: The file.
        decimal: The decimal mark, "." or ",". By default it is recognised.

    Returns:
        `Picks`, in metres and seconds.

    Example:
        >>> _ = Path("picks.csv").write_text("source_x,receiver_x,time (ms)\n0,10,25\n0,20,40\n")
        >>> fw.io.read_picks("picks.csv").times
        array([0.025, 0.04 ])
    """
    file = existing(path)
    check_stated("decimal", decimal, ".,")
    text = read_numeric_text(file)
    if file.suffix.lower() == ".sgt" or has_counts(text):
        picks = read_sgt(file, text, decimal)
        _check_times(file, picks, "t/ms", "err/ms or err/%")
    else:
        picks = read_pick_table(file, text, decimal)
        _check_times(file, picks, "time (ms)", "error (ms)")
    return picks


def _check_times(path: Path, picks: Picks, time_title: str, error_title: str) -> None:
    """The titles show how the file's format states a unit."""
    apart = picks.select(picks.offsets > 0)
    early = (apart.times <= 0).sum()
    if early:
        warn(f"{path}: {early} picks have no positive time. Remove them, or mark them as invalid.")
    elif len(apart.times) and (fastest := (apart.offsets / apart.times).max()) < _SLOWEST:
        warn(
            f"{path}: no pick is faster than {fastest:.2g} m/s. If the times are in milliseconds, "
            f"name their column {time_title}."
        )
    if picks.errors is not None and np.median(picks.errors) > picks.times.max() > 0:
        warn(f"{path}: its errors exceed its times. Give their unit, as in {error_title}.")
