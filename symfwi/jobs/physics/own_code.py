"""The user's own Python files, which a job names as `file.py:name`."""

from __future__ import annotations

import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from symfwi.errors import OptionError, SymfwiError, choices


def own_object(name: str) -> Any:
    """What `file.py:name` stands for. This runs the file, as importing it would."""
    file, _, member = name.rpartition(":")
    if not (file.endswith(".py") and member.isidentifier()):
        raise OptionError(f"{name!r} must be a Python file and a name in it: 'physics.py:system'.")
    if not Path(file).is_file():
        raise OptionError(f"{file} does not exist. Paths are relative to the job file.")
    # As for a script, the files beside it can be imported.
    folder = str(Path(file).parent)
    if folder not in sys.path:
        sys.path.append(folder)
    with errors_located_in(file):
        defined = runpy.run_path(file, run_name=Path(file).stem)
    if member not in defined:
        public = [key for key in defined if not key.startswith("_")]
        raise OptionError(f"{file} defines no {member!r}. {choices(member, public)}")
    return defined[member]


@contextmanager
def errors_located_in(file: str) -> Iterator[None]:
    """Turn whatever a file's code raises into one message with the file and its line."""
    try:
        yield
    except (Exception, SystemExit) as problem:
        frames = traceback.extract_tb(problem.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == file]
        line = lines[-1] if lines else getattr(problem, "lineno", None)
        place = f"{file}, line {line}" if line else file
        kind = "" if isinstance(problem, SymfwiError) else f"{type(problem).__name__}: "
        raise OptionError(f"{place}: {kind}{problem}") from problem
