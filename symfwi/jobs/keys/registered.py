"""A job's table that names a registered class, with keys that are derived from the classes."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Mapping
from functools import cache, reduce
from types import NoneType, UnionType
from typing import Any, get_args, get_type_hints

from pydantic import ValidationInfo, create_model

from symfwi.docstrings import described
from symfwi.errors import OptionError
from symfwi.jobs.keys.tables import Number, Table

# The type of a key, by that of its option. An option of another type takes any value.
_KEY_TYPES = {bool: bool, int: int, float: Number, str: str}


class RegisteredKeys:
    """A table with a `name`, and a key for each option of any class in a registry.

    Args:
        title: What the table is called.
        name_type: The type of its `name`.
        kinds: The registry.
    """

    def __init__(self, title: str, name_type: Any, kinds: Mapping[str, type]) -> None:
        self._title = title
        self._name_type = name_type
        self._kinds = kinds

    def table(self) -> type[Table]:
        """The table for the classes that are registered by now."""
        return _table(self._title, self._name_type, tuple(self._kinds.values()))

    def validate(self, given: Any, _: Any, info: ValidationInfo) -> Table:
        """Check the keys, and let the named class check their values. It is a wrap validator."""
        table = self.table().model_validate(given, context=info.context)
        options = table.stated()
        kind = self._kinds.get(options.pop("name"))
        if kind is not None and options.keys() <= set(keywords(kind)):
            try:
                kind(**options)
            except (OptionError, TypeError) as problem:
                raise ValueError(str(problem)) from None
        return table


def keywords(kind: type) -> list[str]:
    """The names of a class's options."""
    if not dataclasses.is_dataclass(kind):
        return []
    return [field.name for field in dataclasses.fields(kind) if field.init]


@cache
def _table(title: str, name_type: Any, kinds: tuple[type, ...]) -> type[Table]:
    types_by_key: dict[str, list[Any]] = {}
    for kind in kinds:
        hints = get_type_hints(kind)
        for key in keywords(kind):
            types_by_key.setdefault(key, []).extend(_key_types(hints[key]))
    keys: dict[str, Any] = {"name": (name_type, ...)}
    for key, types in types_by_key.items():
        keys[key] = (reduce(operator.or_, types) | None, None)
    lead = f"The {title.lower()} of that name, with its options."
    table = create_model(title, __base__=Table, __doc__=lead, **keys)
    table.passed_to = {"name": f"That of the {title.lower()}."} | _descriptions(kinds)
    return table


def _descriptions(kinds: tuple[type, ...]) -> dict[str, str]:
    """What each class says of its options, by key."""
    texts: dict[str, list[str]] = {}
    for kind in sorted(set(kinds), key=lambda kind: kind.__name__):
        for key, text in described(kind).items():
            texts.setdefault(key, []).append(f"`{kind.__name__}`: {text}")
    return {key: " ".join(parts) for key, parts in texts.items()}


def _key_types(hint: Any) -> list[Any]:
    alternatives = get_args(hint) if isinstance(hint, UnionType) else [hint]
    return [_KEY_TYPES.get(option, Any) for option in alternatives if option is not NoneType]
