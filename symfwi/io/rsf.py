"""Read Madagascar's RSF: a text header, with the values behind it or in a file that it names."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

import numpy as np

from symfwi.errors import FileError
from symfwi.io.binary import storage_note
from symfwi.io.cells import header_number, numbers
from symfwi.io.files import METRES, check_memory, peek
from symfwi.io.grid import Stored
from symfwi.io.text import as_text

END_OF_HEADER = b"\x0c\x0c\x04"
_LONGEST_HEADER = 2**20
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "uchar": "u1", "char": "i1"}
_PAIR = re.compile(r"""(?<!\S)(\w+)[ \t]*=[ \t]*("[^"\n]*"|'[^'\n]*'|(?!\w+=)\S+)""")


def is_rsf(text: str) -> bool:
    """Whether a text gives the length of an axis and the place of the data."""
    return {"n1", "in"} <= _keys(text).keys()


def open_rsf(path: Path) -> Stored:
    """The array of an RSF file. Nothing in the header is ever run."""
    header, mark, _ = peek(path, 0, _LONGEST_HEADER).partition(END_OF_HEADER)
    keys = _keys(as_text(header) or "")
    if "n1" not in keys:
        raise FileError(f"{path} has no n1= in its first megabyte. Is it an RSF header?")

    def number(key: str, default: float) -> float:
        return header_number(path, key, keys[key]) if key in keys else default

    sizes = {k: number(f"n{k}", 1) for k in range(9, 0, -1)}
    if any(n < 1 or n % 1 for n in sizes.values()):
        raise FileError(f"{path}: n1, n2, ... must be whole and positive. Correct the header.")
    used = [k for k, n in sizes.items() if n > 1] or [1]
    shape = tuple(int(sizes[k]) for k in used)
    form, _, kind = keys.get("data_format", "native_float").lower().partition("_")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise FileError(f"{path} holds {form}_{kind} values. Convert them to native_float.")
    data, start = (path, len(header) + len(mark)) if mark else (_data_file(path, keys), 0)
    size, count, order = data.stat().st_size - start, math.prod(shape), "<>"[form == "xdr"]
    check = f"{path} announces {' x '.join(map(str, shape))} values"
    if form == "ascii":
        check_memory(40 * size, f"Parsing {data}", "Store it in a binary format.")
        lines = enumerate((as_text(peek(data, start, size)) or "").split("\n"), 1)
        rows = [(line, [word]) for line, text in lines for word in text.split()]
        if len(rows) != count:
            raise FileError(f"{check}, but {data.name} holds {len(rows)}. Copy it again.")
        values, notes = numbers(data, rows, " ", "."), ["The values are text."]
    else:
        dtype = np.dtype(order + _TYPES[kind])
        if count * dtype.itemsize != size:
            raise FileError(
                f"{check} of {dtype.itemsize} bytes, but {data.name} holds {size} bytes of data. "
                "It is cut short, or the header is wrong."
            )
        check_memory(3 * size, f"The grid in {data}", "Cut out a part of it.")
        values = np.fromfile(data, dtype, offset=start)
        notes = [storage_note(_TYPES[kind], order)]
    notes.append(f"The values start at byte {start} of {data.name}. A key's last value counts.")
    found = Stored(values.reshape(shape), notes, units=keys.get("unit"))
    labels = [keys.get(f"unit{k}", "").lower() for k in used]
    scales = [METRES.get(label, 1.0) for label in labels]
    if all(f"d{k}" in keys for k in used):
        found.spacing = tuple(number(f"d{k}", 0) * scale for k, scale in zip(used, scales))
        found.origin = tuple(number(f"o{k}", 0) * scale for k, scale in zip(used, scales))
        if not set(labels) <= METRES.keys():
            notes.append("An axis has no unit of length, so metres were assumed.")
    return found


def _keys(text: str) -> dict[str, str]:
    text = re.sub(r"(?m)(^|\s)#.*", "", text.translate(str.maketrans("“”‘’", "\"\"''")))
    return {key.lower(): value.strip("\"'").strip() for key, value in _PAIR.findall(text)}


def _data_file(path: Path, keys: dict[str, str]) -> Path:
    """The file that in= names. One beside the header comes first, since pairs get copied."""
    name = keys.get("in", "")
    for candidate in (path.parent / re.split(r"[/\\]", name)[-1], path.parent / name):
        if os.path.isfile(candidate):
            return candidate
    raise FileError(
        f"{path} says that its values are in {name[:200]!r}, which is not a file. Put the data "
        "file beside the header. Commands and pipes are not run."
    )
