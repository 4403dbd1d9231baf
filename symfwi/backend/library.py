"""Shared libraries, built at most once per machine and loaded at most once per process."""

from __future__ import annotations

import ctypes
import hashlib
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from symfwi.backend import cache as disk
from symfwi.backend import compiler
from symfwi.backend.targets import Target
from symfwi.errors import CompilerError

Header = dict[str, Any]
_KNOWN: dict[str, Library] = {}


def library(recipe: str, target: Target, write: Callable[[], Header]) -> Library:
    """The library that a recipe identifies. `write` gives its header, with the C as "code"."""
    command = compiler.command(target)
    key = hashlib.sha256(repr((recipe, compiler.identity(command))).encode()).hexdigest()
    if key not in _KNOWN:
        entry = disk.load(key)
        if entry is None:
            header = write()
            entry = header, compiler.build(header["code"], command)
            disk.store(key, *entry)
        _KNOWN.setdefault(key, Library(*entry))
    return _KNOWN[key]


class Library:
    """A binary, with the header that describes it."""

    def __init__(self, header: Header, binary: bytes) -> None:
        self.header, self.binary = header, binary

    @cached_property
    def loaded(self) -> ctypes.CDLL:
        """It is loaded from a private copy, which no other process can replace or remove."""
        with tempfile.TemporaryDirectory(prefix="symfwi-load-") as folder:
            path = Path(folder, "kernel.so")
            path.write_bytes(self.binary)
            try:
                return ctypes.CDLL(str(path))
            except OSError as problem:
                raise CompilerError(
                    f"A compiled kernel could not be loaded: {problem}. If programs may not run "
                    "from the temporary folder, set TMPDIR to one where they may."
                ) from None
