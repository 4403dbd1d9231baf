"""From what a file says about its axes to their order, direction, spacing and origin."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symfwi.data.model import axis_names
from symfwi.data.quantities import LENGTHS, spelled
from symfwi.io.models.grid import StoredGrid

_UPWARD = ("elevation", "elev", "height", "altitude")
_LETTERS = dict.fromkeys(["x", "nx", "distance", "lateral", "position", "horizontal"], "x")
_LETTERS |= dict.fromkeys(["easting", "east", "longitude", "lon", "midpoint", "offset"], "x")
_LETTERS |= dict.fromkeys(["y", "ny", "northing", "north", "latitude", "lat"], "y")
_LETTERS |= dict.fromkeys(["z", "nz", "depth", "tvd", "tvdss", "vertical", *_UPWARD], "z")
_LETTERS |= {"inline": "x", "iline": "x", "crossline": "y", "xline": "y"}
_TIMES = ("time", "t", "twt", "traveltime")


@dataclass
class Axis:
    """One axis, as a file states it.

    Attributes:
        label: Its name, such as "Depth".
        unit: The unit of `start` and `step`; empty if none is stated.
        start: The first coordinate, if it is stated.
        step: From one coordinate to the next, if it is stated. It may be negative.
        letter: "x", "y" or "z". By default the label tells, or else it stays empty.
        upward: Whether the coordinates are heights. By default the label tells.
    """

    label: str
    unit: str = ""
    start: float | None = None
    step: float | None = None
    letter: str = ""
    upward: bool | None = None

    def __post_init__(self) -> None:
        self.letter = self.letter or letter_of(self.label)
        if self.upward is None:
            self.upward = not set(_words(self.label)).isdisjoint(_UPWARD)

    @property
    def is_time(self) -> bool:
        return not set(_words(self.label)).isdisjoint(_TIMES)


def letter_of(label: str) -> str:
    """The model's axis that a label names: "Distance Y" is "y". Empty if it names none."""
    words = _words(label)
    letters = {word for word in words if word in ("x", "y", "z")}
    letters = letters or {_LETTERS[word] for word in words if word in _LETTERS}
    return letters.pop() if len(letters) == 1 else ""


def _words(label: str) -> list[str]:
    return re.findall("[a-z]+[0-9]*", label.lower().replace("-line", "line"))


def apply_axes(stored: StoredGrid, axes: Sequence[Axis], usual: str | None = None) -> StoredGrid:
    """Give an array the order, spacing and origin of its axes, and make each run forwards.

    `usual` is the format's own order, slowest first, which holds where the labels tell nothing.
    """
    if len(axes) in (2, 3):
        order = _order(stored, axes, usual or axis_names(len(axes)))
        stored.order = None if order == axis_names(len(axes)) else order
    measures = [_measured(stored, index, axis) for index, axis in enumerate(axes)]
    starts = [start for start, _ in measures if start is not None]
    steps = [step for _, step in measures if step is not None]
    if len(steps) == len(axes):
        stored.spacing = tuple(steps)
        _check_bare(stored, axes)
    if stored.spacing or any(starts):
        stored.origin = tuple(start or 0.0 for start, _ in measures)
    return stored


def _order(stored: StoredGrid, axes: Sequence[Axis], usual: str) -> str:
    letters = [axis.letter for axis in axes]
    labels = " and ".join(repr(axis.label) for axis in axes)
    if sorted(letters) == ["x", "y"]:
        stored.doubt(
            f"its axes are {labels}, as a map's are. The y axis was taken for depth. If that is "
            "right, say so with order=; if y is a height, flip the values.",
            "order",
        )
        return "".join(letters).replace("y", "z")
    if len(axes) == 2:
        # A section along y is a 2D model like any other.
        letters = [letter.replace("y", "x") for letter in letters]
    if letters.count("z") > 1:
        stored.doubt(f"its axes, {labels}, name depth twice. Give their order=.", "order")
    # A label that several axes bear, such as "Distance", tells nothing.
    letters = [letter if letters.count(letter) == 1 else "" for letter in letters]
    rest = (letter for letter in usual if letter not in letters)
    return "".join(letter or next(rest) for letter in letters)


def _measured(stored: StoredGrid, index: int, axis: Axis) -> tuple[float | None, float | None]:
    """An axis's first coordinate and step in metres, after reversing it if it runs backwards."""
    scale = LENGTHS.get(spelled(axis.unit))
    if scale is None and (axis.unit or axis.is_time):
        stored.doubt(
            f"the axis {axis.label!r} is in {axis.unit or 'units of time'}, which is no length. "
            "Resample the grid to metres. If the header is wrong, give spacing= and origin= to "
            "read_grid.",
            "spacing",
        )
    scale = (scale or 1.0) * (-1 if axis.upward else 1)
    start = None if axis.start is None else axis.start * scale + 0.0
    if axis.step is None:
        if axis.upward:
            stored.doubt(
                f"the axis {axis.label!r} has no coordinates, so its first entry was taken for "
                "the top. If that is right, say so with order=; if not, flip the values.",
                "order",
            )
        return start, None
    step = axis.step * scale
    if step < 0:
        stored.values = np.flip(stored.values, index)
        stored.notes.append(f"The axis {axis.label!r} ran backwards, and was reversed.")
        start = (start or 0.0) + step * (stored.values.shape[index] - 1)
    return start, abs(step)


def _check_bare(stored: StoredGrid, axes: Sequence[Axis]) -> None:
    """An axis without a unit is in metres, which is doubtful beside one in another unit."""
    bare = [axis.label for axis in axes if not axis.unit]
    others = [axis.unit for axis in axes if LENGTHS.get(spelled(axis.unit), 1) != 1]
    if bare and others:
        stored.doubt(
            f"the axis {bare[0]!r} has no unit and was taken to be in metres, but another is in "
            f"{others[0]}. Give spacing= and origin= to read_grid.",
            "spacing",
        )
    elif bare:
        stored.notes.append("An axis has no unit of length, so metres were assumed.")
