"""Choose one array from a file that holds several, and hold it against the lists beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from numpy.typing import NDArray

from symfwi.data.model import axis_names
from symfwi.errors import FileError, choices
from symfwi.io.models.formats.axes import Axis
from symfwi.io.models.grid import StoredGrid

# What the libraries that read such files raise if one is damaged.
DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, OSError, OverflowError)


class Preferred(str):
    """The name of an array that is taken if the file has it, and otherwise the only one is."""


def choose(path: Path, shapes: Mapping[str, tuple[int, ...]], dataset: str | None) -> str:
    """The array that was named, or else the only one with the most axes."""
    if dataset is not None and dataset.strip("/") in shapes:
        return dataset.strip("/")
    if not shapes:
        raise FileError(f"{path} holds no array of numbers. Check the name.")
    if isinstance(dataset, Preferred):
        leaves = {name: name.rpartition("/")[2].lower() for name in shapes}
        alike = [name for name in shapes if leaves[name] == dataset.lower()]
        if len(alike) == 1:
            return alike[0]
        # An array that is named after another parameter must not stand in for this one.
        dataset = dataset if {"vp", "vs", "rho"} & set(leaves.values()) else None
    if dataset is not None:
        raise FileError(f"{path} has no array {dataset!r}. {choices(dataset, shapes)}")
    most = max(map(len, shapes.values()))
    names = [name for name, shape in shapes.items() if len(shape) == most]
    if len(names) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in names[:20])
        raise FileError(f"{path} holds several arrays: {listed}. Pick one with dataset=.")
    return names[0]


def check_loose_axes(stored: StoredGrid, lists: Mapping[str, Callable[[], NDArray]]) -> None:
    """Hold an array against lists beside it that are named as axes, but not tied to it."""
    shape = stored.values.shape
    if len(shape) not in (2, 3):
        return
    letters = axis_names(len(shape))
    for name, load in lists.items():
        letter = Axis(name).letter
        if name.lower() not in ("x", "y", "z", "depth") or letter not in letters:
            continue
        places = load()
        if len(places) not in shape:
            continue
        if len(places) != shape[letters.index(letter)]:
            stored.doubt(
                f"its {name} has {len(places)} entries, so the array of shape {shape} does not "
                f"seem to have the axes {letters!r}. Give their order=.",
                "order",
            )
        elif places[0] > places[-1]:
            stored.doubt(
                f"its {name} falls, and is not applied. If the array starts at the top left, say "
                "so with order=; if not, flip the values.",
                "order",
            )
