"""Shared libraries, built at most once per machine and loaded at most once per process."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cached_property
from typing import Any

from symfwi.backend.toolchain import cache as disk
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import CompilerError

Header = dict[str, Any]
_KNOWN: dict[str, Library] = {}


def library(recipe: str, target: Target, write: Callable[[], tuple[str, Header]]) -> Library:
    """The library that a recipe identifies. `write` gives its C source and its header."""
    command = compiler.command(target)
    key = hashlib.sha256(repr((recipe, compiler.identity(command))).encode()).hexdigest()
    if key not in _KNOWN:
        entry = disk.load(key)
        if entry is None:
            source, header = write()
            entry = header, compiler.build(source, command)
            disk.store(key, *entry)
        _KNOWN.setdefault(key, Library(*entry))
    return _KNOWN[key]


class Library:
    """A binary, with the header that describes it."""

    def __init__(self, header: Header, binary: bytes) -> None:
        self.header = header
        self.binary = binary

    @cached_property
    def loaded(self) -> ctypes.CDLL:
        """It is loaded from a private copy, which no other process can replace or remove."""
        try:
            # No folder of its own: NFS keeps a file that is in use, so that could not be removed.
            handle, path = tempfile.mkstemp(prefix="symfwi-kernel-", suffix=".so")
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(self.binary)
                return _load(path)
            finally:
                with contextlib.suppress(OSError):
                    os.unlink(path)
        except OSError as problem:
            raise CompilerError(
                f"A compiled kernel could not be loaded: {problem}. If the temporary folder is "
                "full, or programs may not run from it, set TMPDIR to another."
            ) from None


def _load(path: str) -> ctypes.CDLL:
    """A library that was built with -ffast-math changes the floating-point mode as it loads."""
    system = ctypes.CDLL(None)
    environment = ctypes.create_string_buffer(256)
    system.fegetenv(environment)
    try:
        return ctypes.CDLL(path)
    finally:
        system.fesetenv(environment)
