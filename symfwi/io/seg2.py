"""Read SEG-2, the format of engineering seismographs."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import BinaryStore, storage_note, trace_bytes
from symfwi.io.files import METRES, check_stated, peek
from symfwi.io.seg2_keywords import interpret
from symfwi.io.traces.base import Headers

MAGIC = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_ENCODINGS = {1: "i2", 2: "i4", 3: "packed20", 4: "f4", 5: "f8"}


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
    starts, lengths, encodings, keys = [], [], set(), []
    used = 0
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
        lengths.append(nt)
        encodings.add(_ENCODINGS[code])
        keys.append(general | _strings(peek(path, pointer + 32, length - 32), order, end))
    if len(encodings) > 1:
        raise FileError(f"{path}: the traces differ in sample format. Export them alike.")
    encoding = encodings.pop()
    store = BinaryStore(path, np.array(starts), max(lengths), encoding, order, np.array(lengths))
    found = interpret(path, keys, units, vertical)
    found.lengths = store.lengths
    found.notes.insert(0, storage_note(encoding, order))
    return store, found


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
