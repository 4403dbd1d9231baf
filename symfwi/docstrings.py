"""Read the sections of a docstring, from which the keys of jobs get their descriptions."""

from __future__ import annotations

import inspect
import re

_SECTION = re.compile(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", re.MULTILINE)


def lead(member: object) -> str:
    """The first paragraph of a docstring, on one line."""
    return " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split())


def described(member: object) -> dict[str, str]:
    """What a docstring says of each argument and attribute, by name."""
    entries = []
    for section in _SECTION.findall(inspect.getdoc(member) or ""):
        entries += re.split(r"^    (?=\S)", section, flags=re.MULTILINE)[1:]
    pairs = (" ".join(entry.split()).partition(": ") for entry in entries)
    return {name: text for name, _, text in pairs}
