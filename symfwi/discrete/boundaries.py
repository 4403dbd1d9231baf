"""What happens at each face of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from symfwi.discrete.absorbing import CPML, Sponge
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


PERIODIC, ABSORBING, OPEN = "periodic", "absorbing", "open"
Face = CPML | Sponge | Wall | str
Boundaries = Face | Mapping[str, Face] | None

FACES = {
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
    """The low and the high face of each axis. With `ground`, topography replaces the top one.

    `named` has the conditions on a mesh's own groups of faces.
    """

    sides: tuple[tuple[Face, Face], ...]
    ground: Wall | None = None
    named: tuple[tuple[str, Face], ...] = ()

    def absorbs(self, axis: int) -> bool:
        return any(isinstance(face, CPML) for face in self.sides[axis])

    def reflects(self, axis: int) -> bool:
        """Whether the axis ends in a wall or wraps, either of which changes its stencils."""
        return any(isinstance(face, Wall) or face == PERIODIC for face in self.sides[axis])

    def opened(self) -> Faces:
        """The same ground, without any other boundary."""
        return replace(self, sides=((OPEN, OPEN),) * len(self.sides))

    def each(self, change: Callable[[Wall, Sequence[int]], Wall]) -> Faces:
        """The faces, with each wall changed by a function of it and of the axes that it crosses."""

        def new(face: Face, axes: Sequence[int]) -> Face:
            return change(face, axes) if isinstance(face, Wall) else face

        every = range(len(self.sides))
        return Faces(
            tuple((new(low, [a]), new(high, [a])) for a, (low, high) in enumerate(self.sides)),
            self.ground and change(self.ground, every),
            tuple((name, new(face, every)) for name, face in self.named),
        )

    @property
    def all(self) -> list[Face]:
        """Every condition that is in use."""
        named = (face for _, face in self.named)
        return [
            *(face for pair in self.sides for face in pair),
            *named,
            *filter(None, [self.ground]),
        ]

    @property
    def compact(self) -> bool:
        """Whether second derivatives may take half the width of two first ones."""
        return self.ground is None and all(layer.kappa == 1 for layer in self.layers)

    @property
    def periodic(self) -> tuple[int, ...]:
        return tuple(axis for axis, (low, _) in enumerate(self.sides) if low == PERIODIC)

    @property
    def layers(self) -> list[CPML]:
        return [face for pair in self.sides for face in pair if isinstance(face, CPML)]


def target_share(face: Face, motion: str) -> float:
    """How much of an outgoing wave a weak boundary's motion gets, against that in the open."""
    return 2.0 * (motion not in face.zero) if isinstance(face, Wall) else 1.0


def resolve_faces(
    system: System,
    boundaries: Boundaries,
    *,
    topography: bool = False,
    absorbing: Face = CPML(),  # noqa: B008
    groups: bool = False,
) -> Faces:
    """Check the user's `boundaries` option. Faces that it leaves out are `absorbing`.

    With `groups`, other names are taken for those of a mesh's own.
    """

    def checked(value: object, axis: int) -> Face:
        return absorbing if value == ABSORBING else _face(system, value, axis)

    names = FACES[system.ndim]
    spec = dict(boundaries) if isinstance(boundaries, Mapping) else {"all": boundaries or ABSORBING}
    default = spec.pop("all", ABSORBING)
    stated: dict[tuple[int, int], Face] = {}
    named = []
    for name, value in spec.items():
        if name in names:
            stated[names[name]] = value
        elif groups:
            named.append((name, checked(value, system.ndim - 1)))
        else:
            raise OptionError(f"{name!r} is not a face. {choices(name, [*names, 'all'])}")

    top, ground = (system.ndim - 1, 0), None
    if topography:
        face = checked(stated.get(top, "free"), top[0])
        if not isinstance(face, Wall):
            raise OptionError(
                "The model has an elevation, so its top is the ground and cannot be "
                f"{stated[top]!r}. Leave 'top' out of boundaries, or make it 'free'."
            )
        ground = face
    sides = []
    for axis in range(system.ndim):
        low, high = (checked(stated.get((axis, k), default), axis) for k in (0, 1))
        low = OPEN if ground and axis == top[0] else low
        if (low == PERIODIC) != (high == PERIODIC):
            pair = " and ".join([repr(n) for n, (a, _) in names.items() if a == axis][:2])
            raise OptionError(f"Periodic faces come in pairs: make both {pair} periodic.")
        sides.append((low, high))
    return Faces(tuple(sides), ground, tuple(named))


def _face(system: System, value: object, axis: int) -> Face:
    if isinstance(value, CPML | Sponge) or value == PERIODIC:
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
    known = [ABSORBING, PERIODIC, *system.conditions]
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
