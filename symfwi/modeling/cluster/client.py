"""Run shots on the workers of a Dask cluster."""

from __future__ import annotations

import io
import pickle
import warnings
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial, reduce
from itertools import accumulate, islice
from typing import Any, TypeVar

from numpy.typing import NDArray

from symfwi.data.records import Gather, Observed, on_demand
from symfwi.data.survey import Survey
from symfwi.errors import ClusterError
from symfwi.modeling.cluster import remote
from symfwi.modeling.cluster.dispatch import Dispatch
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.options import SolverOptions, local_workers
from symfwi.modeling.parallel.budget import default_budget
from symfwi.modeling.runs.gradient import Gradient, Score
from symfwi.modeling.runs.survey_run import ByShot, SurveyRun
from symfwi.modeling.shots.born import Change

T = TypeVar("T")


class ClusterRun(SurveyRun):
    """A run whose shots go to `solver.executor`. Its plan and a watched shot stay in this process.

    Args:
        discrete: The model on the grid.
        survey: The whole survey.
        shots: The indices of the shots to run.
        solver: The options with which the workers arrive at the same grid.
        records: Those that the shots read. If they are read on demand, each worker gets them once.
    """

    def __init__(
        self,
        discrete: DiscreteModel,
        survey: Survey,
        shots: Sequence[int],
        solver: SolverOptions,
        records: Observed | None,
    ) -> None:
        budget = solver.memory or default_budget(0)
        super().__init__(discrete, survey, shots, local_workers(solver), budget)
        self._solver = solver
        self._records = records if on_demand(records) else None

    def each(self, work: ByShot[Callable[[], T]]) -> Iterator[T]:
        return self._in_order(lambda index: partial(remote.call, work(index)))

    def forward(self, use: ByShot[Callable[[Gather], T]], *, keep: bool = False) -> Iterator[T]:
        return self._in_order(lambda index: partial(remote.forward, use(index)))

    def born(
        self, change: Change, use: ByShot[Callable[[Gather, Gather], T]], *, keep: bool = False
    ) -> Iterator[T]:
        return self._in_order(lambda index: partial(remote.born, use(index)), change)

    def backpropagate(
        self, traces: ByShot[Callable[[], Mapping[str, NDArray]]]
    ) -> list[list[NDArray]]:
        return list(self._in_order(lambda index: partial(remote.backpropagate, traces(index))))

    def gradients(
        self,
        counts: Sequence[int],
        compare: ByShot[Callable[[Gather], Score]],
        parameters: Collection[str],
        storage: str,
        *,
        wavelets: bool = False,
        change: Change | None = None,
    ) -> list[tuple[float, Gradient, list[Any]]]:
        """Workers add up all that they are sent, so large groups run in turn.

        Many small ones would leave workers idle. Their shots run together, and are added up here.
        """

        def work(index: int) -> Callable[..., remote.PartialSum]:
            return partial(remote.gradient, compare(index), list(parameters), storage, wavelets)

        def added_there(shots: Sequence[int]) -> remote.PartialSum:
            with self._dispatch(work, shots, change) as dispatch:
                return reduce(remote.add, dispatch.in_sums())

        groups = [self.shots[end - n : end] for n, end in zip(counts, accumulate(counts))]
        if len(groups) > max(counts):
            with closing(self._in_order(work, change)) as results:
                totals = [reduce(remote.add, islice(results, count)) for count in counts]
        else:
            totals = list(map(added_there, groups))
        return [_unpacked(total, shots, wavelets) for total, shots in zip(totals, groups)]

    def _in_order(
        self, work: ByShot[Callable[..., T]], change: Change | None = None
    ) -> Generator[T, None, None]:
        with self._dispatch(work, self.shots, change) as dispatch:
            yield from dispatch.in_order()

    def _dispatch(
        self, work: ByShot[Callable[..., Any]], shots: Sequence[int], change: Change | None = None
    ) -> Dispatch:
        records = self._records
        evaluation = remote.Evaluation(
            self._solver, self.discrete.model, self.survey, records, change
        )
        return Dispatch(
            self._solver.executor,
            _pickled(evaluation),
            shots,
            lambda index: _pickled(work(index), records),
            getattr(records, "names", None),
        )


def _unpacked(
    total: remote.PartialSum, shots: Sequence[int], wavelets: bool
) -> tuple[float, Gradient, list[Any]]:
    """A group's value, gradient and notes."""
    results = [total.by_shot[index] for index in shots]
    gradient = Gradient(total.gradient)
    gradient.wavelets = [result.wavelets for result in results] if wavelets else None
    gradient.initial = [result.initial for result in results]
    return sum(result.value for result in results), gradient, [result.note for result in results]


def _pickled(value: Any, shared: Any = None) -> bytes:
    """A value's bytes, with only a mark in the place of `shared`."""
    from cloudpickle import Pickler

    class Marking(Pickler):
        def persistent_id(self, item: Any) -> str | None:
            return "shared" if item is shared else None

    file = io.BytesIO()
    pickler = Pickler(file) if shared is None else Marking(file)
    try:
        # Pickle looks for each SymPy function's name in all modules, of which some complain.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pickler.dump(value)
    except (pickle.PicklingError, TypeError) as problem:
        raise ClusterError(
            f"The records or the misfit cannot be sent to the workers: {problem}. They must not "
            "hold open files or locks."
        ) from None
    return file.getvalue()
