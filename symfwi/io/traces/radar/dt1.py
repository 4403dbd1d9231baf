"""Read Sensors & Software's ground-penetrating radar files: a DT1 with its HD."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.quantities import METRES
from symfwi.errors import FileError
from symfwi.io.binary import BinarySamples, regular_samples, storage_note
from symfwi.io.files import beside, check_stated, peek
from symfwi.io.recognition.registry import HEADER, trace_format
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.radar.antennas import SPREADS, place_antennas
from symfwi.io.traces.radar.header import HeaderFile
from symfwi.io.wording import span

# A trace header is 32 floats. These are their places, counted from 0.
_FLOATS = {"position": 1, "nt": 2, "topography": 3, "width": 5, "window": 6}
_FLOATS |= {"receiver_x": 14, "receiver_y": 15, "receiver_z": 16}
_FLOATS |= {"source_x": 17, "source_y": 18, "source_z": 19}
_FLOATS |= {"adjustment": 20, "zero_flag": 21, "channel": 22}
_FIELDS = {name: (4 * index, "f4") for name, index in _FLOATS.items()}
_FIELDS |= {"gps_x": (32, "f8"), "gps_y": (40, "f8"), "gps_z": (48, "f8")}
_MODES = {"reflection": "profile", "profile": "profile", "cmp": "cmp", "warr": "warr"}


def is_dt1(path: Path, head: bytes) -> bool:
    """Whether the file begins with a trace number, a sample count and a sample size, as floats."""
    if len(head) < 128:
        return False
    number, _, nt, _, _, width = struct.unpack_from("<6f", head)
    counts = number.is_integer() and number >= 0 and nt.is_integer() and nt > 8
    return counts and width in (2, 4)


@trace_format("dt1", recognise=is_dt1, rank=HEADER + 3, suffixes=(".dt1",), instrument="radar")
def open_dt1(
    path: Path, *, antennas: str | None = None, vertical: str | None = None
) -> tuple[BinarySamples, TraceHeaders]:
    """The samples and headers of a DT1 file, with the times from the HD file beside it."""
    check_stated("antennas", antennas, SPREADS)
    check_stated("vertical", vertical, ["elevation", "depth"])
    head = peek(path, 0, 128)
    if not is_dt1(path, head):
        raise FileError(f"{path} does not begin with a DT1 trace header. Copy it again.")
    nt, _, _, width = map(int, np.nan_to_num(struct.unpack_from("<4f", head, 8)))
    encoding = "i2" if width == 2 else "f4"
    store = regular_samples(path, 0, path.stat().st_size, 128, nt, encoding, "<")
    headers = TraceHeaders(
        channels=np.arange(1, store.count + 1), notes=[storage_note(encoding, "<")]
    )
    fields = _trace_headers(headers, store, width)
    headers.codes = np.where(fields["zero_flag"] == 1, 2, 1)
    if np.ptp(fields["channel"]):
        headers.doubt(
            f"The trace headers name the channels {span(fields['channel'])}, which were read as "
            "one. Export each channel by itself."
        )
    partner = beside(path, ".hd")
    if partner is None:
        headers.notes.append(f"{path.stem}.HD is missing, and with it the times and the units.")
        return store, headers
    hd = HeaderFile(partner, "=")
    for key, actual in (("NUMBER OF TRACES", store.count), ("NUMBER OF PTS/TRC", nt)):
        if hd.number(key, actual) != actual:
            raise FileError(
                f"{partner} gives {key} = {hd.keys[key]}, but {path.name} has {actual}. One of "
                "them is cut short or from another line: copy both again."
            )
    _times(headers, hd, fields, nt)
    unit = hd.keys.get("POSITION UNITS", "m").lower()
    if unit not in METRES:
        headers.notes.append(f"The positions, in {unit!r}, are not lengths, so they were not used.")
    elif antennas or not _antenna_positions(headers, fields, unit, vertical):
        _line_positions(headers, hd, fields, unit, antennas, vertical)
    if any(fields[f"gps_{axis}"].any() for axis in "xyz"):
        headers.doubt("The trace headers' GPS positions were not used. Pass them as geometry=.")
    return store, headers


def _trace_headers(headers: TraceHeaders, store: BinarySamples, width: int) -> dict[str, NDArray]:
    fields = store.headers(128, _FIELDS)
    for name, expected in (("nt", store.nt), ("width", width)):
        wrong = (fields[name] != expected) & (fields[name] != 0)
        if wrong.any():
            raise FileError(
                f"{store.path}: the header of trace {wrong.argmax()} (counted from 0) is damaged, "
                f"or its size differs: {name} is {fields[name][wrong][0]:g}. Copy the file again."
            )
    for name, values in fields.items():
        if (np.abs(values) < 1e12).all():
            # Rounding also clears the integers that recorders leave in unused floats.
            fields[name] = values.astype(float).round(5)
        else:
            headers.doubt(f"The trace headers' {name} holds absurd numbers, and was not used.")
            fields[name] = np.zeros(store.count)
    return fields


def _times(headers: TraceHeaders, hd: HeaderFile, fields: dict[str, NDArray], nt: int) -> None:
    window = hd.number("TOTAL TIME WINDOW", 0)
    if window <= 0:
        headers.notes.append(f"{hd.path.name} gives no TOTAL TIME WINDOW, and so no times.")
        return
    headers.dt = window / nt / 1e9
    headers.delays = -(hd.number("TIMEZERO AT POINT", 0) + fields["adjustment"]) * headers.dt
    headers.notes.append(f"The time window and time zero are those of {hd.path.name}.")
    if "TIMEZERO AT POINT" not in hd.keys:
        headers.doubt(
            f"{hd.path.name} has no TIMEZERO AT POINT, so time zero was taken at the first sample. "
            "Pass delay=, in seconds.",
            unless="delay",
        )
    if fields["adjustment"].any():
        headers.doubt(
            f"Time zero was moved by the trace headers' adjustment of {span(fields['adjustment'])} "
            "samples. If the samples were shifted already, pass delay=.",
            unless="delay",
        )
    # Some recorders store the interval in picoseconds where the window belongs.
    windows = fields["window"][:, None]
    if not np.isclose(windows, [0, window, 1e12 * headers.dt], rtol=5e-3).any(axis=1).all():
        headers.doubt(
            f"The trace headers give a time window of {span(windows)} ns, but the {window:g} ns of "
            f"{hd.path.name} were used. If they are wrong, pass dt= and delay=.",
            unless="dt",
        )


def _antenna_positions(
    headers: TraceHeaders, fields: dict[str, NDArray], unit: str, vertical: str | None
) -> bool:
    """Take the coordinates of both antennas from the trace headers, if they are there."""
    sources = np.column_stack([fields[f"source_{axis}"] for axis in "xyz"])
    receivers = np.column_stack([fields[f"receiver_{axis}"] for axis in "xyz"])
    if not (sources.any() or receivers.any()):
        return False
    scale = METRES[unit] * np.array([1, 1, 1 if vertical == "depth" else -1])
    headers.sources = scale * sources + 0.0
    headers.receivers = scale * receivers + 0.0
    moves = np.diff(sources, axis=0).any(axis=1)
    headers.records = np.cumsum(np.r_[1, moves])
    headers.notes.append("The trace headers give the transmitter's and the receiver's coordinates.")
    if sources[:, 2].any() or receivers[:, 2].any():
        headers.doubt(
            "The trace headers' z was taken as elevation. Pass vertical='depth' or 'elevation'.",
            unless="vertical",
        )
    elif fields["topography"].any():
        headers.sources[:, 2] = headers.receivers[:, 2] = scale[2] * fields["topography"]
    return True


def _line_positions(
    headers: TraceHeaders,
    hd: HeaderFile,
    fields: dict[str, NDArray],
    unit: str,
    antennas: str | None,
    vertical: str | None,
) -> None:
    """Place both antennas by each trace's position along the line, and by the survey's mode."""
    along = fields["position"]
    start = hd.number("STARTING POSITION", along[0])
    if len(along) > 1 and not along.any() and hd.number("FINAL POSITION", start) != start:
        along = np.linspace(start, hd.number("FINAL POSITION", start), len(along))
        headers.notes.append(f"The trace headers have no positions; those of {hd.path.name} serve.")
    if abs(start - along[0]) > 1e-3:
        headers.notes.append(
            f"The trace headers' positions, which were used, start at {along[0]:g} {unit}, but "
            f"{hd.path.name} says {start:g} {unit}."
        )
    mode = hd.keys.get("SURVEY MODE") or "reflection"
    spreads = {spread for word, spread in _MODES.items() if word in mode.lower()}
    if antennas is None and len(spreads) > 1:
        headers.notes.append(
            "The survey is CMP or WARR: pass antennas='cmp' or 'warr' for positions."
        )
        return
    if antennas is None and not spreads:
        headers.doubt(
            f"SURVEY MODE = {mode[:40]} does not say where the antennas stood, so the traces have "
            "no positions. Pass a geometry= table, or antennas='profile', 'cmp' or 'warr'."
        )
        return
    depths = METRES[unit] * (1 if vertical == "depth" else -1) * fields["topography"] + 0.0
    if depths.any():
        headers.notes.append(f"The trace headers' topography gives the {vertical or 'elevation'}.")
    gap = METRES[unit] * hd.number("ANTENNA SEPARATION", 0)
    place_antennas(headers, METRES[unit] * along, antennas or spreads.pop(), gap, depths)
