"""The absorbing layer of a mesh."""

from __future__ import annotations

from dataclasses import dataclass

from symfwi.data.arrays import is_positive
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.errors import OptionError


@dataclass(frozen=True)
class Sponge(Boundary):
    """An absorbing layer for `DG`, which damps all fields alike and ends in an absorbing face.

    It lies outside a gridded model, and inside a mesh of your own.

    Args:
        width: The thickness, in metres. One or two of the longest wavelengths serve.
        reflection: What the damping leaves of the fastest wave, straight there and back.

    Example:
        >>> solver.replace(space=fw.DG(2), boundaries=fw.Sponge(width=200)).check(model, survey)
    """

    width: float
    reflection: float = 0.02

    def __post_init__(self) -> None:
        if not is_positive(self.width):
            raise OptionError(f"Sponge width={self.width!r} must be a thickness in metres.")
        if not (is_positive(self.reflection) and self.reflection < 1):
            raise OptionError(f"Sponge reflection={self.reflection!r} must be between 0 and 1.")
