"""The folder in which an inversion saves its state, so that the same call can continue it."""

from __future__ import annotations

import contextlib
import json
import os
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np

from symfwi.errors import RestartError, SymfwiWarning
from symfwi.inversion.restart.fingerprint import Fingerprint
from symfwi.inversion.restart.state import State
from symfwi.inversion.result import Result
from symfwi.modeling.parallel import ranks

STATE_FILE, LOCK_FILE = "state.npz", "state.lock"
# Version 2 adds a mesh. A state without one is written as version 1, which it still is.
_FORMAT, _VERSION = "symfwi inversion", 2


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result so far of the inversion that has `folder` as its output, even while it runs."""
    path = Path(folder, STATE_FILE)
    if not path.is_file():
        raise RestartError(f"{path} does not exist. Name the folder that was given as output=.")
    return _read(path)[0].result


class Checkpoint:
    """Saves and loads the state of one set-up. `setup` has a digest of each of its parts."""

    def __init__(self, folder: Path, setup: Fingerprint) -> None:
        self._path, self._setup = folder / STATE_FILE, setup

    def load(self) -> State | None:
        found = ranks.from_first(
            _read(self._path) if ranks.is_first() and self._path.exists() else None
        )
        if found is None:
            return None
        state, setup = found
        if changed := self._setup.differences(setup):
            raise RestartError(
                f"{self._path.parent} holds an inversion with another set-up; these differ: "
                f"{', '.join(changed)}. Restore them to continue it, or choose another folder. "
                "load_result gives its model, to start from."
            )
        return state

    def save(self, state: State) -> None:
        """Replace the saved state in one step, or leave it as it was."""
        if not ranks.is_first():
            return
        header, arrays = state.flattened()
        version = _VERSION if "mesh" in header else 1
        text = json.dumps({"format": _FORMAT, "version": version, "setup": self._setup, **header})
        arrays["header"] = np.frombuffer(text.encode(), np.uint8)
        partial = self._path.with_suffix(".partial")
        try:
            with open(partial, "wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
        except OSError as problem:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise RestartError(
                f"The inversion could not be saved in {self._path.parent}: {problem.strerror}. "
                "What was saved before is intact. Make room, and the same call continues."
            ) from None


@contextlib.contextmanager
def locked(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """A folder for one run alone. The lock ends with its process, however that ends."""
    if not ranks.is_first():
        yield Path(folder)
        return
    try:
        path = Path(folder)
        path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
    except (OSError, TypeError) as problem:
        cause = getattr(problem, "strerror", "it is not a path")
        raise RestartError(
            f"{folder} cannot be written to: {cause}. Choose another folder."
        ) from None
    try:
        if not _lock(descriptor, path):
            raise RestartError(
                f"Another run is using {path}. Wait for it, stop it, or choose another folder."
            )
        yield path
    finally:
        os.close(descriptor)


def _lock(descriptor: int, folder: Path) -> bool:
    """Whether a run may go on. It may on a file system without locks, as some clusters have.

    A marker file is no substitute there: it would outlive a killed run, and bar the restart.
    """
    try:
        return filelock.lock_descriptor(descriptor, blocking=False)
    except OSError as problem:
        warnings.warn(
            f"{folder} cannot be locked: {problem.strerror}. Start no second run in it while this "
            "one lasts, or choose a folder on a file system that has locks.",
            SymfwiWarning,
            stacklevel=2,
        )
        return True


def _read(path: Path) -> tuple[State, dict[str, str]]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != _FORMAT:
                raise KeyError("format")
            if header["version"] > _VERSION:
                raise RestartError(
                    f"{path} has format version {header['version']}, and this symfwi reads up to "
                    f"{_VERSION}. Upgrade symfwi."
                )
            return State.restored(header, arrays), header["setup"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as problem:
        raise RestartError(
            f"{path} is damaged, or not an inversion's state ({type(problem).__name__}). Restore "
            "it from a copy, or choose another folder."
        ) from None
