"""A job's system and solver, and the user's own Python files."""

from __future__ import annotations

import dataclasses
import inspect
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from symfwi import equations, io
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.boundaries.wall import Wall
from symfwi.equations import relations
from symfwi.errors import OptionError, SymfwiError, check_choice, choices
from symfwi.jobs import schema
from symfwi.modeling.solver import Solver
from symfwi.schemes.protocol import SCHEMES, Scheme
from symfwi.symbolic.system import System

SYSTEMS = [name for name in equations.__all__ if name not in ("moment_tensor", "strain_rate")]
_RELATIONS = ["brocher_density", "brocher_vs", "gardner_density"]


def own_object(name: str) -> Any:
    """What `file.py:name` stands for. This runs the file, as importing it would."""
    file, _, member = name.rpartition(":")
    if not (file.endswith(".py") and member.isidentifier()):
        raise OptionError(f"{name!r} must be a Python file and a name in it: 'physics.py:system'.")
    if not Path(file).is_file():
        raise OptionError(f"{file} does not exist. Paths are relative to the job file.")
    # As for a script, the files beside it can be imported.
    if (folder := str(Path(file).parent)) not in sys.path:
        sys.path.append(folder)
    with _users_code(file):
        names = runpy.run_path(file, run_name=Path(file).stem)
    if member not in names:
        public = [key for key in names if not key.startswith("_")]
        raise OptionError(f"{file} defines no {member!r}. {choices(member, public)}")
    return names[member]


def build_system(table: schema.System) -> System:
    if ":" in table.name:
        found = own_object(table.name)
    elif table.name in SYSTEMS:
        found = getattr(equations, table.name)
    else:
        raise OptionError(
            f"The system {table.name!r} is unknown. {choices(table.name, SYSTEMS)} Name your own "
            "as 'physics.py:system'."
        )
    if callable(found):
        found = _called(found, table)
    elif table.options:
        raise OptionError("options go to a function, but name is a finished System. Remove them.")
    if not isinstance(found, System):
        raise OptionError(f"{table.name} is a {type(found).__name__}, not a symfwi.System.")
    if table.ndim not in (None, found.ndim):
        raise OptionError(f"ndim = {table.ndim}, but the system is {found.ndim}D. Remove ndim.")
    if table.ties:
        found = found.substitute({name: _tied(found, tie) for name, tie in table.ties.items()})
    if table.quantities:
        more = {name: _quantity(name, entry) for name, entry in table.quantities.items()}
        found = System(
            found.analysis.stated, conditions=found.conditions, quantities=found.quantities | more
        )
    return found


def build_solver(table: schema.Solver, system: System) -> Solver:
    stated = table.boundaries
    faces = stated if isinstance(stated, str) else {k: _face(v) for k, v in stated.items()}
    options = table.stated("space", "order", "boundaries")
    return Solver(system, space=_space(table), boundaries=faces, **options)


def _space(table: schema.Solver) -> Scheme:
    space = schema.Space(name=table.space) if isinstance(table.space, str) else table.space
    if space.name not in SCHEMES:
        raise OptionError(f"The space {space.name!r} is unknown. {choices(space.name, SCHEMES)}")
    kind: Any = SCHEMES[space.name]
    options = space.stated("name", "vertical")
    known = [field.name for field in dataclasses.fields(kind)]
    if "order" in known or table.order != schema.Solver().order:
        options["order"] = table.order
    for key in options.keys() - set(known):
        raise OptionError(f"The space {space.name!r} has no {key}. {choices(key, known)}")
    if isinstance(space.degree, list):
        options["degree"] = range(space.degree[0], space.degree[1] + 1)
    if space.mesh:
        options["mesh"] = io.read_mesh(space.mesh, vertical=space.vertical or "up")
    return kind(**options)


def _called(build: Any, table: schema.System) -> Any:
    signature = inspect.signature(build)
    options = {k: tuple(v) if isinstance(v, list) else v for k, v in table.options.items()}
    if table.ndim and "ndim" in signature.parameters:
        options["ndim"] = table.ndim
    try:
        signature.bind(**options)
    except TypeError as problem:
        known = [name for name in signature.parameters if name != "ndim"]
        wrong = next(iter(options.keys() - signature.parameters.keys()), "")
        raise OptionError(
            f"The options do not fit {table.name}: {problem}. "
            + (choices(wrong, known) if known else "It has none.")
        ) from None
    with _users_code(table.name.rpartition(":")[0] or table.name):
        return build(**options)


@contextmanager
def _users_code(file: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as problem:
        lines = [
            f.lineno for f in traceback.extract_tb(problem.__traceback__) if f.filename == file
        ]
        line = lines[-1] if lines else getattr(problem, "lineno", None)
        kind = "" if isinstance(problem, SymfwiError) else f"{type(problem).__name__}: "
        raise OptionError(f"{file}{f', line {line}' if line else ''}: {kind}{problem}") from problem


def _tied(system: System, tie: schema.Tie) -> Any:
    if tie.of not in system.parameters:
        raise OptionError(f"{tie.of!r} is not a parameter. {choices(tie.of, system.parameters)}")
    value = system.parameters[tie.of]
    if tie.relation is not None:
        check_choice("relation", tie.relation, _RELATIONS)
        value = getattr(relations, tie.relation)(value, outside=tie.outside)
    return value if tie.factor == 1 else tie.factor * value


def _quantity(name: str, table: schema.Quantity) -> Any:
    if len(stated := table.stated()) != 1:
        raise OptionError(f"The quantity {name!r} needs either moment_tensor or strain_rate.")
    ((kind, value),) = stated.items()
    if kind == "moment_tensor" and any(len(row) != len(value) for row in value):
        raise OptionError(f"The moment_tensor of {name!r} must be square.")
    return getattr(equations, kind)(value)


def _face(face: str | schema.Face) -> Boundary | str:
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
            "A face with `zero` is a wall, and has none of an absorbing layer's keys."
        )
    return Wall(face.zero)
