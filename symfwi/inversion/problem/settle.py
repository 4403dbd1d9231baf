"""Check an inversion's stages, and fill in what each leaves open."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symfwi.data.arrays import is_count
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, check_choice, choices
from symfwi.inversion.misfits.protocol import MISFITS
from symfwi.inversion.optimizers.protocol import OPTIMIZERS, Optimizer
from symfwi.inversion.priors import Prior
from symfwi.inversion.problem.bands import Band
from symfwi.inversion.problem.options import Options, Scope, option_names
from symfwi.inversion.problem.stages import Settings, Stage
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.modeling.options import chosen_parameters
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.symbolic.system import System


def settled_stages(options: Options, system: System, survey: Survey) -> list[Settings]:
    """The settings of each stage that the options list."""
    # An iterator of names would serve the first stage alone.
    options = replace(options, parameters=chosen_parameters(system, options.parameters))
    stages = _listed(options.bands, options.stages)
    return [_settled(stage, options, system, survey) for stage in stages]


def _listed(bands: Any, stages: Any) -> list[Stage]:
    """The stages that one of the two options states."""
    if stages is None:
        stages = [Stage(band) for band in (bands if np.iterable(bands) else [bands])]
    elif bands is not None:
        raise OptionError("Give bands or stages, not both. A Stage has a band of its own.")
    listed = list(stages) if np.iterable(stages) else [stages]
    if not listed:
        raise OptionError("bands or stages is empty. List at least one, or leave it out.")
    return listed


def _settled(stage: Stage, options: Options, system: System, survey: Survey) -> Settings:
    if not isinstance(stage, Stage):
        raise OptionError(f"stages must be a list of Stage, as in [Stage(band=3)], not {stage!r}.")
    for name in option_names(Scope.STAGE):
        if getattr(stage, name) is not None:
            options = replace(options, **{name: getattr(stage, name)})
    if not is_count(options.iterations, 0):
        raise OptionError(f"iterations={options.iterations!r} must be a whole number.")
    check_choice("batches", options.batches, ["auto", "encoded", "sampled", "off"])
    wavelets = options.wavelets
    if not isinstance(wavelets, Wavelets):
        wavelets = Wavelets(wavelets)
    parameters = tuple(chosen_parameters(system, options.parameters))
    if not parameters and wavelets.method != "invert":
        raise OptionError(
            "There are no parameters to invert. Name at least one, or set wavelets='invert'."
        )
    return Settings(
        misfit=_misfit(options.misfit),
        optimizer=_optimizer(options.optimizer),
        priors=_priors(options.priors),
        band=Band.checked(stage.band, survey),
        time=_range("time", stage.time, "seconds"),
        offset=_range("offset", stage.offset, "metres"),
        parameters=parameters,
        iterations=int(options.iterations),
        wavelets=wavelets,
        smoothing=_lengths(options.smoothing, system.ndim),
        coarsen=bool(options.coarsen),
        batches=options.batches,
        widen=bool(options.widen),
        coupling=bool(options.coupling),
    )


def _misfit(given: Any) -> Misfit:
    misfit = _instance("misfit", "l2" if given is least_squares else given, MISFITS)
    if not callable(misfit):
        raise OptionError(f"misfit={misfit!r} is not a function. {choices(misfit, MISFITS)}")
    return misfit


def _optimizer(given: Any) -> Optimizer:
    optimizer = _instance("optimizer", given, OPTIMIZERS)
    if not isinstance(optimizer, Optimizer):
        raise OptionError(f"optimizer={optimizer!r} is unknown. {choices(optimizer, OPTIMIZERS)}")
    return optimizer


def _instance(option: str, given: Any, kinds: Mapping[str, type]) -> Any:
    """An object with default options, for a registered name or class. All else stays as it is."""
    if isinstance(given, str):
        check_choice(option, given.lower(), kinds)
        return kinds[given.lower()]()
    return given() if isinstance(given, type) and given in kinds.values() else given


def _priors(given: Any) -> tuple[Prior, ...]:
    priors = given if isinstance(given, Sequence) else [given]
    functions = all(callable(prior) and not isinstance(prior, type) for prior in priors)
    if isinstance(priors, str) or not functions:
        raise OptionError(f"priors={given!r} must be a list like [priors.Tikhonov()].")
    return tuple(priors)


def _range(option: str, pair: Any, unit: str) -> tuple[float, float]:
    try:
        first, last = (None, None) if pair is None else pair
        low = -np.inf if first is None else float(first)
        high = np.inf if last is None else float(last)
        if low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise OptionError(f"{option}={pair!r} must be (from, to) in {unit}, in that order, or None.")


def _lengths(smoothing: Any, ndim: int) -> tuple[float, ...]:
    try:
        lengths = np.broadcast_to(np.asarray(smoothing, float), ndim)
        if np.all(np.isfinite(lengths) & (lengths >= 0)):
            return tuple(lengths.tolist())
    except (TypeError, ValueError):
        pass
    raise OptionError(f"smoothing={smoothing!r} must be a length in metres, or one for each axis.")
