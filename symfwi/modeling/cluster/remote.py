"""What a Dask worker does with the tasks that `dispatch` sends it."""

from __future__ import annotations

import io
import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.toolchain.targets import Target
from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed
from symfwi.data.survey import Survey
from symfwi.modeling.discretise import checked_medium, discretise
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.options import SolverOptions
from symfwi.modeling.parallel.budget import default_budget
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.runs.gradient import Score
from symfwi.modeling.runs.survey_run import SurveyRun
from symfwi.modeling.shots.born import Change

T = TypeVar("T")
# The fraction of a worker's memory limit that shots may take. Dask steps in from 0.6 on.
_WORKER_SHARE = 0.5
# The systems whose kernels a worker keeps.
_SYSTEMS = 4


@dataclass(frozen=True)
class Evaluation:
    """All that the shots of one call share. It goes to each worker once."""

    solver: SolverOptions
    model: Model
    survey: Survey
    records: Observed | None
    change: Change | None


class ShotResult(NamedTuple):
    """What one shot of a gradient gives, apart from that which is added up."""

    value: float
    wavelets: Any
    initial: dict[str, NDArray]
    note: Any


class PartialSum(NamedTuple):
    """The gradient of some shots by parameter, and the rest of their results by index."""

    gradient: dict[str, NDArray]
    by_shot: dict[int, ShotResult]


# What a worker keeps between tasks: the latest evaluation by its key, and the latest solvers by the
# keys of their caches. The lock guards both. Each thread also keeps its own `Workers`.
_EVALUATIONS: dict[str, tuple[Evaluation, DiscreteModel]] = {}
_SOLVERS: dict[str, SolverOptions] = {}
_LOCK = threading.Lock()
_THREAD = threading.local()


def shot(shared: bytes, key: str, index: int, work: bytes) -> Any:
    """The task of one shot.

    Args:
        shared: The pickled `Evaluation`.
        key: The name under which the worker keeps that.
        index: The shot's index in the survey.
        work: A pickled function of the shot's `SurveyRun` and the evaluation, such as `forward`.
    """
    evaluation, discrete = _unpacked(shared, key)
    solver = evaluation.solver
    workers = _thread_workers(solver.workers, discrete.engine.target)
    budget = workers.budget(solver.memory or _memory_share())
    run = SurveyRun(discrete, evaluation.survey, [index], workers, budget)

    class WithRecords(pickle.Unpickler):
        """Puts the records where the client has left a mark for them."""

        def persistent_load(self, _: Any) -> Any:
            return evaluation.records

    function = WithRecords(io.BytesIO(work)).load()
    return function(run, evaluation)


def _unpacked(shared: bytes, key: str) -> tuple[Evaluation, DiscreteModel]:
    """The evaluation with its discrete model, which a process makes once."""
    with _LOCK:
        if key not in _EVALUATIONS:
            _EVALUATIONS.clear()
            evaluation = pickle.loads(shared)
            solver = evaluation.solver
            _reuse_kernels(solver)
            medium = checked_medium(solver, evaluation.model)
            _EVALUATIONS[key] = evaluation, discretise(solver, medium, evaluation.survey)
        return _EVALUATIONS[key]


def _reuse_kernels(solver: SolverOptions) -> None:
    """Give a solver that has just arrived what this process has compiled for it before."""
    key = solver.cache.key
    known = _SOLVERS.pop(key, solver)
    solver.system = known.system
    solver.cache = known.cache
    # It becomes the latest entry, and the oldest go.
    _SOLVERS[key] = known
    for stale in list(_SOLVERS)[:-_SYSTEMS]:
        del _SOLVERS[stale]


def _thread_workers(cores: int | None, target: Target) -> Workers:
    """This thread's `Workers`, whose memory serves one shot after another."""
    if getattr(_THREAD, "options", None) != (cores, target):
        _THREAD.options = cores, target
        _THREAD.workers = Workers(cores or 1, target, alone=True)
    return _THREAD.workers


def _memory_share() -> float:
    """One thread's fraction of its worker's memory."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    budget = _WORKER_SHARE * limit if limit else default_budget(0)
    return budget / worker.state.nthreads


# The calls of a `SurveyRun`, for its one shot.


def call(work: Callable[[], T], run: SurveyRun, _: Evaluation) -> T:
    return work()


def forward(use: Callable[[Gather], T], run: SurveyRun, _: Evaluation) -> T:
    (result,) = run.forward(lambda _: use)
    return result


def born(use: Callable[[Gather, Gather], T], run: SurveyRun, evaluation: Evaluation) -> T:
    assert evaluation.change is not None
    (result,) = run.born(evaluation.change, lambda _: use)
    return result


def backpropagate(traces: Callable[[], Any], run: SurveyRun, _: Evaluation) -> list[NDArray]:
    return run.backpropagate(lambda _: traces)[0]


def gradient(
    compare: Callable[[Gather], Score],
    parameters: Sequence[str],
    storage: str,
    wavelets: bool,
    run: SurveyRun,
    evaluation: Evaluation,
) -> PartialSum:
    (index,) = run.shots
    value, arrays, (note,) = run.gradient(
        lambda _: compare, parameters, storage, wavelets=wavelets, change=evaluation.change
    )
    by_source = arrays.wavelets[0] if arrays.wavelets else []
    return PartialSum(dict(arrays), {index: ShotResult(value, by_source, arrays.initial[0], note)})


def add(first: PartialSum, second: PartialSum) -> PartialSum:
    """The sum over the shots of both."""
    arrays = {
        name: np.asarray(array + second.gradient[name]) for name, array in first.gradient.items()
    }
    return PartialSum(arrays, first.by_shot | second.by_shot)
