"""Read Seismic Unix files: the traces of SEG-Y, as floats and with no file header."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import ORDERS, BinaryStore, storage_note, tameness
from symfwi.io.files import peek
from symfwi.io.trace_chain import Chain
from symfwi.io.trace_headers import LATER_FIELDS, Places, locate
from symfwi.io.trace_meaning import interpret
from symfwi.io.traces.base import Headers, span


def open_su(
    path: Path,
    *,
    byte_order: str | None = None,
    headers: Places | None = None,
    units: str | None = None,
    vertical: str | None = None,
) -> tuple[BinaryStore, Headers]:
    """The samples and headers of a Seismic Unix file."""
    head, size = peek(path, 0, 240), path.stat().st_size
    if size < 240:
        raise FileError(f"{path} is cut short: an SU header takes 240 bytes, and it has {size}.")
    order = ORDERS[byte_order] if byte_order else max("<>", key=lambda o: _su_evidence(path, o))
    nt = struct.unpack_from(order + "H", head, 114)[0]
    headers = headers or {}
    located = locate(240, {**dict.fromkeys(LATER_FIELDS), **headers})
    store, fields = Chain(path, 0, size, "f4", order, nt).read(located)
    weights = fields["weighting_factor"]
    if "weighting_factor" not in headers:
        fields["weighting_factor"] = np.zeros_like(weights)
    found = interpret(store, fields, None, units or "m", vertical)
    if (weights != fields["weighting_factor"]).any():
        found.doubt(
            f"The trace headers' weighting_factor of {span(weights)} was not applied, since SU may "
            "have done so on import. Pass headers={'weighting_factor': 169} to apply it, or None."
        )
    if "dt" in located:
        _own_axis(found, *struct.unpack_from(order + "2f", head, 180))
    found.notes.insert(0, storage_note("f4", order))
    if not units:
        found.notes.append("SU states no unit of length, so metres were assumed.")
    return store, found


def _own_axis(found: Headers, step: float, first: float) -> None:
    """Hold SU's d1 and f1, the interval and the first sample in any unit, against the times."""
    # Integers that SEG-Y left in these bytes read as floats of absurd sizes.
    if not 1e-12 < step < 1e6:
        step = 0.0
    if step and found.dt is None:
        found.notes.append(f"d1 is {step:g}. If that is the interval in seconds, pass it as dt=.")
    elif step and found.dt and abs(step - found.dt) > 1e-6 * found.dt:
        if abs(step - found.dt) < 1e-6:
            found.dt = float(f"{step:.7g}")
            found.notes.append("The sampling interval is d1, which dt rounds to microseconds.")
        else:
            found.doubt(
                f"d1 is {step:g}, but the interval of {found.dt:g} s in dt was used. If that is "
                "wrong, pass dt=.",
                unless="dt",
            )
    delay = float(np.ravel(found.delays)[0])
    if 1e-12 < abs(first) < 1e6 and abs(first - delay) > 1e-6 * abs(first):
        found.doubt(
            f"f1 puts the first sample at {first:g}, but the delay of {delay:g} s was used. If "
            "that is wrong, pass delay=.",
            unless="delay",
        )


def is_su(path: Path, head: bytes) -> bool:
    """Whether the file is a chain of traces whose headers agree on their length."""
    for order in "<>" if len(head) >= 244 else "":
        # In a smooth raw grid, the same two bytes may well recur.
        if tameness(np.frombuffer(head, order + "f4", 60)) == 1 and head[:112].strip(b"\0"):
            return False
    return len(head) >= 244 and any(_su_evidence(path, order)[0] for order in "<>")


def _su_evidence(path: Path, order: str) -> tuple[int, float, float]:
    """How well a byte order explains the file: its size, then its samples, then its header."""
    head, size = peek(path, 0, 240), path.stat().st_size
    nt = struct.unpack_from(order + "H", head, 114)[0]
    stride = 240 + 4 * nt
    chained = nt and all(
        peek(path, k * stride + 114, 2) == head[114:116]
        for k in (min(1, size // stride - 1), size // stride - 1)
        if k > 0
    )
    if nt and (size % stride or not chained) and _varies(path, order):
        chained, stride = True, size
    fit = 2 if size % stride == 0 else int(size > 2 * stride and head.count(0) > 100)
    raw = peek(path, 240, 4 * nt)
    samples = np.frombuffer(raw, order + "f4", len(raw) // 4)
    counters = np.abs(np.frombuffer(head, order + "i4", 7).astype(float))
    return fit if chained else 0, round(tameness(samples), 1), -np.log1p(counters).sum()


def _varies(path: Path, order: str) -> bool:
    """Whether traces of differing lengths, but of one interval, fill the file."""
    place, size = 0, path.stat().st_size
    interval = peek(path, 116, 2)
    with path.open("rb") as file:
        while place + 240 < size:
            file.seek(place + 114)
            raw = file.read(4)
            if raw[2:] != interval or not any(interval) or not any(raw[:2]):
                return False
            place += 240 + 4 * struct.unpack_from(order + "H", raw)[0]
    return place == size
