"""Open HDF5 files safely, and mark symfwi's own with their kind and version."""

from __future__ import annotations

import contextlib
import errno
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.data.arrays import is_count
from symfwi.errors import FileError, SymfwiError

MAGIC = b"\x89HDF\r\n\x1a\n"
VERSIONS = {"symfwi-traces": 1, "symfwi-model": 1}
# Deflate packs at most about a thousand bytes into one.
_MOST_PACKING = 2000


@contextlib.contextmanager
def opened(path: Path, kind: str | None = None) -> Iterator[Any]:
    """An HDF5 file for reading. With a `kind`, it must be of that kind and of a known version."""
    try:
        with _file(path, "r") as file:
            if kind:
                _check_kind(path, file, kind)
            yield file
    except SymfwiError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as problem:
        raise FileError(
            f"{path} is cut short, damaged or being written ({problem}). Copy it again."
        ) from None


@contextlib.contextmanager
def created(path: Path, kind: str, description: str) -> Iterator[Any]:
    """A new file of one of symfwi's kinds."""
    with _file(path, "w", track_order=True) as file:
        file.attrs.update(format=kind, version=VERSIONS[kind], description=description)
        yield file


def _file(path: Path, mode: str, **options: Any) -> Any:
    """Without HDF5's lock where the file system has none: our files appear whole, by a rename."""
    import h5py

    try:
        return h5py.File(path, mode, **options)
    except OSError as problem:
        if problem.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    return h5py.File(path, mode, locking=False, **options)


def _check_kind(path: Path, file: Any, kind: str) -> None:
    if word(file, "format") != kind:
        raise FileError(f"{path} is not a {kind} file. Check the name.")
    version = file.attrs["version"]
    if version != VERSIONS[kind]:
        newer = is_count(version, VERSIONS[kind])
        raise FileError(
            f"{path} has version {version} of the {kind} format, but this symfwi reads "
            f"version {VERSIONS[kind]}. {'Upgrade symfwi' if newer else 'It is damaged'}."
        )


def is_kind(path: Path, head: bytes, kind: str) -> bool:
    """Whether a file that begins with `head` is one of symfwi's own of that kind."""
    if not head.startswith(MAGIC):
        return False
    with opened(path) as file:
        return word(file, "format") == kind


def word(item: Any, name: str) -> str:
    """An attribute as text; empty if it is missing."""
    value = item.attrs.get(name, "")
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def datasets(file: Any) -> dict[str, Any]:
    """The arrays of real numbers in a file, by name. Links to other files are not followed."""
    import h5py

    arrays = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu" and item.shape is not None:
            arrays[name] = item

    file.visititems(visit)
    return arrays


def checked(path: Path, dataset: Any) -> Any:
    """A dataset whose values really are in the file."""
    if dataset.is_virtual or dataset.external:
        raise FileError(
            f"{path}: {dataset.name} lies in other files. Copy its values into this one."
        )
    size = math.prod(dataset.shape) * dataset.dtype.itemsize
    stored = min(dataset.id.get_storage_size(), path.stat().st_size)
    packed = dataset.id.get_create_plist().get_nfilters()
    if size > stored * (_MOST_PACKING if packed else 1):
        raise FileError(
            f"{path}: {dataset.name} claims the shape {dataset.shape}, or {size} bytes, but only "
            f"{stored} are stored. It was not written to its end: write it again."
        )
    return dataset
