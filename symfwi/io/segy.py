"""Read SEG-Y, revisions 0 to 2.1.

NumPy decodes it, because segyio misreads unnormalised IBM floats and an unstated number of text
headers without an error, and cannot open files with extra trace headers.
"""

from __future__ import annotations

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import ORDERS, BinaryStore, storage_note, trace_bytes
from symfwi.io.files import peek
from symfwi.io.trace_chain import Chain
from symfwi.io.trace_headers import LATER_FIELDS, SCALARS, Fields, Places, locate, read_fields
from symfwi.io.trace_meaning import interpret, is_transduction
from symfwi.io.traces.base import AUXILIARY, DEAD, Headers

_ENCODINGS = {1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8"}
_ENCODINGS |= {10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}
_PAGE, _MOST_PAGES = 3200, 1000
# The lengths of extension 1, by their bytes in it. They are doubles, and need no scalar.
_EXACT = {"receiver_elevation": 33, "receiver_depth": 41, "source_elevation": 49}
_EXACT |= {"source_depth": 57, "source_x": 97, "source_y": 105}
_EXACT |= {"receiver_x": 113, "receiver_y": 121, "offset": 129}
# These are its other fields that replace one of the standard header.
_WIDER = {"record": (17, "i8"), "receiver_datum": (65, "f8"), "source_datum": (73, "f8")}
_WIDER |= {"receiver_water_depth": (89, "f8"), "dt": (145, "f8")}
_RECOVERIES = {2: "spherical divergence", 3: "AGC", 4: "other"}
_STANZAS = {
    "seg:layout": "The Layout stanza was not read. If it moves a field, pass headers=.",
    "seg:datasamplemeasurementunit": "The Data Sample Measurement Unit stanza was not applied.",
}


class _FileHeader:
    """The first 3600 bytes: a page of text and the binary header."""

    def __init__(self, path: Path, byte_order: str | None) -> None:
        self.raw = peek(path, 0, 3600)
        self.order = ORDERS[byte_order] if byte_order else _order(self.raw) or ">"
        # Writers disagree on which of two bytes holds the major revision.
        minor, major = sorted(self.raw[3500:3502])
        self.revision = major if major in (1, 2) else 0
        self.minor = minor

    def at(self, byte: int, kind: str = "h") -> Any:
        """The field that begins at a byte, counted from 1."""
        return struct.unpack_from(self.order + kind, self.raw, byte - 1)[0]

    def interval(self) -> float | None:
        """The sampling interval in seconds, if it is stated."""
        whole, exact = self.at(3217, "H"), self.at(3273, "d")
        # Some writers give the exact interval, but do not claim revision 2.
        trusted = self.revision == 2 or (whole > 0 and abs(exact - whole) < 1)
        return (exact if trusted and 1e-9 < exact < 1e12 else whole) / 1e6 or None


def open_segy(
    path: Path,
    *,
    byte_order: str | None = None,
    headers: Places | None = None,
    units: str | None = None,
    vertical: str | None = None,
) -> tuple[BinaryStore, Headers]:
    """The samples and headers of a SEG-Y file."""
    if (size := path.stat().st_size) < 3600:
        raise FileError(f"{path} is cut short: SEG-Y's headers take 3600 bytes, and it has {size}.")
    head = _FileHeader(path, byte_order)
    headers = headers or {}
    chain = _chain(path, head)
    store, fields = chain.read(locate(chain.header, headers))
    if head.revision == 2 and head.at(3513, "Q") not in (0, store.count):
        raise FileError(
            f"{path} announces {head.at(3513, 'Q')} traces, but holds {store.count}. It is cut "
            "short, or its header is wrong: copy it again."
        )
    if chain.extended:
        _extend(fields, store, chain.header, headers)
    unused = head.revision == 0 and _drop_later_fields(fields, headers)
    stated = {1: "m", 2: "ft"}.get(head.at(3255))
    found = interpret(store, fields, head.interval(), units or stated or "m", vertical)
    if unused:
        found.doubt(
            "The trace headers seem to hold a transduction constant, which revision 0 lacks. To "
            "apply it, pass headers={'transduction_mantissa': 205}; to ignore it, None."
        )
    found.notes[:0] = _notes(head, chain, store)
    if not (units or stated):
        found.notes.append("No unit of length is stated, so metres were assumed.")
        if head.at(3255):
            found.doubt(f"The measurement system {head.at(3255)} is unknown. Pass units=.")
    _polarity(found, head)
    _processing(found, head)
    _stanzas(found, path, chain.start)
    return store, found


def is_segy(path: Path, head: bytes) -> bool:
    """Whether a known sample format comes with a text header, or with a size that fits."""
    if len(head) < 3600 or not (order := _order(head)):
        return False
    nt, _, code = struct.unpack_from(order + "3H", head, 3220)
    stride = 240 + trace_bytes(nt, _ENCODINGS[code])
    return bool(_alphabet(head) or (nt and (path.stat().st_size - 3600) % stride == 0))


def _chain(path: Path, head: _FileHeader) -> Chain:
    """Where the traces lie, by the binary header."""
    if head.at(3225, "H") not in _ENCODINGS:
        raise FileError(
            f"{path} has the sample format code {head.at(3225, 'H')}, but only "
            f"{', '.join(map(str, _ENCODINGS))} can be read. Check that it is SEG-Y, and export it "
            "with IEEE floats."
        )
    encoding = _ENCODINGS[head.at(3225, "H")]
    chain = Chain(path, 3600, path.stat().st_size, encoding, head.order, head.at(3221, "H"))
    if head.revision < 2:
        chain.start = _first_trace(chain, head.at(3505), head.revision)
        return chain
    if head.at(3297, "I") in (0x02010403, 0x03040102):
        raise FileError(f"{path} has its bytes swapped in pairs. Export it as big-endian.")
    chain.nt = head.at(3269, "I") or chain.nt
    chain.start = head.at(3521, "Q") or _first_trace(chain, head.at(3505), 2)
    # Revision 2.0 gives this count four bytes. Revision 2.1 has the survey's type in the last two.
    chain.extra = head.at(3507, "H")
    if head.order == ">" and head.minor == 0:
        chain.extra = chain.extra or head.at(3509, "H")
    trailers = head.at(3529, "i")
    chain.end -= _PAGE * max(trailers, 0)
    if trailers < 0:
        chain.count = head.at(3513, "Q") or None
    return chain


def _extend(fields: Fields, store: BinaryStore, size: int, headers: Places) -> None:
    """Add the fields of extension 1, but for those that the user has moved or dropped."""
    exact = {f"exact_{k}": (240 + byte, "f8") for k, byte in _EXACT.items() if k not in headers}
    wider = {k: (240 + byte, kind) for k, (byte, kind) in _WIDER.items() if k not in headers}
    extension = read_fields(store, size, exact | wider)
    fields.update({name: extension[name] for name in exact})
    for name in wider:
        fields[name] = np.where(extension[name] != 0, extension[name], fields[name])


def _drop_later_fields(fields: Fields, headers: Places) -> bool:
    """Zero what revision 0 leaves unassigned, and say if that looked like a transduction constant.

    The time scalar stays, since it is used only where it is a power of ten.
    """
    kept = {"time_scalar", *headers}
    if "transduction_mantissa" in headers:
        kept |= {"transduction_exponent", "transduction_unit"}
    lost = "transduction_mantissa" not in kept and bool(is_transduction(fields).all())
    for name in set(LATER_FIELDS) - kept:
        fields[name] = np.zeros_like(fields[name])
    if "time_scalar" not in headers:
        fields["time_scalar"] *= np.isin(fields["time_scalar"], SCALARS)
    return lost


def _notes(head: _FileHeader, chain: Chain, store: BinaryStore) -> list[str]:
    alphabet = _alphabet(head.raw) or "no alphabet"
    notes = [f"SEG-Y revision {head.revision}, with a text header in {alphabet}."]
    notes.append(storage_note(chain.encoding, chain.order))
    if chain.start > 3600:
        notes.append(f"{(chain.start - 3600) // _PAGE} extended text headers were skipped.")
    if chain.extra:
        use = "extension 1 was read" if chain.extended else "none was read"
        notes.append(f"Each trace has up to {chain.extra} extra headers, of which {use}.")
    if store.nt != chain.nt and store.lengths is None:
        notes.append(f"The binary header's {chain.nt} samples do not fit the file's size.")
    return notes


def _polarity(found: Headers, head: _FileHeader) -> None:
    """Compare the stated sign with symfwi's, in which compression and downward motion are positive.

    The usual code, 1, makes a rise of pressure or an upward motion negative. Code 2 is its reverse.
    """
    kinds = np.setdiff1d(found.codes, DEAD + AUXILIARY)
    stated = head.at(3257)
    if stated == 1 and 11 in kinds:
        found.doubt(
            "By the impulse signal polarity, 1, a rise of pressure is negative, and the sign was "
            "kept. Reverse the pressure traces, or estimate the wavelet."
        )
    elif stated == 2 and (kinds != 11).any():
        found.doubt(
            "By the impulse signal polarity, 2, upward motion is positive, and the sign was kept. "
            "Since z points down, reverse the geophones' traces, or estimate the wavelet."
        )
    elif stated in (1, 2):
        sign = "negative" if stated == 1 else "positive"
        found.notes.append(f"By the stated polarity, upward motion and compression are {sign}.")
    if 2 <= (vibratory := head.at(3259)) <= 8:
        found.doubt(
            f"By the vibratory polarity code, the signal lags the pilot by {45 * (vibratory - 1)} "
            "degrees, which was not undone. Estimate the wavelet."
        )


def _processing(found: Headers, head: _FileHeader) -> None:
    """Name what the binary header says was done to the traces, or left undone."""
    if method := _RECOVERIES.get(head.at(3253)):
        found.doubt(
            f"The binary header names an amplitude recovery ({method}), so the amplitudes are not "
            "those of the waves. Use the raw records."
        )
    if head.at(3249) == 1 and head.at(3237) > 0:
        found.doubt("By the binary header, the traces have not been correlated with the sweep.")
    if head.at(3251) == 2:
        found.doubt("By the binary header, the recorder's binary gain has not been recovered.")
    if head.at(3229) == 4:
        found.notes.append("By the sorting code, the traces are stacked, and not shot records.")


def _stanzas(found: Headers, path: Path, start: int) -> None:
    for page in range(3600, min(start, _PAGE * _MOST_PAGES), _PAGE):
        title = _folded(peek(path, page, 80))
        for name, message in _STANZAS.items():
            if f"(({name}" in title:
                found.doubt(message, unless="headers" if name == "seg:layout" else None)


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


def _folded(raw: bytes) -> str:
    """Bytes as text in both alphabets, in small letters and without spaces."""
    return (raw.decode("latin-1") + raw.decode("cp037")).replace(" ", "").lower()


def _first_trace(chain: Chain, pages: int, revision: int) -> int:
    """The byte after the extended text headers. A count of -1 means that a stanza ends them."""
    if pages == 0 or not (revision or _has_pages(chain, pages)):
        return 3600
    if pages > 0:
        return 3600 + _PAGE * pages
    for count in range(_MOST_PAGES):
        if "((seg:endtext))" in _folded(peek(chain.path, 3600 + _PAGE * count, _PAGE)):
            return 3600 + _PAGE * (count + 1)
    raise FileError(
        f"{chain.path} announces text headers up to a ((SEG: EndText)) stanza, but none is in the "
        f"first {_MOST_PAGES}. It is cut short or damaged: copy it again."
    )


def _has_pages(chain: Chain, pages: int) -> bool:
    """Whether text headers follow in revision 0, where the bytes of their count are unassigned."""
    page = peek(chain.path, 3600, _PAGE)
    if _alphabet(page[:240]) or re.search(r"\(\([a-z]{3}", _folded(page[:16])):
        return True
    after = 3600 + _PAGE * pages
    if not 3600 < after < chain.end:
        return False
    stride = 240 + trace_bytes(chain.nt, chain.encoding)

    def evidence(start: int) -> tuple[bool, bool]:
        same_length = peek(chain.path, start + 114, 2) == peek(chain.path, 3220, 2)
        return same_length, (chain.end - start) % stride == 0

    return not page.strip(b"\0") or evidence(after) > evidence(3600)
