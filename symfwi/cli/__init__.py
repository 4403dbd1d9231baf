"""The `symfwi` command. It loads the numerical libraries only once it has work for them.

`parser.py` has the flags, and `commands.py` a function for each command. Those on jobs lead to
`symfwi.jobs`, and the others to `starting.py`, `files.py`, `formulas.py`, `diagnosis.py` and
`trial.py`.
"""

from __future__ import annotations

import io
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from symfwi.cli.parser import parser
from symfwi.errors import SymfwiError, SymfwiWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    options = parser().parse_args(arguments or ["--help"])
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A batch job's locale may lack the letters of a file's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings(), _no_windows():
            from symfwi.cli import commands

            getattr(commands, options.command)(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough, as `head` does; nothing more may go to it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt as interruption:
        # A subclass's message speaks to a Python program.
        advice = interruption if type(interruption) is KeyboardInterrupt else ""
        print(f"symfwi: interrupted; {advice}".rstrip("; "), file=sys.stderr)
        return 130
    except Exception as problem:
        if os.environ.get("SYMFWI_TRACEBACK"):
            raise
        print(f"symfwi: {_message(problem)}", file=sys.stderr, flush=True)
        if mpi := sys.modules.get("mpi4py.run"):
            # The other ranks would wait for this one for ever.
            mpi.set_abort_status(1)
        return 1
    return 0


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning once, in one line without a place in the source."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"symfwi: warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SymfwiWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _no_windows() -> Iterator[None]:
    """Figures go to files alone, unless the user has chosen a backend."""
    chosen = "MPLBACKEND" in os.environ
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        yield
    finally:
        if not chosen:
            del os.environ["MPLBACKEND"]


def _message(problem: Exception) -> str:
    if isinstance(problem, SymfwiError):
        return str(problem)
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename or 'A file'} could not be used: {problem.strerror}."
    if isinstance(problem, MemoryError):
        return "The memory ran out. Check the sizes in the job, or use a coarser grid."
    frame = traceback.extract_tb(problem.__traceback__)[-1]
    return (
        f"{type(problem).__name__} in {frame.filename}, line {frame.lineno}: {problem}. Set "
        "SYMFWI_TRACEBACK=1 to see how it came about."
    )
