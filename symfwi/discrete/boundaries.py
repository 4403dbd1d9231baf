"""What happens at each face of a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from symfwi.discrete.absorbing import CPML
from symfwi.errors import OptionError, choices
from symfwi.symbolic.system import System


@dataclass(frozen=True, init=False)
class Wall:
    """A reflecting face on which some fields are zero; it lies on the model's outermost entries.

    Of each pair of first-order fields that drive each other across the face, name exactly one.
    A second-order field that is not named has zero flux through the face.
    """

    zero: frozenset[str]

    def __init__(self, zero: str | Iterable[str] = ()) -> None:
        names = [zero] if isinstance(zero, str) else [getattr(f, "name", f) for f in zero]
        object.__setattr__(self, "zero", frozenset(names))


PERIODIC = "periodic"
Face = CPML | Wall | str
Boundaries = Face | Mapping[str, Face] | None

_FACES = {
    1: {"left": (0, 0), "right": (0, 1), "top": (0, 0), "bottom": (0, 1)},
    2: {"left": (0, 0), "right": (0, 1), "top": (1, 0), "bottom": (1, 1)},
    3: {
        "left": (0, 0),
        "right": (0, 1),
        "front": (1, 0),
        "back": (1, 1),
        "top": (2, 0),
        "bottom": (2, 1),
    },
}


@dataclass(frozen=True)
class Faces:
    """The low and the high face of each axis. With `ground`, topography replaces the top one."""

    sides: tuple[tuple[Face, Face], ...]
    ground: Wall | None = None

    def absorbs(self, axis: int) -> bool:
        return any(isinstance(face, CPML) for face in self.sides[axis])

    def reflects(self, axis: int) -> bool:
        """Whether the axis ends in a wall or wraps, either of which changes its stencils."""
        return any(isinstance(face, Wall) or face == PERIODIC for face in self.sides[axis])

    @property
    def periodic(self) -> tuple[int, ...]:
        return tuple(axis for axis, (low, _) in enumerate(self.sides) if low == PERIODIC)

    @property
    def layers(self) -> list[CPML]:
        return [face for pair in self.sides for face in pair if isinstance(face, CPML)]


OPEN = "open"


def resolve_faces(system: System, boundaries: Boundaries, *, topography: bool = False) -> Faces:
    """Check the user's `boundaries` option. Faces that it leaves out absorb."""
    names = _FACES[system.ndim]
    spec = dict(boundaries) if isinstance(boundaries, Mapping) else {"all": boundaries or CPML()}
    default = spec.pop("all", CPML())
    stated: dict[tuple[int, int], Face] = {}
    for name, value in spec.items():
        if name not in names:
            raise OptionError(f"{name!r} is not a face. {choices(name, [*names, 'all'])}")
        stated[names[name]] = value

    top, ground = (system.ndim - 1, 0), None
    if topography:
        face = _face(system, stated.get(top, "free"), top[0])
        if not isinstance(face, Wall):
            raise OptionError(
                "The model has an elevation, so its top is the ground and cannot be "
                f"{stated[top]!r}. Leave 'top' out of boundaries, or make it 'free'."
            )
        ground = face
    sides = []
    for axis in range(system.ndim):
        low, high = (_face(system, stated.get((axis, k), default), axis) for k in (0, 1))
        low = OPEN if ground and axis == top[0] else low
        if (low == PERIODIC) != (high == PERIODIC):
            pair = " and ".join([repr(n) for n, (a, _) in names.items() if a == axis][:2])
            raise OptionError(f"Periodic faces come in pairs: make both {pair} periodic.")
        sides.append((low, high))
    return Faces(tuple(sides), ground)


def _face(system: System, value: object, axis: int) -> Face:
    if value == "absorbing":
        return CPML()
    if isinstance(value, CPML) or value == PERIODIC:
        return value
    if isinstance(value, Wall):
        for name in value.zero - system.fields.keys():
            raise OptionError(f"The Wall's {name!r} is not a field. {choices(name, system.fields)}")
        for name in value.zero - _crossing(system, axis):
            raise OptionError(
                f"{name!r} cannot be set on a face of axis {axis}: no equation differentiates it "
                f"across that face. {choices(name, sorted(_crossing(system, axis)))}"
            )
        return _checked(system, value, axis)
    if isinstance(value, str) and value in system.conditions:
        return _checked(system, Wall(system.conditions[value]), axis)
    known = ["absorbing", PERIODIC, *system.conditions]
    raise OptionError(
        f"The boundary {value!r} is not defined for this system. {choices(value, known)} Or name "
        "the fields that vanish there, as in Wall(['p'])."
    )


def _crossing(system: System, axis: int) -> set[str]:
    terms = (term for row in system._rates.terms.values() for term in row)
    return {term.field for term in terms if axis in term.axes} & system.fields.keys()


def _checked(system: System, wall: Wall, axis: int) -> Wall:
    rates = system._rates
    for state, terms in rates.terms.items():
        for term in terms:
            paired = term.axes == (axis,) and rates.is_mutual(state, term)
            if paired and (state in wall.zero) == (term.field in wall.zero):
                raise OptionError(
                    f"{state!r} and {term.field!r} drive each other across a face of axis {axis}, "
                    f"so a wall there must hold exactly one at zero; got {sorted(wall.zero)}."
                )
    return wall
