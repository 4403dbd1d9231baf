"""Open files with care: check before allocating, and write all or nothing."""

from __future__ import annotations

import contextlib
import inspect
import os
import secrets
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from symfwi.errors import FileError, FileWarning, ResourceError, check_choice

PathLike = str | os.PathLike[str]


def warn(message: str) -> None:
    """Give a `FileWarning` that points at the line from which symfwi.io was called."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("symfwi.io."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FileWarning, stacklevel=level)


def existing(path: PathLike) -> Path:
    """The path of a regular file that can be read."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Give the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not os.path.exists(file):
        raise FileError(f"{file} does not exist. Check the name and the folder.")
    if not file.is_file():
        raise FileError(f"{file} is a folder or a device. Name a file.")
    if not os.access(file, os.R_OK):
        raise FileError(f"{file} may not be read. Check its permissions.")
    return file


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another suffix, in any letter case."""
    name = (path.stem + suffix).lower()
    return next((p for p in sorted(path.parent.iterdir()) if p.name.lower() == name), None)


def peek(path: Path, start: int, count: int) -> bytes:
    """Up to `count` bytes from a place in a file."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        file.seek(min(start, size))
        return file.read(max(0, min(count, size - start)))


def stamp(path: Path) -> tuple[int, int]:
    """What changes when a file is written again."""
    status = existing(path).stat()
    return status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, before: tuple[int, int]) -> None:
    """Refuse to pair the headers of one file with the samples of its successor."""
    if stamp(path) != before:
        raise FileError(f"{path} has changed since it was opened. Open it again.")


def check_stated(option: str, value: object, known: Iterable[str]) -> None:
    """`check_choice` for an option in which None stands for the default."""
    if value is not None:
        check_choice(option, value, known)


def check_memory(size: float, what: str, fix: str) -> None:
    """Refuse an allocation of `size` bytes that the machine, or the process's cap, cannot give."""
    if size < 2**25:
        return
    import psutil

    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            free = min(free, cap - psutil.Process().memory_info().vms)
    if size > free:
        raise ResourceError(
            f"{what} would take {size / 1e9:.3g} GB of memory, but {free / 1e9:.3g} GB are free. "
            f"{fix}"
        )


@contextlib.contextmanager
def atomic(path: Path, overwrite: bool) -> Iterator[Path]:
    """A scratch file that becomes `path` once the block has ended without an error."""
    taken = FileError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    if os.path.lexists(path) and not overwrite:
        raise taken
    scratch = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if not overwrite:
            # A link fails if another writer came first. Some file systems have no links.
            with contextlib.suppress(OSError):
                os.link(scratch, path)
                return
            # On NFS, a link whose reply was lost is reported as failed.
            if path.exists() and path.samefile(scratch):
                return
            if os.path.lexists(path):
                raise taken
        os.replace(scratch, path)
    except OSError as problem:
        raise FileError(
            f"{path} could not be written: {problem.strerror or problem}. Check the folder, its "
            "permissions and its free space."
        ) from problem
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
