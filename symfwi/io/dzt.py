"""Read GSSI's ground-penetrating radar files, DZT."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from symfwi.data.arrays import is_count
from symfwi.errors import FileError, OptionError
from symfwi.io.antennas import place
from symfwi.io.binary import BinaryStore, regular_store, storage_note, trace_bytes
from symfwi.io.files import peek
from symfwi.io.traces.base import Headers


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
    own = peek(path, 1024 * (channel - 1), 128).ljust(128, b"\0")
    density, window = struct.unpack_from("<f8xf", own, 14)
    found = Headers(window / nt / 1e9 if 0 < window < np.inf else None, marks=2)
    found.zero = 0 if bits == 32 else 2 ** (bits - 1)
    found.notes += [
        storage_note(encoding, "<"),
        f"Records, but not samples, lose the zero level {found.zero} and two leading marker words.",
    ]
    _time_zero(found, own, window)
    _processing(found, own)
    if 0 < density < np.inf:
        place(found, np.arange(store.count) / density, "profile", 0.0)
        _lines(found, own)
    return store, found


def _time_zero(found: Headers, header: bytes, window: float) -> None:
    """The header's position is the time of the first sample, in nanoseconds."""
    zero, position = struct.unpack_from("<h12xf", header, 8)
    if -window < position < 0:
        found.delays = position / 1e9
        found.notes.append("Time zero is that of the header's position (rhf_position).")
        return
    found.notes.append("Time zero is taken at the first sample: pass delay= to move it.")
    if position:
        # Some units store the delay of their electronics here, which may exceed the time range.
        found.doubt(
            f"The header's position (rhf_position) of {position:g} ns puts time zero outside the "
            "trace, and was not applied. Pass delay=, in seconds.",
            unless="delay",
        )
    elif abs(zero) not in (0, 1, 2**7, 2**15):
        found.doubt(
            f"The header's rh_zero of {zero} is the sample of time zero on some units, and a count "
            "of repeats on others. It was not applied: pass delay=, in seconds.",
            unless="delay",
        )


def _processing(found: Headers, header: bytes) -> None:
    gain_bytes, history_bytes = struct.unpack_from("<H6xH", header, 42)
    if gain_bytes:
        found.doubt(
            "The header has a range gain (rh_rgain), which was not undone. The amplitudes are not "
            "those of the waves."
        )
    if history_bytes:
        found.notes.append("The header lists gains or filters, which were not undone.")


def _lines(found: Headers, header: bytes) -> None:
    """Name the fields by which a file is more than one line from x = 0."""
    (passes,) = struct.unpack_from("<H", header, 30)
    (first,) = struct.unpack_from("<f", header, 66)
    if passes > 1:
        found.doubt(
            f"The header counts {passes} passes (rh_npass), which were laid end to end. Pass a "
            "geometry= table."
        )
    if abs(first) > 1e-6:
        found.doubt(f"The header starts the line at {first:g} (rh_coordX), but x starts at 0 here.")
