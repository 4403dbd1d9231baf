"""Full-waveform inversion from wave equations written in SymPy."""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `import symfwi` and `symfwi --help` are instant.
_MODULES = {
    "equations": "equations",
    "errors": "errors",
    "plot": "plot",
    "relations": "equations.relations",
}
_HOMES = {
    "data.model": ["Model"],
    "data.survey": ["Receivers", "Shot", "Source", "Survey"],
    "data.wavelets": ["ricker"],
    "discrete.absorbing": ["CPML"],
    "discrete.boundaries": ["Wall"],
    "discrete.stencils": ["Staggered"],
    "errors": ["SymfwiError"],
    "inversion.driver": ["invert"],
    "modeling.checks": ["dot_test", "taylor_test"],
    "modeling.solver": ["Solver"],
    "symbolic.coordinates": ["t", "x", "y", "z"],
    "symbolic.system": ["System"],
}
__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"symfwi.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"symfwi.{home}"), name)
    raise AttributeError(f"module 'symfwi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
