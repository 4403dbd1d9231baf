"""From the user's `boundaries` option to a checked boundary for each face."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

from symfwi.discrete.boundaries.faces import FACES, Faces
from symfwi.discrete.boundaries.protocol import BOUNDARIES, Boundary
from symfwi.discrete.boundaries.simple import Absorbing, Open, Periodic
from symfwi.discrete.boundaries.wall import Wall
from symfwi.errors import OptionError, choices
from symfwi.symbolic.system import System

Boundaries = Boundary | str | Mapping[str, Boundary | str] | None
# Boundaries by the axis and the side of their faces.
Placed = Mapping[tuple[int, int], Boundary]


def resolve_faces(
    system: System, boundaries: Boundaries, *, topography: bool, absorbing: Boundary, groups: bool
) -> Faces:
    """The boundary at each face. Those that the user leaves out absorb.

    Args:
        system: The equations, which name conditions such as "free".
        boundaries: One condition for all faces, or one for each by name.
        topography: Whether the top is the ground.
        absorbing: What the word "absorbing" stands for.
        groups: Whether unknown names of faces are taken for those of a mesh's own groups.
    """

    def checked(stated: object, axis: int) -> Boundary:
        boundary = _boundary(system, stated, axis)
        boundary.check(system, axis)
        return absorbing if boundary == Absorbing() else boundary

    places = FACES[system.ndim]
    vertical = system.ndim - 1
    boundaries = _by_name(boundaries)
    default = boundaries.get("all", "absorbing")

    by_place = {}
    named = []
    for name, stated in boundaries.items():
        if name in places:
            by_place[places[name]] = stated
        elif name != "all" and groups:
            named.append((name, checked(stated, vertical)))
        elif name != "all":
            raise OptionError(f"{name!r} is not a face. {choices(name, [*places, 'all'])}")

    ground = None
    if topography:
        stated = by_place.get((vertical, 0), "free")
        top = checked(stated, vertical)
        if not isinstance(top, Wall):
            raise OptionError(
                f"The model has an elevation, so its top is the ground and cannot be {stated!r}. "
                "Leave 'top' out of boundaries, or make it 'free'."
            )
        ground = top

    sides = []
    for axis in range(system.ndim):
        low = checked(by_place.get((axis, 0), default), axis)
        high = checked(by_place.get((axis, 1), default), axis)
        if topography and axis == vertical:
            low = Open()
        if (low == Periodic()) != (high == Periodic()):
            first, second, *_ = (name for name, place in places.items() if place[0] == axis)
            raise OptionError(
                f"Periodic faces come in pairs: make both {first!r} and {second!r} periodic."
            )
        sides.append((low, high))
    return Faces(tuple(sides), ground, tuple(named))


def only_absorbing(boundaries: Boundaries, faces: Faces) -> list[tuple[int, int]]:
    """The axis and the side of each face for which an option says no more than that it absorbs."""
    by_name = _by_name(boundaries)
    places = FACES[faces.ndim]
    stated = dict.fromkeys(places.values(), by_name.get("all", "absorbing"))
    stated |= {places[name]: face for name, face in by_name.items() if name in places}
    if faces.ground is not None:
        del stated[places["top"]]
    return [place for place, face in stated.items() if face == "absorbing"]


def with_faces(boundaries: Boundaries, ndim: int, changed: Placed) -> Boundaries:
    """A `boundaries` option with other boundaries at some faces."""
    named = {name: changed[place] for name, place in FACES[ndim].items() if place in changed}
    return {**_by_name(boundaries), **named}


def _by_name(boundaries: Boundaries) -> Mapping[str, Boundary | str]:
    return boundaries if isinstance(boundaries, Mapping) else {"all": boundaries or "absorbing"}


def _boundary(system: System, stated: object, axis: int) -> Boundary:
    """What a word stands for, or the user's own object."""
    if isinstance(stated, Wall):
        _check_fields(system, stated, axis)
    if isinstance(stated, Boundary):
        return stated
    if isinstance(stated, str) and stated in BOUNDARIES:
        return BOUNDARIES[stated]()
    if isinstance(stated, str) and stated in system.conditions:
        return Wall(system.conditions[stated])
    known = [*BOUNDARIES, *system.conditions]
    raise OptionError(
        f"The boundary {stated!r} is not defined for this system. {choices(stated, known)} Or name "
        "the fields that vanish there, as in Wall(['p'])."
    )


def _check_fields(system: System, wall: Wall, axis: int) -> None:
    """Refuse a wall that names anything but fields which are differentiated across it."""
    terms = itertools.chain(*system.analysis.rates.terms.values())
    crossing = {term.field for term in terms if axis in term.axes} & system.fields.keys()
    for name in wall.zero - system.fields.keys():
        raise OptionError(f"The Wall's {name!r} is not a field. {choices(name, system.fields)}")
    for name in wall.zero - crossing:
        raise OptionError(
            f"{name!r} cannot be set on a face of axis {axis}: no equation differentiates it "
            f"across that face. {choices(name, sorted(crossing))}"
        )
