"""The keys of a job's [inversion]. Those of misfits and optimisers come from their classes."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field, SerializeAsAny, WrapValidator

from symfwi.inversion.misfits.protocol import MISFITS
from symfwi.inversion.optimizers.protocol import OPTIMIZERS
from symfwi.inversion.problem.options import Options, option_descriptions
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
    """How the source wavelets enter an inversion.

    Attributes:
        method: "known", "estimate" or "invert".
        shared: Whether one filter or wavelet serves all shots.
        length: That of the matching filter, in seconds. The default is four periods.
        damping: The filter's water level, as a fraction of the modelled traces' power.
    """

    method: Word = "known"
    shared: bool = False
    length: Positive | None = None
    damping: Positive | None = None


class Prior(Table):
    """A term of regularisation.

    Attributes:
        name: "tikhonov", "total-variation", "first-breaks", or "priors.py:mine" for your own.
        weight: A fraction of the stage's first misfit, or "auto" to take it from the data.
        order: For "tikhonov", 0, 1 or 2 to keep the change small, flat or smooth.
        reference: For "tikhonov", the file of a model to stay near.
        file: For "first-breaks", a file of picks.
        parameters: The parameters that it acts on. The default is all.
    """

    name: Name
    weight: Number | Word | None = None
    order: int | None = None
    reference: File | None = None
    file: File | None = None
    parameters: list[str] | None = None


class Mute(Table):
    """Leaves out all samples on one side of the line `t = delay + offset / speed`.

    Attributes:
        speed: The line's apparent velocity, in m/s. inf makes it flat.
        delay: Its time at zero offset, in seconds.
        keep: "after" the line, which is a top mute, or "before" it, which is a bottom mute.
        taper: The seconds over which the kept side fades in.
    """

    speed: End
    delay: Number = 0.0
    keep: Word = "after"
    taper: Number | None = None


class Mask(Table):
    """Where the model may change: within all the ranges, and where the file is not zero.

    Attributes:
        x: A range, in metres.
        y: A range, in metres.
        z: A range, in metres.
        depth: A range below the ground, in metres.
        file: An array on the model's grid.
    """

    x: Range | None = None
    y: Range | None = None
    z: Range | None = None
    depth: Range | None = None
    file: File | None = None


class Stage(Table):
    """One part of an inversion. What it leaves out comes from `[inversion]`.

    Attributes:
        band: A low-pass corner or [low, high], in Hz.
        time: The [first, last] time that counts, in seconds.
        offset: The [least, most] offset that counts, in metres.
        misfit: A name such as "l2" or "normalised-correlation", "misfits.py:mine", or a table.
        optimizer: "lbfgs", "cg", "steepest", "gauss-newton", "newton", "adam", "sgd", or a table.
        wavelets: "known", "estimate", "invert", or a table.
        priors: The regularisation.
    """

    passed_to = option_descriptions()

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
    """The inversion, whose keys also serve every stage that does not state its own.

    Attributes:
        bands: Short for stages that differ in their band alone, each a low-pass corner or [low,
            high] in Hz. inf is the unfiltered data.
        optimizer: "lbfgs", "cg", "steepest", "gauss-newton", "newton", "adam", "sgd", or a table.
        bounds: [low, high] by parameter or by a ratio like "vp/vs", as numbers in SI units or
            files.
        mask: Where the model may change.
        masks: The same for single parameters, by name.
        misfit: A name such as "l2" or "normalised-correlation", "misfits.py:mine", or a table.
        weights: Factors on the misfit by component, as numbers or files; a list of those for each
            shot; or "energy".
        wavelets: "known", "estimate", "invert", or a table.
        priors: The regularisation.
        holdout: Shots to validate on and not to invert: a fraction, a number, or their names or
            indices.
    """

    passed_to = option_descriptions()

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
