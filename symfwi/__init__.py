"""Full-waveform inversion from wave equations written in SymPy."""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `import symfwi` and `symfwi --help` are instant.
_MODULES = {
    "equations": "equations",
    "errors": "errors",
    "examples": "examples",
    "io": "io",
    "misfits": "inversion.misfits",
    "optimizers": "inversion.optimizers",
    "plot": "plot",
    "priors": "inversion.priors",
    "processing": "processing",
    "relations": "equations.relations",
}
_HOMES = {
    "data.mesh": ["Mesh"],
    "data.mesh_model": ["MeshModel"],
    "data.model": ["Model"],
    "data.noise": ["add_noise"],
    "data.survey": ["Receivers", "Shot", "Source", "Survey"],
    "data.wavelets": ["ricker"],
    "discrete.absorbing": ["CPML", "Sponge"],
    "discrete.boundaries": ["Wall"],
    "discrete.dg.options": ["DG"],
    "discrete.sbp.options": ["SBP"],
    "discrete.stencils": ["Staggered"],
    "errors": ["SymfwiError"],
    "inversion.driver": ["invert"],
    "inversion.linear": ["Jacobian"],
    "inversion.migration": ["migrate"],
    "inversion.minimizable": ["Objective"],
    "inversion.restart": ["load_result"],
    "inversion.stages": ["Stage"],
    "inversion.tuning": ["tune"],
    "inversion.wavelets": ["Wavelets"],
    "inversion.weights": ["Mute"],
    "io": [
        "read_grid",
        "read_mesh",
        "read_model",
        "read_records",
        "read_traces",
        "write_mesh",
        "write_model",
        "write_traces",
    ],
    "modeling.checks": ["dot_test", "taylor_test"],
    "modeling.solver": ["Solver"],
    "symbolic.coordinates": ["t", "x", "y", "z"],
    "symbolic.system": ["System"],
}
__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    # `torch` is an extra, so `from symfwi import *` leaves it out.
    if name in _MODULES or name == "torch":
        return importlib.import_module(f"symfwi.{_MODULES.get(name, name)}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"symfwi.{home}"), name)
    raise AttributeError(f"module 'symfwi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
