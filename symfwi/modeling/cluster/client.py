"""Run shots on the workers of a Dask cluster."""

from __future__ import annotations

import io
import pickle
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import NDArray

from symfwi.data.records import Gather, Observed, on_demand
from symfwi.errors import ClusterError
from symfwi.modeling.cluster import remote
from symfwi.modeling.cluster.dispatch import Dispatch
from symfwi.modeling.runs.gradient import Gradient, Score
from symfwi.modeling.runs.survey_run import ByShot, SurveyRun
from symfwi.modeling.shots.born import Change

if TYPE_CHECKING:
    from symfwi.modeling.options import SolverOptions

T = TypeVar("T")


class ClusterRun(SurveyRun):
    """A local run's shots, sent to `solver.executor`. `records` are those that its shots read."""

    def __init__(self, local: SurveyRun, solver: SolverOptions, records: Observed | None) -> None:
        vars(self).update(vars(local))
        self._client, self._solver = solver.executor, solver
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

    def gradient(
        self,
        compare: ByShot[Callable[[Gather], Score]],
        parameters: Collection[str],
        storage: str,
        *,
        wavelets: bool = False,
    ) -> tuple[float, Gradient, list[Any]]:
        options = list(parameters), storage, wavelets
        with self._dispatch(lambda k: partial(remote.gradient, compare(k), *options)) as dispatch:
            arrays, by_shot = reduce(remote.add, dispatch.in_sums())
        values, by_wavelet, notes = zip(*(by_shot[index] for index in self.shots))
        gradient = Gradient(arrays)
        gradient.wavelets = list(by_wavelet) if wavelets else None
        return sum(values), gradient, list(notes)

    def _in_order(
        self, work: ByShot[Callable[..., T]], change: Change | None = None
    ) -> Iterator[T]:
        with self._dispatch(work, change) as dispatch:
            yield from dispatch.in_order()

    def _dispatch(self, work: ByShot[Callable[..., Any]], change: Change | None = None) -> Dispatch:
        model, records = self.discrete.medium.model, self._records
        evaluation = remote.Evaluation(self._solver, model, self.survey, records, change)
        return Dispatch(
            self._client,
            _pickled(evaluation),
            self.shots,
            lambda index: _pickled(work(index), records),
            getattr(records, "names", None),
        )


def _pickled(value: Any, shared: Any = None) -> bytes:
    """A value's bytes, with only a mark in the place of `shared`."""
    from cloudpickle import Pickler

    class Marking(Pickler):
        def persistent_id(self, item: Any) -> str | None:
            return "shared" if item is shared and shared is not None else None

    try:
        # Pickle looks for each SymPy function's name in all modules, of which some complain.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            (Pickler if shared is None else Marking)(file := io.BytesIO()).dump(value)
    except (pickle.PicklingError, TypeError) as problem:
        raise ClusterError(
            f"The records or the misfit cannot be sent to the workers: {problem}. They must not "
            "hold open files or locks."
        ) from None
    return file.getvalue()
