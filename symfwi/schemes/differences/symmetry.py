"""How each value behaves at a wall: the discrete scheme continues it as its odd or even image."""

from __future__ import annotations

from collections.abc import Sequence

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.wall import Wall
from symfwi.schemes.differences.blocks import Dynamics


def is_odd(dynamics: Dynamics, name: str, axis: int, face: Boundary | None) -> bool:
    """Whether a state or a flux changes sign when mirrored in a face, and so vanishes on it."""
    if not isinstance(face, Wall):
        return False
    if name not in dynamics.like:
        return dynamics.fields[name] in face.zero
    atoms = dynamics.like[name]
    atom = next((atom for atom in atoms if atom.axis == axis), atoms[0])
    # A first derivative turns an even value into an odd one, and the reverse.
    return is_odd(dynamics, atom.operand, axis, face) != (atom.degree == 1)


def parities(
    dynamics: Dynamics, faces: Faces, name: str, axis: int, taken: Sequence[int] = ()
) -> tuple[bool, bool]:
    """Whether a value is odd about the low and about the high face of an axis.

    With `taken`, that is said of its derivative along those axes.
    """
    flipped = taken.count(axis) % 2 == 1

    def about(face: Boundary) -> bool:
        return isinstance(face, Wall) and is_odd(dynamics, name, axis, face) != flipped

    low, high = faces.sides[axis]
    return about(low), about(high)
