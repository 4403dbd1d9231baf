"""First-arrival picks in the unified data format of pyGIMLi and Refrapy (.sgt)."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io.files import PathLike, existing
from symfwi.io.tables import Table, parse_table
from symfwi.io.text import read_numeric_text

_COUNT = re.compile(r"\s*([0-9]{1,12})[\s;,]*(#.*)?")


@dataclass(frozen=True, eq=False)
class Picks:
    """Travel times between points. Positions are in metres, with z = -elevation last.

    Attributes:
        points: Every shot and geophone position, indexed (point, dimension).
        sources: The source position of each pick, indexed (pick, dimension).
        receivers: The receiver position of each pick.
        times: The travel times, in seconds.
    """

    points: NDArray
    sources: NDArray
    receivers: NDArray
    times: NDArray


def read_picks(path: PathLike, *, decimal: str | None = None) -> Picks:
    """Read a .sgt file: a count and that many points, then a count and that many picks."""
    file = existing(path)
    lines = list(enumerate(read_numeric_text(file).split("\n"), 1))
    starts = [i for i, (_, text) in enumerate(lines) if _COUNT.fullmatch(text)]
    if len(starts) < 2:
        raise FileError(
            f"{file} needs a line with the number of points, and later one with the number of "
            "picks. Is it a whole .sgt file?"
        )
    ends = [*starts[1:], len(lines)]
    points, picks = (_block(file, lines[a:b], decimal) for a, b in zip(starts[:2], ends))
    positions = points.array.copy()
    if positions.shape[1] == 3 and np.ptp(positions[:, 1:], axis=0).min() == 0:
        # A 2D line is often stored with a third column of zeros, on either side of the elevation.
        unused = [k for k in (2, 1) if not positions[:, k].any()]
        positions = np.delete(positions, unused[:1], axis=1)
    if positions.shape[1] not in (2, 3) or len(picks) < 3:
        raise FileError(f"{file} needs 2 or 3 columns for points, and the columns s g t for picks.")
    positions[:, -1] *= -1
    named = {"s", "g", "t"} <= set(picks)
    shot, geophone, times = (picks[name] for name in ("sgt" if named else picks.names[:3]))
    for column in (shot, geophone):
        if not (known := np.isin(column, np.arange(1, len(positions) + 1))).all():
            raise FileError(
                f"{file}: pick {known.argmin() + 1} names point {column[known.argmin()]:g}, but "
                f"the points are numbered 1 to {len(positions)}. Correct the pick."
            )
    valid = picks["valid"] != 0 if "valid" in picks else slice(None)
    sources, receivers = (positions[column[valid].astype(int) - 1] for column in (shot, geophone))
    return Picks(positions, sources, receivers, times[valid])


def has_picks(text: str) -> bool:
    """Whether a text begins as a .sgt file does: a count, then the names of coordinates."""
    return bool(re.search(r"(?im)^\s*\d+[ \t;,]*(#.*)?\n\s*#\s*x[\s;,]+[yz]\b", text[:500]))


def _block(path: Path, lines: list[tuple[int, str]], decimal: str | None) -> Table:
    table = parse_table(path, lines[1:], decimal=decimal)
    line, text = lines[0]
    if (count := int(re.findall("[0-9]+", text)[0])) != len(table.array):
        raise FileError(
            f"{path}, line {line} announces {count} rows, but {len(table.array)} follow. Correct "
            "the count, or copy the file again if it was cut short."
        )
    return table
