"""The options of an inversion, each defined once.

`invert`, `Objective` and jobs all make an `Options` of what they are given. The reference and the
defaults of jobs are derived from it. tests/inversion/test_options.py holds the signatures, the
fields of `Stage` and the keys of jobs to it.
"""

# `_option` makes a field, not a default that instances would share.
# ruff: noqa: RUF009

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, TypeVar

from symfwi.data.mute import Mute
from symfwi.inversion.optimizers.protocol import Optimizer
from symfwi.inversion.priors import Prior
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.bounds import Bounds, Mask
from symfwi.inversion.problem.stages import Stage
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Weights
from symfwi.modeling.shots.misfit import Misfit, least_squares

Holdout = float | Sequence[int] | None
Function = TypeVar("Function", bound=Callable[..., Any])


class Scope(Enum):
    """Where an option holds."""

    STAGE = "A stage may state its own."
    INVERSION = "It holds for all stages."
    CALL = "It does not change the result, so a restart may change it and a job has no key for it."


def _option(scope: Scope, default: Any, description: str) -> Any:
    return field(default=default, metadata={"scope": scope, "description": description})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options as the user gave them. `Task` and `settled_stages` check them."""

    parameters: Iterable[str] | None = _option(
        Scope.STAGE, None, "The parameters to change; all by default."
    )
    bands: Sequence[Corners] | None = _option(
        Scope.INVERSION,
        None,
        "Short for stages that differ in their band alone: low-pass corners in Hz, pairs of "
        "(low, high) corners, or None for the unfiltered data.",
    )
    stages: Sequence[Stage] | None = _option(
        Scope.INVERSION,
        None,
        "The stages, taken in turn. The options here serve where a stage states none.",
    )
    iterations: int = _option(Scope.STAGE, 15, "The number of steps in each stage.")
    optimizer: Optimizer | str = _option(
        Scope.STAGE,
        "lbfgs",
        '"lbfgs", "cg", "steepest", "gauss-newton", "newton", "adam", "sgd", or one of '
        "`optimizers`.",
    )
    bounds: Bounds | None = _option(
        Scope.INVERSION,
        None,
        '`(low, high)` by parameter, or by a ratio like "vp/vs": numbers, arrays or None.',
    )
    mask: Mask | None = _option(
        Scope.INVERSION,
        None,
        "True where the model may change: one array, or one for each parameter.",
    )
    misfit: Misfit | str = _option(
        Scope.STAGE,
        least_squares,
        "One of `misfits` or its name, or a function as in `Solver.gradient`.",
    )
    weights: Weights = _option(
        Scope.INVERSION,
        None,
        "Factors on the misfit by component, each a number or an array by trace or by sample; a "
        'list of those for each shot; or "energy".',
    )
    mutes: Sequence[Mute] | Mute = _option(
        Scope.INVERSION, (), "Lines in time and offset, beyond which samples do not count."
    )
    wavelets: Wavelets | str = _option(
        Scope.STAGE, "known", '"known", "estimate", "invert", or a `Wavelets`.'
    )
    priors: Sequence[Prior] | Prior = _option(
        Scope.STAGE, (), "Penalties on the model, such as those in `priors`."
    )
    smoothing: float | Sequence[float] = _option(
        Scope.STAGE,
        0.0,
        "The standard deviation of a Gaussian on each step, in metres, or one by axis.",
    )
    preconditioner: str = _option(
        Scope.INVERSION, "curvature", '"curvature", "illumination" or "uniform".'
    )
    coarsen: bool = _option(Scope.STAGE, True, "Whether low bands may run on coarser grids.")
    batches: str = _option(
        Scope.STAGE,
        "auto",
        'Whether L-BFGS steps on batches of shots that grow: "encoded" fires shots together, '
        '"sampled" takes some of them, "off" takes all, and "auto" chooses what is safe.',
    )
    widen: bool = _option(
        Scope.STAGE,
        False,
        "Whether a stage takes only as much of its band and offsets as its first model is near to "
        "fitting. The last stage takes all.",
    )
    coupling: bool = _option(
        Scope.STAGE,
        False,
        "Whether each receiver gets a short filter, estimated at the start of each stage.",
    )
    holdout: Holdout = _option(
        Scope.INVERSION,
        None,
        "Shots to validate on and not to invert: a fraction, a number, or their indices.",
    )
    patience: int | None = _option(
        Scope.INVERSION,
        None,
        "End a stage after this many iterations without a lower validation misfit, and keep the "
        "model that had the lowest.",
    )
    seed: int = _option(
        Scope.INVERSION, 0, "Chooses the held-out shots, the batches and their signs."
    )
    output: str | os.PathLike[str] | None = _option(
        Scope.CALL,
        None,
        "A folder in which every iteration is saved, and from which the same call continues.",
    )
    callback: Callable[[Any], object] | None = _option(
        Scope.CALL,
        None,
        "Called with the result so far after each iteration. It may raise StopIteration.",
    )
    progress: bool = _option(
        Scope.CALL, True, "Whether to show progress and the time remaining, on standard error."
    )
    executor: Any = _option(
        Scope.CALL,
        None,
        "A `distributed.Client` to run the shots on, in place of the solver's own.",
    )

    @staticmethod
    def among(arguments: Mapping[str, Any], **fixed: Any) -> Options:
        """Those of a function's arguments that are options, and some `fixed` ones beside them."""
        given = {name: arguments[name] for name in option_names(*Scope) if name in arguments}
        return Options(**given, **fixed)


def option_names(*scopes: Scope) -> list[str]:
    """The names of the options of some scopes."""
    return [option.name for option in fields(Options) if option.metadata["scope"] in scopes]


def option_descriptions() -> dict[str, str]:
    """What each option means, by name."""
    return {option.name: option.metadata["description"] for option in fields(Options)}


def with_described_options(function: Function) -> Function:
    """Continue the `Args` of a function's docstring with a line for each option that it takes."""
    taken = inspect.signature(function).parameters
    texts = option_descriptions()
    lines = [f"    {name}: {text}" for name, text in texts.items() if name in taken]
    before, args, after = (inspect.getdoc(function) or "").partition("Args:\n")
    own, blank, rest = after.partition("\n\n")
    function.__doc__ = before + args + "\n".join([own, *lines]) + blank + rest
    return function
