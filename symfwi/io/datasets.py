"""Choose one array from a file that holds several."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from symfwi.errors import FileError, choices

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
