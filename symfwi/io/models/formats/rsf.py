"""Read Madagascar's RSF: a text header, with the values behind it or in a file that it names."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

import numpy as np

from symfwi.data.quantities import LENGTHS, bracketed, spelled
from symfwi.errors import FileError
from symfwi.io.binary import storage_note
from symfwi.io.files import check_memory, peek
from symfwi.io.models.formats.axes import Axis, apply_axes
from symfwi.io.models.formats.raw import looks_swapped
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import KEYWORDS, grid_format
from symfwi.io.text.decoding import as_text
from symfwi.io.text.parsing import header_number, numbers

END_OF_HEADER = b"\x0c\x0c\x04"
_LONGEST_HEADER = 2**20
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "uchar": "u1", "char": "i1"}
_TYPES |= {"long": "i8", "byte": "u1"}
# What esize means where no data_format is given, as in SEPlib's headers.
_FORMATS = {0: "ascii_float", 1: "xdr_byte", 4: "xdr_float", 8: "xdr_complex"}
# Madagascar's axes are n1 = z, n2 = x and n3 = y. These are their orders, slowest first.
_ORDERS = {2: "xz", 3: "yxz"}
_PAIR = re.compile(r"""(?<!\S)(\w+)[ \t]*=[ \t]*("[^"\n]*"|'[^'\n]*'|(?!\w+=)\S+)""")


def is_rsf(path: Path, head: bytes) -> bool:
    """Whether the file begins with a text that gives an axis's length and the place of the data."""
    text = as_text(head.partition(END_OF_HEADER)[0]) or ""
    return {"n1", "in"} <= _keys(text).keys()


@grid_format("rsf", recognise=is_rsf, rank=KEYWORDS)
def open_rsf(path: Path) -> StoredGrid:
    """The array of an RSF file. Nothing in the header is ever run."""
    header, mark, _ = peek(path, 0, _LONGEST_HEADER).partition(END_OF_HEADER)
    keys = _keys(as_text(header) or "")
    if "n1" not in keys:
        raise FileError(f"{path} has no n1= in its first megabyte. Is it an RSF header?")

    lengths = _axis_lengths(path, keys)
    used = list(lengths)
    shape = tuple(lengths.values())
    name = keys.get("in", "stdin")
    if mark and (name in ("stdin", "stdout") or not os.path.isfile(path.parent / name)):
        data = path
        start = len(header) + len(mark)
    else:
        data = _data_file(path, keys.get("in", ""))
        start = len(header) + len(mark) if mark and data.samefile(path) else 0
    stored = _values(path, keys, shape, data, start)
    stored.notes.append(f"The values start at byte {start} of {data}. A key's last value counts.")
    stored.units = keys.get("unit") or bracketed(keys.get("label", "")) or None
    axes = [_axis(path, keys, number) for number in used]
    if len(used) == 2 and 1 not in used and not any(axis.letter for axis in axes):
        stored.doubt(
            f"n1 is 1, as in a slice at one depth, but axis {used[1]} was taken for depth. If that "
            "is right, say so with order='xz'.",
            "order",
        )
    return apply_axes(stored, axes, _ORDERS.get(len(used)))


def _axis_lengths(path: Path, keys: dict[str, str]) -> dict[int, int]:
    """The length of each axis that has several entries, by its number and slowest first."""
    stated = {number: _number(path, keys, f"n{number}") for number in range(9, 0, -1)}
    lengths = {}
    for number, length in stated.items():
        if length is None:
            continue
        if length < 1 or length % 1:
            raise FileError(f"{path}: n1, n2, ... must be whole and positive. Correct the header.")
        if length > 1:
            lengths[number] = int(length)
    return lengths or {1: 1}


def _number(path: Path, keys: dict[str, str], key: str) -> float | None:
    return header_number(path, key, keys[key]) if key in keys else None


def _axis(path: Path, keys: dict[str, str], number: int) -> Axis:
    label = keys.get(f"label{number}", "")
    unit = keys.get(f"unit{number}", "")
    if unit.lower() in ("", "none", "undefined", "unknown"):
        # Older headers have the unit in the label, or as the label.
        unit = label if spelled(label) in (*LENGTHS, "s", "ms") else bracketed(label)
    start = _number(path, keys, f"o{number}")
    step = _number(path, keys, f"d{number}")
    return Axis(label or f"n{number}", unit, start, step)


def _values(
    path: Path, keys: dict[str, str], shape: tuple[int, ...], data: Path, start: int
) -> StoredGrid:
    """The array that begins at byte `start` of the data file."""
    esize = _number(path, keys, "esize")
    default = _FORMATS.get(4 if esize is None else int(esize), f"{esize}-byte_unnamed")
    form, _, kind = (keys.get("data_format") or default).lower().partition("_")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise FileError(
            f"{path} holds {form}_{kind} values. Convert them to native_float, or correct the "
            "header's data_format and esize."
        )
    size = data.stat().st_size - start
    count = math.prod(shape)
    claim = f"{path} announces {' x '.join(map(str, shape))} values"
    if form == "ascii":
        check_memory(40 * size, f"Parsing {data}", "Store it in a binary format.")
        text = as_text(peek(data, start, size)) or ""
        rows = []
        for number, line in enumerate(text.split("\n"), 1):
            rows += [(number, [word]) for word in line.split()]
        if len(rows) != count:
            raise FileError(f"{claim}, but {data.name} holds {len(rows)}. Copy it again.")
        return StoredGrid(numbers(data, rows, " ", ".").reshape(shape), ["The values are text."])
    order = ">" if form == "xdr" else "<"
    dtype = np.dtype(order + _TYPES[kind])
    if count * dtype.itemsize != size:
        raise FileError(
            f"{claim} of {dtype.itemsize} bytes, but {data.name} holds {size} bytes of data. "
            "It is cut short, or the header is wrong."
        )
    check_memory(3 * size, f"The grid in {data}", "Cut out a part of it.")
    stored = StoredGrid(np.fromfile(data, dtype, offset=start).reshape(shape), [])
    if dtype.kind == "f":
        order = _byte_order(stored, order, stated=bool(keys.get("data_format")))
    stored.notes.append(storage_note(_TYPES[kind], order))
    return stored


def _byte_order(stored: StoredGrid, order: str, *, stated: bool) -> str:
    """Hold floats against their byte order, which they may change where the header states none."""
    other = stored.values.view(stored.values.dtype.newbyteorder())
    fix = "Set data_format to native_float if they are little-endian, or else to xdr_float."
    if stated:
        # "native" is the order of the machine that wrote the file, which need not be this one's.
        if looks_swapped(stored.values):
            stored.doubt(f"its values are wild, such as bytes in the wrong order give. {fix}")
        return order
    stored.notes.append("The header has no data_format, whose default is xdr_float.")
    if looks_swapped(stored.values):
        stored.values = other
        return "<"
    if not looks_swapped(other) and stored.values.any():
        stored.doubt(f"it has no data_format, and its values do not show their byte order. {fix}")
    return order


def _keys(text: str) -> dict[str, str]:
    text = re.sub(r"(?m)(^|\s)#.*", "", text.translate(str.maketrans("“”‘’", "\"\"''")))
    return {key.lower(): value.strip("\"'").strip() for key, value in _PAIR.findall(text)}


def _data_file(path: Path, name: str) -> Path:
    """The file that in= names; or else one of its name beside the header, as pairs get copied."""
    for candidate in (path.parent / name, path.parent / re.split(r"[/\\]", name)[-1]):
        if os.path.isfile(candidate):
            return candidate
    raise FileError(
        f"{path} says that its values are in {name[:200]!r}, which is not a file. Put the data "
        "file beside the header. Commands and pipes are not run."
    )
