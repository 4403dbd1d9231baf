"""Which kind of code kernels become, as the environment asks."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from symfwi.errors import OptionError, choices

_LANGUAGES = ("c", "openmp", "openacc")
_DIALECTS = ("C", "CXX", "openmp", "Copenmp", "CXXopenmp", "openacc", "cuda", "hip", "sycl")
# The backend in which Devito schedules the loops. In all others symfwi does.
PORTABLE = "devito"
BACKENDS = (*_LANGUAGES, "openacc-host", PORTABLE)
# Devito's names for compilers, and the C compiler that each stands for.
_ARCHS = {
    **dict.fromkeys(("nvc", "nvc++", "nvidia", "pgcc", "pgi"), "nvc"),
    **dict.fromkeys(("icx", "icpx", "intel"), "icx"),
    **dict.fromkeys(("clang", "osx", "aomp"), "clang"),
    **dict.fromkeys(("gcc", "gnu", "g++"), "gcc"),
    "icc": "icc",
    "cray": "cc",
    "custom": "",
}
_OTHER_GPUS = ("amdgpu", "intelgpu", "pvc", "max1")
_NVIDIA = ("nvidia", "volta", "ampere", "hopper", "blackwell")
_BY_TUNED = (
    "by symfwi's tuned kernels. Set SYMFWI_BACKEND=devito, which runs Devito's own Operators with "
    "every device, language and compiler that Devito supports."
)
_ALL_PORTABLE = ContextVar("all portable", default=False)


@dataclass(frozen=True)
class Target:
    """One of the backends, and the compiler that was asked for by Devito's name, if any.

    The portable backend also has Devito's `platform` and its language, the `dialect`, if stated.
    """

    name: str = "c"
    compiler: str = ""
    platform: str = ""
    dialect: str = ""

    @property
    def portable(self) -> bool:
        """Whether kernels are ordinary Operators, which Devito optimises and compiles."""
        return self.name == PORTABLE

    def as_portable(self) -> Target:
        """The portable target for the same kind of code on the processor."""
        return Target(PORTABLE, self.compiler, "cpu64", "openmp" if self.name == "openmp" else "C")

    @property
    def language(self) -> str:
        """The pragmas in the code: "c", "openmp" or "openacc"."""
        return self.name.removesuffix("-host")

    @property
    def offloads(self) -> bool:
        """Whether kernels work on memory of their own, which NumPy cannot see."""
        return self.language == "openacc"

    @property
    def gpu(self) -> bool:
        """Whether that memory is a GPU's, and not the host's stand-in for one."""
        return self.name == "openacc"


def current_target() -> Target:
    """What `SYMFWI_BACKEND` says, or else what Devito's own variables do."""
    name = PORTABLE if _ALL_PORTABLE.get() else _setting("SYMFWI_BACKEND") or _from_devito()
    if name not in BACKENDS:
        raise OptionError(f"SYMFWI_BACKEND={name} is unknown. {choices(name, BACKENDS)}")
    if name == PORTABLE:
        return _portable_target()
    arch = _setting("DEVITO_ARCH")
    if arch and arch not in _ARCHS and not arch.startswith("gcc-"):
        raise OptionError(
            f"DEVITO_ARCH={arch} is not supported {_BY_TUNED} {choices(arch, _ARCHS)}"
        )
    return Target(name, program_of(arch))


def program_of(arch: str) -> str:
    """The C compiler that one of Devito's names stands for."""
    return _ARCHS.get(arch, arch)


@contextlib.contextmanager
def all_portable() -> Iterator[None]:
    """A block in which this thread's target is Devito's own Operators, whatever the backend."""
    token = _ALL_PORTABLE.set(True)
    try:
        yield
    finally:
        _ALL_PORTABLE.reset(token)


def _portable_target() -> Target:
    """Devito's variables, with the usual language of a GPU, and the usual GPU of OpenACC."""
    platform = _setting("DEVITO_PLATFORM")
    dialect = _dialect()
    if platform.startswith(_NVIDIA):
        dialect = dialect or "openacc"
    elif platform.startswith(_OTHER_GPUS):
        dialect = dialect or "openmp"
    elif dialect == "openacc":
        platform = platform or "nvidiax"
    return Target(PORTABLE, _setting("DEVITO_ARCH"), platform, dialect)


def _from_devito() -> str:
    """The tuned backend that Devito's variables ask for."""
    platform = _setting("DEVITO_PLATFORM")
    language = _dialect().lower()
    language = {"cxx": "c", "cxxopenmp": "openmp", "copenmp": "openmp"}.get(language, language)
    if language not in ("", *_LANGUAGES):
        raise OptionError(f"DEVITO_LANGUAGE={language} is not supported {_BY_TUNED}")
    nvidia = platform.startswith(_NVIDIA)
    if platform.startswith(_OTHER_GPUS) or (nvidia and language not in ("", "openacc")):
        raise OptionError(
            f"DEVITO_PLATFORM={platform} with DEVITO_LANGUAGE={language or 'C'} is not supported "
            f"{_BY_TUNED} The tuned ones run on a GPU with DEVITO_PLATFORM=nvidiaX and "
            "DEVITO_LANGUAGE=openacc."
        )
    if nvidia:
        return "openacc"
    if language == "openacc" and platform:
        return "openacc-host"
    return language or "c"


def _dialect() -> str:
    """`DEVITO_LANGUAGE`, as Devito spells it."""
    language = _setting("DEVITO_LANGUAGE")
    spellings = {dialect.lower(): dialect for dialect in _DIALECTS}
    if language and language not in spellings:
        raise OptionError(f"DEVITO_LANGUAGE={language} is unknown. {choices(language, _DIALECTS)}")
    return spellings.get(language, "")


def _setting(name: str) -> str:
    return os.environ.get(name, "").strip().lower()
