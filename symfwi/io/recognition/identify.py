"""Recognise a file by its content."""

from __future__ import annotations

import math
from pathlib import Path

from symfwi.errors import FileError
from symfwi.io.files import PathLike, existing, peek
from symfwi.io.picks.sgt import has_picks
from symfwi.io.recognition import foreign
from symfwi.io.recognition.registry import FOREIGN, GRID_READERS, PLAIN_TEXT, TRACE_READERS, Format
from symfwi.io.text.decoding import as_text


def identify(path: PathLike) -> str:
    """The name of a file's format, from its content.

    Traces are in one of `TRACE_FORMATS`: "segy" and "matlab" (which may hold a grid instead), "su",
    "seg2", "dt1", "dzt", "mala" and "symfwi-traces". Grids are in "symfwi-model", "hdf5", "netcdf",
    "npy", "npz" or "rsf". Picks are "sgt". A known format that symfwi does not read has its usual
    name, such as "miniSEED" or "zip". Any other text is "text", and all else is "raw".

    Args:
        path: The file.

    Returns:
        The name.

    Example:
        >>> fw.io.identify("shots.sgy")
        'segy'
    """
    file = existing(path)
    head = peek(file, 0, 2**16)
    if not head:
        raise FileError(f"{file} is empty. Copy or write it again.")
    return (
        _recognised(file, head, -math.inf, FOREIGN)
        or foreign.marked(head)
        or _recognised(file, head, FOREIGN, PLAIN_TEXT)
        or _plain_text(file, head)
        or _recognised(file, head, PLAIN_TEXT, math.inf)
        or foreign.likely(head)
        or _by_suffix(file)
        or "raw"
    )


def _ranked() -> list[tuple[str, Format]]:
    formats = [*TRACE_READERS.items(), *GRID_READERS.items()]
    return sorted(formats, key=lambda named: named[1].rank)


def _recognised(path: Path, head: bytes, first_rank: float, end_rank: float) -> str | None:
    """The first format in a range of ranks that knows the file."""
    for name, format in _ranked():
        in_range = first_rank <= format.rank < end_rank
        if in_range and format.recognise is not None and format.recognise(path, head):
            return name
    return None


def _plain_text(path: Path, head: bytes) -> str | None:
    text = as_text(head)
    if text is None or _by_suffix(path):
        return None
    return "sgt" if has_picks(text) or path.suffix.lower() == ".sgt" else "text"


def _by_suffix(path: Path) -> str | None:
    suffix = path.suffix.lower()
    return next((name for name, format in _ranked() if suffix in format.suffixes), None)
