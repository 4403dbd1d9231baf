"""Which kind of code kernels become, as the environment asks."""

from __future__ import annotations

import os
from dataclasses import dataclass

from symfwi.errors import OptionError, choices

_LANGUAGES = ("c", "openmp", "openacc")
BACKENDS = (*_LANGUAGES, "openacc-host")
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


@dataclass(frozen=True)
class Target:
    """One of the backends, and the compiler that was asked for by Devito's name, if any."""

    name: str = "c"
    compiler: str = ""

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
    name = _setting("SYMFWI_BACKEND") or _from_devito()
    arch = _setting("DEVITO_ARCH")
    if name not in BACKENDS:
        raise OptionError(f"SYMFWI_BACKEND={name} is unknown. {choices(name, BACKENDS)}")
    if arch and arch not in _ARCHS and not arch.startswith("gcc-"):
        raise OptionError(f"DEVITO_ARCH={arch} is not supported. {choices(arch, _ARCHS)}")
    return Target(name, _ARCHS.get(arch, arch))


def _from_devito() -> str:
    platform = _setting("DEVITO_PLATFORM")
    language = _setting("DEVITO_LANGUAGE")
    language = {"cxx": "c", "cxxopenmp": "openmp", "copenmp": "openmp"}.get(language, language)
    if language not in ("", *_LANGUAGES):
        raise OptionError(
            f"DEVITO_LANGUAGE={language} is not supported. {choices(language, _LANGUAGES)}"
        )
    nvidia = platform.startswith(_NVIDIA)
    if platform.startswith(_OTHER_GPUS) or (nvidia and language not in ("", "openacc")):
        raise OptionError(
            f"DEVITO_PLATFORM={platform} with DEVITO_LANGUAGE={language or 'C'} is not supported. "
            "For a GPU, set DEVITO_PLATFORM=nvidiaX and DEVITO_LANGUAGE=openacc."
        )
    if nvidia:
        return "openacc"
    if language == "openacc" and platform:
        return "openacc-host"
    return language or "c"


def _setting(name: str) -> str:
    return os.environ.get(name, "").strip().lower()
