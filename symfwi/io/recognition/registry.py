"""The formats of traces and of grids, each of which registers itself in its own file.

A format is a function `open(path, *, option=None, ...)` under one decorator:

    @trace_format("toy", recognise=lambda path, head: head.startswith(b"TOY"))
    def open_toy(path, *, gain=1.0):
        return BinarySamples(...), TraceHeaders(dt=..., sources=..., receivers=..., gains=gain)

Its keyword arguments are the options that the format takes. Any other is refused.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from symfwi.errors import OptionError
from symfwi.registry import Registry

Opener = TypeVar("Opener", bound=Callable[..., Any])

# Formats are tried in the order of their ranks, so that the surer sign decides.
MARK = 0  # Bytes that only this format has.
CONTAINER = 10  # The mark of a container, such as HDF5, on which other formats build.
FOREIGN = 20  # Here `identify` looks for the marks of formats that symfwi does not read.
KEYWORDS = 30  # Certain words in a text.
PLAIN_TEXT = 40  # Here `identify` takes any other text for a table or for picks.
HEADER = 50  # Likely values in a binary header, which bare numbers may have by chance.


@dataclass(frozen=True)
class Format:
    """How one format is recognised and opened.

    Attributes:
        open: Takes the path, and the format's options as keywords.
        recognise: Says, from the path and the first 64 KiB, whether a file is in this format.
        rank: When `recognise` is tried. Formats of one rank are tried by their names.
        suffixes: They count only where the content is too damaged to tell, and pick the message.
        instrument: What writes the format in the field. None if it may hold modelled traces.
    """

    open: Callable[..., Any]
    recognise: Callable[[Path, bytes], bool] | None = None
    rank: int = MARK
    suffixes: tuple[str, ...] = ()
    instrument: Literal["seismograph", "radar"] | None = None


TRACE_READERS: Registry[Format] = Registry("symfwi.io.traces")
GRID_READERS: Registry[Format] = Registry("symfwi.io.models.formats")


def trace_format(name: str, **traits: Any) -> Callable[[Opener], Opener]:
    """Register a function that gives `StoredSamples` and `TraceHeaders`, as a `Format`."""
    return _registering(TRACE_READERS, name, traits)


def grid_format(name: str, **traits: Any) -> Callable[[Opener], Opener]:
    """Register a function that gives a `StoredGrid`, as a `Format`.

    If it takes `shape`, it gets the user's in the order of the file's axes.
    """
    return _registering(GRID_READERS, name, traits)


def _registering(
    readers: Registry[Format], name: str, traits: Mapping[str, Any]
) -> Callable[[Opener], Opener]:
    def enter(opener: Opener) -> Opener:
        readers.register(name)(Format(opener, **traits))
        return opener

    return enter


def options_of(reader: Callable[..., Any]) -> set[str]:
    """The options that a function names, after the path."""
    _, *parameters = inspect.signature(reader).parameters.values()
    return {option.name for option in parameters if option.kind != option.VAR_KEYWORD}


def given_options(
    options: Mapping[str, Any], known: set[str], path: Path, format: str
) -> dict[str, Any]:
    """The options that were given. Each must be `known`, since none may be ignored."""
    given = {name: value for name, value in options.items() if value is not None}
    if unknown := given.keys() - known:
        name = min(unknown)
        raise OptionError(f"{name}= does not apply to {path}, a {format} file. Leave it out.")
    return given


def call(reader: Callable[..., Any], path: Path, format: str, options: Mapping[str, Any]) -> Any:
    """Run a format's reader with the options that were given."""
    return reader(path, **given_options(options, options_of(reader), path, format))
