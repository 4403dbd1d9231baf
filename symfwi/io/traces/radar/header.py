"""The text file in which a radar keeps its settings."""

from __future__ import annotations

from pathlib import Path

from symfwi.io.text.decoding import read_numeric_text
from symfwi.io.text.parsing import header_number


class HeaderFile:
    """Its lines that have a key, a separator and a value. The `keys` are in capitals."""

    def __init__(self, path: Path, separator: str) -> None:
        self.path = path
        self.keys = {}
        for line in read_numeric_text(path).split("\n"):
            key, _, text = line.partition(separator)
            self.keys[" ".join(key.upper().split())] = text.strip(' \t";')

    def number(self, key: str, default: float) -> float:
        """A key's value."""
        return header_number(self.path, key, self.keys[key]) if key in self.keys else default
