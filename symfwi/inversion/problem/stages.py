"""The stages of an inversion, as users state them and with every choice filled in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from symfwi.data.arrays import is_count
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, check_choice, choices
from symfwi.inversion import misfits, optimizers
from symfwi.inversion.optimizers.base import Optimizer
from symfwi.inversion.problem.bands import Band, Corners
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.regularisation.priors import Prior
from symfwi.modeling.options import chosen_parameters
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.modeling.solver import Solver

Range = tuple[float | None, float | None]

MISFITS = {name.lower(): getattr(misfits, name) for name in misfits.__all__}
OPTIMIZERS = {
    "lbfgs": optimizers.LBFGS,
    "cg": optimizers.ConjugateGradient,
    "steepest": optimizers.SteepestDescent,
    "gauss-newton": optimizers.GaussNewton,
    "adam": optimizers.Adam,
    "sgd": optimizers.SGD,
}


@dataclass(frozen=True)
class Stage:
    """One part of an inversion. What it leaves at None is taken from `invert`'s own options.

    Attributes:
        band: A low-pass corner in Hz, or (low, high) corners. None is the unfiltered data.
        time: The (first, last) time that counts, in seconds.
        offset: The (least, most) distance from a shot's source to a receiver that counts, in m.
    """

    band: Corners = None
    time: Range | None = None
    offset: Range | None = None
    parameters: Iterable[str] | None = None
    misfit: Misfit | str | None = None
    iterations: int | None = None
    optimizer: Optimizer | str | None = None
    wavelets: Wavelets | str | None = None
    priors: Sequence[Prior] | Prior | None = None
    smoothing: float | Sequence[float] | None = None
    coarsen: bool | None = None


@dataclass(frozen=True)
class Settings:
    """A checked stage. `smoothing` is in metres along each axis."""

    band: Band
    time: tuple[float, float]
    offset: tuple[float, float]
    parameters: tuple[str, ...]
    misfit: Misfit
    iterations: int
    optimizer: Optimizer
    wavelets: Wavelets
    priors: tuple[Prior, ...]
    smoothing: tuple[float, ...]
    coarsen: bool


def settle(stage: Stage, defaults: Stage, solver: Solver, survey: Survey) -> Settings:
    """Check a stage, and fill in what it leaves open."""
    if not isinstance(stage, Stage):
        raise OptionError(f"stages must be a list of Stage, as in [Stage(band=3)], not {stage!r}.")
    stated = {f.name: getattr(stage, f.name) for f in fields(Stage)}
    stage = replace(defaults, **{name: v for name, v in stated.items() if v is not None})
    if not is_count(stage.iterations, 0):
        raise OptionError(f"iterations={stage.iterations!r} must be a whole number.")

    wavelets = stage.wavelets if isinstance(stage.wavelets, Wavelets) else Wavelets(stage.wavelets)  # type: ignore[arg-type]
    parameters = tuple(chosen_parameters(solver.system, stage.parameters))
    if not parameters and wavelets.method != "invert":
        raise OptionError(
            "There are no parameters to invert. Name at least one, or set wavelets='invert'."
        )
    misfit = _named("misfit", "l2" if stage.misfit is least_squares else stage.misfit, MISFITS)
    if not callable(misfit):
        raise OptionError(f"misfit={misfit!r} is not a function. {choices(misfit, MISFITS)}")
    optimizer = _named("optimizer", stage.optimizer, OPTIMIZERS)
    if not isinstance(optimizer, Optimizer):
        raise OptionError(f"optimizer={optimizer!r} is unknown. {choices(optimizer, OPTIMIZERS)}")
    priors: Any = stage.priors if isinstance(stage.priors, Sequence) else [stage.priors]
    if isinstance(priors, str) or not all(callable(p) and not isinstance(p, type) for p in priors):
        raise OptionError(f"priors={stage.priors!r} must be a list like [priors.Tikhonov()].")
    return Settings(
        band=Band.checked(stage.band, survey),
        time=_range("time", stage.time, "seconds"),
        offset=_range("offset", stage.offset, "metres"),
        parameters=parameters,
        misfit=misfit,
        iterations=int(stage.iterations or 0),
        optimizer=optimizer,
        wavelets=wavelets,
        priors=tuple(priors),
        smoothing=_lengths(stage.smoothing, solver.system.ndim),
        coarsen=bool(stage.coarsen),
    )


def _named(label: str, value: Any, known: Mapping[str, type]) -> Any:
    if isinstance(value, str):
        check_choice(label, value.lower(), known)
        value = known[value.lower()]
    return value() if isinstance(value, type) and value in known.values() else value


def _range(label: str, pair: Any, unit: str) -> tuple[float, float]:
    try:
        first, last = (None, None) if pair is None else pair
        low, high = -np.inf if first is None else first, np.inf if last is None else last
        if float(low) < float(high):
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise OptionError(f"{label}={pair!r} must be (from, to) in {unit}, in that order, or None.")


def _lengths(smoothing: Any, ndim: int) -> tuple[float, ...]:
    try:
        lengths = np.broadcast_to(np.asarray(smoothing, float), ndim)
        if np.all(np.isfinite(lengths) & (lengths >= 0)):
            return tuple(lengths.tolist())
    except (TypeError, ValueError):
        pass
    raise OptionError(f"smoothing={smoothing!r} must be a length in metres, or one for each axis.")
