"""Digests of models, surveys and options, which are the same in every process.

Restarts compare them with stored ones, so the bytes of a value must never change.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source


def digest(value: Any) -> str:
    """The digest of a value, which may be nested."""
    found = hashlib.sha256()
    for chunk in _chunks(value):
        found.update(chunk)
    return found.hexdigest()[:32]


def _chunks(value: Any) -> Iterator[Any]:
    """Bytes that are the same in every process, and leave out options that are at their default."""
    if isinstance(value, MeshModel):
        value = dict(value), value.mesh
    elif isinstance(value, Mesh):
        value = value.digest
    elif isinstance(value, Model):
        value = dict(value), value.shape, value.spacing, value.origin, value.elevation
    elif isinstance(value, Shot | Source | Receivers):
        value = vars(value)
    elif dataclasses.is_dataclass(value):
        stated = {f.name: (getattr(value, f.name), f.default) for f in dataclasses.fields(value)}
        value = type(value).__name__, {n: v for n, (v, default) in stated.items() if v != default}

    if isinstance(value, np.ndarray | np.generic | int | float):
        # A large array is read in place.
        yield repr(np.shape(value)).encode()
        yield np.ascontiguousarray(value, "<f8")
        yield b"\0"
    elif isinstance(value, Mapping):
        yield from _chunks([(key, value[key]) for key in sorted(value, key=str)])
    elif isinstance(value, frozenset):
        yield from _chunks(sorted(value))
    elif isinstance(value, list | tuple | Iterator):
        yield b"[\0"
        for item in value:
            yield from _chunks(item)
        yield b"]\0"
    elif hasattr(value, "__array__"):
        yield from _chunks(np.asarray(value))
    else:
        yield str(value).encode() + b"\0"
