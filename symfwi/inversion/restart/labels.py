"""The words that stand for classes in a fingerprint.

Stored runs hold digests of these words, so a word never changes, whatever its class is called.
"""

from __future__ import annotations

from collections.abc import Mapping

from symfwi.data.mute import Mute
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.protocol import BOUNDARIES
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.boundaries.wall import Wall
from symfwi.inversion.misfits.protocol import MISFITS
from symfwi.inversion.optimizers.protocol import OPTIMIZERS
from symfwi.inversion.priors import Tikhonov, TotalVariation
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.schemes.protocol import SCHEMES

_REGISTRIES: tuple[Mapping[str, type], ...] = (SCHEMES, BOUNDARIES, MISFITS, OPTIMIZERS)
# A registered class goes by its registered name, and needs no line here. These are the exceptions.
_BY_NAME = {
    "staggered": "Staggered",
    "sbp": "SBP",
    "dg": "DG",
    "l1": "L1",
    "l2": "L2",
    "huber": "Huber",
    "envelope": "Envelope",
    "correlation": "Correlation",
    "traveltime": "Traveltime",
    "transport": "Transport",
    "lbfgs": "LBFGS",
    "cg": "ConjugateGradient",
    "steepest": "SteepestDescent",
    "gauss-newton": "GaussNewton",
    "adam": "Adam",
    "sgd": "SGD",
}
# The classes that are in no registry.
_BY_CLASS: dict[type, str] = {
    CPML: "CPML",
    Sponge: "Sponge",
    Wall: "Wall",
    Mute: "Mute",
    Wavelets: "Wavelets",
    Tikhonov: "Tikhonov",
    TotalVariation: "TotalVariation",
}


def label(kind: type) -> str:
    """The word for a class of options."""
    if kind in _BY_CLASS:
        return _BY_CLASS[kind]
    names = []
    for registry in _REGISTRIES:
        names += [name for name in registry if registry[name] is kind]
    for name in names:
        if name in _BY_NAME:
            return _BY_NAME[name]
    # A user's own class that is not registered has no name but the one that the user gave it.
    return names[0] if names else kind.__name__
