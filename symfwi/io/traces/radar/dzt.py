"""Read GSSI's ground-penetrating radar files, DZT."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from symfwi.data.arrays import is_count
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import BinarySamples, regular_samples, storage_note, trace_bytes
from symfwi.io.files import peek
from symfwi.io.recognition.registry import HEADER, trace_format
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.radar.antennas import place_antennas


def is_dzt(path: Path, head: bytes) -> bool:
    """Whether the header's tag, sample size, channel count and time range are those of a DZT."""
    if len(head) < 128:
        return False
    tag, start, nt, bits = struct.unpack_from("<4H", head)
    window, channels = struct.unpack_from("<f22xH", head, 26)
    tagged = tag & 0xFF == 0xFF or tag == 0x0700
    return tagged and start * nt > 0 and bits in (8, 16, 32) and 1 <= channels <= 8 and window > 0


@trace_format("dzt", recognise=is_dzt, rank=HEADER + 2, suffixes=(".dzt",), instrument="radar")
def open_dzt(path: Path, *, channel: int | None = None) -> tuple[BinarySamples, TraceHeaders]:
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
    end = path.stat().st_size
    # A scan has a trace of each channel, and whole scans must fill the file.
    regular_samples(path, start, end, size * (channels - 1), nt, encoding, "<")
    first = start + size * (channel - 1)
    store = BinarySamples(path, range(first, end, size * channels), nt, encoding, "<")
    channel_header = peek(path, 1024 * (channel - 1), 128).ljust(128, b"\0")
    scans_per_metre, window = struct.unpack_from("<f8xf", channel_header, 14)
    headers = TraceHeaders(window / nt / 1e9 if 0 < window < np.inf else None, marks=2)
    headers.zero = 0 if bits == 32 else 2 ** (bits - 1)
    headers.notes += [
        storage_note(encoding, "<"),
        f"Records, but not samples, lose the zero level {headers.zero} and two leading marker "
        "words.",
    ]
    _time_zero(headers, channel_header, window)
    _processing(headers, channel_header)
    if 0 < scans_per_metre < np.inf:
        place_antennas(headers, np.arange(store.count) / scans_per_metre, "profile", 0.0)
        _lines(headers, channel_header)
    return store, headers


def _time_zero(headers: TraceHeaders, header: bytes, window: float) -> None:
    """The header's position is the time of the first sample, in nanoseconds."""
    zero, position = struct.unpack_from("<h12xf", header, 8)
    if -window < position < 0:
        headers.delays = position / 1e9
        headers.notes.append("Time zero is that of the header's position (rhf_position).")
        return
    headers.notes.append("Time zero is taken at the first sample: pass delay= to move it.")
    if position:
        # Some units store the delay of their electronics here, which may exceed the time range.
        headers.doubt(
            f"The header's position (rhf_position) of {position:g} ns puts time zero outside the "
            "trace, and was not applied. Pass delay=, in seconds.",
            unless="delay",
        )
    elif abs(zero) not in (0, 1, 2**7, 2**15):
        headers.doubt(
            f"The header's rh_zero of {zero} is the sample of time zero on some units, and a count "
            "of repeats on others. It was not applied: pass delay=, in seconds.",
            unless="delay",
        )


def _processing(headers: TraceHeaders, header: bytes) -> None:
    gain_bytes, history_bytes = struct.unpack_from("<H6xH", header, 42)
    if gain_bytes:
        headers.doubt(
            "The header has a range gain (rh_rgain), which was not undone. The amplitudes are not "
            "those of the waves."
        )
    if history_bytes:
        headers.notes.append("The header lists gains or filters, which were not undone.")


def _lines(headers: TraceHeaders, header: bytes) -> None:
    """Name the fields by which a file is more than one line from x = 0."""
    (passes,) = struct.unpack_from("<H", header, 30)
    (first,) = struct.unpack_from("<f", header, 66)
    if passes > 1:
        headers.doubt(
            f"The header counts {passes} passes (rh_npass), which were laid end to end. Pass a "
            "geometry= table."
        )
    if abs(first) > 1e-6:
        headers.doubt(
            f"The header starts the line at {first:g} (rh_coordX), but x starts at 0 here."
        )
