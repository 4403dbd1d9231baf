"""One block of a .sgt file: a count, perhaps a line that names the columns, and that many rows."""

from __future__ import annotations

import re
from pathlib import Path

from numpy.typing import NDArray

from symfwi.data.quantities import LENGTHS, TIMES, spelled
from symfwi.errors import FileError
from symfwi.io.files import warn
from symfwi.io.text.parsing import (
    Line,
    Row,
    find_delimiter,
    is_number,
    numbers,
    split,
    take_columns,
)
from symfwi.io.text.table_parts import part_comments

# Each column that is used, with the other names that it goes by.
Columns = dict[str, tuple[str, ...]]
# A name, and perhaps its unit: "t", "t/ms", "t/(ms)" or "t [ms]".
_NAME = re.compile(r"""([^\s,;|"'/(\[#]+)(?:/?\s*[(\[]([^)\]]*)[)\]]|/([^\s,;|"']+))?""")


def titles_in(text: str, known: Columns) -> list[tuple[str, str]]:
    """The names in a line, as `known` has them, and their units."""
    usual: dict[str, str] = {}
    for name, others in known.items():
        usual |= dict.fromkeys(others, name)
    words = _NAME.findall(text.lower().lstrip('#%!/" \t').partition("#")[0])
    return [(usual.get(name, name), inside or after) for name, inside, after in words]


class SgtBlock:
    """The rows below a count, with the names and units of their columns if a line gives them."""

    def __init__(
        self,
        path: Path,
        lines: list[Line],
        known: Columns,
        decimal: str | None,
    ) -> None:
        self.path = path
        self.known = known
        self.decimal = decimal
        filled = [(number, text) for number, text in lines if text.strip(' \t,;|"')]
        self.line, count = filled[0]
        above, self.delimiter, self.rows = self._split(filled[1:])
        announced = int(re.findall("[0-9]+", count)[0])
        if announced != len(self.rows):
            raise FileError(
                f"{path}, line {self.line} announces {announced} rows, but {len(self.rows)} "
                "follow. Correct the count, or copy the file again if it was cut short."
            )
        self.width = min(len(cells) for _, cells in self.rows)
        titles = self._header([count.partition("#")[2], *above])
        self.names = [name for name, _ in titles]
        self.units = dict(titles)
        for name in known:
            if self.names.count(name) > 1:
                raise FileError(f"{path} has two columns named {name!r}. Rename one.")

    def _split(self, lines: list[Line]) -> tuple[list[str], str, list[Row]]:
        """The lines above the numbers, the delimiter, and the rows."""
        plain, _ = part_comments(lines)
        delimiter = find_delimiter([text for _, text in plain] or [""])
        rows = [(number, split(text, delimiter)) for number, text in plain]
        while rows and sum(map(is_number, rows[0][1])) < min(2, len(rows[0][1]) / 2):
            del rows[0]
        if not rows:
            raise FileError(f"{self.path}: no rows of numbers follow line {self.line}. Check it.")
        return [text for number, text in lines if number < rows[0][0]], delimiter, rows

    def _header(self, above: list[str]) -> list[tuple[str, str]]:
        """The titles in the line that is most like a header; none if all lines are remarks."""
        known = self.known
        lines = [titles_in(text, known) for text in above]

        def likeness(titles: list[tuple[str, str]]) -> tuple[bool, int]:
            """Whether known names fit the rows, and how many there are if they seem a header."""
            count = len(known.keys() & dict(titles))
            fits = any(len(cells) == len(titles) for _, cells in self.rows)
            plausible = 2 * count > len(titles) or count > 2 or fits
            return count > 0 and fits, count if plausible else 0

        # The remark beside the count is a header only if it holds nothing but names.
        if not dict(lines[0]).keys() <= known.keys() or len(lines[0]) < 2:
            lines[0] = []
        titles = max(reversed(lines), key=likeness)
        if not likeness(titles)[1]:
            return []
        units = [spelled(word) for word in re.findall(r"[^\s,;|#\"]+", above[-1])]
        if titles is not lines[-1] and len(units) == len(titles):
            below = [unit if unit in LENGTHS | TIMES else "" for unit in units]
            return [(name, stated or unit) for (name, stated), unit in zip(titles, below)]
        return titles

    def assume(self, names: str) -> None:
        """Take the first columns for those named, in this order, unless the header objects."""
        for stated, usual in zip(self.names, names):
            if stated != usual and stated in self.known:
                raise FileError(
                    f"{self.path}: the columns after line {self.line} are {' '.join(self.names)}, "
                    f"but {' '.join(names)} are needed. Correct their names."
                )
        if self.names or self.width > len(names):
            self.warn(
                f"the first columns after line {self.line} were taken for {' '.join(names)}. Name "
                f"them in a line such as '# {' '.join(names)}'."
            )
        self.units = {usual: self.units[stated] for stated, usual in zip(self.names, names)}
        self.names = list(names)

    def columns(self, *names: str) -> NDArray:
        """Some columns as they are stored, indexed (column, row)."""
        places = [self.names.index(name) for name in names]
        widest = max(len(cells) for _, cells in self.rows)
        # A row that lacks a cell would shift the others, unless only a last remark is missing.
        words = any(not is_number(cells[-1]) for _, cells in self.rows if len(cells) == widest)
        needed = max(max(places) + 1, 0 if words else widest)
        for line, cells in self.rows:
            if len(cells) < needed:
                raise FileError(
                    f"{self.path}, line {line} has {len(cells)} cells, but {needed} are needed for "
                    f"{' '.join(self.names)}. Complete the line, or correct the names."
                )
        return numbers(self.path, take_columns(self.rows, places), self.delimiter, self.decimal).T

    def scale(self, name: str, units: dict[str, float]) -> float:
        """What takes a column to SI units."""
        unit = spelled(self.units.get(name, ""))
        if unit and unit not in units:
            raise FileError(
                f"{self.path}: the column {name!r} is in {unit!r}. Give it in {', '.join(units)}."
            )
        return units.get(unit, 1.0)

    def warn(self, message: str) -> None:
        warn(f"{self.path}: {message}")
