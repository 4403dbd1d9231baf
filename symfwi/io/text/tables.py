"""Tables of numbers, as people and spreadsheets save them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from numpy.typing import NDArray

from symfwi.data.quantities import bracketed
from symfwi.errors import FileError, OptionError, choices
from symfwi.io.files import PathLike, check_stated, existing
from symfwi.io.text.decoding import read_numeric_text
from symfwi.io.text.parsing import Line, Row, find_delimiter, numbers, split, take_columns
from symfwi.io.text.table_parts import SI, find_body, part_comments, take_header


class Table(Mapping[str, NDArray]):
    """Columns of numbers, by name.

    Attributes:
        array: All the numbers, indexed (row, column).
        names: The columns' names in lower case, or "1", "2", ... if nothing names them.
        notes: How the file was read.
        skipped: The names of the columns that hold no numbers.
    """

    def __init__(
        self,
        array: NDArray,
        names: Sequence[str],
        notes: Sequence[str] = (),
        skipped: Sequence[str] = (),
    ) -> None:
        self.array = array
        self.names = tuple(names)
        self.notes = tuple(notes)
        self.skipped = tuple(skipped)

    def __getitem__(self, name: str) -> NDArray:
        if column_name(name) not in self.names:
            raise KeyError(f"The table has no column {name!r}. {choices(name, self.names)}")
        return self.array[:, self.names.index(column_name(name))]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Table of {len(self.array)} rows: {', '.join(self.names)}>"


def read_table(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Table:
    r"""Read a CSV or text table. Titles, comments, blank rows and columns of words are skipped.

    A known unit in a column's name, as in "x (ft)", converts the column to SI.

    Args:
        path: The file.
        columns: The columns wanted. They are picked by name if the file has a header, and
            otherwise they name the file's columns in order.
        delimiter: The character between cells; " " stands for any white space.
        decimal: The decimal mark, "." or ",".

    Returns:
        A `Table`, which gives each column by its name.

    Example:
        >>> _ = Path("ground.csv").write_text("x (km),elevation\n0,12\n0.5,14\n")
        >>> fw.io.read_table("ground.csv")["x"]
        array([  0., 500.])
    """
    file = existing(path)
    lines = list(enumerate(read_numeric_text(file).split("\n"), 1))
    return parse_table(file, lines, columns=columns, delimiter=delimiter, decimal=decimal)


def column_name(label: str) -> str:
    """A column's name in lower case, with underscores between words and without its unit."""
    return re.sub(r"\W+", "_", re.sub(r"[(\[].*", "", label).lower()).strip("_")


def parse_table(
    path: Path,
    lines: Sequence[Line],
    *,
    columns: Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    labels: bool = True,
) -> Table:
    """The table in some numbered lines. Without `labels`, every column must hold numbers."""
    check_stated("decimal", decimal, ".,")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise OptionError(f"delimiter={delimiter!r} must be one character, such as ';'.")
    plain, comments = part_comments(lines)
    if not plain:
        raise FileError(f"{path} holds no rows of numbers. Check the file.")
    delimiter = delimiter or find_delimiter([text for _, text in plain])
    rows = [(number, split(text, delimiter)) for number, text in plain]
    start, width, numeric = find_body(path, rows, labels)
    above = rows[:start]
    body = rows[start:]
    header = take_header(path, above, width, delimiter)
    remarks = [text for number, text in comments if number < body[0][0]]
    if header is None and remarks:
        header = _header_in_comment(remarks[-1], delimiter, width, columns)
    _check_widths(path, body, numeric[-1] + 1, width)
    notes = [f"Line {line} is a title, and was skipped." for line, _ in above]
    notes.append(
        f"Cells are separated by {'white space' if delimiter == ' ' else repr(delimiter)}."
    )
    skipped = [column_name(header[k]) if header else "" for k in range(width) if k not in numeric]
    if skipped:
        notes.append(f"{len(skipped)} columns of words were skipped.")
    titles = [header[k] if header else str(i + 1) for i, k in enumerate(numeric)]
    names = [column_name(title) or str(i + 1) for i, title in enumerate(titles)]
    picked = _pick(path, names, columns, header is not None and labels)
    places = [numeric[i] for i in picked]
    array = numbers(path, take_columns(body, places), delimiter, decimal)
    for column, i in enumerate(picked):
        unit = bracketed(titles[i].lower())
        if labels and SI.get(unit, 1) != 1:
            array[:, column] *= SI[unit]
            notes.append(f"Column {names[i]!r} was converted from {unit} to SI units.")
    return Table(array, list(map(column_name, columns or names)), notes, skipped)


def _header_in_comment(
    comment: str, delimiter: str, width: int, columns: Sequence[str] | None
) -> list[str] | None:
    """A comment is the header only if it could be: a sentence may have as many words."""
    words = split(comment.lstrip("#%!/ \t"), delimiter)
    names = {column_name(word) for word in words}
    wanted = not columns or names & set(map(column_name, columns))
    return words if len(names) == len(words) == width and wanted else None


def _check_widths(path: Path, body: Sequence[Row], least: int, width: int) -> None:
    for line, cells in body:
        if not least <= len(cells) <= width:
            raise FileError(
                f"{path}, line {line}: {' '.join(cells)[:40]!r} has {len(cells)} cells, but the "
                f"other rows have {width}. Complete the line, or remove it."
            )


def _pick(path: Path, names: list[str], columns: Sequence[str] | None, named: bool) -> list[int]:
    if not named:
        if columns and len(columns) != len(names):
            raise FileError(
                f"{path} has {len(names)} columns and no header, but {len(columns)} are needed: "
                f"{', '.join(columns)}. Add a header line that names them."
            )
        return list(range(len(names)))
    wanted = [column_name(name) for name in columns] if columns else names
    for name in wanted:
        if name not in names:
            raise FileError(f"{path} has no column of numbers {name!r}. {choices(name, names)}")
        if names.count(name) > 1:
            raise FileError(f"{path} has two columns named {name!r}. Rename one.")
    return [names.index(name) for name in wanted]
