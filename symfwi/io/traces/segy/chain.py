"""Find the traces of a SEG-Y or SU file, which follow each other with no index."""

from __future__ import annotations

import struct
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from symfwi.io.binary import BinarySamples, regular_samples, trace_bytes
from symfwi.io.files import peek
from symfwi.io.traces.segy.fields import HeaderFields, LocatedFields, read_fields

# The name in the last eight bytes of revision 2's first extra header, in both alphabets.
_EXTENSION = (b"SEG00001", "SEG00001".encode("cp037"))


@dataclass
class TraceChain:
    """Traces between bytes `start` and `end`, each behind its headers.

    Attributes:
        nt: The number of samples that the file's own header states, or 0.
        extra: The most extra headers that a trace has.
        count: The number of traces, if something of unknown size follows them.
    """

    path: Path
    start: int
    end: int
    encoding: str
    order: str
    nt: int
    extra: int = 0
    count: int | None = None

    @property
    def header(self) -> int:
        """The most bytes that a trace's headers take."""
        return 240 * (1 + self.extra)

    @property
    def extended(self) -> bool:
        """Whether the traces have revision 2's extension 1."""
        return self.extra > 0 and peek(self.path, self.start + 472, 8) in _EXTENSION

    def read(self, located: LocatedFields) -> tuple[BinarySamples, HeaderFields]:
        """The traces and their fields. Where headers disagree, the file's size decides."""
        field = located.get("nt")
        _, first_nt = self._sizes(peek(self.path, self.start, self.header), field)
        lengths = [nt for nt in (self.nt, first_nt) if nt and self._fills(nt)]
        if lengths and self.count is None:
            store = self._regular(lengths[0])
            fields = read_fields(store, self.header, located)
            # Traces of differing sizes may fill the file by chance.
            if not (np.ptp(fields["nt"]) or self._extensions_differ(store)):
                return store, fields
        likeliest = lengths[0] if lengths else self.nt or first_nt
        store = self._walk(field) or self._regular(likeliest)
        return store, read_fields(store, self.header, located)

    def _fills(self, nt: int) -> bool:
        return (self.end - self.start) % (self.header + trace_bytes(nt, self.encoding)) == 0

    def _regular(self, nt: int) -> BinarySamples:
        size = self.header
        return regular_samples(self.path, self.start, self.end, size, nt, self.encoding, self.order)

    def _extensions_differ(self, store: BinarySamples) -> bool:
        if not self.extended:
            return False
        sizes = store.headers(self.header, {"nt": (376, "u4"), "extra": (396, "u2")})
        return any(np.ptp(values) for values in sizes.values())

    def _sizes(self, raw: bytes, field: tuple[int, str] | None) -> tuple[int, int]:
        """The bytes of a trace's headers and its number of samples, from those headers."""
        raw = raw.ljust(self.header, b"\0")
        header = self.header
        nt = 0
        if field:
            byte, kind = field
            nt = int(np.nan_to_num(np.frombuffer(raw, self.order + kind, 1, byte - 1)[0]))
        if self.extra and raw[472:480] in _EXTENSION:
            exact, extra = struct.unpack_from(self.order + "I16xH", raw, 376)
            header = 240 * (1 + (extra or self.extra))
            nt = exact or nt
        return header, max(nt, 0)

    def _walk(self, field: tuple[int, str] | None) -> BinarySamples | None:
        """The traces as their own headers measure them; None unless they end with the file."""
        heads = array("q")
        starts = array("q")
        lengths = array("q")
        place = self.start
        with self.path.open("rb") as file:
            while place < self.end and len(heads) != self.count:
                file.seek(place)
                header, nt = self._sizes(file.read(self.header), field)
                nt = nt or self.nt
                following = place + header + trace_bytes(nt, self.encoding)
                if not nt or following > self.end:
                    return None
                heads.append(place)
                starts.append(place + header)
                lengths.append(nt)
                place = following
        if not heads:
            return None
        return BinarySamples(
            self.path,
            np.array(starts),
            max(lengths),
            self.encoding,
            self.order,
            lengths=np.array(lengths),
            heads=np.array(heads),
        )
