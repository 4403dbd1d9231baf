"""What a Dask worker does with the tasks that `dispatch` sends it."""

from __future__ import annotations

import io
import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed
from symfwi.data.survey import Survey
from symfwi.modeling.discretise import checked_medium, discretise
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.parallel.budget import default_budget
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.runs.gradient import Score
from symfwi.modeling.runs.survey_run import SurveyRun
from symfwi.modeling.shots.born import Change

if TYPE_CHECKING:
    from symfwi.modeling.options import SolverOptions

T = TypeVar("T")
# The share of a worker's memory limit that shots may take. Dask steps in from 0.6 on.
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


_LOCK, _THREAD = threading.Lock(), threading.local()
_EVALUATIONS: dict[str, tuple[Evaluation, DiscreteModel]] = {}
_SOLVERS: dict[str, SolverOptions] = {}


def shot(shared: bytes, key: str, index: int, work: bytes) -> Any:
    evaluation, discrete = _unpacked(shared, key)
    solver = evaluation.solver
    if getattr(_THREAD, "options", None) != (options := (solver.workers, discrete.engine.target)):
        _THREAD.options = options
        _THREAD.workers = Workers(solver.workers or 1, discrete.engine.target, alone=True)
    budget = _THREAD.workers.budget(solver.memory or _memory_share())
    run = SurveyRun(discrete, evaluation.survey, [index], _THREAD.workers, budget)

    class Filling(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Any:
            return evaluation.records

    return Filling(io.BytesIO(work)).load()(run, evaluation)


def _unpacked(shared: bytes, key: str) -> tuple[Evaluation, DiscreteModel]:
    """The evaluation with its medium, which a process makes once, with the kernels that it has."""
    with _LOCK:
        if key not in _EVALUATIONS:
            _EVALUATIONS.clear()
            evaluation = pickle.loads(shared)
            solver = evaluation.solver
            known = _SOLVERS[solver.cache.key] = _SOLVERS.pop(solver.cache.key, solver)
            solver.system, solver.cache = known.system, known.cache
            for stale in list(_SOLVERS)[:-_SYSTEMS]:
                del _SOLVERS[stale]
            discrete = discretise(
                solver, checked_medium(solver, evaluation.model), evaluation.survey
            )
            _EVALUATIONS[key] = evaluation, discrete
        return _EVALUATIONS[key]


def _memory_share() -> float:
    """One thread's share of its worker's memory."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    return (_WORKER_SHARE * limit if limit else default_budget(0)) / worker.state.nthreads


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


# Gradients by parameter, and for each shot its value, its wavelets' gradients and its note.
Sum = tuple[dict[str, NDArray], dict[int, tuple[float, Any, Any]]]


def gradient(
    compare: Callable[[Gather], Score],
    parameters: Sequence[str],
    storage: str,
    wavelets: bool,
    run: SurveyRun,
    _: Evaluation,
) -> Sum:
    value, found, (note,) = run.gradient(lambda _: compare, parameters, storage, wavelets=wavelets)
    return dict(found), {run.shots[0]: (value, found.wavelets and found.wavelets[0], note)}


def add(first: Sum, second: Sum) -> Sum:
    return {n: np.asarray(a + second[0][n]) for n, a in first[0].items()}, first[1] | second[1]
