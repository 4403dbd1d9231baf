"""The keys of a job's [inversion]. Those of misfits and optimisers come from their classes."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field, SerializeAsAny, WrapValidator

from symfwi.inversion.misfits.protocol import MISFITS
from symfwi.inversion.optimizers.protocol import OPTIMIZERS
from symfwi.inversion.problem.options import Options
from symfwi.jobs.keys.registered import RegisteredKeys
from symfwi.jobs.keys.tables import (
    Count,
    End,
    File,
    Name,
    Number,
    Point,
    Positive,
    Range,
    Table,
    Word,
)

_MISFIT_KEYS = RegisteredKeys("Misfit", Name, MISFITS)
_OPTIMIZER_KEYS = RegisteredKeys("Optimizer", Word, OPTIMIZERS)

# The tables for the built-in kinds.
Misfit: Any = _MISFIT_KEYS.table()
Optimizer: Any = _OPTIMIZER_KEYS.table()
# As the value of a key, they also take the kinds that are registered later.
_AnyMisfit = Annotated[Misfit, WrapValidator(_MISFIT_KEYS.validate), SerializeAsAny()]
_AnyOptimizer = Annotated[Optimizer, WrapValidator(_OPTIMIZER_KEYS.validate), SerializeAsAny()]


def _default(option: str) -> Any:
    return getattr(Options(), option)


class Wavelets(Table):
    method: Word = "known"
    shared: bool = False
    length: Positive | None = None
    damping: Positive | None = None


class Prior(Table):
    name: Name
    weight: Number | Word | None = None
    order: int | None = None
    reference: File | None = None
    file: File | None = None
    parameters: list[str] | None = None


class Mute(Table):
    speed: End
    delay: Number = 0.0
    keep: Word = "after"
    taper: Number | None = None


class Mask(Table):
    """Where the model may change: within all the ranges, and where the file is not zero."""

    x: Range | None = None
    y: Range | None = None
    z: Range | None = None
    depth: Range | None = None
    file: File | None = None


class Stage(Table):
    band: End | Range | None = None
    time: Range | None = None
    offset: Range | None = None
    parameters: list[str] | None = None
    misfit: Name | _AnyMisfit | None = None
    iterations: int | None = None
    optimizer: Word | _AnyOptimizer | None = None
    wavelets: Word | Wavelets | None = None
    priors: list[Prior] | None = None
    smoothing: Number | Point | None = None
    coarsen: bool | None = None
    batches: Word | None = None
    widen: bool | None = None
    coupling: bool | None = None


class Inversion(Table):
    parameters: list[str] | None = None
    bands: list[End | Range] | None = None
    stages: list[Stage] | None = None
    iterations: int = _default("iterations")
    optimizer: Word | _AnyOptimizer = _default("optimizer")
    bounds: dict[str, Annotated[list[End | File], Field(min_length=2, max_length=2)]] = Field(
        default_factory=dict
    )
    mask: Mask | None = None
    masks: dict[str, Mask] = Field(default_factory=dict)
    misfit: Name | _AnyMisfit = "l2"
    weights: Word | dict[str, Number | File] | list[dict[str, Number | File]] | None = None
    mutes: list[Mute] = Field(default_factory=list)
    wavelets: Word | Wavelets = _default("wavelets")
    priors: list[Prior] = Field(default_factory=list)
    smoothing: Number | Point = _default("smoothing")
    preconditioner: Word = _default("preconditioner")
    coarsen: bool = _default("coarsen")
    batches: Word = _default("batches")
    widen: bool = _default("widen")
    coupling: bool = _default("coupling")
    holdout: int | Number | list[int | str] | None = None
    patience: Count | None = None
    seed: int = _default("seed")
