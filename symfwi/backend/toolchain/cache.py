"""Keep kernels on disk, so that a later process needs neither Devito nor the compiler.

An entry is one file: a checksum, and then a source or a library. It appears by an atomic rename and
takes no lock, so a killed or a concurrent build can leave nothing in the way. An entry that fails
its checksum counts as absent. The cache is disposable, and is skipped if it is not private.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from symfwi.folders import cache_folder

_MAGIC = b"symfwi kernel 2\n"
# The shelves: one for sources and libraries, and one for what is known of Devito on this machine.
KERNELS = "kernels"
NOTES = "notes"
_BYPASSED = ContextVar("bypassed", default=False)


def load(key: str, shelf: str = KERNELS) -> bytes | None:
    """What is stored under a key, if it is there and whole."""
    if _BYPASSED.get():
        return None
    try:
        magic, checksum, body = _split((private_folder(shelf) / key).read_bytes())
    except OSError:
        return None
    if magic != _MAGIC or checksum != _checksum(key, body):
        return None
    return body


def store(key: str, body: bytes, shelf: str = KERNELS) -> None:
    """Store an entry, if the disk allows it."""
    if _BYPASSED.get():
        return
    with contextlib.suppress(OSError):
        folder = private_folder(shelf)
        handle, partial = tempfile.mkstemp(dir=folder, suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_MAGIC + _checksum(key, body) + body)
            os.replace(partial, folder / key)
        finally:
            Path(partial).unlink(missing_ok=True)


@contextlib.contextmanager
def bypassed() -> Iterator[None]:
    """A block in which this thread neither finds nor leaves an entry."""
    token = _BYPASSED.set(True)
    try:
        yield
    finally:
        _BYPASSED.reset(token)


def private_folder(shelf: str = KERNELS) -> Path:
    """The folder of a shelf. Kernels are run as code, so only its owner may write there."""
    folder = cache_folder() / shelf
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} can be written by others")
    return folder


def _checksum(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + body).digest()


def _split(entry: bytes) -> tuple[bytes, bytes, bytes]:
    """An entry's first line, its checksum and its body."""
    start = len(_MAGIC)
    stop = start + hashlib.sha256().digest_size
    return entry[:start], entry[start:stop], entry[stop:]
