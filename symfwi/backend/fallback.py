"""Turn to the portable backend where Devito's private classes do not suit the tuned ones.

A small kernel is lowered, compiled and checked once for each installation of Devito. That it passed
is noted in the cache, so that later processes need not import Devito. A failure is never noted.
"""

from __future__ import annotations

import contextlib
import hashlib
import threading
import traceback
import warnings
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

from symfwi.backend import probe as tuned_probe
from symfwi.backend.toolchain import cache as disk
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import CompilerError, SymfwiError, SymfwiWarning

_LOCK = threading.RLock()
# Whether the tuned backends work, once that is known.
_verdict: bool | None = None


def suitable(target: Target, *, probe: bool = True) -> Target:
    """A target, or its portable counterpart. Without `probe`, only what is known so far counts."""
    # OpenACC is written without those classes.
    if target.portable or target.offloads:
        return target
    with _LOCK:
        if _verdict is None and probe:
            _judge(Target("c", target.compiler))
    return target.as_portable() if _verdict is False else target


def blames_devito(problem: BaseException) -> bool:
    """Whether an error arose where Devito's private classes are used. If so, give those up."""
    files = [Path(frame.filename) for frame in traceback.extract_tb(problem.__traceback__)]
    in_lowering = any(file.parent.name == "codegen" for file in files)
    if not in_lowering or isinstance(problem, SymfwiError | MemoryError):
        return False
    _give_up(f"{type(problem).__name__}: {problem}")
    return True


def _judge(target: Target) -> None:
    global _verdict
    compiler.check_system()
    key = _installation()
    if disk.load(key, disk.NOTES) is not None:
        _verdict = True
        return
    try:
        # Without a compiler nothing can be judged, and its lack is reported where one is needed.
        command = compiler.command(target)
    except CompilerError:
        return
    try:
        with disk.bypassed():
            tuned_probe.run(target)
    except CompilerError:
        with contextlib.suppress(CompilerError):
            compiler.build(compiler.PLAIN_PROBE, command)
            _give_up("the code does not compile")
    except Exception as problem:
        _give_up(f"{type(problem).__name__}: {problem}")
    else:
        _verdict = True
        disk.store(key, b"", disk.NOTES)


def _give_up(reason: str) -> None:
    global _verdict
    with _LOCK:
        if _verdict is False:
            return
        _verdict = False
    warnings.warn(
        f"The private classes of Devito {_version()} differ from what symfwi's tuned kernels "
        f"expect ({reason[:200]}). Devito's own Operators run in their place, as with "
        "SYMFWI_BACKEND=devito: the results are the same, but come more slowly. For the tuned "
        "kernels, pip install devito==4.8.23.",
        SymfwiWarning,
        stacklevel=1,
    )


def _installation() -> str:
    """A key for Devito's version and files and for our use of them, found without importing it."""
    spec = find_spec("devito")
    folders = map(Path, spec.submodule_search_locations or () if spec else ())
    theirs = sorted((f.name, f.stat().st_size) for folder in folders for f in folder.rglob("*.py"))
    ours = sorted(Path(__file__).parent.glob("tuned/codegen/*.py"))
    parts = [repr((_version(), theirs)).encode(), *(file.read_bytes() for file in ours)]
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _version() -> str:
    try:
        return version("devito")
    except PackageNotFoundError:
        return "of unknown version"
