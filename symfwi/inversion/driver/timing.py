"""How long an inversion will take, from a few shots that are timed in each of its stages."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from symfwi.data.records import Lazy
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.objective.data_misfit import DataMisfit
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.weights import Weighting
from symfwi.modeling.parallel.workers import available_cores

# The gradients in an iteration, with the line search's second tries.
_GRADIENTS = 1.2
# The fraction of the work that is left when steps take batches of shots.
_BATCHED = 0.6


class _ShotTimes(NamedTuple):
    """The seconds for each shot, while all cores are busy."""

    forward: float
    gradient: float


def expected_seconds(inversion: Inversion) -> float:
    """The time of all iterations and of the review, on this machine's cores.

    Stages that end early take less. The kernels that this compiles are those that the run needs.
    """
    task = inversion.task
    few = _few_shots(task, available_cores())
    fitted, held_out = len(task.training), len(task.held_out)
    fine = _shot_times(few, replace(inversion.stages[-1], coarsen=False), last=True)
    total = 2 * (fitted + held_out) * fine.forward + fitted * fine.gradient
    for stage in inversion.stages:
        last = stage is inversion.stages[-1]
        shot = _shot_times(few, stage, last=last) if stage.coarsen else fine
        # Each parameter's curvature is probed once.
        gradients = 1 + len(stage.parameters) + _GRADIENTS * stage.iterations
        share = _BATCHED if task.batches(stage, last=last) else 1.0
        priors = sum(_seconds(partial(prior, task.start, task.start)) for prior in stage.priors)
        total += gradients * (share * fitted * shot.gradient + priors)
        total += (1 + stage.iterations) * held_out * shot.forward
        total += stage.coarsen * (fitted + held_out) * (fine.forward + shot.forward)
        total += stage.coupling * fitted * (shot.forward + 2 * last * fine.forward)
    return total


def _shot_times(task: Task, stage: Settings, *, last: bool) -> _ShotTimes:
    data = DataMisfit(task, replace(stage, coupling=False), task.start, task.survey, last=last)
    run = partial(data.at, data.unknowns.first, task.training)
    # The first call compiles, and lays out the memory.
    run()
    gradient = _seconds(run) / len(task.training)
    # A forward run does a third of a gradient's work.
    return _ShotTimes(gradient / 3, gradient)


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _few_shots(task: Task, count: int) -> Task:
    """The task of some evenly spread training shots alone."""
    places = (np.arange(count) + 0.5) * len(task.training) / count
    shots = sorted({task.training[int(place)] for place in places})
    few = copy.copy(task)
    few.survey = task.survey[shots]
    few.observed = Lazy(len(shots), lambda k: task.observed[shots[k]])
    weights = [task.weighting.weights[index] for index in shots]
    live = [task.inventory.live[index] for index in shots]
    few.weighting = Weighting(few.survey, weights, task.weighting.mutes, live)
    few.training, few.held_out = list(range(len(shots))), []
    return few
