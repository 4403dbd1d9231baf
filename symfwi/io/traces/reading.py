"""Open a file of traces, in any format."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from symfwi.data.arrays import is_positive
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import ORDERS
from symfwi.io.files import PathLike, check_stated, existing, warn
from symfwi.io.recognition.foreign import refusal
from symfwi.io.recognition.identify import identify
from symfwi.io.recognition.registry import TRACE_READERS, call
from symfwi.io.traces.base import TraceHeaders, Traces
from symfwi.io.traces.segy.fields import FieldPlaces
from symfwi.io.wording import span

# symfwi's own readers. Code outside it may register more.
TRACE_FORMATS = ("segy", "su", "seg2", "dt1", "dzt", "mala", "matlab", "symfwi-traces")


def read_traces(
    path: PathLike,
    *,
    format: str | None = None,
    dt: float | None = None,
    delay: float | None = None,
    byte_order: str | None = None,
    headers: FieldPlaces | None = None,
    units: str | None = None,
    vertical: str | None = None,
    antennas: str | None = None,
    channel: int | None = None,
    **others: Any,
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
        antennas: How the antennas moved (DT1, MALÅ): "profile", "cmp" or "warr".
        channel: Which channel to read, counted from 1 (DZT).
        others: The options of any further format: `holes`, the two boreholes of a MALÅ survey,
            and `dataset`, an array of a MATLAB file.

    Returns:
        `Traces`, in the file's order.

    Example:
        >>> fw.read_traces("shots.sgy").samples.shape
        (52, 200)
    """
    file = existing(path)
    check_stated("format", format, _format_names())
    check_stated("byte_order", byte_order, ORDERS)
    _check_times(dt, delay)
    format = format or identify(file)
    if format not in TRACE_READERS:
        raise _not_traces(file, format)
    options: dict[str, Any] = {
        "byte_order": byte_order,
        "headers": headers,
        "units": units,
        "vertical": vertical,
    }
    options |= {"antennas": antennas, "channel": channel, **others}
    samples, stated = call(TRACE_READERS[format].open, file, format, options)
    _warn_of_doubts(file, stated, {"dt": dt, "delay": delay, **options})
    if dt is not None:
        stated.dt = float(dt)
        stated.notes.append(f"The sampling interval was given as {dt:g} s.")
    if delay is not None:
        stated.delays = float(delay)
        stated.notes.append(f"The time of the first sample was given as {delay:g} s.")
    return Traces(format, samples, stated)


def _format_names() -> list[str]:
    return list(dict.fromkeys([*TRACE_FORMATS, *TRACE_READERS]))


def _check_times(dt: float | None, delay: float | None) -> None:
    if dt is not None and not is_positive(dt):
        raise OptionError(f"dt={dt!r} must be a positive time, in seconds.")
    is_time = isinstance(delay, int | float | np.number) and abs(delay) < np.inf
    if delay is not None and not is_time:
        raise OptionError(f"delay={delay!r} must be a time, in seconds.")


def _not_traces(path: Path, format: str) -> FileError:
    what = "is in no known format" if format == "raw" else f"is a {format} file, not traces"
    return FileError(
        refusal(path, format)
        or f"{path} {what}. Traces are read from {', '.join(_format_names())}: pass format= if "
        "it is one of these, or use read_grid for a model."
    )


def _warn_of_doubts(path: Path, headers: TraceHeaders, options: dict[str, Any]) -> None:
    """Warn of each doubt that none of the user's options has settled."""
    if headers.lengths is not None:
        headers.doubt(
            f"The traces have {span(headers.lengths)} samples, and the short ones were filled with "
            "zeros. Fit only the times that all of them reach."
        )
    for message, option in headers.doubts.items():
        if option is None or options.get(option) is None:
            headers.notes.append(message)
            warn(f"{path}: {message}")
