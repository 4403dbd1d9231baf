"""Read SEG-Y, revisions 0 to 2, and Seismic Unix files.

NumPy decodes them, because segyio misreads unnormalised IBM floats and an unstated number of text
headers without an error, and cannot open files with extra trace headers.
"""

from __future__ import annotations

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import (
    ORDERS,
    BinaryStore,
    regular_store,
    storage_note,
    tameness,
    trace_bytes,
)
from symfwi.io.files import peek
from symfwi.io.trace_headers import Places, interpret, read_fields
from symfwi.io.traces import Headers

_ENCODINGS = {1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8"}
_ENCODINGS |= {10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}
_PAGE, _MOST_PAGES = 3200, 1000


def open_segy(
    path: Path,
    *,
    byte_order: str | None = None,
    headers: Places | None = None,
    units: str | None = None,
    vertical: str | None = None,
) -> tuple[BinaryStore, Headers]:
    """The samples and headers of a SEG-Y file."""
    head, size = peek(path, 0, 3600), path.stat().st_size
    if size < 3600:
        raise FileError(f"{path} is cut short: SEG-Y's headers take 3600 bytes, and it has {size}.")
    order = ORDERS[byte_order] if byte_order else _order(head) or ">"

    def at(byte: int, kind: str) -> Any:
        return struct.unpack_from(order + kind, head, byte - 1)[0]

    if at(3225, "H") not in _ENCODINGS:
        raise FileError(
            f"{path} has the sample format code {at(3225, 'H')}, but only "
            f"{', '.join(map(str, _ENCODINGS))} can be read. Check that it is SEG-Y, and export it "
            "with IEEE floats."
        )
    encoding = _ENCODINGS[at(3225, "H")]
    # Writers disagree on which of two bytes holds the major revision.
    revision = head[3500] or head[3501]
    revision = revision if revision in (1, 2) else 0
    nt, dt, extra, end = at(3221, "H"), at(3217, "H"), 0, size
    start = _first_trace(path, at(3505, "h"), revision)
    if revision == 2:
        if at(3297, "I") in (0x02010403, 0x03040102):
            raise FileError(f"{path} has its bytes swapped in pairs. Export it as big-endian.")
        nt, start = at(3269, "I") or nt, at(3521, "Q") or start
        dt = at(3273, "d") if 1e-9 < at(3273, "d") < 1e12 else dt
        # Revision 2.0 gives this count four bytes, and 2.1 the first two of them.
        extra = at(3507, "H") or at(3509, "H") * (order == ">")
        end -= _PAGE * max(at(3529, "i"), 0)
    header = 240 * (1 + extra)
    own = struct.unpack(order + "H", peek(path, start + 114, 2).ljust(2, b"\0"))[0]
    fits = [n for n in (nt, own) if n and (end - start) % (header + trace_bytes(n, encoding)) == 0]
    store = regular_store(path, start, end, header, (fits or [nt or own])[0], encoding, order)
    if revision == 2 and at(3513, "Q") not in (0, store.count):
        raise FileError(
            f"{path} announces {at(3513, 'Q')} traces, but holds {store.count}. It is cut short, "
            "or its header is wrong: copy it again."
        )
    fields = read_fields(store, header, headers or {})
    stated = {1: "m", 2: "ft"}.get(at(3255, "h"))
    found = interpret(store, fields, dt / 1e6 or None, units or stated or "m", vertical)
    notes = [
        f"SEG-Y revision {revision}, with a text header in {_alphabet(head) or 'no alphabet'}."
    ]
    notes.append(storage_note(encoding, order))
    if start > 3600:
        notes.append(f"{(start - 3600) // _PAGE} extended text headers were skipped.")
    if extra:
        notes.append(f"Each trace has {extra} extra headers, which were skipped.")
    if store.nt != nt:
        notes.append(f"The binary header's {nt} samples do not fit the file's size.")
    if not (units or stated):
        notes.append("No unit of length is stated, so metres were assumed.")
    found.notes[:0] = notes
    return store, found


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
    store = regular_store(path, 0, size, 240, nt, "f4", order)
    # SU keeps fields of its own where SEG-Y has the time scalar.
    fields = read_fields(store, 240, {"time_scalar": None, **(headers or {})})
    found = interpret(store, fields, None, units or "m", vertical)
    found.notes.insert(0, storage_note("f4", order))
    if not units:
        found.notes.append("SU states no unit of length, so metres were assumed.")
    return store, found


def is_segy(path: Path, head: bytes) -> bool:
    """Whether a known sample format comes with a text header, or with a size that fits."""
    if len(head) < 3600 or not (order := _order(head)):
        return False
    nt, _, code = struct.unpack_from(order + "3H", head, 3220)
    stride = 240 + trace_bytes(nt, _ENCODINGS[code])
    return bool(_alphabet(head) or (nt and (path.stat().st_size - 3600) % stride == 0))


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
    fit = 2 if size % stride == 0 else int(size > 2 * stride and head.count(0) > 100)
    raw = peek(path, 240, 4 * nt)
    samples = np.frombuffer(raw, order + "f4", len(raw) // 4)
    counters = np.abs(np.frombuffer(head, order + "i4", 7).astype(float))
    return fit if chained else 0, round(tameness(samples), 1), -np.log1p(counters).sum()


def _order(head: bytes) -> str | None:
    """The byte order in which the sample format code is a small number."""
    return next((o for o in "><" if struct.unpack_from(o + "H", head, 3224)[0] in _ENCODINGS), None)


def _alphabet(head: bytes) -> str | None:
    page = head[:_PAGE].replace(b"\0", b"")
    # An EBCDIC space is also an ASCII letter, so the commoner space decides.
    name, codec = ("EBCDIC", "cp037") if page.count(0x40) > page.count(0x20) else ("ASCII", "ascii")
    text = page.decode(codec, "replace")
    if " " in text and len(re.findall(r"[ -~\r\n]", text)) > 0.9 * len(text):
        return name
    return None


def _first_trace(path: Path, pages: int, revision: int) -> int:
    """The byte after the extended text headers. A count of -1 means that a stanza ends them."""
    # Before revision 1 the count's bytes were free for other uses, so text must really follow.
    following = peek(path, 3600, _PAGE)
    text = _alphabet(following[:240]) or (pages > 0 and not following.strip(b"\0"))
    if pages == 0 or not (revision or text):
        return 3600
    if pages > 0:
        return 3600 + _PAGE * pages
    for count in range(_MOST_PAGES):
        page = peek(path, 3600 + _PAGE * count, _PAGE)
        for codec in ("latin-1", "cp037"):
            if "((seg:endtext))" in page.decode(codec).replace(" ", "").lower():
                return 3600 + _PAGE * (count + 1)
    raise FileError(
        f"{path} announces text headers up to a ((SEG: EndText)) stanza, but none is in the first "
        f"{_MOST_PAGES}. It is cut short or damaged: copy it again."
    )
