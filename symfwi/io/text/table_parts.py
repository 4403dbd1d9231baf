"""Tell a table's title, header and data apart."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from symfwi.data.quantities import METRES
from symfwi.errors import FileError
from symfwi.io.files import warn
from symfwi.io.text.parsing import Line, Row, is_number

SI = METRES | {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
SI |= {"m/s": 1.0, "km/s": 1e3, "kg/m3": 1.0, "g/cm3": 1e3}
# A spreadsheet's errors, such as #DIV/0!, begin as comments do.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;])|%|!|//|```|sep=.\s*$)")
_MISSING = {"", "-", "?", "na", "n/a", "nan", "inf", "-inf", "null", "none"}


def find_body(path: Path, rows: Sequence[Row], labels: bool) -> tuple[int, int, list[int]]:
    """The first row of data, the number of columns, and which of them hold numbers."""
    tail = [cells for _, cells in rows[-25:] if any(map(is_number, cells))]
    if not tail:
        raise FileError(
            f"{path} holds no rows of numbers: line {rows[-1][0]} reads "
            f"{' '.join(rows[-1][1])[:40]!r}. Check the file, or pass its delimiter=."
        )
    width = Counter(map(len, tail[::-1])).most_common(1)[0][0]
    tail = [cells for cells in tail if len(cells) == width]
    # One number makes a column numeric, so that a mistyped value cannot hide it.
    numeric = list(range(width))
    if labels:
        numeric = [k for k in numeric if any(is_number(cells[k]) for cells in tail)]

    def is_data(cells: list[str]) -> bool:
        # A first row with a mistyped or missing value is data too, and is reported as such.
        values = [cells[k] for k in numeric if k < len(cells)]
        digits = all(re.search(r"[\d#]", value) or value.lower() in _MISSING for value in values)
        count = sum(map(is_number, values))
        return count > 0 and (digits or 2 * count > len(numeric))

    start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows) - 1)
    header = rows[start - 1][1] if start else []
    if len(header) > width and len(set(header)) == len(header):
        # A last column may be a remark that most rows leave empty.
        widest = max(len(cells) for _, cells in rows[start:])
        width = widest if widest == len(header) else width
    return start, width, numeric


def take_header(path: Path, above: list[Row], width: int, delimiter: str) -> list[str] | None:
    """Take the header, if there is one, from the end of the rows above the data."""
    if not above:
        return None
    line, cells = above[-1]
    units = [cell.strip("()[] ").lower() for cell in cells]
    below_names = len(above) > 1 and len(above[-2][1]) == width >= len(cells)
    if below_names and all(unit in SI or not unit.strip("-=:") for unit in units):
        # A row of units, or a rule, lies between the names and the data.
        above.pop()
        return [f"{name} ({unit})" for name, unit in zip(above.pop()[1], units + [""] * width)]
    start = f"{path}, line {line}: {delimiter.join(cells)[:40]!r}"
    if len(cells) == width and any(map(is_number, cells)):
        word = next(cell for cell in [*cells, ""] if not is_number(cell))
        if len(above) > 1 and len(above[-2][1]) == width:
            raise FileError(f"{path}, line {line}: {word[:40]!r} is not a number. Correct it.")
        message = f"{start} was taken for a title. If it is data, correct {word[:40]!r}."
        warn(message)
        return None
    if 1 < len(cells) != width and delimiter != " ":
        raise FileError(
            f"{start} has {len(cells)} names, but the rows below have {width} cells. Give each "
            "column a name and values, or start the line with # if it is a title."
        )
    return above.pop()[1] if len(cells) == width else None


def part_comments(lines: Sequence[Line]) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, without their remarks; and the lines of comment."""
    plain = []
    comments = []
    for number, text in lines:
        if not text.strip(' \t,;|"'):
            continue
        if COMMENT.match(text):
            comments.append((number, text))
        else:
            plain.append((number, text.partition(" #")[0]))
    return plain, comments
