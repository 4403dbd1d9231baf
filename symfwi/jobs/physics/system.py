"""A job's [system]."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import sympy as sp

from symfwi import equations
from symfwi.equations import relations
from symfwi.equations.space import Space
from symfwi.errors import OptionError, check_choice, choices
from symfwi.jobs.keys import schema
from symfwi.jobs.physics.own_code import errors_located_in, own_object
from symfwi.symbolic.system import System

# The package lists its systems, and the functions that make quantities.
SYSTEMS = [name for name in dir(equations) if name not in schema.Quantity.model_fields]
_RELATIONS = ["brocher_density", "brocher_vs", "gardner_density"]


def build_system(table: schema.System) -> System:
    """The system that a table names, with its ties and its added quantities."""
    system = _named_system(table)
    if table.ndim not in (None, system.ndim):
        raise OptionError(f"ndim = {table.ndim}, but the system is {system.ndim}D. Remove ndim.")
    if table.ties:
        system = system.substitute({name: _tied(system, tie) for name, tie in table.ties.items()})
    if table.quantities:
        added = {name: _quantity(name, entry) for name, entry in table.quantities.items()}
        quantities = system.quantities | added
        system = System(system.analysis.stated, conditions=system.conditions, quantities=quantities)
    return system


def _named_system(table: schema.System) -> System:
    if ":" in table.name:
        named = own_object(table.name)
    elif table.name in SYSTEMS:
        named = getattr(equations, table.name)
    else:
        raise OptionError(
            f"The system {table.name!r} is unknown. {choices(table.name, SYSTEMS)} Name your own "
            "as 'physics.py:system'."
        )
    if callable(named):
        named = _called_with_options(named, table)
    elif table.options:
        raise OptionError("options go to a function, but name is a finished System. Remove them.")
    if not isinstance(named, System):
        raise OptionError(f"{table.name} is a {type(named).__name__}, not a symfwi.System.")
    return named


def _called_with_options(build: Callable[..., Any], table: schema.System) -> Any:
    signature = inspect.signature(build)
    options = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in table.options.items()
    }
    if table.ndim and "ndim" in signature.parameters:
        options["ndim"] = table.ndim
    try:
        signature.bind(**options)
    except TypeError as problem:
        known = [name for name in signature.parameters if name != "ndim"]
        wrong = next((key for key in options if key not in signature.parameters), "")
        advice = choices(wrong, known) if known else "It has none."
        raise OptionError(f"The options do not fit {table.name}: {problem}. {advice}") from None
    file, _, _ = table.name.rpartition(":")
    with errors_located_in(file or table.name):
        return build(**options)


def _tied(system: System, tie: schema.Tie) -> sp.Expr:
    """The expression in another parameter that replaces a tied one."""
    if tie.of not in system.parameters:
        raise OptionError(f"{tie.of!r} is not a parameter. {choices(tie.of, system.parameters)}")
    value = system.parameters[tie.of]
    if tie.relation is not None:
        check_choice("relation", tie.relation, _RELATIONS)
        value = getattr(relations, tie.relation)(value, outside=tie.outside)
    if isinstance(tie.factor, str):
        return Space(system.ndim).positive(tie.factor) * value
    return value if tie.factor == 1 else tie.factor * value


def _quantity(name: str, table: schema.Quantity) -> Any:
    stated = table.stated()
    if len(stated) != 1:
        raise OptionError(f"The quantity {name!r} needs either moment_tensor or strain_rate.")
    kind, value = stated.popitem()
    if kind == "moment_tensor" and any(len(row) != len(value) for row in value):
        raise OptionError(f"The moment_tensor of {name!r} must be square.")
    return getattr(equations, kind)(value)
