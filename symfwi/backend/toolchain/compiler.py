"""Find the C compiler, and build a shared library with it."""

from __future__ import annotations

import contextlib
import itertools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

from symfwi.backend.toolchain.targets import Target, current_target, program_of
from symfwi.errors import CompilerError, SymfwiWarning

# Held while Devito makes or compiles anything: its caches and settings are not safe to share.
DEVITO_LOCK = threading.RLock()

_COMPILERS = ("gcc", "cc", "clang")
_GPU_COMPILERS = ("nvc", *_COMPILERS)
_HOW_TO_INSTALL = (
    "Install gcc (Debian and Ubuntu: apt install gcc; Fedora: dnf install gcc; macOS: "
    "xcode-select --install), or set CC to a compiler that you have."
)
_HOW_TO_OFFLOAD = (
    "Install NVIDIA's HPC SDK, which has nvc, or GCC's offload compiler (Debian and Ubuntu: apt "
    "install gcc-offload-nvptx)."
)
# Debian's hardening has no meaning on a GPU. PTX for this architecture also runs on later ones.
_NVPTX = (
    "-foffload=nvptx-none",
    "-foffload-options=nvptx-none=-misa=sm_75",
    "-fcf-protection=none",
    "-fno-stack-protector",
)
# These serve speed alone, and a compiler that refuses one builds without it.
_SIMD = "-fopenmp-simd"
_NATIVE_X86 = ("-march=native", "-mprefer-vector-width=512")
_NATIVE_OTHER = "-mcpu=native"
_OPTIONAL = {_SIMD, *_NATIVE_X86, _NATIVE_OTHER}
PLAIN_PROBE = "int probe(void) { return 0; }\n"
_OPENMP_PROBE = "#include <omp.h>\nint probe(void) { return omp_get_max_threads(); }\n"


def check_system() -> None:
    """Refuse an operating system on which kernels cannot be built."""
    if sys.platform == "win32":
        raise CompilerError("On Windows, run symfwi's simulations in WSL: wsl --install.")


def usable_target() -> Target:
    """The backend that is asked for. Without OpenMP, "c" gives the same on threads of its own."""
    target = current_target()
    if target.name != "openmp":
        return target
    # Code can be written without a compiler, and its lack is reported when one is needed.
    with contextlib.suppress(CompilerError):
        if lack := lack_of_openmp(command(target)):
            warnings.warn(f"{lack} The c backend runs in its place.", SymfwiWarning, stacklevel=1)
            return replace(target, name="c")
    return target


@cache
def lack_of_openmp(compiler: tuple[str, ...]) -> str:
    """What to tell the user if a command fails only for want of OpenMP, and else nothing."""
    if "-fopenmp" not in compiler:
        return ""
    required = _required(compiler)
    serial = tuple(word for word in required if word != "-fopenmp")
    if _builds(_OPENMP_PROBE, required) or not _builds(PLAIN_PROBE, serial):
        return ""
    return (
        f"{version(compiler)} has no OpenMP. Set SYMFWI_BACKEND=c, which also uses all cores, or "
        "set CC to a compiler that has it, such as Homebrew's gcc on macOS."
    )


def command(target: Target | None = None) -> tuple[str, ...]:
    """The compiler and its flags. `CC` names the compiler, and `SYMFWI_CFLAGS` adds flags."""
    check_system()
    target = target or current_target()
    asked = program_of(target.compiler)
    chosen = [asked] if asked else shlex.split(os.environ.get("CC", ""))
    names = chosen[:1] or (_GPU_COMPILERS if target.gpu else _COMPILERS)
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        asker = "DEVITO_ARCH" if asked else "CC"
        missing = f"{asker} names {names[0]!r}, which was not found" if chosen else "none was found"
        raise CompilerError(
            f"symfwi needs a C compiler to run its kernels, but {missing}. "
            + (_HOW_TO_OFFLOAD if target.gpu else _HOW_TO_INSTALL)
        )
    flags = _nvidia_flags(target) if Path(path).name.startswith("nvc") else _gnu_flags(target)
    return (path, *chosen[1:], *flags, *shlex.split(os.environ.get("SYMFWI_CFLAGS", "")))


def _gnu_flags(target: Target) -> list[str]:
    # No -ffast-math: it would hide NaN, and switch off subnormal numbers for the whole process.
    flags = ["-std=c99", "-O2", "-fPIC", "-shared", "-ffp-contract=fast"]
    if target.offloads:
        return [*flags, "-fopenacc", *(_NVPTX if target.gpu else ["-foffload=disable"])]
    flags.append("-fopenmp" if target.language == "openmp" else _SIMD)
    if platform.machine().lower() in ("x86_64", "amd64"):
        return [*flags, *_NATIVE_X86]
    return [*flags, _NATIVE_OTHER]


def _nvidia_flags(target: Target) -> list[str]:
    parallel = {"openacc": "-acc=gpu", "openacc-host": "-acc=host"}
    return ["-O2", "-fPIC", "-shared", parallel.get(target.name, "-mp")]


def version(compiler: tuple[str, ...]) -> str:
    """The first line in which a compiler names itself."""
    # The compiler may follow a launcher, as in CC="ccache gcc".
    words = itertools.takewhile(lambda word: not word.startswith("-"), compiler)
    return _run([*words, "--version"]).strip().partition("\n")[0]


@cache
def identity(compiler: tuple[str, ...]) -> str:
    """All that decides whether a binary built elsewhere would be the same here."""
    machine = platform.system(), platform.machine(), _processor() or [platform.node()]
    return repr((compiler[1:], [version(compiler)], *machine))


def _processor() -> list[str]:
    """The processor's model and abilities, as far as the system tells them."""
    try:
        if platform.system() == "Darwin":
            return [_run(["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"])]
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except (OSError, CompilerError):
        return []
    wanted = ("model name", "flags", "Features", "CPU part")
    return sorted({line for line in lines if line.startswith(wanted)})


def build(source: str, compiler: tuple[str, ...]) -> bytes:
    """The shared library for some C source, without the optional flags that are refused."""
    try:
        return _build(source, compiler)
    except CompilerError:
        accepted = _accepted(compiler)
        if accepted == compiler:
            raise
    return _build(source, accepted)


@cache
def _accepted(compiler: tuple[str, ...]) -> tuple[str, ...]:
    """A command without the optional flags that its compiler refuses."""
    required = _required(compiler)
    if not _builds(PLAIN_PROBE, required):
        return compiler
    return tuple(w for w in compiler if w in required or _builds(PLAIN_PROBE, (*required, w)))


def _required(compiler: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word for word in compiler if word not in _OPTIONAL)


def _builds(source: str, compiler: tuple[str, ...]) -> bool:
    try:
        _build(source, compiler)
    except CompilerError:
        return False
    return True


def _build(source: str, compiler: tuple[str, ...]) -> bytes:
    # On NFS, a file that was open a moment ago can keep its folder from being removed.
    with tempfile.TemporaryDirectory(prefix="symfwi-build-", ignore_cleanup_errors=True) as folder:
        code = Path(folder, "kernel.c")
        library = Path(folder, "kernel.so")
        code.write_text(source)
        _run([*compiler, str(code), "-o", str(library)])
        return library.read_bytes()


def _run(arguments: list[str]) -> str:
    try:
        result = subprocess.run(arguments, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    except OSError as problem:
        raise CompilerError(
            f"The C compiler could not be started: {problem}. {_HOW_TO_INSTALL}"
        ) from None
    if result.returncode:
        fix = _HOW_TO_OFFLOAD if _NVPTX[0] in arguments else _HOW_TO_INSTALL
        raise CompilerError(
            f"The C compiler failed: {shlex.join(arguments)}\n{result.stderr[-2000:]}\n{fix}"
        )
    return result.stdout
