"""Split lines of text into cells, and read the numbers in them."""

from __future__ import annotations

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError

# A line's number in the file, and its text.
Line = tuple[int, str]
# A line's number in the file, and its cells.
Row = tuple[int, list[str]]

# Each decimal mark, and the mark that may group thousands beside it.
_GROUPING = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    )
    for mark, group in _GROUPING.items()
}
# What turns such a number into one that Python reads.
_DIGITS = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{group} '’") for mark, group in _GROUPING.items()
}


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the empty ones at its end. A space stands for any white space."""
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        special = '"' in line or "(" in line or "[" in line
        cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\S*[)\]])?', line) if special else line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def take_columns(rows: Sequence[Row], places: Sequence[int]) -> list[Row]:
    """The rows with only some of their cells."""
    cut = []
    for line, cells in rows:
        cut.append((line, [cells[k] for k in places]))
    return cut


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that most of the last lines use: titles and headers are at the top."""
    votes = Counter(_delimiter(line[:2000]) for line in reversed(lines[-9:]))
    return votes.most_common(1)[0][0]


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";|":
        if mark in bare:
            return mark
    words = bare.split()
    if "\t" in bare and not any(word.endswith(",") for word in words):
        mixed = any(len(cell.split()) > 1 and not is_number(cell) for cell in split(bare, "\t"))
        return " " if mixed and all(map(is_number, words)) else "\t"
    decimals = len(words) > 1 and all(is_number(word) and word[-1] != "," for word in words[:-1])
    return "," if "," in bare and not decimals else " "


def numbers(path: Path, rows: Sequence[Row], delimiter: str, decimal: str | None) -> NDArray:
    """Rows of one length as an array. One decimal mark must explain every cell."""
    table = [cells for _, cells in rows]
    joined = "".join(map("".join, table))
    if decimal != "," and delimiter != ";" and "," not in joined and "_" not in joined:
        with contextlib.suppress(ValueError):
            array = np.array(table, float)
            if np.isfinite(array).all():
                return array
    flat = []
    for line, cells in rows:
        flat += [(line, cell) for cell in cells]
    marks = _decimal_marks(path, flat, decimal)
    if len(marks) == 2:
        _check_unambiguous(path, flat, marks, delimiter)
    array = np.array([cell.translate(_DIGITS[marks[0]]) for _, cell in flat], float)
    if not np.isfinite(array).all():
        line, cell = flat[int(np.argmin(np.isfinite(array)))]
        raise FileError(f"{path}, line {line}: {cell[:40]!r} is too large. Correct the value.")
    return array.reshape(len(rows), -1)


def _decimal_marks(path: Path, cells: list[tuple[int, str]], decimal: str | None) -> list[str]:
    """The decimal marks with which every cell is a number. Each cell comes with its line."""
    misfits = {}
    for mark in decimal or ".,":
        misfits[mark] = [(line, cell) for line, cell in cells if not _NUMBER[mark].fullmatch(cell)]
    marks = [mark for mark in misfits if not misfits[mark]]
    if not marks:
        mark = min(misfits, key=lambda mark: len(misfits[mark]))
        line, cell = misfits[mark][0]
        fault = f"does not use the decimal mark {mark!r}" if is_number(cell) else "is not a number"
        what = f"{cell[:40]!r} {fault}" if cell else "a cell is empty"
        raise FileError(f"{path}, line {line}: {what}. Correct the value, or remove the line.")
    return marks


def _check_unambiguous(
    path: Path, cells: list[tuple[int, str]], marks: list[str], delimiter: str
) -> None:
    """Refuse a cell whose value depends on which of two possible decimal marks is meant."""
    # Where semicolons separate the cells, a point may group thousands just as a comma may.
    doubtful = "[.,]" if delimiter == ";" else ","
    for line, cell in cells:
        if re.search(doubtful, cell):
            one, other = (float(cell.translate(_DIGITS[mark])) for mark in marks)
            raise FileError(
                f"{path}, line {line}: {cell!r} may mean {one:g} or {other:g}. Pass decimal='.' or "
                "decimal=',', or save the file with decimal points and commas between the cells."
            )


def header_number(path: Path, key: str, text: str) -> float:
    """The number that a header gives for a key. Headers do not group thousands."""
    with contextlib.suppress(ValueError):
        value = float(text.replace(",", "."))
        if np.isfinite(value):
            return value
    raise FileError(f"{path}: {key} is {text[:40]!r}, which is not a number. Correct the header.")
