"""Read ground-penetrating radar: Sensors & Software's DT1 with its HD, and GSSI's DZT."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import BinaryStore, regular_store, storage_note, trace_bytes
from symfwi.io.cells import header_number
from symfwi.io.files import METRES, beside, check_stated, peek
from symfwi.io.text import read_numeric_text
from symfwi.io.traces import Headers

_SPREADS = {
    "profile": "A trace's position is the midpoint of two antennas {:g} m apart.",
    "cmp": "A trace's position is the distance between the antennas, around x = 0.",
    "warr": "A trace's position is the distance from a transmitter at x = 0.",
}


def is_dt1(path: Path, head: bytes) -> bool:
    """Whether the file begins with a trace number, a sample count and a sample size, as floats."""
    if len(head) < 128:
        return False
    number, _, nt, _, _, width = struct.unpack_from("<6f", head)
    counts = number.is_integer() and number >= 0 and nt.is_integer() and nt > 8
    return counts and width in (2, 4)


def open_dt1(path: Path, *, antennas: str | None = None) -> tuple[BinaryStore, Headers]:
    """The samples and headers of a DT1 file, with the times from the HD file beside it."""
    check_stated("antennas", antennas, _SPREADS)
    head = peek(path, 0, 128)
    if not is_dt1(path, head):
        raise FileError(f"{path} does not begin with a DT1 trace header. Copy it again.")
    nt, _, _, width = map(int, np.nan_to_num(struct.unpack_from("<4f", head, 8)))
    encoding = "i2" if width == 2 else "f4"
    store = regular_store(path, 0, path.stat().st_size, 128, nt, encoding, "<")
    found = Headers(channels=np.arange(1, store.count + 1), notes=[storage_note(encoding, "<")])
    partner = beside(path, ".hd")
    if partner is None:
        found.notes.append(f"{path.stem}.HD is missing, and with it the times and the units.")
        return store, found
    pairs = (line.partition("=") for line in read_numeric_text(partner).split("\n"))
    keys = {" ".join(key.upper().split()): value.strip(' \t";') for key, _, value in pairs}

    def number(key: str, default: float) -> float:
        return header_number(partner, key, keys[key]) if key in keys else default

    for key, actual in (("NUMBER OF TRACES", store.count), ("NUMBER OF PTS/TRC", nt)):
        if number(key, actual) != actual:
            raise FileError(
                f"{partner} gives {key} = {keys[key]}, but {path.name} has {actual}. One of them "
                "is cut short or from another line: copy both again."
            )
    if (window := number("TOTAL TIME WINDOW", 0)) > 0:
        found.dt = window / nt / 1e9
        found.delays = -number("TIMEZERO AT POINT", 0) * found.dt
        found.notes.append(f"The time window and time zero are those of {partner.name}.")
    unit = keys.get("POSITION UNITS", "m").lower()
    along = store.headers(128, {"position": (4, "f4")})["position"]
    if unit not in METRES or not np.isfinite(along).all():
        found.notes.append(f"The positions, in {unit!r}, are not lengths, so they were not used.")
        return store, found
    if abs((start := number("STARTING POSITION", along[0])) - along[0]) > 1e-3:
        found.notes.append(
            f"The trace headers' positions, which were used, start at {along[0]:g} {unit}, but "
            f"{partner.name} says {start:g} {unit}."
        )
    mode = keys.get("SURVEY MODE", "").lower()
    if antennas is None and "cmp" in mode and "warr" in mode:
        found.notes.append(
            "The survey is CMP or WARR: pass antennas='cmp' or 'warr' for positions."
        )
        return store, found
    spread = antennas or next((name for name in _SPREADS if name in mode), "profile")
    gap = METRES[unit] * number("ANTENNA SEPARATION", 0)
    _place(found, METRES[unit] * along.astype(float).round(5), spread, gap)
    return store, found


def is_dzt(path: Path, head: bytes) -> bool:
    """Whether the header's tag, sample size, channel count and time range are those of a DZT."""
    if len(head) < 128:
        return False
    tag, start, nt, bits = struct.unpack_from("<4H", head)
    window, channels = struct.unpack_from("<f22xH", head, 26)
    tagged = tag & 0xFF == 0xFF or tag == 0x0700
    return tagged and start * nt > 0 and bits in (8, 16, 32) and 1 <= channels <= 8 and window > 0


def open_dzt(path: Path, *, channel: int | None = None) -> tuple[BinaryStore, Headers]:
    """The samples and headers of one channel, counted from 1, of a DZT file."""
    head = peek(path, 0, 1024)
    _, start, nt, bits = struct.unpack_from("<4H", head.ljust(8, b"\0"))
    if len(head) < 1024 or bits not in (8, 16, 32):
        raise FileError(f"{path} does not begin with a whole DZT header. Copy it again.")
    channels = max(struct.unpack_from("<H", head, 52)[0], 1)
    if channel is None and channels == 1:
        channel = 1
    if channel is None or not is_count(channel) or channel > channels:
        raise OptionError(f"{path} has {channels} channels. Pass channel=, from 1 to {channels}.")
    # A small value counts blocks of 1024 bytes. Otherwise each channel has one such block.
    start = 1024 * (start if 0 < start < 1024 else channels)
    encoding = {8: "u1", 16: "u2", 32: "i4"}[bits]
    size = trace_bytes(nt, encoding)
    scans = regular_store(
        path, start, path.stat().st_size, size * (channels - 1), nt, encoding, "<"
    )
    first = start + size * (channel - 1)
    store = BinaryStore(path, range(first, scans.stamp[0], size * channels), nt, encoding, "<")
    own = peek(path, 1024 * (channel - 1), 30).ljust(30, b"\0")
    density, window = struct.unpack_from("<f8xf", own, 14)
    found = Headers(window / nt / 1e9 if 0 < window < np.inf else None, marks=2)
    found.zero = 0 if bits == 32 else 2 ** (bits - 1)
    found.notes += [
        storage_note(encoding, "<"),
        f"Records, but not samples, lose the zero level {found.zero} and two leading marker words.",
        "Time zero is taken at the first sample: pass delay= to move it.",
    ]
    if 0 < density < np.inf:
        _place(found, np.arange(store.count) / density, "profile", 0.0)
    return store, found


def _place(found: Headers, along: NDArray, spread: str, gap: float) -> None:
    ends = {
        "profile": (along - gap / 2, along + gap / 2),
        "cmp": (-along / 2, along / 2),
        "warr": (0 * along, along),
    }
    found.sources, found.receivers = (np.outer(x, [1.0, 0.0, 0.0]) + 0.0 for x in ends[spread])
    found.records = 1 if spread == "warr" else np.arange(1, len(along) + 1)
    found.notes.append(_SPREADS[spread].format(gap))
