"""C sources and their libraries, made at most once per machine and loaded once per process."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from symfwi.backend.toolchain import cache as disk
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import CompilerError

Source = dict[str, Any]
_SOURCES: dict[str, Source] = {}
_LIBRARIES: dict[str, Library] = {}


def source(recipe: str, write: Callable[[], Source]) -> Source:
    """The C source that a recipe identifies, with what describes it. `write` makes it anew."""
    key = _key(recipe)
    if key not in _SOURCES:
        _SOURCES.setdefault(key, json.loads(_kept(key, lambda: json.dumps(write()).encode())))
    return _SOURCES[key]


def library(code: str, target: Target) -> Library:
    """The library of some C source."""
    command = compiler.command(target)
    key = _key(code, compiler.identity(command))
    if key not in _LIBRARIES:
        _LIBRARIES.setdefault(key, Library(_kept(key, lambda: compiler.build(code, command))))
    return _LIBRARIES[key]


def _key(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _kept(key: str, make: Callable[[], bytes]) -> bytes:
    """The disk's entry for a key, which is made if it is not there."""
    body = disk.load(key)
    if body is None:
        body = make()
        disk.store(key, body)
    return body


class Library:
    """A compiled binary."""

    def __init__(self, binary: bytes) -> None:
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
    with kept_float_mode():
        return ctypes.CDLL(path)


@contextlib.contextmanager
def kept_float_mode() -> Iterator[None]:
    """A block after which the thread rounds, and treats subnormal numbers, as it did before."""
    system = ctypes.CDLL(None)
    environment = ctypes.create_string_buffer(256)
    system.fegetenv(environment)
    try:
        yield
    finally:
        system.fesetenv(environment)
