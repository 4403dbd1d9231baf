"""The keys of a job's [inversion]."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from symfwi.jobs.tables import Count, End, File, Name, Number, Point, Positive, Range, Table, Word


class Misfit(Table):
    name: Name
    threshold: Positive | None = None


class Optimizer(Table):
    name: Word
    memory: Count | None = None
    inner: Count | None = None
    tolerance: Positive | None = None
    learning_rate: Positive | None = None
    batch_size: Count | None = None
    shots: Count | None = None
    momentum: Number | None = None
    decay: Number | None = None


class Wavelets(Table):
    method: Word = "known"
    shared: bool = False
    length: Positive | None = None
    damping: Positive | None = None


class Prior(Table):
    name: Name
    weight: Number | None = None
    order: int | None = None
    reference: File | None = None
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
    misfit: Name | Misfit | None = None
    iterations: int | None = None
    optimizer: Word | Optimizer | None = None
    wavelets: Word | Wavelets | None = None
    priors: list[Prior] | None = None
    smoothing: Number | Point | None = None
    coarsen: bool | None = None


class Inversion(Table):
    parameters: list[str] | None = None
    bands: list[End | Range] | None = None
    stages: list[Stage] | None = None
    iterations: int = 15
    optimizer: Word | Optimizer = "lbfgs"
    bounds: dict[str, Annotated[list[End | File], Field(min_length=2, max_length=2)]] = Field(
        default_factory=dict
    )
    mask: Mask | None = None
    masks: dict[str, Mask] = Field(default_factory=dict)
    misfit: Name | Misfit = "l2"
    weights: Word | dict[str, Number | File] | list[dict[str, Number | File]] | None = None
    mutes: list[Mute] = Field(default_factory=list)
    wavelets: Word | Wavelets = "known"
    priors: list[Prior] = Field(default_factory=list)
    smoothing: Number | Point = 0.0
    preconditioner: Word = "curvature"
    coarsen: bool = True
    holdout: int | Number | list[int | str] | None = None
    patience: Count | None = None
    seed: int = 0
