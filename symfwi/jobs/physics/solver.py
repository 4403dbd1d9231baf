"""A job's [solver]."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

from symfwi import io
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.boundaries.wall import Wall
from symfwi.errors import OptionError, check_choice, choices
from symfwi.jobs.keys import schema
from symfwi.modeling.solver import Solver
from symfwi.schemes.protocol import SCHEMES, Scheme
from symfwi.symbolic.system import System


def build_solver(table: schema.Solver, system: System) -> Solver:
    """The solver of a table. It looks up the words for boundaries and integrators itself."""
    boundaries: Any = table.boundaries
    if not isinstance(boundaries, str):
        boundaries = {name: _boundary(face) for name, face in boundaries.items()}
    options = table.stated("space", "order", "boundaries")
    # A job that was written out has its defaults too, which leave an accuracy its choice.
    usual = schema.Solver()
    is_open = "accuracy" in options and (table.space, table.order) == (usual.space, usual.order)
    space = None if is_open else _scheme(table)
    return Solver(system, space=space, boundaries=boundaries, **options)


def _scheme(table: schema.Solver) -> Scheme:
    """A registered scheme, whose dataclass fields are the keys of `space`."""
    space = schema.Space(name=table.space) if isinstance(table.space, str) else table.space
    check_choice("space", space.name, SCHEMES)
    kind: Any = SCHEMES[space.name]
    fields = {field.name: field for field in dataclasses.fields(kind) if field.init}

    stated = space.stated("name", "vertical")
    order_was_changed = table.order != schema.Solver().order
    if "order" in fields or order_was_changed:
        stated.setdefault("order", table.order)
    if order_was_changed and stated["order"] != table.order:
        raise OptionError("order is given both in space and beside it. Remove one.")

    options = {}
    for key, value in stated.items():
        if key not in fields:
            raise OptionError(f"The space {space.name!r} has no {key}. {choices(key, fields)}")
        options[key] = _as_field(value, fields[key])
    if space.mesh:
        options["mesh"] = io.read_mesh(space.mesh, vertical=space.vertical or "up")
    try:
        return kind(**options)
    except TypeError as problem:
        raise OptionError(f"The keys do not fit the space {space.name!r}: {problem}.") from problem


def _as_field(value: Any, field: dataclasses.Field) -> Any:
    """A TOML value, as the type with which a scheme's field is annotated.

    A word is taken in any letter case, and a pair for a `range` includes both of its ends.
    """
    types = re.findall(r"\w+", str(field.type))
    if isinstance(value, str):
        return value.strip().lower()
    if isinstance(value, list):
        if "range" in types and [type(end) for end in value] == [int, int]:
            return range(value[0], value[1] + 1)
        return tuple(value)
    if type(value) is int and "float" in types and "int" not in types:
        return float(value)
    return value


def _boundary(face: str | schema.Face) -> Boundary | str:
    if isinstance(face, str):
        return face
    if face.sponge is not None:
        if face.stated("sponge", "reflection"):
            raise OptionError("A face with `sponge`, its width in metres, takes only `reflection`.")
        return Sponge(face.sponge, **face.stated("sponge"))
    if face.zero is None:
        return CPML(**face.stated())
    if face.stated("zero"):
        raise OptionError(
            "A face with `zero` is a reflecting boundary, and has none of an absorbing layer's "
            "keys."
        )
    return Wall(face.zero)
