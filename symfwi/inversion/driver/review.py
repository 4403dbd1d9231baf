"""How well an inversion's first and last models explain the data, as its last stage sees them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from symfwi.data.model import Model
from symfwi.data.survey import Survey, with_wavelets
from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.rating import Rating, rate
from symfwi.inversion.appraisal.sensitivity import tolerances
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.result import Result
from symfwi.modeling.discretise import checked_medium

# The fraction of the cells that may be slower than what counts as the slowest waves.
_FEW = 0.05


def review(inversion: Inversion, result: Result, shown: int) -> Review:
    """Each model gets its own wavelet estimates. The traces of `shown` fitted shots are kept.

    It takes a forward run in each model, and a gradient in the last.
    """
    task, stages = inversion.task, inversion.stages
    yardstick = Yardstick.of(stages[-1], task.survey)
    chosen = _spread_shots(task, shown)
    start = rate_start(inversion, shown)
    objective = _objective(inversion, result)
    end = rate(objective, yardstick, {*chosen, *task.held_out})
    # A run that has gone astray may have made up its slowest cells.
    speed = max(_slow_speed(task, task.start), _slow_speed(task, result.model))
    share = end.fit(task.training).explained
    found = tolerances(objective, yardstick, speed / yardstick.centre, share)
    return Review(task, stages, result, yardstick, start, end, chosen, speed, found)


def rate_start(inversion: Inversion, shown: int) -> Rating:
    """The part of `review` that needs no result."""
    task = inversion.task
    yardstick = Yardstick.of(inversion.stages[-1], task.survey)
    keep = {*_spread_shots(task, shown), *task.held_out}
    return rate(_objective(inversion, None), yardstick, keep)


def last_stage(inversion: Inversion, result: Result | None) -> tuple[Settings, Survey]:
    """The last stage on the model's own grid, with the parameters of all stages.

    The survey has the wavelets of a result, if those were inverted.
    """
    stages, survey = inversion.stages, inversion.task.survey
    names = dict.fromkeys(name for stage in stages for name in stage.parameters)
    if result is not None and any(stage.wavelets.method == "invert" for stage in stages):
        survey = with_wavelets(survey, result.wavelets)
    return replace(stages[-1], coarsen=False, priors=(), parameters=tuple(names)), survey


def _objective(inversion: Inversion, result: Result | None) -> StageObjective:
    """That of the last stage, at a result or else at the start."""
    stage, survey = last_stage(inversion, result)
    model = inversion.task.start if result is None else result.model
    return StageObjective(inversion.task, stage, model, survey, last=True)


def _spread_shots(task: Task, count: int) -> list[int]:
    places = ((k + 0.5) * len(task.training) / count for k in range(count))
    return sorted({task.training[int(place)] for place in places})


def _slow_speed(task: Task, model: Model) -> float:
    """That of a model's slowest waves, but for those of a few cells, in m/s."""
    speeds = np.broadcast_to(checked_medium(task.solver, model).slowest, model.shape)
    moving = speeds[np.isfinite(speeds) & ~model.air]
    return float(np.quantile(moving, _FEW)) if moving.size else 0.0
