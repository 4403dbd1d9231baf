"""Travel times between points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import FileError, SurveyError, check_kind
from symfwi.io.files import PathLike, atomic
from symfwi.io.picks.writing import csv_text, sgt_text
from symfwi.io.wording import extent, report


@dataclass(frozen=True, eq=False)
class Picks:
    """Travel times between points. Positions are in metres, with z = -elevation last.

    Attributes:
        points: Every shot and geophone position, indexed (point, dimension).
        sources: The source position of each pick, indexed (pick, dimension).
        receivers: The receiver position of each pick.
        times: The travel times, in seconds.
        errors: The error of each time, in seconds; None if the file gives none.
        traces: From `first_breaks`: the index of each pick's shot and receiver in the records.
        time_zero: From `first_breaks`: when each shot was fired, by its name, in seconds on its
            record. The times count from there.
        notes: What was assumed, and what was left out.

    Example:
        >>> near = picks.select(picks.offsets < 50)
        >>> near.write("near.sgt")
        >>> f"{len(near.times)} picks" in near.describe()
        True
    """

    points: NDArray
    sources: NDArray
    receivers: NDArray
    times: NDArray
    errors: NDArray | None = None
    traces: NDArray | None = None
    time_zero: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def offsets(self) -> NDArray:
        """The straight distance from source to receiver for each pick, in metres."""
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    def select(self, which: ArrayLike) -> Picks:
        """Some of the picks, by their indices or by a mask. The points stay.

        Args:
            which: Indices, or True for each pick to keep.

        Returns:
            New picks.
        """
        rows = np.asarray(which) if np.size(which) else np.zeros(0, int)
        columns = {name: getattr(self, name) for name in _BY_PICK}
        return replace(self, **{name: a[rows] for name, a in columns.items() if a is not None})

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a file that `read_picks` reads back.

        Args:
            path: Its suffix picks the format: .sgt, which pyGIMLi and Refrapy read, or .csv.
            overwrite: Replace the file if it exists.
        """
        target = Path(path).expanduser()
        picks = checked(self)
        columns = (picks.sources, picks.receivers, picks.times, picks.errors)
        if target.suffix.lower() == ".sgt":
            text = sgt_text(picks.points, *columns)
        elif target.suffix.lower() == ".csv":
            text = csv_text(*columns)
        else:
            raise FileError(f"{target}: picks are written as .sgt or .csv. Choose one of them.")
        with atomic(target, overwrite) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def describe(self) -> str:
        """What the picks hold, and how they were made.

        Returns:
            A few lines.
        """
        facts = [f"{len(self.points)} points: {extent(self.points)}, with z = -elevation"]
        for name, values in (("times", self.times), ("errors", self.errors)):
            if values is not None and len(values):
                facts.append(f"{name}: {values.min():.3g} to {values.max():.3g} s")
        return report(repr(self)[1:-1], [*facts, *self.notes])

    def __repr__(self) -> str:
        return f"<{len(self.times)} picks from {len(np.unique(self.sources, axis=0))} shots>"


_BY_PICK = ("sources", "receivers", "times", "errors", "traces")


def checked(picks: Picks) -> Picks:
    """Picks as finite arrays that fit each other. Their points include every pick's ends."""
    check_kind(picks, Picks, "Picks, as first_breaks or io.read_picks give them", SurveyError)
    points, sources, receivers, times = (
        finite_array(getattr(picks, name), f"picks.{name}", SurveyError)
        for name in ("points", "sources", "receivers", "times")
    )
    if not times.size:
        raise SurveyError("There are no picks. Select some.")
    shapes = {(len(times), 2), (len(times), 3)} if times.ndim == 1 else set()
    if sources.shape not in shapes or receivers.shape != sources.shape:
        raise SurveyError(
            f"Picks with times of shape {times.shape} need a source and a receiver for each, as "
            f"(x, z) or (x, y, z), but these have shapes {sources.shape} and {receivers.shape}."
        )
    if points.size and points.shape[1:] != sources.shape[1:]:
        raise SurveyError(f"picks.points must have {sources.shape[1]} columns, as the sources do.")
    errors = picks.errors
    if errors is not None:
        errors = finite_array(errors, "picks.errors", SurveyError)
        if errors.shape not in ((), times.shape) or (errors < 0).any():
            raise SurveyError("Give picks.errors in seconds, one for each pick and none negative.")
        errors = errors + np.zeros_like(times)
    ends = np.vstack([sources, receivers])
    points = np.unique(np.vstack([points, ends]) if points.size else ends, axis=0)
    arrays = {"sources": sources, "receivers": receivers, "times": times, "errors": errors}
    return replace(picks, points=points, **arrays)  # type: ignore[arg-type]
