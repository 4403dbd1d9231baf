"""Read SEG-2, the format of engineering seismographs."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io.binary import BinaryStore, storage_note, trace_bytes
from symfwi.io.cells import header_number
from symfwi.io.files import METRES, check_stated, peek
from symfwi.io.traces import Headers, span

MAGIC = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_ENCODINGS = {1: "i2", 2: "i4", 3: "packed20", 4: "f4", 5: "f8"}
_CODES = {"DEAD": 2, "TEST_DATA": 9, "UPHOLE": 5}


def is_seg2(path: Path, head: bytes) -> bool:
    """Whether the file begins with SEG-2's mark and its only revision."""
    return head[:4] in (b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")


def open_seg2(
    path: Path, *, units: str | None = None, vertical: str | None = None
) -> tuple[BinaryStore, Headers]:
    """The samples and headers of a SEG-2 file."""
    check_stated("units", units, METRES)
    check_stated("vertical", vertical, ["elevation", "depth"])
    head, size = _block(path, 0, 32, "its header"), path.stat().st_size
    if head[:2] not in MAGIC:
        raise FileError(f"{path} does not begin with the mark of SEG-2. Check its format.")
    order, end = MAGIC[head[:2]], head[9:10]
    room, count = struct.unpack_from(order + "2H", head, 4)
    if not 0 < 4 * count <= room:
        raise FileError(
            f"{path} announces {count} traces, with room for {room // 4}. It is damaged."
        )
    pointers = struct.unpack(f"{order}{count}I", _block(path, 32, 4 * count, "its list of traces"))
    general = _strings(peek(path, 32 + room, min(min(pointers) - 32 - room, 2**16)), order, end)
    starts, shapes, keys, used = [], set(), [], 0
    for index, pointer in enumerate(pointers):
        fixed = _block(path, pointer, 32, f"trace {index}")
        mark, length, _, nt, code = struct.unpack_from(order + "2H2IB", fixed)
        if mark != 0x4422 or length < 32 or code not in _ENCODINGS or not nt:
            raise FileError(f"{path}: the header of trace {index} is damaged. Copy the file again.")
        whole = length + trace_bytes(nt, _ENCODINGS[code])
        used += whole
        if max(pointer + whole, used) > size:
            raise FileError(
                f"{path} is cut short, or its header is wrong: the {nt} samples of trace {index} "
                f"do not fit in its {size} bytes. Copy it again."
            )
        starts.append(pointer + length)
        shapes.add((nt, _ENCODINGS[code]))
        keys.append(general | _strings(peek(path, pointer + 32, length - 32), order, end))

    def column(key: str, default: float) -> NDArray:
        return np.array([(_values(path, own, key) or [default])[0] for own in keys])

    intervals = column("SAMPLE_INTERVAL", 0)
    if len(shapes) > 1 or np.ptp(intervals):
        raise FileError(
            f"{path}: the traces differ in length, interval or sample format. Export them alike."
        )
    nt, encoding = shapes.pop()
    found = Headers(float(intervals[0]) if intervals[0] > 0 else None, column("DELAY", 0))
    if "SUMMITX" in general.get("INSTRUMENT", "").upper().replace(" ", "") and np.any(
        np.greater(found.delays, 0)
    ):
        found.delays = -np.abs(found.delays)
        found.notes.append(
            "The Summit X One writes its pre-trigger time as a positive DELAY, so the sign was "
            "reversed. Pass delay= to set the time of the first sample yourself."
        )
    found.records = column("SHOT_SEQUENCE_NUMBER", 0).clip(-(2**62), 2**62).astype(int)
    found.channels = column("CHANNEL_NUMBER", 0).clip(-(2**62), 2**62).astype(int)
    found.codes = [_CODES.get(own.get("TRACE_TYPE", "").upper(), 1) for own in keys]
    found.gains = gains = column("DESCALING_FACTOR", 1)
    found.notes.append(storage_note(encoding, order))
    if (gains != 1).any():
        found.notes.append(f"Records, but not samples, get the descaling factor {span(gains)}.")
    unit = units or general.get("UNITS", "").lower()
    found.notes.append(
        f"Lengths are in {unit}."
        if unit in METRES
        else "No unit of length is stated: metres assumed."
    )
    sources, receivers = (_positions(path, keys, f"{k}_LOCATION") for k in ("SOURCE", "RECEIVER"))
    if sources is not None and receivers is not None:
        scale = METRES.get(unit, 1.0) * np.array([1, 1, 1 if vertical == "depth" else -1])
        found.sources, found.receivers = scale * sources + 0.0, scale * receivers + 0.0
        found.notes.append(f"A location is x, then y and {vertical or 'elevation'} where given.")
    return BinaryStore(path, np.array(starts), nt, encoding, order), found


def _block(path: Path, start: int, size: int, what: str) -> bytes:
    if len(raw := peek(path, start, size)) < size:
        raise FileError(f"{path} is cut short: it ends before the end of {what}. Copy it again.")
    return raw


def _strings(raw: bytes, order: str, end: bytes) -> dict[str, str]:
    """Keywords and their values. Each string begins with its own length."""
    found, place = {}, 0
    while place + 2 <= len(raw) and (size := struct.unpack_from(order + "H", raw, place)[0]) > 1:
        words = raw[place + 2 : place + size].split(end)[0].decode("latin-1").split(None, 1)
        if len(words) == 2:
            found[words[0].upper()] = words[1].strip()
        place += size
    return found


def _values(path: Path, keys: dict[str, str], key: str) -> list[float]:
    return [header_number(path, key, word) for word in keys.get(key, "").split()[:3]]


def _positions(path: Path, keys: list[dict[str, str]], key: str) -> NDArray | None:
    rows = [_values(path, own, key) for own in keys]
    return np.array([[*row, 0.0, 0.0][:3] for row in rows]) if all(rows) else None
