"""Digests of all that decides an inversion's result, by which a restart sees a changed set-up.

Stored runs must stay recognisable. So only words that are written out here or in `labels`, and the
public keywords of options, enter a digest; the names of symfwi's classes and attributes never do.
"""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from symfwi.data.digests import digest
from symfwi.data.model import Model
from symfwi.data.records import GatherReader, gathers, on_demand
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.simple import Absorbing, Open, Periodic
from symfwi.errors import ResolutionWarning
from symfwi.inversion.misfits.protocol import TraceMisfit
from symfwi.inversion.priors import Prior, Tikhonov, TotalVariation
from symfwi.inversion.problem.stages import Settings, Stage
from symfwi.inversion.problem.task import Task
from symfwi.inversion.restart.labels import label
from symfwi.modeling.prepare import prepare
from symfwi.modeling.shots.misfit import Misfit
from symfwi.schemes.protocol import Scheme
from symfwi.schemes.support import checked_faces

# The part that has two kinds of digest, and the mark of the kind that is made shot by shot.
_DATA = "the observed data"
_BY_SHOT = "by-shot:"
# The part that runs of the first release lack. Their scheme had its `first_defaults`.
DEFAULTS = "the scheme's defaults"


class Fingerprint:
    """A digest for each part of a set-up. Storage, memory and cores may change between runs.

    With `first_release`, it is the fingerprint that a run of that release would have.

    Attributes:
        digests: By the words with which an error names the part.
    """

    def __init__(
        self,
        task: Task,
        stages: Sequence[Settings],
        patience: int | None,
        *,
        first_release: bool = False,
    ) -> None:
        self._task = task
        scheme: Any = task.solver.space
        if first_release and scheme.first_defaults:
            unstated = {name: getattr(type(scheme), name) for name in scheme.first_defaults}
            scheme = dataclasses.replace(scheme, **unstated)
        parts = _shared_parts(task, scheme, patience)
        if not first_release:
            parts[DEFAULTS] = 2
        parts["the number of stages"] = len(stages)
        for number, stage in enumerate(stages, 1):
            for option, value in _stage_parts(task, stage).items():
                parts[f"{option} of stage {number}"] = value
        self.digests = {_DATA: _BY_SHOT + task.inventory.digest}
        self.digests |= {name: digest(value, label) for name, value in parts.items()}

    def differences(self, stored: Mapping[str, str]) -> list[str]:
        """The parts of a stored set-up that are not as in this one.

        A state may hold one digest of all samples in a row, for which this process must read them.
        """
        present = dict(self.digests)
        if not stored.get(_DATA, _BY_SHOT).startswith(_BY_SHOT):
            present[_DATA] = digest(gathers(self._task.observed, self._task.survey))
        return [name for name in stored if stored[name] != present.get(name)]


def _shared_parts(task: Task, scheme: Scheme, patience: int | None) -> dict[str, Any]:
    solver = task.solver
    system = solver.system
    faces = checked_faces(system, solver.space, solver.boundaries, task.start)
    numerics = [scheme, solver.time, _boundaries(faces), solver.dtype.name, solver.max_speed]
    if solver.adjoint != "discrete":
        numerics.append(solver.adjoint)
    return {
        "the equations": ([str(equation) for equation in system.equations], system.quantities),
        "the solver": numerics,
        "the starting model": task.start,
        "the survey": (task.survey.dt, task.survey.nt, task.survey.shots),
        "bounds": task.bounds,
        "mask": task.mask,
        "weights": iter(task.weighting.weights),
        "mutes": task.weighting.mutes,
        "preconditioner": task.preconditioner,
        "holdout": task.held_out,
        "patience": patience,
        "seed": task.seed,
    }


def _stage_parts(task: Task, stage: Settings) -> dict[str, Any]:
    """The settings by the keywords of `Stage`.

    A user's own function is known by its value in a fixed case, which sees its closure too.
    """
    parts = {keyword.name: getattr(stage, keyword.name) for keyword in dataclasses.fields(Stage)}
    parts["band"] = _labelled("Band", low=stage.band.low, high=stage.band.high)
    if not (isinstance(stage.misfit, TraceMisfit) and dataclasses.is_dataclass(stage.misfit)):
        parts["misfit"] = _tried_misfit(task, stage.misfit)
    parts["priors"] = [
        prior if isinstance(prior, Tikhonov | TotalVariation) else _tried_prior(prior, task.start)
        for prior in task.priors(stage)
    ]
    return parts


def _boundaries(faces: Faces) -> tuple[str, dict[str, Any]]:
    """The boundaries, with a word for each that has no options."""
    words = {Periodic(): "periodic", Absorbing(): "absorbing", Open(): "open"}
    sides = [[words.get(low, low), words.get(high, high)] for low, high in faces.sides]
    named = [(name, words.get(side, side)) for name, side in faces.named]
    return _labelled("Faces", sides=sides, ground=faces.ground, named=named)


def _labelled(word: str, **values: Any) -> tuple[str, dict[str, Any]]:
    """The form that a dataclass has in a digest, without the values that are empty."""
    return word, {key: value for key, value in values.items() if value}


def _tried_misfit(task: Task, misfit: Misfit) -> str:
    """A misfit's value on the first training shot, found where that shot can be read."""
    shot = task.training[0]
    trial = partial(
        _misfit_value, misfit, GatherReader(task.observed, task.survey, shot), task.survey.dt
    )
    if task.solver.executor is None or not on_demand(task.observed):
        return trial()
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        run = prepare(task.solver, task.start, task.survey, task.observed, [shot])
    (value,) = run.each(lambda _: trial)
    return value


def _misfit_value(misfit: Misfit, record: GatherReader, dt: float) -> str:
    observed = {name: np.array(traces, float) for name, traces in record().items()}
    delayed = {name: 0.7 * np.roll(traces, 3, axis=1) for name, traces in observed.items()}
    value, _ = misfit(delayed, observed, dt)
    return f"{float(value):.5e}"


def _tried_prior(prior: Prior, start: Model) -> str:
    """A prior's value on the start with a ripple."""
    ripple = 1 + 0.01 * np.cos(np.arange(np.prod(start.shape))).reshape(start.shape)
    rough = {name: array * (ripple if array.ndim else 1.01) for name, array in start.items()}
    value, _ = prior(start.replace(rough), start)
    return f"{value:.5e}"
