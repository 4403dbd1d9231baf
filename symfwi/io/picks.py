"""First-arrival picks in the unified data format of pyGIMLi and Refrapy (.sgt).

A file has a block of points and a block of picks. Each is a count, perhaps a comment that names
the columns, and that many rows. A name may carry a unit, as in "t/ms".
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError, FileWarning
from symfwi.io.cells import Row, find_delimiter, is_number, numbers, split
from symfwi.io.files import PathLike, check_stated, existing
from symfwi.io.quantities import LENGTHS, TIMES, spelled
from symfwi.io.table_parts import COMMENT
from symfwi.io.text import read_numeric_text

_COUNT = re.compile(r'[\s"]*([0-9]{1,12})[\s;,|"]*(#.*)?')
_NAME = re.compile(r"""([^\s,;|"'/(\[#]+)(?:/?\s*[(\[]([^)\]]*)[)\]]|/([^\s,;|"']+))?""")
# Each column that is used, with the other names that it goes by.
_POINT_COLUMNS = {
    "x": ("easting", "distance"),
    "y": ("northing",),
    "z": (),
    "elevation": ("elev", "height", "h", "altitude", "topo"),
    "depth": (),
}
_PICK_COLUMNS = {
    "s": ("shot", "source", "src"),
    "g": ("geophone", "receiver", "rec"),
    "t": ("time", "tt", "traveltime"),
    "err": ("error", "std"),
    "valid": (),
}
# In m/s. No first arrival is slower, and all are if milliseconds are taken for seconds.
_SLOWEST = 10.0


@dataclass(frozen=True, eq=False)
class Picks:
    """Travel times between points. Positions are in metres, with z = -elevation last.

    Attributes:
        points: Every shot and geophone position, indexed (point, dimension).
        sources: The source position of each pick, indexed (pick, dimension).
        receivers: The receiver position of each pick.
        times: The travel times, in seconds.
        errors: The error of each time, in seconds; None if the file gives none.
    """

    points: NDArray
    sources: NDArray
    receivers: NDArray
    times: NDArray
    errors: NDArray | None = None


def read_picks(path: PathLike, *, decimal: str | None = None) -> Picks:
    """Read a .sgt file: a count and that many points, then a count and that many picks.

    Columns are taken by their names and converted from their units. Invalid picks are left out.
    """
    file = existing(path)
    check_stated("decimal", decimal, ".,")
    lines = list(enumerate(read_numeric_text(file).split("\n"), 1))
    starts = [i for i, (_, text) in enumerate(lines) if _COUNT.fullmatch(text)]
    if len(starts) < 2:
        raise FileError(
            f"{file} needs a line with the number of points, and later one with the number of "
            "picks. Is it a whole .sgt file?"
        )
    first, second, end = [*starts, len(lines)][:3]
    points = _positions(_Block(file, lines[first:second], _POINT_COLUMNS, decimal))
    picks = _picks(_Block(file, lines[second:end], _PICK_COLUMNS, decimal), points)
    _check_times(file, picks)
    return picks


def has_picks(text: str) -> bool:
    """Whether a text begins as a .sgt file does: a count, then the names of coordinates."""
    match = re.search(r"(?m)^\s*\d+[ \t;,]*(?:#.*)?\n\s*#(.*)", text[:500])
    names = [name for name, _ in _titles(match[1], _POINT_COLUMNS)] if match else []
    return "x" in names[:4] and len(_POINT_COLUMNS.keys() & names[:4]) > 1


def _titles(text: str, known: dict[str, tuple[str, ...]]) -> list[tuple[str, str]]:
    """The names in a line, as `known` has them, and their units."""
    usual = {other: name for name, others in known.items() for other in others}
    words = _NAME.findall(text.lower().lstrip('#%!/" \t').partition("#")[0])
    return [(usual.get(name, name), inside or after) for name, inside, after in words]


class _Block:
    """The rows below a count, with the names and units of their columns if a line gives them."""

    def __init__(
        self,
        path: Path,
        lines: list[tuple[int, str]],
        known: dict[str, tuple[str, ...]],
        decimal: str | None,
    ) -> None:
        self.path, self.decimal = path, decimal
        (self.line, count), *rest = (item for item in lines if item[1].strip(' \t,;|"'))
        above, self.delimiter, self.rows = self._split(rest)
        if (announced := int(re.findall("[0-9]+", count)[0])) != len(self.rows):
            raise FileError(
                f"{path}, line {self.line} announces {announced} rows, but {len(self.rows)} "
                "follow. Correct the count, or copy the file again if it was cut short."
            )
        self.width = min(len(cells) for _, cells in self.rows)
        titles = self._header([count.partition("#")[2], *above], known)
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

    def _header(self, above: list[str], known: dict[str, tuple[str, ...]]) -> list[tuple[str, str]]:
        """The titles in the line that is most like a header; none if all lines are remarks."""
        lines = [_titles(text, known) for text in above]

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
            if own != usual and own in _POINT_COLUMNS | _PICK_COLUMNS:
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


def _positions(block: _Block) -> NDArray:
    """The points as (x, z) or (x, y, z), with z down."""
    if block.names == ["x", "y", "z"] and block.width == 2:
        del block.names[2]
    if "x" not in block.names or len(_POINT_COLUMNS.keys() & block.names) < 2:
        block.assume("xyz" if block.width > 2 else "xy")
    names = [name for name in _POINT_COLUMNS if name in block.names]
    for name in set(block.names) - set(names):
        # Numbers may count the points, but may as well be their third coordinate.
        if "y" in names and len(names) == 2 and name not in ("id", "n", "no", "name", "station"):
            block.warn(f"the points' column {name!r} is not used. If it is a height, name it z.")
    values = block.columns(*names)
    columns = {name: own * block.scale(name, LENGTHS) for name, own in zip(names, values)}
    if {"z", "elevation"} <= columns.keys():
        raise FileError(f"{block.path} gives its points both z and an elevation. Remove one.")
    x, y = columns["x"], columns.get("y", np.zeros(len(block.rows)))
    height = columns.get("z", columns.get("elevation", 0 * x)) - columns.get("depth", 0)
    if y.any() and not height.any() and columns.keys().isdisjoint(["elevation", "depth"]):
        # pyGIMLi keeps the elevation of a 2D line in y, and may add a z of zeros.
        _, shared = np.unique(np.unique(np.c_[x, y], axis=0)[:, 0], return_counts=True)
        if (shared > 1).sum() > 2 and y.min() >= 0:
            block.warn(
                "y was taken for the elevation, but the points look like a map. If they are one, "
                "name the columns x y elevation."
            )
        return np.c_[x, -y] + 0.0
    return (np.c_[x, y, -height] if y.any() else np.c_[x, -height]) + 0.0


def _picks(block: _Block, points: NDArray) -> Picks:
    if not {"s", "g", "t"} <= set(block.names):
        block.assume("sgt")
    if "valid" in block.names:
        # An invalid pick may hold anything, such as point 0 or a time of nan.
        (valid,) = block.columns("valid")
        block.rows = [row for row, flag in zip(block.rows, valid) if flag > 0]
        if not block.rows:
            raise FileError(f"{block.path} marks every pick as invalid. Check its column 'valid'.")
    names = [name for name in ("s", "g", "t", "err") if name in block.names]
    shots, geophones, times, *stated = block.columns(*names)
    for column in (shots, geophones):
        if not (known := np.isin(column, np.arange(1, len(points) + 1))).all():
            raise FileError(
                f"{block.path}, line {block.rows[known.argmin()][0]} names point "
                f"{column[known.argmin()]:g}, but the points are numbered 1 to {len(points)}. "
                "Correct the pick."
            )
    times = times * block.scale("t", TIMES)
    errors = None
    # A column of zeros stands for errors that were never estimated.
    if stated and stated[0].any():
        relative = block.units["err"].strip() == "%"
        errors = stated[0] * (times / 100 if relative else block.scale("err", TIMES))
    sources, receivers = (points[column.astype(int) - 1] for column in (shots, geophones))
    return Picks(points, sources, receivers, times, errors)


def _check_times(path: Path, picks: Picks) -> None:
    """Warn of times that no wave can have."""
    distances = np.linalg.norm(picks.receivers - picks.sources, axis=1)
    times, distances = picks.times[distances > 0], distances[distances > 0]
    doubts = []
    if early := (times <= 0).sum():
        doubts.append(f"{early} picks have no positive time. Remove them, or mark them as invalid.")
    elif len(times) and (distances / times).max() < _SLOWEST:
        doubts.append(
            f"no pick is faster than {(distances / times).max():.2g} m/s. If the times are in "
            "milliseconds, name their column t/ms."
        )
    if picks.errors is not None and np.median(picks.errors) > picks.times.max() > 0:
        doubts.append("its errors exceed its times. Give their unit, as in err/ms or err/%.")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", FileWarning, stacklevel=3)
