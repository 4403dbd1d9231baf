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


class BinarySamples:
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
        self.path = path.absolute()
        self.stamp = stamp(path)
        self.starts = starts
        self.count = len(starts)
        self.nt = nt
        self.encoding = encoding
        self.order = order
        wide = encoding in ("i4", "u4", "i8", "u8", "f8")
        self.dtype = np.dtype(np.float64 if wide else np.float32)

    def load(self, indices: NDArray) -> NDArray:
        """The chosen traces, indexed (trace, time)."""
        samples = np.empty((len(indices), self.nt), self.dtype)
        done = 0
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
        done = 0
        reach = max(offset + int(kind[1]) for offset, kind in fields.values())
        starts, back = (self.starts, size) if self.heads is None else (self.heads, 0)
        for raw in self._chunks(np.arange(self.count), starts, -back, reach):
            for name, (offset, kind) in fields.items():
                field = raw[:, offset : offset + int(kind[1])]
                columns[name][done : done + len(raw)] = field.view(self.order + kind)[:, 0]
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
        """Rows of `size` bytes, from `offset` past the start of each trace, some at a time."""
        check_unchanged(self.path, self.stamp)
        step = max(1, _CHUNK // size)
        with self.path.open("rb", buffering=0) as file:
            for first in range(0, len(indices), step):
                chosen = indices[first : first + step].tolist()
                raw = np.zeros((len(chosen), size), np.uint8)
                for row, index in zip(raw, chosen):
                    length = size
                    if lengths is not None:
                        length = trace_bytes(lengths[index], self.encoding)
                    file.seek(starts[index] + offset)
                    if file.readinto(row[:length].data) != length:
                        raise FileError(f"{self.path} ends inside trace {index}. Copy it again.")
                yield raw

    def _decode(self, raw: NDArray) -> NDArray:
        if self.encoding == "ibm":
            return _ibm_floats(raw.view(self.order + "u4"))
        if self.encoding in ("i3", "u3"):
            return _three_byte_integers(raw, self.order, signed=self.encoding == "i3")
        if self.encoding == "packed20":
            return _packed_floats(raw.view(self.order + "i2"))
        return raw.view(self.order + self.encoding)


def _ibm_floats(words: NDArray) -> NDArray:
    """IBM's floats, which have a sign bit s, 7 bits of exponent e and 24 of fraction f:

        value = (-1)^s * (f / 2^24) * 16^(e - 64) = (-1)^s * f * 2^(4 e - 280)

    The fraction need not be normalised.
    """
    sign = np.where(words >> 31, -1.0, 1.0)
    exponent = ((words >> 24) & 0x7F).astype(np.int32)
    fraction = (words & 0xFFFFFF).astype(float)
    return sign * np.ldexp(fraction, 4 * exponent - 280)


def _three_byte_integers(raw: NDArray, order: str, *, signed: bool) -> NDArray:
    weights = [65536, 256, 1] if order == ">" else [1, 256, 65536]
    values = raw.reshape(len(raw), -1, 3) @ np.array(weights)
    if not signed:
        return values
    # In two's complement, a number whose top bit is set lies 2^24 lower.
    return values - ((values >> 23) << 24)


def _packed_floats(words: NDArray) -> NDArray:
    """SEG-D's 20-bit floats, mantissa * 2^exponent, as SEG-2 packs them.

    A word of four exponents leads four mantissas in ones' complement.
    """
    groups = words.reshape(len(words), -1, 5).astype(np.int64)
    exponents = (groups[..., :1] >> [0, 4, 8, 12]) & 15
    mantissas = groups[..., 1:]
    # Read as two's complement, a negative mantissa comes out one too low.
    mantissas = np.where(mantissas < 0, mantissas + 1, mantissas)
    return (mantissas << exponents).reshape(len(words), -1)


def trace_bytes(nt: int, encoding: str) -> int:
    """The size of a trace's samples."""
    # Packed samples come in whole groups of four.
    whole = nt + -nt % 4 if encoding == "packed20" else nt
    return int(whole * (_WIDTHS.get(encoding) or np.dtype(encoding).itemsize))


def regular_samples(
    path: Path, start: int, end: int, header: int, nt: int, encoding: str, order: str
) -> BinarySamples:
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
    return BinarySamples(path, range(start + header, end, stride), nt, encoding, order)


def storage_note(encoding: str, order: str) -> str:
    """How samples are stored, in words."""
    name = ENCODINGS.get(encoding) or np.dtype(encoding).name
    return f"Samples are {name}, {'big' if order == '>' else 'little'}-endian."


def tameness(values: NDArray) -> float:
    """The fraction of floats that have a likely size. Bytes in the wrong order give wild ones."""
    if not values.size:
        return 1.0
    with np.errstate(invalid="ignore"):
        size = np.abs(values.astype(float))
        likely = (size == 0) | ((size > 1e-20) & (size < 1e15))
    return float(np.mean(likely))
