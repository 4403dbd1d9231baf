"""How each value behaves at a wall: the discrete scheme continues it as its odd or even image."""

from __future__ import annotations

from symfwi.discrete.blocks import Dynamics
from symfwi.discrete.boundaries import Face, Faces, Wall


def is_odd(dynamics: Dynamics, name: str, axis: int, face: Face | None) -> bool:
    """Whether a state or a flux changes sign when mirrored in a face, and so vanishes on it."""
    if not isinstance(face, Wall):
        return False
    if name not in dynamics.like:
        return dynamics.fields[name] in face.zero
    atoms = dynamics.like[name]
    atom = next((a for a in atoms if a.axis == axis), atoms[0])
    return is_odd(dynamics, atom.operand, axis, face) != (atom.degree == 1)


def parities(dynamics: Dynamics, faces: Faces, name: str, axis: int) -> tuple[bool, bool]:
    """Whether a value is odd about the low and about the high face of an axis."""
    low, high = (is_odd(dynamics, name, axis, face) for face in faces.sides[axis])
    return low, high


def is_buried(dynamics: Dynamics, ground: Wall, name: str) -> bool:
    """Whether a value lives only where all nodes around it are rock, as a stress does.

    The other values, such as velocities, also live on the ground, with a share of a cell's mass.
    """
    if name in dynamics.like:
        return is_odd(dynamics, name, -2, ground)
    derivatives = set(dynamics.rate_of.values())
    if name in dynamics.rate_of or name in derivatives or dynamics.fields[name] in ground.zero:
        return dynamics.fields[name] in ground.zero
    vanishing = [dynamics.rate_of.get(field, field) for field in ground.zero]
    return dynamics.stages[name] in {dynamics.stages[state] for state in vanishing}
