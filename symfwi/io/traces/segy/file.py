"""Read SEG-Y, revisions 0 to 2.1.

NumPy decodes it, because segyio misreads unnormalised IBM floats and an unstated number of text
headers without an error, and cannot open files with extra trace headers.
"""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import BinarySamples, storage_note, trace_bytes
from symfwi.io.files import peek
from symfwi.io.recognition.registry import HEADER, trace_format
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.segy.chain import TraceChain
from symfwi.io.traces.segy.fields import (
    LATER_FIELDS,
    SCALARS,
    FieldPlaces,
    HeaderFields,
    locate,
    read_fields,
)
from symfwi.io.traces.segy.file_header import (
    SAMPLE_FORMATS,
    FileHeader,
    byte_order_of,
    check_polarity,
    check_processing,
)
from symfwi.io.traces.segy.meaning import interpret, is_transduction

_PAGE = 3200
_MOST_PAGES = 1000
# The lengths of extension 1, by their bytes in it. They are doubles, and need no scalar.
_EXACT = {"receiver_elevation": 33, "receiver_depth": 41, "source_elevation": 49}
_EXACT |= {"source_depth": 57, "source_x": 97, "source_y": 105}
_EXACT |= {"receiver_x": 113, "receiver_y": 121, "offset": 129}
# These are its other fields that replace one of the standard header.
_WIDER = {"record": (17, "i8"), "receiver_datum": (65, "f8"), "source_datum": (73, "f8")}
_WIDER |= {"receiver_water_depth": (89, "f8"), "dt": (145, "f8")}
_STANZAS = {
    "seg:layout": "The Layout stanza was not read. If it moves a field, pass headers=.",
    "seg:datasamplemeasurementunit": "The Data Sample Measurement Unit stanza was not applied.",
}


def is_segy(path: Path, head: bytes) -> bool:
    """Whether a known sample format comes with a text header, or with a size that fits."""
    order = byte_order_of(head) if len(head) >= 3600 else None
    if order is None:
        return False
    nt, _, code = struct.unpack_from(order + "3H", head, 3220)
    stride = 240 + trace_bytes(nt, SAMPLE_FORMATS[code])
    size_fits = nt > 0 and (path.stat().st_size - 3600) % stride == 0
    return bool(_alphabet(head)) or size_fits


@trace_format("segy", recognise=is_segy, rank=HEADER + 1, suffixes=(".sgy", ".segy"))
def open_segy(
    path: Path,
    *,
    byte_order: str | None = None,
    headers: FieldPlaces | None = None,
    units: str | None = None,
    vertical: str | None = None,
) -> tuple[BinarySamples, TraceHeaders]:
    """The samples and headers of a SEG-Y file."""
    size = path.stat().st_size
    if size < 3600:
        raise FileError(f"{path} is cut short: SEG-Y's headers take 3600 bytes, and it has {size}.")
    head = FileHeader(path, byte_order)
    headers = headers or {}
    chain = _chain(path, head)
    store, fields = chain.read(locate(chain.header, headers))
    announced = head.at(3513, "Q")
    if head.revision == 2 and announced not in (0, store.count):
        raise FileError(
            f"{path} announces {announced} traces, but holds {store.count}. It is cut "
            "short, or its header is wrong: copy it again."
        )
    if chain.extended:
        _extend(fields, store, chain.header, headers)
    lost_constant = head.revision == 0 and _drop_later_fields(fields, headers)
    stated_unit = {1: "m", 2: "ft"}.get(head.at(3255))
    stated = interpret(store, fields, head.interval(), units or stated_unit or "m", vertical)
    if lost_constant:
        stated.doubt(
            "The trace headers seem to hold a transduction constant, which revision 0 lacks. To "
            "apply it, pass headers={'transduction_mantissa': 205}; to ignore it, None."
        )
    stated.notes[:0] = _notes(head, chain, store)
    if not (units or stated_unit):
        stated.notes.append("No unit of length is stated, so metres were assumed.")
        if head.at(3255):
            stated.doubt(f"The measurement system {head.at(3255)} is unknown. Pass units=.")
    check_polarity(stated, head)
    check_processing(stated, head)
    _stanzas(stated, path, chain.start)
    return store, stated


def _chain(path: Path, head: FileHeader) -> TraceChain:
    """Where the traces lie, by the binary header."""
    code = head.at(3225, "H")
    if code not in SAMPLE_FORMATS:
        raise FileError(
            f"{path} has the sample format code {code}, but only "
            f"{', '.join(map(str, SAMPLE_FORMATS))} can be read. Check that it is SEG-Y, and "
            "export it with IEEE floats."
        )
    encoding = SAMPLE_FORMATS[code]
    chain = TraceChain(path, 3600, path.stat().st_size, encoding, head.order, head.at(3221, "H"))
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


def _extend(fields: HeaderFields, store: BinarySamples, size: int, places: FieldPlaces) -> None:
    """Add the fields of extension 1, but for those that the user has moved or dropped."""
    exact = {}
    for name, byte in _EXACT.items():
        if name not in places:
            exact[f"exact_{name}"] = (240 + byte, "f8")
    wider = {}
    for name, (byte, kind) in _WIDER.items():
        if name not in places:
            wider[name] = (240 + byte, kind)
    extension = read_fields(store, size, exact | wider)
    fields.update({name: extension[name] for name in exact})
    for name in wider:
        fields[name] = np.where(extension[name] != 0, extension[name], fields[name])


def _drop_later_fields(fields: HeaderFields, places: FieldPlaces) -> bool:
    """Zero what revision 0 leaves unassigned, and say if that looked like a transduction constant.

    The time scalar stays, since it is used only where it is a power of ten.
    """
    kept = {"time_scalar", *places}
    if "transduction_mantissa" in places:
        kept |= {"transduction_exponent", "transduction_unit"}
    lost = "transduction_mantissa" not in kept and bool(is_transduction(fields).all())
    for name in set(LATER_FIELDS) - kept:
        fields[name] = np.zeros_like(fields[name])
    if "time_scalar" not in places:
        scalars = fields["time_scalar"]
        fields["time_scalar"] = np.where(np.isin(scalars, SCALARS), scalars, 0)
    return lost


def _notes(head: FileHeader, chain: TraceChain, store: BinarySamples) -> list[str]:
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


def _stanzas(headers: TraceHeaders, path: Path, start: int) -> None:
    """Name the stanzas of the extended text headers that would change how the file is read."""
    for page in range(3600, min(start, _PAGE * _MOST_PAGES), _PAGE):
        title = _folded(peek(path, page, 80))
        for name, message in _STANZAS.items():
            if f"(({name}" in title:
                headers.doubt(message, unless="headers" if name == "seg:layout" else None)


def _alphabet(head: bytes) -> str | None:
    """Whether the text header is in "EBCDIC" or "ASCII"; None if it is no text."""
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


def _first_trace(chain: TraceChain, pages: int, revision: int) -> int:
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


def _has_pages(chain: TraceChain, pages: int) -> bool:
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
