"""Recognise files by their content, and open those that hold traces."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.data.arrays import is_positive
from symfwi.errors import FileError, FileWarning, OptionError
from symfwi.io import dt1, dzt, foreign, hdf5, seg2, segy, su
from symfwi.io.binary import ORDERS
from symfwi.io.files import PathLike, check_stated, existing, peek
from symfwi.io.picks.sgt import has_picks
from symfwi.io.rsf import END_OF_HEADER, is_rsf
from symfwi.io.text.decoding import as_text
from symfwi.io.trace_headers import Places
from symfwi.io.traces.base import Headers, Store, Traces, span
from symfwi.io.traces.own import open_own

_OPENERS: dict[str, Callable[..., tuple[Store, Headers]]] = {
    "segy": segy.open_segy,
    "su": su.open_su,
    "seg2": seg2.open_seg2,
    "dt1": dt1.open_dt1,
    "dzt": dzt.open_dzt,
    "symfwi-traces": open_own,
}
TRACE_FORMATS = tuple(_OPENERS)
_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz"}
_MAGIC |= dict.fromkeys([b"CDF\x01", b"CDF\x02", b"CDF\x05"], "netcdf")
_TESTS = {
    "seg2": seg2.is_seg2,
    "segy": segy.is_segy,
    "dzt": dzt.is_dzt,
    "dt1": dt1.is_dt1,
    "su": su.is_su,
}
# A suffix counts only where the content is too damaged to tell, and then picks the message.
_SUFFIXES = {".sgy": "segy", ".segy": "segy", ".sg2": "seg2", ".h5": "hdf5", ".nc": "netcdf"}
_SUFFIXES |= {f".{name}": name for name in ("su", "seg2", "dt1", "dzt", "npy", "npz", "hdf5")}


def identify(path: PathLike) -> str:
    """The name of a file's format, from its content.

    Traces are in one of `TRACE_FORMATS`: "segy" (which may hold a grid instead), "su", "seg2",
    "dt1", "dzt" and "symfwi-traces". Grids are in "symfwi-model", "hdf5", "netcdf", "npy", "npz"
    or "rsf". Picks are "sgt". A known format that symfwi does not read has its usual name, such as
    "miniSEED" or "zip". Any other text is "text", and all else is "raw".
    """
    file = existing(path)
    head = peek(file, 0, 2**16)
    if not head:
        raise FileError(f"{file} is empty. Copy or write it again.")
    if head.startswith(hdf5.MAGIC):
        with hdf5.opened(file) as store:
            kind = hdf5.word(store, "format")
            other = "netcdf" if "_NCProperties" in store.attrs else "hdf5"
        return kind if kind in hdf5.VERSIONS else other
    suffix = file.suffix.lower()
    # An npz file that is cut short within the name of its first array is still no other archive.
    if (mark := foreign.marked(head)) and (mark, suffix) != ("zip", ".npz"):
        return mark
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    if is_rsf(as_text(head.partition(END_OF_HEADER)[0]) or ""):
        return "rsf"
    if (text := as_text(head)) is not None and suffix not in _SUFFIXES:
        return "sgt" if has_picks(text) or suffix == ".sgt" else "text"
    found = (name for name, test in _TESTS.items() if test(file, head))
    return next(found, None) or foreign.likely(file, head) or _SUFFIXES.get(suffix, "raw")


def read_traces(
    path: PathLike,
    *,
    format: str | None = None,
    dt: float | None = None,
    delay: float | None = None,
    byte_order: str | None = None,
    headers: Places | None = None,
    units: str | None = None,
    vertical: str | None = None,
    antennas: str | None = None,
    channel: int | None = None,
) -> Traces:
    """Open a file of traces. Its headers are read now, and its samples when they are used.

    Every option replaces what the file says, or what would be assumed. A header field that changes
    what the samples mean is applied, or else named in a `FileWarning`.

    Args:
        path: The file.
        format: One of `TRACE_FORMATS`.
        dt: The sampling interval, in seconds.
        delay: The time of the first sample, in seconds.
        byte_order: "big" or "little" (SEG-Y, SU).
        headers: Where trace header fields lie (SEG-Y, SU): a first byte counted from 1, a byte and
            a type, or None to ignore one, as in `{"record": 17, "source_x": (181, "float32")}`.
        units: The file's unit of length, such as "m" or "ft" (SEG-Y, SU, SEG-2).
        vertical: "depth" if the elevation fields hold depths (SEG-Y, SU, SEG-2, DT1).
        antennas: How the antennas moved (DT1): "profile", "cmp" or "warr".
        channel: Which channel to read, counted from 1 (DZT).
    """
    file = existing(path)
    check_stated("format", format, TRACE_FORMATS)
    check_stated("byte_order", byte_order, ORDERS)
    if dt is not None and not is_positive(dt):
        raise OptionError(f"dt={dt!r} must be a positive time, in seconds.")
    if delay is not None and not (
        isinstance(delay, int | float | np.number) and abs(delay) < np.inf
    ):
        raise OptionError(f"delay={delay!r} must be a time, in seconds.")
    if (format := format or identify(file)) not in _OPENERS:
        what = "is in no known format" if format == "raw" else f"is a {format} file, not traces"
        raise FileError(
            foreign.refusal(file, format)
            or f"{file} {what}. Traces are read from {', '.join(TRACE_FORMATS)}: pass format= if "
            "it is one of these, or use read_grid for a model."
        )
    options: dict[str, Any] = {"byte_order": byte_order, "headers": headers, "units": units}
    options |= {"vertical": vertical, "antennas": antennas, "channel": channel}
    store, found = call(_OPENERS[format], file, format, options)
    if found.lengths is not None:
        found.doubt(
            f"The traces have {span(found.lengths)} samples, and the short ones were filled with "
            "zeros. Fit only the times that all of them reach."
        )
    options |= {"dt": dt, "delay": delay}
    for message, option in found.doubts.items():
        if option is None or options[option] is None:
            found.notes.append(message)
            warnings.warn(f"{file}: {message}", FileWarning, stacklevel=2)
    if dt is not None:
        found.dt = float(dt)
        found.notes.append(f"The sampling interval was given as {dt:g} s.")
    if delay is not None:
        found.delays = float(delay)
        found.notes.append(f"The time of the first sample was given as {delay:g} s.")
    return Traces(format, store, found)


def call(reader: Callable[..., Any], path: Path, format: str, options: dict[str, Any]) -> Any:
    """Run a format's reader with the options that were given, none of which it may ignore."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - inspect.signature(reader).parameters.keys():
        raise OptionError(f"{name}= does not apply to {path}, a {format} file. Leave it out.")
    return reader(path, **given)
