"""Read Seismic Unix files: the traces of SEG-Y, as floats and with no file header."""

from __future__ import annotations

import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import ORDERS, BinarySamples, storage_note, tameness
from symfwi.io.files import peek
from symfwi.io.recognition.registry import HEADER, trace_format
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.segy.chain import TraceChain
from symfwi.io.traces.segy.fields import LATER_FIELDS, FieldPlaces, locate
from symfwi.io.traces.segy.meaning import interpret
from symfwi.io.wording import span


def is_su(path: Path, head: bytes) -> bool:
    """Whether the file is a chain of traces whose headers agree on their length."""
    if len(head) < 244:
        return False
    for order in "<>":
        # In a smooth raw grid, the same two bytes may well recur.
        if tameness(np.frombuffer(head, order + "f4", 60)) == 1 and head[:112].strip(b"\0"):
            return False
    return any(_su_evidence(path, order).size_fit for order in "<>")


# With no file header, SU has the weakest sign of all, and is tried last.
@trace_format("su", recognise=is_su, rank=HEADER + 9, suffixes=(".su",))
def open_su(
    path: Path,
    *,
    byte_order: str | None = None,
    headers: FieldPlaces | None = None,
    units: str | None = None,
    vertical: str | None = None,
) -> tuple[BinarySamples, TraceHeaders]:
    """The samples and headers of a Seismic Unix file."""
    head = peek(path, 0, 240)
    size = path.stat().st_size
    if size < 240:
        raise FileError(f"{path} is cut short: an SU header takes 240 bytes, and it has {size}.")
    order = ORDERS[byte_order] if byte_order else max("<>", key=partial(_su_evidence, path))
    nt = struct.unpack_from(order + "H", head, 114)[0]
    headers = headers or {}
    located = locate(240, {**dict.fromkeys(LATER_FIELDS), **headers})
    store, fields = TraceChain(path, 0, size, "f4", order, nt).read(located)
    weights = fields["weighting_factor"]
    if "weighting_factor" not in headers:
        fields["weighting_factor"] = np.zeros_like(weights)
    stated = interpret(store, fields, None, units or "m", vertical)
    if (weights != fields["weighting_factor"]).any():
        stated.doubt(
            f"The trace headers' weighting_factor of {span(weights)} was not applied, since SU may "
            "have done so on import. Pass headers={'weighting_factor': 169} to apply it, or None."
        )
    if "dt" in located:
        _check_d1_and_f1(stated, *struct.unpack_from(order + "2f", head, 180))
    stated.notes.insert(0, storage_note("f4", order))
    if not units:
        stated.notes.append("SU states no unit of length, so metres were assumed.")
    return store, stated


def _check_d1_and_f1(headers: TraceHeaders, step: float, first: float) -> None:
    """Hold SU's d1 and f1, the interval and the first sample in any unit, against the times."""
    # Integers that SEG-Y left in these bytes read as floats of absurd sizes.
    if not 1e-12 < step < 1e6:
        step = 0.0
    if step and headers.dt is None:
        headers.notes.append(f"d1 is {step:g}. If that is the interval in seconds, pass it as dt=.")
    elif step and headers.dt and abs(step - headers.dt) > 1e-6 * headers.dt:
        if abs(step - headers.dt) < 1e-6:
            headers.dt = float(f"{step:.7g}")
            headers.notes.append("The sampling interval is d1, which dt rounds to microseconds.")
        else:
            headers.doubt(
                f"d1 is {step:g}, but the interval of {headers.dt:g} s in dt was used. If that is "
                "wrong, pass dt=.",
                unless="dt",
            )
    delay = float(np.ravel(headers.delays)[0])
    if 1e-12 < abs(first) < 1e6 and abs(first - delay) > 1e-6 * abs(first):
        headers.doubt(
            f"f1 puts the first sample at {first:g}, but the delay of {delay:g} s was used. If "
            "that is wrong, pass delay=.",
            unless="delay",
        )


class _OrderEvidence(NamedTuple):
    """How well a byte order explains a file. Of two, the greater wins.

    Attributes:
        size_fit: 2 if whole traces fill the file, 1 if it looks cut short, and else 0.
        tameness: The fraction of the first trace's samples that have a likely size.
        smallness: How small the counters at the start of the header are.
    """

    size_fit: int
    tameness: float
    smallness: float


def _su_evidence(path: Path, order: str) -> _OrderEvidence:
    head = peek(path, 0, 240)
    (nt,) = struct.unpack_from(order + "H", head, 114)
    raw = peek(path, 240, 4 * nt)
    samples = np.frombuffer(raw, order + "f4", len(raw) // 4)
    counters = np.abs(np.frombuffer(head, order + "i4", 7).astype(float))
    return _OrderEvidence(
        size_fit=_size_fit(path, head, nt, order) if nt else 0,
        tameness=round(tameness(samples), 1),
        smallness=-np.log1p(counters).sum(),
    )


def _size_fit(path: Path, head: bytes, nt: int, order: str) -> int:
    size = path.stat().st_size
    stride = 240 + 4 * nt
    last = size // stride - 1
    # The second and the last trace must state the length that the first does.
    checked = (1, last) if last > 0 else ()
    chained = all(peek(path, trace * stride + 114, 2) == head[114:116] for trace in checked)
    if (chained and size % stride == 0) or _varies(path, order):
        return 2
    cut_short = chained and size > 2 * stride and head.count(0) > 100
    return 1 if cut_short else 0


def _varies(path: Path, order: str) -> bool:
    """Whether traces of differing lengths, but of one interval, fill the file."""
    place = 0
    size = path.stat().st_size
    interval = peek(path, 116, 2)
    with path.open("rb") as file:
        while place + 240 < size:
            file.seek(place + 114)
            raw = file.read(4)
            if raw[2:] != interval or not any(interval) or not any(raw[:2]):
                return False
            place += 240 + 4 * struct.unpack_from(order + "H", raw)[0]
    return place == size
