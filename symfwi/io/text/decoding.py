"""Decode text files, however they were saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from symfwi.errors import FileError, OptionError
from symfwi.io.files import PathLike, check_memory, existing

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """A file's text, with no byte-order mark and with a line feed at the end of each line.

    UTF-8, UTF-16 and UTF-32 are recognised. Any other code page must be named as `encoding`.

    Args:
        path: The file.
        encoding: The code page, such as "cp1252".

    Returns:
        The text.

    Example:
        >>> _ = Path("notes.txt").write_text("Line 7", encoding="utf-16")
        >>> fw.io.read_text("notes.txt").strip()
        'Line 7'
    """
    file = existing(path)
    check_memory(6 * file.stat().st_size, f"The text of {file}", "Is it a text file?")
    raw = file.read_bytes()
    encoding = encoding or _encoding(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise OptionError(f"encoding={encoding!r} is unknown. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as problem:
        line = raw[: problem.start].decode(encoding, "replace").count("\n") + 1
        raise FileError(
            f"{file}, line {line}: the byte 0x{raw[problem.start]:02X} is not {encoding.upper()} "
            "text. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise FileError(f"{file} holds binary data, not text. Check the name.")
    return _tidy(text)


def read_numeric_text(path: Path) -> str:
    """The text of a file that is read for its numbers, which every code page spells alike."""
    check_memory(40 * path.stat().st_size, f"Parsing {path}", "Store it in a binary format.")
    text = as_text(path.read_bytes())
    if text is None:
        raise FileError(f"{path} holds binary data, not text. Check the name and the format.")
    return text


def as_text(raw: bytes) -> str | None:
    """Bytes as text, with unknown letters replaced; None if they are binary data."""
    text = _tidy(raw.decode(_encoding(raw), "replace"))
    if re.search("[\0-\x08\x0e-\x19]", text) or text.count("\ufffd") > max(len(text) // 8, 8):
        return None
    return text.replace("\u2212", "-").replace("\xa0", " ").replace("\u202f", " ")


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero that pads each Latin letter.
    even = raw[0:4096:2]
    odd = raw[1:4096:2]
    for letters, padding, name in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if padding.count(0) > 0.7 * len(padding) and letters.count(0) < 0.05 * len(letters):
            return name
    return "utf-8"


def _tidy(text: str) -> str:
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
