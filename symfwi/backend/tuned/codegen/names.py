"""Names in C for a kernel's axes and values."""

from __future__ import annotations

import re
import unicodedata

AXIS_LETTERS = {1: "x", 2: "xz", 3: "xyz"}


class Names:
    """Hands out names that differ from each other, and from all that do not end in "_"."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, label: str) -> str:
        """A name that is as near to a label as C allows. Greek letters are spelled out."""
        name = "_".join(re.findall("[A-Za-z0-9]+", spelled_out(label)))[:40]
        name = f"{name}_" if name[:1].isalpha() else f"v{name}_"
        while name in self._taken:
            name = f"{name}{len(self._taken)}_"
        self._taken.add(name)
        return name


def spelled_out(label: str) -> str:
    """A label in ASCII, in which other letters stand by their names."""
    return "".join(
        letter if letter.isascii() else unicodedata.name(letter, "u").split()[-1].lower()
        for letter in label
    )
