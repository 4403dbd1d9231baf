"""Build, compile and apply Devito's Operators, as the environment asks."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from symfwi.backend.devices.agreement import check_alike
from symfwi.backend.toolchain import cache as disk
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.library import kept_float_mode
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import CompilerError, OptionError, SymfwiError, choices

_THREAD = threading.local()


@contextlib.contextmanager
def devito_at_work(comm: Any) -> Iterator[None]:
    """A block that makes Devito's objects, for the ranks of a communicator or for one process."""
    compiler.check_system()
    with compiler.DEVITO_LOCK, contextlib.ExitStack() as stack:
        if comm is not None:
            _find_mpi_compiler()
        devito = _devito()
        if bool(devito.configuration["mpi"]) != (comm is not None):
            stack.enter_context(devito.switchconfig(mpi=comm is not None))
        yield


def build(equations: Sequence[Any], name: str, target: Target, comm: Any) -> Any:
    """The Operator of some equations. Ranks make sure that theirs exchange the same halos."""
    chosen = options(target, comm)
    with _explained(f"Devito could not make an Operator{_asked(chosen)}"):
        operator = _devito().Operator(equations, name=name, **chosen)
    if comm is not None:
        exchanges = re.findall(r"\bhaloupdate\d*\((\w+),", str(operator))
        check_alike(comm, {"the halo exchanges that Devito wrote for them": exchanges})
    return operator


def options(target: Target, comm: Any) -> dict[str, Any]:
    """The keywords for an Operator. What the target leaves open is as Devito is configured."""
    devito = _devito()
    chosen: dict[str, Any] = {}
    for option, stated, known in (
        ("platform", target.platform, devito.platform_registry),
        ("compiler", target.compiler, devito.compiler_registry),
    ):
        spelled = {spelling.lower(): spelling for spelling in known}
        if stated in spelled:
            chosen[option] = spelled[stated]
        elif stated and option == "platform":
            raise OptionError(f"DEVITO_PLATFORM={stated} is unknown. {choices(stated, known)}")
    if target.dialect:
        chosen["language"] = target.dialect
    if comm is not None:
        # Each rank merges and hoists its exchanges in an order of its own, and then they deadlock.
        mode = devito.configuration["opt"]
        chosen["opt"] = (mode if isinstance(mode, str) else "advanced", {"opt-comms": False})
    return chosen


class Attempts:
    """Counts the compilations of an Operator that never ended.

    One that was killed leaves a lock in Devito's cache, for which a later one would wait for ever.
    The lock belongs to the code, so the Operator then takes another name.
    """

    def __init__(self, recipe: str, name: str) -> None:
        self._key = hashlib.sha256(recipe.encode()).hexdigest()
        self._count = int(disk.load(self._key, disk.NOTES) or 0)
        self.name = f"{name}_{self._count}" if self._count else name

    def compile(self, operator: Any) -> None:
        """Compile and load the Operator that has this `name`."""
        disk.store(self._key, b"%d" % (self._count + 1), disk.NOTES)
        with compiler.DEVITO_LOCK, kept_float_mode(), _quiet():
            try:
                with _explained("Devito could not compile its Operator"):
                    _ = operator.cfunction
            finally:
                disk.store(self._key, b"%d" % self._count, disk.NOTES)


def apply(operator: Any, arguments: dict[str, Any]) -> None:
    """Run a compiled Operator without its log, and leave the thread's subnormal numbers on."""
    with kept_float_mode(), _quiet():
        operator.apply(**arguments)


@cache
def _devito() -> Any:
    variables = {k: v for k, v in os.environ.items() if k.startswith("DEVITO_")}
    with _explained(f"Devito could not be loaded{_asked(variables)}"):
        import devito
    logging.getLogger("Devito").addFilter(_is_shown)
    return devito


def _is_shown(record: logging.LogRecord) -> bool:
    """Devito reports every run, unless it was asked for something else."""
    hidden = getattr(_THREAD, "quiet", False) and "DEVITO_LOGGING" not in os.environ
    return record.levelno >= logging.WARNING or not hidden


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    _THREAD.quiet = True
    try:
        yield
    finally:
        _THREAD.quiet = False


@contextlib.contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except (SymfwiError, MemoryError):
        raise
    except Exception as problem:
        raise CompilerError(
            f"{what}: {type(problem).__name__}: {str(problem)[-1500:]}\nCheck that "
            "DEVITO_PLATFORM, DEVITO_LANGUAGE and DEVITO_ARCH suit each other, and that their "
            "compiler is installed. Devito's languages cuda, hip and sycl need DevitoPRO."
        ) from problem


def _asked(settings: Mapping[str, Any]) -> str:
    return " with " + ", ".join(f"{k}={v}" for k, v in settings.items()) if settings else ""


def _find_mpi_compiler() -> None:
    """Devito calls `mpicc`. That of pip's mpich lies beside Python, perhaps not on the path."""
    folder = Path(sys.executable).parent
    if not shutil.which("mpicc") and (folder / "mpicc").exists():
        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(folder)])
