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

from symfwi.errors import FileError, RestartError, SymfwiWarning
from symfwi.inversion.restart.fingerprint import DEFAULTS, Fingerprint
from symfwi.inversion.restart.state import State
from symfwi.inversion.result import Result
from symfwi.io.files import atomic
from symfwi.modeling.parallel import ranks

STATE_FILE = "state.npz"
LOCK_FILE = "state.lock"
_FORMAT = "symfwi inversion"
# Version 2 adds a mesh. A state without one is written as version 1, which it still is.
_VERSION = 2


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result so far of the inversion that has `folder` as its output, even while it runs.

    Args:
        folder: The `output` of `invert`, or the folder of `symfwi invert`.

    Returns:
        A `Result`.

    Example:
        >>> result = fw.invert(solver, model, survey, observed, iterations=2, output="run")
        >>> fw.load_result("run").model == result.model
        True
    """
    path = Path(folder, STATE_FILE)
    if not path.is_file():
        raise RestartError(f"{path} does not exist. Name the folder that was given as output=.")
    state, _ = _read(path)
    return state.result


def began_in_first_release(folder: Path) -> bool:
    """Whether a folder holds a run that must keep the first release's defaults of its scheme."""
    path = folder / STATE_FILE
    digests = _read(path)[1] if ranks.is_first() and path.exists() else None
    return ranks.from_first(digests is not None and DEFAULTS not in digests)


class StateFile:
    """Saves and loads the state of one set-up, in a folder that this run has locked."""

    def __init__(self, folder: Path, fingerprint: Fingerprint) -> None:
        self._folder = folder
        self._path = folder / STATE_FILE
        self._fingerprint = fingerprint

    def load(self) -> State | None:
        """The saved state, if there is one. That of another set-up is refused."""
        readable = ranks.is_first() and self._path.exists()
        saved = ranks.from_first(_read(self._path) if readable else None)
        if saved is None:
            return None
        state, digests = saved
        changed = self._fingerprint.differences(digests)
        if changed:
            raise RestartError(
                f"{self._folder} holds an inversion with another set-up; these differ: "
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
        setup = self._fingerprint.digests
        header = {"format": _FORMAT, "version": version, "setup": setup, **header}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        # A run that was killed while it saved has left its scratch file.
        for leftover in self._folder.glob(f".{STATE_FILE}.*"):
            with contextlib.suppress(OSError):
                leftover.unlink()
        try:
            with atomic(self._path, overwrite=True) as scratch, open(scratch, "wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
        except FileError as problem:
            cause = getattr(problem.__cause__, "strerror", problem)
            raise RestartError(
                f"The inversion could not be saved in {self._folder}: {cause}. "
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
    """A saved state, and the digests of its set-up."""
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
