"""Read SEG-2, the format of engineering seismographs."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symfwi.data.quantities import METRES
from symfwi.errors import FileError
from symfwi.io.binary import BinarySamples, storage_note, trace_bytes
from symfwi.io.files import check_stated, peek
from symfwi.io.recognition.registry import HEADER, trace_format
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.seg2.keywords import interpret

MAGIC = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_ENCODINGS = {1: "i2", 2: "i4", 3: "packed20", 4: "f4", 5: "f8"}


def is_seg2(path: Path, head: bytes) -> bool:
    """Whether the file begins with SEG-2's mark and its only revision."""
    return head[:4] in (b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")


@trace_format(
    "seg2", recognise=is_seg2, rank=HEADER, suffixes=(".sg2", ".seg2"), instrument="seismograph"
)
def open_seg2(
    path: Path, *, units: str | None = None, vertical: str | None = None
) -> tuple[BinarySamples, TraceHeaders]:
    """The samples and headers of a SEG-2 file (Pullan, 1990)."""
    check_stated("units", units, METRES)
    check_stated("vertical", vertical, ["elevation", "depth"])
    head = _block(path, 0, 32, "its header")
    if head[:2] not in MAGIC:
        raise FileError(f"{path} does not begin with the mark of SEG-2. Check its format.")
    order = MAGIC[head[:2]]
    terminator = head[9:10]
    room, count = struct.unpack_from(order + "2H", head, 4)
    if not 0 < 4 * count <= room:
        raise FileError(
            f"{path} announces {count} traces, with room for {room // 4}. It is damaged."
        )
    pointers = struct.unpack(f"{order}{count}I", _block(path, 32, 4 * count, "its list of traces"))
    # The file's own keywords lie between that list and the first trace.
    raw = peek(path, 32 + room, min(min(pointers) - 32 - room, 2**16))
    common = _strings(raw, order, terminator)
    traces = _descriptors(path, pointers, order, terminator)
    if len({trace.encoding for trace in traces}) > 1:
        raise FileError(f"{path}: the traces differ in sample format. Export them alike.")
    encoding = traces[0].encoding
    starts = np.array([trace.start for trace in traces])
    lengths = np.array([trace.nt for trace in traces])
    store = BinarySamples(path, starts, int(lengths.max()), encoding, order, lengths)
    headers = interpret(path, [common | trace.keywords for trace in traces], units, vertical)
    headers.lengths = store.lengths
    headers.notes.insert(0, storage_note(encoding, order))
    return store, headers


class _Descriptor(NamedTuple):
    """What stands before a trace's samples, which begin at byte `start`."""

    start: int
    nt: int
    encoding: str
    keywords: dict[str, str]


def _descriptors(
    path: Path, pointers: Sequence[int], order: str, terminator: bytes
) -> list[_Descriptor]:
    size = path.stat().st_size
    descriptors = []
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
        keywords = _strings(peek(path, pointer + 32, length - 32), order, terminator)
        descriptors.append(_Descriptor(pointer + length, nt, _ENCODINGS[code], keywords))
    return descriptors


def _block(path: Path, start: int, size: int, what: str) -> bytes:
    raw = peek(path, start, size)
    if len(raw) < size:
        raise FileError(f"{path} is cut short: it ends before the end of {what}. Copy it again.")
    return raw


def _strings(raw: bytes, order: str, terminator: bytes) -> dict[str, str]:
    """Keywords and their values. Each string begins with its own length."""
    keywords = {}
    place = 0
    while place + 2 <= len(raw):
        (size,) = struct.unpack_from(order + "H", raw, place)
        if size < 2:
            break
        text = raw[place + 2 : place + size].split(terminator)[0].decode("latin-1")
        words = text.split(None, 1)
        if len(words) == 2:
            keywords[words[0].upper()] = words[1].strip()
        place += size
    return keywords
