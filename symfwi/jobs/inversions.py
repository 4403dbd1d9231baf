"""A job's [inversion], as the inversion that `invert` would make of the same options."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symfwi import io
from symfwi.data.model import Model
from symfwi.data.mute import Mute
from symfwi.data.records import Lazy
from symfwi.data.survey import Survey
from symfwi.errors import FileError, JobError, OptionError, SymfwiWarning, choices
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.misfits.protocol import MISFITS
from symfwi.inversion.optimizers.protocol import OPTIMIZERS
from symfwi.inversion.priors import Tikhonov, TotalVariation
from symfwi.inversion.problem.options import Options
from symfwi.inversion.problem.stages import Stage
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.jobs.held_out import HeldOut
from symfwi.jobs.keys import inversion as keys
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.reading import section
from symfwi.jobs.keys.registered import keywords
from symfwi.jobs.models import build_mask, build_model, on_grid
from symfwi.jobs.physics import own_object
from symfwi.jobs.surveys import corners
from symfwi.modeling.solver import Solver
from symfwi.processing.mutes import TAPER
from symfwi.starting.rays.prior import FirstBreaks

_PRIORS = {"tikhonov": Tikhonov, "total-variation": TotalVariation, "first-breaks": FirstBreaks}


def build_inversion(
    job: schema.Job, solver: Solver, model: Model, survey: Survey, records: io.Records
) -> Inversion:
    """The checked inversion of a job."""
    table = job.inversion
    processing = job.data.processing if job.data else None
    held_out = HeldOut(table, records)
    options = _as_options(table.stated("mask", "masks"), model, held_out)
    options["mask"] = build_masks(table, solver, model)
    options["mutes"] += _matching_mutes(processing, records.dt) if processing else []
    options["holdout"] = held_out.shots
    try:
        inversion = Inversion.checked(solver, model, survey, records, Options(**options))
    except FileError as problem:
        # The check reads each shot, and a damaged one is the data's fault.
        raise JobError(f"[data] {problem}") from problem
    if processing and processing.balance:
        _warn_if_amplitudes_count(inversion, by_trace=processing.balance != "shot")
    return inversion


def build_masks(table: keys.Inversion, solver: Solver, model: Model) -> dict[str, Any]:
    """Where each parameter may change."""
    tables = dict.fromkeys(solver.system.parameters, table.mask) | table.masks
    return {name: build_mask(mask, model) for name, mask in tables.items() if mask is not None}


def _as_options(stated: dict[str, Any], model: Model, held_out: HeldOut) -> dict[str, Any]:
    """The keys of [inversion] or of a stage, as keywords. Those not listed here pass unchanged."""
    makers: dict[str, Callable[[Any], Any]] = {
        "band": corners,
        "bands": lambda bands: [corners(band) for band in bands],
        "stages": lambda stages: [
            Stage(**_as_options(s.stated(), model, held_out)) for s in stages
        ],
        "bounds": lambda bounds: {name: _ends(name, bounds[name], model) for name in bounds},
        "weights": _weights,
        "mutes": lambda mutes: [Mute(**mute.stated()) for mute in mutes],
        "misfit": lambda given: _made("misfit", given, MISFITS),
        "optimizer": lambda given: _made("optimizer", given, OPTIMIZERS),
        "wavelets": lambda given: given if isinstance(given, str) else Wavelets(**given.stated()),
        "priors": lambda priors: [_prior(prior, model, held_out) for prior in priors],
    }
    return {key: makers[key](value) if key in makers else value for key, value in stated.items()}


def _made(label: str, given: Any, kinds: Mapping[str, Any], **made: Any) -> Any:
    """A registered kind with its options, or the user's own function. `made` replaces options."""
    name = given if isinstance(given, str) else given.name
    options = {} if isinstance(given, str) else given.stated("name")
    is_users = ":" in name and label != "optimizer"
    if not is_users and name not in kinds:
        raise OptionError(f"The {label} {name!r} is unknown. {choices(name, kinds)}")
    known = [] if is_users else keywords(kinds[name])
    for key in options:
        if key not in known:
            fix = choices(key, known) if known else "Remove it."
            raise OptionError(f"The {label} {name!r} has no {key!r}. {fix}")
    return own_object(name) if is_users else kinds[name](**options | made)


def _prior(table: keys.Prior, model: Model, held_out: HeldOut) -> Any:
    """A built-in prior that states no weight takes it from the data."""
    if table.name == "first-breaks":
        if table.file is None:
            raise OptionError("The prior 'first-breaks' needs a file of picks, as file = 'a.sgt'.")
        picks = held_out.removed_from(io.read_picks(table.file))
        return _made("prior", table.model_copy(update={"file": None}), _PRIORS, picks=picks)
    made: dict[str, Any] = {} if table.weight is not None else {"weight": "auto"}
    if table.reference is not None and table.name == "tikhonov":
        made["reference"] = build_model(schema.Model.model_construct(file=table.reference), model)
    return _made("prior", table, _PRIORS, **made)


def _ends(name: str, pair: list[float | str], model: Model) -> tuple[Any, ...]:
    """A parameter's bounds, each a number or the array in a file."""
    return tuple(on_grid(end, model, name) if isinstance(end, str) else end for end in pair)


def _weights(given: Any) -> Any:
    if isinstance(given, list):
        return Lazy(len(given), lambda index: _weights(given[index]))
    if not isinstance(given, dict):
        return given
    with section("inversion"):
        return {
            name: np.squeeze(io.read_grid(value).values) if isinstance(value, str) else value
            for name, value in given.items()
        }


def _matching_mutes(processing: schema.Processing, dt: float) -> list[Mute]:
    """What processing has muted in the observed traces must not count in the modelled ones.

    These mutes act on both, so each begins where the taper of the processing has ended.
    """
    mutes = []
    for mute in processing.mutes or []:
        taper = TAPER * dt if mute.taper is None else mute.taper
        whole = mute.delay + taper if mute.keep == "after" else mute.delay - taper
        mutes.append(Mute(mute.speed, whole, mute.keep))
    older = processing.mute.stated() if processing.mute else {}
    for side, keep in (("top", "after"), ("bottom", "before")):
        if side in older:
            delay, speed = older[side]
            mutes.append(Mute(speed, delay, keep))
    return mutes


def _warn_if_amplitudes_count(inversion: Inversion, *, by_trace: bool) -> None:
    """Balanced data suit a misfit that ignores sizes, or a wavelet that takes up their factors."""
    for stage in inversion.stages:
        ignores_sizes = getattr(stage.misfit, "normalised", False)
        scales_each_shot = stage.wavelets.method != "known" and not stage.wavelets.shared
        if not ignores_sizes and (by_trace or not scales_each_shot):
            warnings.warn(
                "Balancing has changed the observed amplitudes, which the misfit compares. Use "
                "misfit = 'normalised-correlation', which ignores them.",
                SymfwiWarning,
                stacklevel=3,
            )
