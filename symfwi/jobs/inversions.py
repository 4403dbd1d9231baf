"""A job's [inversion], as the task and the stages that `invert` would make of it."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from symfwi import io
from symfwi.data.model import Model
from symfwi.data.records import Lazy
from symfwi.data.survey import Survey
from symfwi.errors import FileError, JobError, OptionError, SymfwiWarning, choices
from symfwi.inversion.invert import Inversion, listed_stages
from symfwi.inversion.problem.stages import MISFITS, OPTIMIZERS, Stage
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Mute
from symfwi.inversion.regularisation import priors
from symfwi.jobs import inversion_keys as keys
from symfwi.jobs import schema
from symfwi.jobs.models import build_mask, build_model, on_grid
from symfwi.jobs.physics import own_object
from symfwi.jobs.reading import section
from symfwi.jobs.surveys import corners
from symfwi.modeling.solver import Solver

_PRIORS = {"tikhonov": priors.Tikhonov, "total-variation": priors.TotalVariation}


def build_inversion(
    job: schema.Job, solver: Solver, model: Model, survey: Survey, records: io.Records
) -> Inversion:
    table, steps = job.inversion, job.data and job.data.processing
    holdout = table.holdout
    read_all = partial(
        Task,
        solver,
        model,
        survey,
        records,
        bounds={
            name: tuple(on_grid(end, model, name) if isinstance(end, str) else end for end in pair)  # type: ignore[misc]
            for name, pair in table.bounds.items()
        },
        mask=build_masks(table, solver, model),
        weights=_weights(table.weights),
        mutes=[Mute(**mute.stated()) for mute in table.mutes] + _matching_mutes(steps),
        preconditioner=table.preconditioner,
        holdout=list(map(records.find, holdout)) if isinstance(holdout, list) else holdout,
        seed=table.seed,
    )
    try:
        task = read_all()
    except FileError as problem:
        # A task reads each shot, and a damaged one is the data's fault.
        raise JobError(f"[data] {problem}") from problem
    stages = listed_stages(
        None if table.bands is None else list(map(corners, table.bands)),
        None if table.stages is None else [_stage(stage, model) for stage in table.stages],
    )
    inversion = Inversion.checked(task, stages, _stage(table, model), table.patience)
    if steps and steps.balance:
        by_trace = steps.balance != "shot"
        for stage in inversion.stages:
            blind = getattr(stage.misfit, "normalised", False)
            scaled = stage.wavelets.method != "known" and not (stage.wavelets.shared or by_trace)
            if not (blind or scaled):
                warnings.warn(
                    "Balancing has changed the observed amplitudes, which the misfit compares. Use "
                    "misfit = 'correlation', which ignores them.",
                    SymfwiWarning,
                    stacklevel=2,
                )
    return inversion


def build_masks(table: keys.Inversion, solver: Solver, model: Model) -> dict[str, Any]:
    """Where each parameter may change."""
    tables = dict.fromkeys(solver.system.parameters, table.mask) | table.masks
    return {name: build_mask(mask, model) for name, mask in tables.items() if mask is not None}


def _stage(table: keys.Stage | keys.Inversion, model: Model) -> Stage:
    names = {field.name for field in dataclasses.fields(Stage)}
    options = {key: value for key, value in table.stated().items() if key in names}
    makers = {
        "band": corners,
        "misfit": lambda given: _made("misfit", given, MISFITS),
        "optimizer": lambda given: _made("optimizer", given, OPTIMIZERS),
        "wavelets": lambda given: given if isinstance(given, str) else Wavelets(**given.stated()),
        "priors": lambda given: [_made("prior", prior, _PRIORS, model) for prior in given],
    }
    return Stage(**{k: makers[k](v) if k in makers else v for k, v in options.items()})


def _made(label: str, given: Any, known: Mapping[str, Any], model: Model | None = None) -> Any:
    """A built-in with its options, or the user's own function."""
    name, options = (given, {}) if isinstance(given, str) else (given.name, given.stated("name"))
    own = ":" in name and label != "optimizer"
    if not own and name not in known:
        raise OptionError(f"The {label} {name!r} is unknown. {choices(name, known)}")
    keys = [] if own else [field.name for field in dataclasses.fields(known[name])]
    for key in (key for key in options if key not in keys):
        raise OptionError(
            f"The {label} {name!r} has no {key!r}. {choices(key, keys) if keys else 'Remove it.'}"
        )
    if "reference" in options:
        options["reference"] = build_model(
            schema.Model.model_construct(file=given.reference), model
        )
    return own_object(name) if own else known[name](**options)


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


def _matching_mutes(steps: Any) -> list[Mute]:
    """What processing has muted in the observed traces must not count in the modelled ones."""
    lines = steps.mute.stated() if steps and steps.mute else {}
    sides = {"top": "after", "bottom": "before"}
    return [Mute(lines[key][1], lines[key][0], keep) for key, keep in sides.items() if key in lines]
