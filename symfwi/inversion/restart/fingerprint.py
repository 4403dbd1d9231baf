"""Digests of all that decides an inversion's result, by which a restart sees a changed set-up."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from symfwi.data.digests import digest
from symfwi.data.records import Record, gathers, on_demand
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.simple import Absorbing, Open, Periodic
from symfwi.errors import ResolutionWarning
from symfwi.inversion.misfits.base import TraceMisfit
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.regularisation.priors import Tikhonov, TotalVariation
from symfwi.modeling.prepare import prepare
from symfwi.modeling.shots.misfit import Misfit
from symfwi.schemes.support import checked_faces

# The part that has two kinds of digest, and the mark of the kind that is made shot by shot.
_DATA, _BY_SHOT = "the observed data", "by-shot:"


class Fingerprint(dict[str, str]):
    """A digest for each part of a task's set-up."""

    def __init__(self, task: Task, digests: Mapping[str, str]) -> None:
        super().__init__(digests)
        self._task = task

    def differences(self, stored: Mapping[str, str]) -> list[str]:
        """The parts of a stored set-up that are not as in this one.

        A state may hold one digest of all samples in a row, for which this process must read them.
        """
        own = dict(self)
        if not stored.get(_DATA, _BY_SHOT).startswith(_BY_SHOT):
            own[_DATA] = digest(gathers(self._task.observed, self._task.survey))
        return [part for part in stored if stored[part] != own.get(part)]


def fingerprint(task: Task, stages: Sequence[Settings], patience: int | None) -> Fingerprint:
    """A digest for each part of a set-up. Storage, memory and cores may change between runs."""
    solver, survey = task.solver, task.survey
    system = solver.system
    faces = checked_faces(system, solver.space, solver.boundaries, task.start)
    parts = {
        "the equations": ([str(equation) for equation in system.equations], system.quantities),
        "the solver": (
            solver.space,
            solver.time,
            _stated(faces),
            solver.dtype.name,
            solver.max_speed,
            *[solver.adjoint] * (solver.adjoint != "discrete"),
        ),
        "the starting model": task.start,
        "the survey": (survey.dt, survey.nt, survey.shots),
        "bounds": task.bounds,
        "mask": task.mask,
        "weights": iter(task.weighting.weights),
        "mutes": task.weighting.mutes,
        "preconditioner": task.preconditioner,
        "holdout": task.held_out,
        "patience": patience,
        "seed": task.seed,
        "the number of stages": len(stages),
    }
    for number, stage in enumerate(stages, 1):
        own = {**vars(stage), **_behaviour(task, stage)}
        parts |= {f"{name} of stage {number}": value for name, value in own.items()}
    digests = {label: digest(value) for label, value in parts.items()}
    return Fingerprint(task, {_DATA: _BY_SHOT + task.inventory.digest, **digests})


def _stated(faces: Faces) -> tuple[str, dict[str, Any]]:
    """The boundaries, with a word for each that has no options."""
    words = {Periodic(): "periodic", Absorbing(): "absorbing", Open(): "open"}
    stated: dict[str, Any] = {
        "sides": [[words.get(side, side) for side in pair] for pair in faces.sides],
        "ground": faces.ground,
        "named": [(name, words.get(side, side)) for name, side in faces.named],
    }
    return "Faces", {key: value for key, value in stated.items() if value}


def _behaviour(task: Task, stage: Settings) -> dict[str, Any]:
    """A user's own function is known by its value in a fixed case, which sees its closure too."""
    start, misfit = task.start, stage.misfit
    found: dict[str, Any] = {}
    if not isinstance(misfit, TraceMisfit):
        shot = task.training[0]
        trial = partial(_tried, misfit, Record(task.observed, task.survey, shot), task.survey.dt)
        if task.solver.executor is not None and on_demand(task.observed):
            with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
                run = prepare(task.solver, start, task.survey, task.observed, [shot])
            (found["misfit"],) = run.each(lambda _: trial)
        else:
            found["misfit"] = trial()
    ripple = 1 + 0.01 * np.cos(np.arange(np.prod(start.shape))).reshape(start.shape)
    rough = start.replace({n: a * (ripple if a.ndim else 1.01) for n, a in start.items()})
    found["priors"] = [
        prior if isinstance(prior, Tikhonov | TotalVariation) else f"{prior(rough, start)[0]:.5e}"
        for prior in stage.priors
    ]
    return found


def _tried(misfit: Misfit, record: Record, dt: float) -> str:
    observed = {name: np.array(traces, float) for name, traces in record().items()}
    other = {name: 0.7 * np.roll(traces, 3, axis=1) for name, traces in observed.items()}
    return f"{float(misfit(other, observed, dt)[0]):.5e}"
