"""Keep a Dask cluster supplied with shots, and bring their results home whatever workers die.

One task holds the model, and each shot is a task that depends on it. Only a few shots for each
thread are out at once, so that neither their inputs nor their results pile up. All tasks are pure,
and a shot is in one task's result at a time, so it can be repeated and never counts twice.
"""

from __future__ import annotations

import asyncio
import itertools
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass, field
from typing import Any

from symfwi.errors import ClusterError, SymfwiError
from symfwi.modeling.cluster import remote
from symfwi.modeling.cluster.monitor import POLL_SECONDS, monitor_of

# The shots that are out for each thread.
_AHEAD = 3
# What a worker holds dies with it. It keeps a sum for at most so many seconds, or shots a thread.
_HOLD_SECONDS = 60.0
_HOLD_SHOTS = 16
# How often Dask may give up on a shot whose workers die, while no other result arrives.
_TRIES = 3


@dataclass
class _Task:
    """A Dask task that runs one shot, or adds up the gradients of several.

    Attributes:
        future: Its result.
        turns: The places of its shots in the call's list of them.
        made: When the oldest of those shots was sent.
    """

    future: Any
    turns: list[int]
    made: float = field(default_factory=time.monotonic)

    @property
    def done(self) -> bool:
        return self.future.status in ("finished", "error", "cancelled")

    @property
    def is_sum(self) -> bool:
        return len(self.turns) > 1

    @property
    def age(self) -> float:
        return time.monotonic() - self.made


class Dispatch:
    """The shots of one call, as a context that cancels those that are left at its end.

    Args:
        client: The Dask client.
        shared: The pickled `remote.Evaluation`.
        shots: The indices of the shots.
        work: The pickled work of a shot, from its index.
        names: The shots' names by index, if they have any.
    """

    def __init__(
        self,
        client: Any,
        shared: bytes,
        shots: Sequence[int],
        work: Callable[[int], bytes],
        names: Sequence[str] | None,
    ) -> None:
        self._client = client
        self._monitor = monitor_of(client)
        self._shared = shared
        self._shots = shots
        self._work = work
        self._names = names
        # These two make the tasks' keys unique.
        self._key = uuid.uuid4().hex
        self._serial = itertools.count()
        self._model: Any = None
        # Each shot is unsent, or in a task that is out, or in a sum that a worker holds, or home.
        self._unsent = deque(range(len(shots)))
        self._out: list[_Task] = []
        self._sums: dict[str | None, _Task] = {}
        self._failures: Counter[int] = Counter()
        self._any_done = threading.Event()

    def __enter__(self) -> Dispatch:
        self._monitor.waiting = True
        return self

    def __exit__(self, *_: object) -> None:
        self._monitor.waiting = False
        left = [task.future for task in (*self._out, *self._sums.values())]
        if left and self._client.status == "running":
            self._client.cancel(left)
        if self._model is not None:
            self._model.release()

    def in_order(self) -> Iterator[Any]:
        """Each shot's result."""
        early: dict[int, Any] = {}
        for turn in range(len(self._shots)):
            while turn not in early:
                for task in self._finished(before=turn + self._most_out):
                    early.update(self._fetched(task))
            yield early.pop(turn)

    def in_sums(self) -> Iterator[remote.PartialSum]:
        """Sums that hold each shot's gradient once.

        Workers add up their quick shots themselves, unless the cluster has been losing workers.
        """
        while self._unsent or self._out or self._sums:
            if self._sums and self._sums_are_due():
                self._merge_sums()
            for task in self._finished(before=len(self._shots)):
                if self._may_stay(task):
                    self._add_on_worker(task)
                else:
                    yield from self._fetched(task).values()
            if self._monitor.losses > 1 or not self._monitor.threads:
                # Dask would make a lost sum again and again, on workers that may not last for it.
                unfinished = [task for task in self._out if task.is_sum and not task.done]
                for task in unfinished:
                    self._take_back(task)

    def _may_stay(self, task: _Task) -> bool:
        """Whether a shot's gradient should wait on its worker, for others to be added to it."""
        quick = not task.is_sum and task.age < _HOLD_SECONDS
        sound = task.future.status == "finished" and not self._monitor.losses
        others_left = bool(self._unsent or self._sums or len(self._out) > 1)
        return quick and sound and others_left

    @property
    def _most_out(self) -> int:
        """The number of tasks that may be out at once."""
        return _AHEAD * max(self._monitor.threads, 1)

    def _finished(self, before: int) -> list[_Task]:
        """Send shots whose turn is `before` a limit, and wait a moment for any to finish."""
        self._monitor.look()
        while self._unsent and self._unsent[0] < before and len(self._out) < self._most_out:
            self._send(self._unsent.popleft())
        self._any_done.clear()
        if not any(task.done for task in self._out):
            self._any_done.wait(POLL_SECONDS)
        return [task for task in self._out if task.done]

    def _send(self, turn: int) -> None:
        submit = self._client.submit
        index = self._shots[turn]
        serial = next(self._serial)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            if self._model is None or self._model.status == "error":
                # As a task, and not scattered, the model outlives any worker.
                self._model = submit(bytes, self._shared, key=f"symfwi-model-{self._key}-{serial}")
            key = f"symfwi-shot-{self._key}", serial
            future = submit(remote.shot, self._model, self._key, index, self._work(index), key=key)
        self._expect(_Task(future, [turn]))

    def _expect(self, task: _Task) -> None:
        any_done = self._any_done
        task.future.add_done_callback(lambda _: any_done.set())
        self._out.append(task)

    def _take_back(self, task: _Task) -> None:
        """Forget a task, and have its shots sent again."""
        self._out.remove(task)
        task.future.release()
        self._unsent = deque(sorted([*task.turns, *self._unsent]))

    def _add_on_worker(self, task: _Task) -> None:
        """Add a shot's gradient to the sum on the worker that made it."""
        future = task.future
        holders = self._client.who_has([future]).get(future.key, ())
        worker = next(iter(holders), None)
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        earlier = self._sums.get(worker)
        self._sums[worker] = self._added(earlier, task, **place) if earlier else task
        self._out.remove(task)

    def _added(self, first: _Task, second: _Task, **place: Any) -> _Task:
        terms = first.future, second.future
        total = self._client.submit(remote.add, *terms, pure=False, priority=1, **place)
        return _Task(total, first.turns + second.turns, first.made)

    def _sums_are_due(self) -> bool:
        sums = self._sums.values()
        held = sum(len(task.turns) for task in sums)
        return (
            not (self._unsent or self._out)
            or self._monitor.losses > 0
            or held >= _HOLD_SHOTS * self._monitor.threads
            or any(task.age > _HOLD_SECONDS for task in sums)
        )

    def _merge_sums(self) -> None:
        """Add the workers' sums in pairs, to one that is to be fetched."""
        sums = deque(self._sums.values())
        while len(sums) > 1:
            sums.append(self._added(sums.popleft(), sums.popleft()))
        self._expect(sums[0])
        self._sums = {}

    def _fetched(self, task: _Task) -> dict[int, Any]:
        """A result by its first turn, or nothing if it was lost and will come again.

        A shot's error keeps its type if it is ours, and gains its name.
        """
        from distributed import KilledWorker

        transfer = self._transfer(task)
        if transfer is None:
            return {}
        name = self._name(task)
        try:
            result = transfer.result()
        except SymfwiError as problem:
            problem.args = (f"{name}: {problem}",)
            raise
        except KilledWorker:
            self._retry(task)
            return {}
        except CancelledError:
            raise ClusterError(
                f"{name} was cancelled, or the scheduler went away. Connect again, and repeat."
            ) from None
        except Exception as problem:
            raise ClusterError(f"{name} failed: {type(problem).__name__}: {problem}") from problem
        self._out.remove(task)
        task.future.release()
        self._failures.clear()
        self._monitor.results += 1
        return {task.turns[0]: result}

    def _transfer(self, task: _Task) -> Future[Any] | None:
        """Wait for a result to reach the client. It is None if the result was lost meanwhile."""

        async def gather() -> Any:
            return await self._client.gather(task.future, asynchronous=True)

        # A plain `result()` would wait for ever if the last worker died just now.
        transfer = asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)
        while not (transfer.done() or wait([transfer], POLL_SECONDS).done):
            self._monitor.look()
            if not task.done:
                transfer.cancel()
                return None
        return transfer

    def _retry(self, task: _Task) -> None:
        """Dask blames every task of a worker that ends, also those that only waited there."""
        self._failures.update(task.turns)
        if self._failures[task.turns[0]] >= _TRIES:
            raise ClusterError(
                f"{self._name(task)} was running on several workers that died. If they ran out "
                "of time or memory, give them more, or lower the solver's memory=. An inversion "
                "with an output folder then continues from its last iteration."
            ) from None
        self._take_back(task)

    def _name(self, task: _Task) -> str:
        if task.is_sum:
            return "A repeated shot"
        index = self._shots[task.turns[0]]
        return f"Shot {index}" + (f" ({self._names[index]})" if self._names else "")
