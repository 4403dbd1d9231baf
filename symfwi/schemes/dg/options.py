"""The options of discontinuous Galerkin elements, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count, is_positive
from symfwi.data.mesh import Mesh
from symfwi.errors import OptionError, check_choice

BASES = ("nodal", "bernstein")
FLUXES = ("auto", "upwind", "penalty")
# For each degree, the nodes in the shortest wavelength that meshes get, and that waves need.
POINTS = {1: 6.0, 2: 5.0, 3: 4.6, 4: 4.4, 5: 4.2, 6: 4.0}
FEWEST_POINTS = {1: 4.0, 2: 3.4, 3: 3.2, 4: 3.1, 5: 3.0, 6: 3.0}


@dataclass(frozen=True)
class ElementOptions:
    """The arguments of `DG`, which describes them.

    :meta private:
    """

    degree: int | range | Sequence[int] = 2
    basis: str = "nodal"
    flux: str = "auto"
    size: float | None = None
    points: float | None = None
    interfaces: Sequence[ArrayLike] = ()
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        degrees = list(self.degree) if np.iterable(self.degree) else [self.degree]
        if not degrees or not all(is_count(degree) and degree in POINTS for degree in degrees):
            raise OptionError("DG's degree must be from 1 to 6: one number, a range or a list.")
        if np.iterable(self.degree) and not isinstance(self.degree, range):
            object.__setattr__(self, "degree", tuple(map(int, degrees)))
        if self.basis == "lagrange":
            object.__setattr__(self, "basis", "nodal")
        check_choice("DG basis", self.basis, BASES)
        check_choice("DG flux", self.flux, FLUXES)
        for name in ("size", "points"):
            value = getattr(self, name)
            if value is not None and not is_positive(value):
                raise OptionError(f"DG {name}={value!r} must be a positive number.")
        if not isinstance(self.mesh, Mesh | None):
            raise OptionError(f"DG mesh={self.mesh!r} must be a Mesh, such as read_mesh gives.")
        given = self.interfaces if np.iterable(self.interfaces) else [self.interfaces]
        object.__setattr__(self, "interfaces", tuple(map(_checked_interface, given)))
        if self.mesh is not None and (self.size or self.interfaces):
            raise OptionError("DG takes either a mesh, or the size and interfaces of one to make.")


def _checked_interface(given: ArrayLike) -> float | tuple[tuple[float, float], ...]:
    """A depth, or a line of (x, z), in a form that can be hashed."""
    line: NDArray = finite_array(given, "An interface", OptionError)
    if line.ndim == 0:
        return float(line)
    if line.shape[1:] != (2,) or len(line) < 2 or (np.diff(line[:, 0]) <= 0).any():
        raise OptionError("An interface is a depth, or an array of (x, z) with x rising.")
    return tuple(map(tuple, line.tolist()))
