"""Picks in a table, with a row for each."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io.picks.picks import Picks
from symfwi.io.picks.writing import KIND, VERSION
from symfwi.io.text.positions import ENDS, known_columns, of_end, replace_coordinates
from symfwi.io.text.tables import Table, parse_table

_TIMES = "time|times|t|tt|travel_?time|pick"
_ERRORS = "error|errors|err|std"


def read_pick_table(file: Path, text: str, decimal: str | None) -> Picks:
    """Positions under the names of a geometry table, a time, and perhaps an error."""
    version = re.search(rf"{KIND} version (\d+)", text[:200])
    if version and int(version[1]) > VERSION:
        raise FileError(f"{file} is of version {version[1]}, from a newer symfwi. Update this one.")
    table = parse_table(file, list(enumerate(text.split("\n"), 1)), decimal=decimal)
    times = _column(file, table, _TIMES)
    columns = {} if times is None else known_columns(str(file), table)
    if times is None or not {"source_x", "receiver_x"} <= columns.keys():
        raise FileError(
            f"{file} has the columns {', '.join(table)}, but picks need a header line that names "
            "source_x, receiver_x and time. Heights or depths, y and an error are optional."
        )
    sources, receivers = (
        replace_coordinates(np.zeros((len(times), 3)), of_end(str(file), columns, end))
        for end in ENDS
    )
    if not (sources[:, 1].any() or receivers[:, 1].any()):
        sources, receivers = sources[:, ::2], receivers[:, ::2]
    errors = _column(file, table, _ERRORS)
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    # A column of zeros stands for errors that were never estimated.
    stated = errors is not None and errors.any()
    picks = Picks(points, sources, receivers, times, errors if stated else None)
    valid = table.get("valid", np.ones(len(times))) > 0
    if not valid.any():
        raise FileError(f"{file} marks every pick as invalid. Check its column 'valid'.")
    return picks.select(valid)


def _column(file: Path, table: Table, words: str) -> NDArray | None:
    """The one column that has any of some names."""
    for name in table.skipped:
        if re.fullmatch(words, name):
            raise FileError(f"{file}: column {name!r} holds words. Give it plain numbers.")
    names = [name for name in table if re.fullmatch(words, name)]
    if len(names) > 1:
        raise FileError(f"{file} has both {names[0]!r} and {names[1]!r}. Rename one.")
    return table[names[0]] if names else None
