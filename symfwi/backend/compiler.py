"""Find the C compiler, and build a shared library with it."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from symfwi.backend.targets import Target, current_target
from symfwi.errors import CompilerError

_INSTALL = (
    "Install gcc (Debian and Ubuntu: apt install gcc; Fedora: dnf install gcc; macOS: "
    "xcode-select --install), or set CC to a compiler that you have."
)
_OFFLOAD = (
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


def command(target: Target | None = None) -> tuple[str, ...]:
    """The compiler and its flags. `CC` names the compiler, and `SYMFWI_CFLAGS` adds flags."""
    target = target or current_target()
    chosen = [target.compiler] if target.compiler else shlex.split(os.environ.get("CC", ""))
    names = chosen[:1] or ["nvc"] * target.gpu + ["gcc", "cc", "clang"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        asker = "DEVITO_ARCH" if target.compiler else "CC"
        missing = f"{asker} names {names[0]!r}, which was not found" if chosen else "none was found"
        raise CompilerError(
            f"symfwi needs a C compiler to run its kernels, but {missing}. "
            + (_OFFLOAD if target.gpu else _INSTALL)
        )
    flags = _nvidia_flags(target) if Path(path).name.startswith("nvc") else _gnu_flags(target)
    return (path, *chosen[1:], *flags, *shlex.split(os.environ.get("SYMFWI_CFLAGS", "")))


def _gnu_flags(target: Target) -> list[str]:
    # No -ffast-math: it would hide NaN, and switch off subnormal numbers for the whole process.
    flags = ["-std=c99", "-O2", "-fPIC", "-shared", "-ffp-contract=fast"]
    if target.offloads:
        return [*flags, "-fopenacc", *(_NVPTX if target.gpu else ["-foffload=disable"])]
    flags.append("-fopenmp" if target.language == "openmp" else "-fopenmp-simd")
    if platform.machine().lower() in ("x86_64", "amd64"):
        return [*flags, "-march=native", "-mprefer-vector-width=512"]
    return [*flags, "-mcpu=native"]


def _nvidia_flags(target: Target) -> list[str]:
    parallel = {"c": "-mp", "openmp": "-mp", "openacc": "-acc=gpu", "openacc-host": "-acc=host"}
    return ["-O2", "-fPIC", "-shared", parallel[target.name]]


def version(compiler: tuple[str, ...]) -> str:
    """The first line in which a compiler names itself."""
    return _run([compiler[0], "--version"]).strip().partition("\n")[0]


@cache
def identity(compiler: tuple[str, ...]) -> str:
    """All that decides whether a binary built elsewhere would be the same here."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    wanted = ("model name", "flags", "Features", "CPU part")
    processor = sorted({line for line in lines if line.startswith(wanted)}) or [platform.node()]
    machine = platform.system(), platform.machine(), processor
    return repr((compiler[1:], [version(compiler)], *machine))


def build(source: str, compiler: tuple[str, ...]) -> bytes:
    """The shared library for some C source."""
    with tempfile.TemporaryDirectory(prefix="symfwi-build-") as folder:
        code, library = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        code.write_text(source)
        _run([*compiler, str(code), "-o", str(library)])
        return library.read_bytes()


def _run(arguments: list[str]) -> str:
    try:
        result = subprocess.run(arguments, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    except OSError as problem:
        raise CompilerError(f"The C compiler could not be started: {problem}. {_INSTALL}") from None
    if result.returncode:
        fix = _OFFLOAD if _NVPTX[0] in arguments else _INSTALL
        raise CompilerError(
            f"The C compiler failed: {shlex.join(arguments)}\n{result.stderr[-2000:]}\n{fix}"
        )
    return result.stdout
