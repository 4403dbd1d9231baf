"""Samples and headers at known places in a binary file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io.files import check_memory, check_unchanged, stamp

_CHUNK = 2**21
ORDERS = {"big": ">", "little": "<"}
# Bytes in a sample, for the encodings that NumPy lacks.
_WIDTHS = {"ibm": 4.0, "i3": 3.0, "u3": 3.0, "packed20": 2.5}
ENCODINGS = {"ibm": "IBM float", "i3": "int24", "u3": "uint24", "packed20": "20-bit SEG-D float"}


class BinaryStore:
    """Traces of one encoding.

    Args:
        starts: The byte at which each trace's samples begin.
        encoding: A NumPy type code such as "f4", or one of `ENCODINGS`.
        order: "<" or ">".
        lengths: The samples in each trace, if some have fewer than `nt`. Zeros follow them.
        heads: The byte at which each trace's header begins, if the headers differ in size.
    """

    def __init__(
        self,
        path: Path,
        starts: range | NDArray,
        nt: int,
        encoding: str,
        order: str,
        lengths: NDArray | None = None,
        heads: NDArray | None = None,
    ) -> None:
        self.lengths = lengths if lengths is not None and np.ptp(lengths) else None
        self.heads = heads
        self.path, self.stamp = path.absolute(), stamp(path)
        self.starts, self.count, self.nt = starts, len(starts), nt
        self.encoding, self.order = encoding, order
        wide = encoding in ("i4", "u4", "i8", "u8", "f8")
        self.dtype = np.dtype(np.float64 if wide else np.float32)

    def load(self, indices: NDArray) -> NDArray:
        """The chosen traces, indexed (trace, time)."""
        samples, done = np.empty((len(indices), self.nt), self.dtype), 0
        size = trace_bytes(self.nt, self.encoding)
        for raw in self._chunks(indices, self.starts, 0, size, self.lengths):
            # What overflows becomes infinite, and the caller names its trace.
            with np.errstate(over="ignore", invalid="ignore"):
                samples[done : done + len(raw)] = self._decode(raw)[:, : self.nt]
            done += len(raw)
        return samples

    def headers(self, size: int, fields: dict[str, tuple[int, str]]) -> dict[str, NDArray]:
        """Fields, each an offset and a type, of the `size` bytes before each trace's samples."""
        what = f"The headers of the {self.count} traces in {self.path}"
        check_memory(300 * self.count, what, "Split the file.")
        columns = {name: np.empty(self.count, kind) for name, (_, kind) in fields.items()}
        done, reach = 0, max(offset + int(kind[1]) for offset, kind in fields.values())
        starts, back = (self.starts, size) if self.heads is None else (self.heads, 0)
        for raw in self._chunks(np.arange(self.count), starts, -back, reach):
            for name, (offset, kind) in fields.items():
                part = raw[:, offset : offset + int(kind[1])]
                columns[name][done : done + len(raw)] = part.view(self.order + kind)[:, 0]
            done += len(raw)
        return columns

    def _chunks(
        self,
        indices: NDArray,
        starts: range | NDArray,
        offset: int,
        size: int,
        lengths: NDArray | None = None,
    ) -> Iterator[NDArray]:
        check_unchanged(self.path, self.stamp)
        step = max(1, _CHUNK // size)
        with self.path.open("rb", buffering=0) as file:
            for first in range(0, len(indices), step):
                chosen = indices[first : first + step].tolist()
                raw = np.zeros((len(chosen), size), np.uint8)
                for row, index in zip(raw, chosen):
                    own = size if lengths is None else trace_bytes(lengths[index], self.encoding)
                    file.seek(starts[index] + offset)
                    if file.readinto(row[:own].data) != own:
                        raise FileError(f"{self.path} ends inside trace {index}. Copy it again.")
                yield raw

    def _decode(self, raw: NDArray) -> NDArray:
        if self.encoding == "ibm":
            # A sign, a power of 16 and a fraction, which need not be normalised.
            words = raw.view(self.order + "u4")
            power = 4 * ((words >> 24) & 0x7F).astype(np.int32) - 280
            return np.where(words >> 31, -1.0, 1.0) * np.ldexp((words & 0xFFFFFF) * 1.0, power)
        if self.encoding in ("i3", "u3"):
            weights = [65536, 256, 1] if self.order == ">" else [1, 256, 65536]
            values = raw.reshape(len(raw), -1, 3) @ np.array(weights)
            return values - (values >> 23 << 24) if self.encoding == "i3" else values
        if self.encoding == "packed20":
            # A word of four exponents leads four mantissas in ones' complement.
            groups = raw.view(self.order + "i2").reshape(len(raw), -1, 5).astype(np.int64)
            powers, mantissas = (groups[..., :1] >> [0, 4, 8, 12]) & 15, groups[..., 1:]
            return ((mantissas + (mantissas < 0)) << powers).reshape(len(raw), -1)
        return raw.view(self.order + self.encoding)


def trace_bytes(nt: int, encoding: str) -> int:
    """The size of a trace's samples."""
    whole = nt + -nt % 4 if encoding == "packed20" else nt
    return int(whole * (_WIDTHS.get(encoding) or np.dtype(encoding).itemsize))


def regular_store(
    path: Path, start: int, end: int, header: int, nt: int, encoding: str, order: str
) -> BinaryStore:
    """The traces that fill bytes `start` to `end`, each behind `header` bytes of its own."""
    if nt < 1:
        raise FileError(f"{path} states {nt} samples in a trace. Its header is damaged.")
    stride = header + trace_bytes(nt, encoding)
    count, rest = divmod(max(end - start, 0), stride)
    if rest or not count:
        raise FileError(
            f"{path} is cut short, or its header is wrong: a trace of {nt} samples takes {stride} "
            f"bytes, and the file holds {count} such traces and {rest} bytes more. Copy it again."
        )
    return BinaryStore(path, range(start + header, end, stride), nt, encoding, order)


def storage_note(encoding: str, order: str) -> str:
    """How samples are stored, in words."""
    name = ENCODINGS.get(encoding) or np.dtype(encoding).name
    return f"Samples are {name}, {'big' if order == '>' else 'little'}-endian."


def tameness(values: NDArray) -> float:
    """The share of floats that have a likely size. Bytes in the wrong order give wild ones."""
    with np.errstate(invalid="ignore"):
        size = np.abs(values.astype(float))
        return float(np.mean((size == 0) | ((size > 1e-20) & (size < 1e15)))) if size.size else 1.0
