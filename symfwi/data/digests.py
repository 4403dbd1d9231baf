"""Digests of models, surveys and options, which are the same in every process.

Restarts compare them with stored ones, so the bytes of a value must never change. For that reason
the keys below are written out, and do not follow the names of attributes.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source

# Gives the word that stands for a dataclass in a digest.
Label = Callable[[type], str]
# The values of an array that are hashed at a time.
_PIECE = 2**16


def digest(value: Any, label: Label = repr) -> str:
    """The digest of a value, which may be nested.

    A dataclass counts as its label and those of its keywords that are not at their defaults, so a
    new option changes no digest. The default label serves to compare the processes of one program.
    A digest that is stored needs labels that outlast the names in the code.
    """
    hashed = hashlib.sha256()
    for chunk in _chunks(value, label):
        hashed.update(chunk)
    return hashed.hexdigest()[:32]


def _chunks(value: Any, label: Label) -> Iterator[Any]:
    """The bytes of a value, piece by piece."""
    value = _plain(value, label)
    if isinstance(value, np.ndarray | np.generic | int | float):
        yield repr(np.shape(value)).encode()
        # A large array is never converted as a whole.
        count = np.size(value) // _PIECE
        for piece in np.array_split(value, count) if count > 1 else [value]:
            yield np.ascontiguousarray(piece, "<f8")
        yield b"\0"
    elif isinstance(value, Mapping):
        yield from _chunks([(key, value[key]) for key in sorted(value, key=str)], label)
    elif isinstance(value, frozenset):
        yield from _chunks(sorted(value), label)
    elif isinstance(value, list | tuple | Iterator):
        yield b"[\0"
        for item in value:
            yield from _chunks(item, label)
        yield b"]\0"
    elif hasattr(value, "__array__"):
        yield from _chunks(np.asarray(value), label)
    else:
        yield str(value).encode() + b"\0"


def _plain(value: Any, label: Label) -> Any:
    """One of symfwi's objects as a tuple or a dict. Any other value stays as it is."""
    if isinstance(value, Model):
        return value.stored, *value.cells.identity
    if isinstance(value, Mesh):
        return value.digest
    if isinstance(value, Shot):
        initial = {"initial": value.initial} if value.initial else {}
        return {"sources": value.sources, "receivers": value.receivers, **initial}
    if isinstance(value, Source):
        return {"field": value.field, "position": value.position, "wavelet": value.wavelet}
    if isinstance(value, Receivers):
        return {"components": value.components, "positions": value.positions}
    if dataclasses.is_dataclass(value):
        return label(type(value)), _changed_keywords(value)
    return value


def _changed_keywords(options: Any) -> dict[str, Any]:
    changed = {}
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        default = field.default_factory() if callable(field.default_factory) else field.default
        if isinstance(value, np.ndarray) or value != default:
            changed[field.name] = value
    return changed
