"""Run shots on the workers of a Dask cluster.

One task holds the model, and each shot is a task that depends on it. A shot's gradient is added to
a sum on the worker that made it. All of these tasks are pure, so if a worker dies, Dask repeats
just the shots in its sum, and none can count twice.
"""

from __future__ import annotations

import io
import pickle
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import NDArray

from symfwi.data.records import Gather, Observed, on_demand
from symfwi.errors import ClusterError, OptionError, SymfwiError
from symfwi.modeling import remote
from symfwi.modeling.born import Change
from symfwi.modeling.gradient import Gradient, Score
from symfwi.modeling.survey_run import ByShot, SurveyRun

if TYPE_CHECKING:
    from symfwi.modeling.preparation import Preparation

T = TypeVar("T")


def check_executor(executor: Any) -> None:
    """Refuse what is not a Dask client."""
    if executor is not None and not all(hasattr(executor, n) for n in ("submit", "who_has")):
        raise OptionError(
            f"executor={executor!r} is not a Dask client. Give distributed.Client(address), from "
            "the extra that pip install '.[dask]' adds, or leave it out."
        )


class ClusterRun(SurveyRun):
    """A local run's shots, sent to `solver.executor`. `records` are those that its shots read."""

    def __init__(self, local: SurveyRun, solver: Preparation, records: Observed | None) -> None:
        vars(self).update(vars(local))
        self._client, self._solver = solver.executor, solver
        self._records = records if on_demand(records) else None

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
        from distributed import as_completed

        options = list(parameters), storage, wavelets
        client = self._client
        sums: dict[str | None, Any] = {}
        add = partial(client.submit, remote.add, pure=False, priority=1)
        with self._submitted(lambda k: partial(remote.gradient, compare(k), *options)) as futures:
            finished = as_completed(list(futures))
            for future in finished:
                if future.status != "finished":
                    self._result(future, futures[future])
                # Letting go of a shot frees its gradient, once that is in the sum.
                del futures[future]
                home = next(iter(client.who_has([future]).get(future.key, ())), None)
                there = {"workers": [home], "allow_other_workers": True} if home else {}
                sums[home] = add(sums[home], future, **there) if home in sums else future
            # The workers' sums are kept to the end, so that a death now still costs only one.
            level = list(sums.values())
            while len(level) > 1:
                level = [*map(add, level[::2], level[1::2]), *level[len(level) // 2 * 2 :]]
            arrays, by_shot = self._result(level[0], None)
        values, by_wavelet, notes = zip(*(by_shot[index] for index in self.shots))
        gradient = Gradient(arrays)
        gradient.wavelets = list(by_wavelet) if wavelets else None
        return sum(values), gradient, list(notes)

    def _in_order(
        self, work: ByShot[Callable[..., T]], change: Change | None = None
    ) -> Iterator[T]:
        with self._submitted(work, change) as futures:
            for future in list(futures):
                yield self._result(future, futures.pop(future))

    @contextmanager
    def _submitted(
        self, work: ByShot[Callable[..., Any]], change: Change | None = None
    ) -> Iterator[dict[Any, int]]:
        """The future of each shot, with its index. Those that are left at the end are cancelled."""
        client, key = self._client, uuid.uuid4().hex
        if client.status != "running":
            raise ClusterError(f"The Dask client is {client.status}. Give a connected one.")
        model, records = self.medium.material.model, self._records
        evaluation = remote.Evaluation(self._solver, model, self.survey, records, change)
        futures = {}
        try:
            # As a task, and not scattered, the model outlives any worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                shared = client.submit(bytes, _pickled(evaluation), key=f"symfwi-model-{key}")
                for turn, index in enumerate(self.shots):
                    arguments = shared, key, index, _pickled(work(index), records)
                    futures[
                        client.submit(remote.shot, *arguments, key=(f"symfwi-shot-{key}", turn))
                    ] = index
            yield futures
        finally:
            if futures and client.status == "running":
                client.cancel(list(futures))

    def _result(self, future: Any, index: int | None) -> Any:
        """A task's result. A shot's error keeps its type if it is ours, and gains its name."""
        from distributed import KilledWorker

        names = getattr(self._records, "names", None)
        name = f"Shot {index}" + (f" ({names[index]})" if names and index is not None else "")
        name = "A repeated shot" if index is None else name
        try:
            return future.result()
        except SymfwiError as problem:
            problem.args = (f"{name}: {problem}",)
            raise
        except KilledWorker:
            raise ClusterError(
                f"{name} was running on several workers that died. If they ran out of memory, give "
                "them more, or lower the solver's memory=."
            ) from None
        except CancelledError:
            raise ClusterError(
                f"{name} was cancelled, or the scheduler went away. Connect again, and repeat."
            ) from None
        except Exception as problem:
            raise ClusterError(f"{name} failed: {type(problem).__name__}: {problem}") from problem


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
