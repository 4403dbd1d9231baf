"""One block of a .sgt file: a count, perhaps a line that names the columns, and that many rows."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

from numpy.typing import NDArray

from symfwi.errors import FileError, FileWarning
from symfwi.io.quantities import LENGTHS, TIMES, spelled
from symfwi.io.text.cells import Row, find_delimiter, is_number, numbers, split
from symfwi.io.text.table_parts import COMMENT

# Each column that is used, with the other names that it goes by.
Columns = dict[str, tuple[str, ...]]
# A name, and perhaps its unit: "t", "t/ms", "t/(ms)" or "t [ms]".
_NAME = re.compile(r"""([^\s,;|"'/(\[#]+)(?:/?\s*[(\[]([^)\]]*)[)\]]|/([^\s,;|"']+))?""")


def titles_in(text: str, known: Columns) -> list[tuple[str, str]]:
    """The names in a line, as `known` has them, and their units."""
    usual = {other: name for name, others in known.items() for other in others}
    words = _NAME.findall(text.lower().lstrip('#%!/" \t').partition("#")[0])
    return [(usual.get(name, name), inside or after) for name, inside, after in words]


class Block:
    """The rows below a count, with the names and units of their columns if a line gives them."""

    def __init__(
        self,
        path: Path,
        lines: list[tuple[int, str]],
        known: Columns,
        decimal: str | None,
    ) -> None:
        self.path, self.known, self.decimal = path, known, decimal
        (self.line, count), *rest = (item for item in lines if item[1].strip(' \t,;|"'))
        above, self.delimiter, self.rows = self._split(rest)
        if (announced := int(re.findall("[0-9]+", count)[0])) != len(self.rows):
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

    def _split(self, lines: list[tuple[int, str]]) -> tuple[list[str], str, list[Row]]:
        """The lines above the numbers, the delimiter, and the rows."""
        plain = [(n, text.partition(" #")[0]) for n, text in lines if not COMMENT.match(text)]
        delimiter = find_delimiter([text for _, text in plain] or [""])
        rows = [(n, split(text, delimiter)) for n, text in plain]
        while rows and sum(map(is_number, rows[0][1])) < min(2, len(rows[0][1]) / 2):
            del rows[0]
        if not rows:
            raise FileError(f"{self.path}: no rows of numbers follow line {self.line}. Check it.")
        return [text for n, text in lines if n < rows[0][0]], delimiter, rows

    def _header(self, above: list[str]) -> list[tuple[str, str]]:
        """The titles in the line that is most like a header; none if all lines are remarks."""
        known = self.known
        lines = [titles_in(text, known) for text in above]

        def likeness(titles: list[tuple[str, str]]) -> tuple[bool, int]:
            count = len(known.keys() & dict(titles))
            fits = any(len(cells) == len(titles) for _, cells in self.rows)
            return count > 0 and fits, count if 2 * count > len(titles) or count > 2 or fits else 0

        # The remark beside the count is a header only if it holds nothing but names.
        if not dict(lines[0]).keys() <= known.keys() or len(lines[0]) < 2:
            lines[0] = []
        titles = max(reversed(lines), key=likeness)
        if not likeness(titles)[1]:
            return []
        units = [spelled(word) for word in re.findall(r"[^\s,;|#\"]+", above[-1])]
        if titles is not lines[-1] and len(units) == len(titles):
            below = [unit if unit in LENGTHS | TIMES else "" for unit in units]
            return [(name, own or unit) for (name, own), unit in zip(titles, below)]
        return titles

    def assume(self, names: str) -> None:
        """Take the first columns for those named, in this order, unless the header objects."""
        for own, usual in zip(self.names, names):
            if own != usual and own in self.known:
                raise FileError(
                    f"{self.path}: the columns after line {self.line} are {' '.join(self.names)}, "
                    f"but {' '.join(names)} are needed. Correct their names."
                )
        if self.names or self.width > len(names):
            self.warn(
                f"the first columns after line {self.line} were taken for {' '.join(names)}. Name "
                f"them in a line such as '# {' '.join(names)}'."
            )
        self.units = {usual: self.units[own] for own, usual in zip(self.names, names)}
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
        cut = [(line, [cells[k] for k in places]) for line, cells in self.rows]
        return numbers(self.path, cut, self.delimiter, self.decimal).T

    def scale(self, name: str, units: dict[str, float]) -> float:
        """What takes a column to SI units."""
        unit = spelled(self.units.get(name, ""))
        if unit and unit not in units:
            raise FileError(
                f"{self.path}: the column {name!r} is in {unit!r}. Give it in {', '.join(units)}."
            )
        return units.get(unit, 1.0)

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.path}: {message}", FileWarning, stacklevel=4)
