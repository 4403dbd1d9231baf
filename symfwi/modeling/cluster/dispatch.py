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
from concurrent.futures import CancelledError, wait
from dataclasses import dataclass, field
from typing import Any

from symfwi.errors import ClusterError, SymfwiError
from symfwi.modeling.cluster import remote
from symfwi.modeling.cluster.lookout import GLANCE, lookout_of

# The shots that are out for each thread.
_AHEAD = 3
# What a worker holds dies with it. It keeps a sum for at most so many seconds, or shots a thread.
_HOLD_SECONDS, _HOLD_SHOTS = 60.0, 16
# How often Dask may give up on a shot whose workers die, while no other result arrives.
_TRIES = 3


@dataclass
class Parcel:
    """A task whose result is that of some shots, known by their turns in the call."""

    future: Any
    turns: list[int]
    made: float = field(default_factory=time.monotonic)

    @property
    def done(self) -> bool:
        return self.future.status in ("finished", "error", "cancelled")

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
        self._client, self._lookout = client, lookout_of(client)
        self._shared, self._shots, self._work, self._names = shared, shots, work, names
        self._key, self._serial = uuid.uuid4().hex, itertools.count()
        self._model: Any = None
        self._unsent = deque(range(len(shots)))
        self._out: list[Parcel] = []
        self._sums: dict[str | None, Parcel] = {}
        self._failures: Counter[int] = Counter()
        self._news = threading.Event()

    def __enter__(self) -> Dispatch:
        self._lookout.waiting = True
        return self

    def __exit__(self, *_: object) -> None:
        self._lookout.waiting = False
        left = [parcel.future for parcel in (*self._out, *self._sums.values())]
        if left and self._client.status == "running":
            self._client.cancel(left)
        if self._model is not None:
            self._model.release()

    def in_order(self) -> Iterator[Any]:
        """Each shot's result."""
        early: dict[int, Any] = {}
        for turn in range(len(self._shots)):
            while turn not in early:
                for parcel in self._finished(before=turn + self._window):
                    early.update(self._fetched(parcel))
            yield early.pop(turn)

    def in_sums(self) -> Iterator[remote.Sum]:
        """Sums that hold each shot's gradient once.

        Workers add up their quick shots themselves, unless the cluster has been losing workers.
        """
        while self._unsent or self._out or self._sums:
            if self._sums and self._sums_are_due():
                self._merge_sums()
            for parcel in self._finished(before=len(self._shots)):
                quick = len(parcel.turns) == 1 and parcel.age < _HOLD_SECONDS
                alone = not (self._unsent or self._sums or len(self._out) > 1)
                sound = parcel.future.status == "finished" and not self._lookout.losses
                if quick and sound and not alone:
                    self._add_at_home(parcel)
                else:
                    yield from self._fetched(parcel).values()
            if self._lookout.losses > 1 or not self._lookout.threads:
                # Dask would make a lost sum again and again, on workers that may not last for it.
                for parcel in [p for p in self._out if len(p.turns) > 1 and not p.done]:
                    self._take_back(parcel)

    @property
    def _window(self) -> int:
        return _AHEAD * max(self._lookout.threads, 1)

    def _finished(self, before: int) -> list[Parcel]:
        """Send shots whose turn is `before` a limit, and wait a moment for any to finish."""
        self._lookout.look()
        while self._unsent and self._unsent[0] < before and len(self._out) < self._window:
            self._send(self._unsent.popleft())
        self._news.clear()
        if not any(parcel.done for parcel in self._out):
            self._news.wait(GLANCE)
        return [parcel for parcel in self._out if parcel.done]

    def _send(self, turn: int) -> None:
        submit, index, serial = self._client.submit, self._shots[turn], next(self._serial)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            if self._model is None or self._model.status == "error":
                # As a task, and not scattered, the model outlives any worker.
                self._model = submit(bytes, self._shared, key=f"symfwi-model-{self._key}-{serial}")
            arguments = self._model, self._key, index, self._work(index)
            future = submit(remote.shot, *arguments, key=(f"symfwi-shot-{self._key}", serial))
        self._expect(Parcel(future, [turn]))

    def _expect(self, parcel: Parcel) -> None:
        news = self._news
        parcel.future.add_done_callback(lambda _: news.set())
        self._out.append(parcel)

    def _take_back(self, parcel: Parcel) -> None:
        """Forget a task, and have its shots sent again."""
        self._out.remove(parcel)
        parcel.future.release()
        self._unsent = deque(sorted([*parcel.turns, *self._unsent]))

    def _add_at_home(self, parcel: Parcel) -> None:
        """Add a shot's gradient to the sum on the worker that made it."""
        future = parcel.future
        home = next(iter(self._client.who_has([future]).get(future.key, ())), None)
        there = {"workers": [home], "allow_other_workers": True} if home else {}
        earlier = self._sums.get(home)
        self._sums[home] = self._added(earlier, parcel, **there) if earlier else parcel
        self._out.remove(parcel)

    def _added(self, first: Parcel, second: Parcel, **place: Any) -> Parcel:
        terms = first.future, second.future
        total = self._client.submit(remote.add, *terms, pure=False, priority=1, **place)
        return Parcel(total, first.turns + second.turns, first.made)

    def _sums_are_due(self) -> bool:
        sums = self._sums.values()
        held = sum(len(parcel.turns) for parcel in sums)
        return (
            not (self._unsent or self._out)
            or self._lookout.losses > 0
            or held >= _HOLD_SHOTS * self._lookout.threads
            or any(parcel.age > _HOLD_SECONDS for parcel in sums)
        )

    def _merge_sums(self) -> None:
        """Add the workers' sums in pairs, to one that is to be fetched."""
        sums = deque(self._sums.values())
        while len(sums) > 1:
            sums.append(self._added(sums.popleft(), sums.popleft()))
        self._expect(sums[0])
        self._sums = {}

    def _fetched(self, parcel: Parcel) -> dict[int, Any]:
        """A result by its first turn, or nothing if it was lost and will come again.

        A shot's error keeps its type if it is ours, and gains its name.
        """
        from distributed import KilledWorker

        async def gather() -> Any:
            return await self._client.gather(parcel.future, asynchronous=True)

        # A plain `result()` would wait for ever if the last worker died just now.
        transfer = asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)
        while not (transfer.done() or wait([transfer], GLANCE).done):
            self._lookout.look()
            if not parcel.done:
                transfer.cancel()
                return {}
        name = self._name(parcel)
        try:
            result = transfer.result()
        except SymfwiError as problem:
            problem.args = (f"{name}: {problem}",)
            raise
        except KilledWorker:
            self._retry(parcel)
            return {}
        except CancelledError:
            raise ClusterError(
                f"{name} was cancelled, or the scheduler went away. Connect again, and repeat."
            ) from None
        except Exception as problem:
            raise ClusterError(f"{name} failed: {type(problem).__name__}: {problem}") from problem
        self._out.remove(parcel)
        parcel.future.release()
        self._failures.clear()
        self._lookout.results += 1
        return {parcel.turns[0]: result}

    def _retry(self, parcel: Parcel) -> None:
        """Dask blames every task of a worker that ends, also those that only waited there."""
        self._failures.update(parcel.turns)
        if self._failures[parcel.turns[0]] >= _TRIES:
            raise ClusterError(
                f"{self._name(parcel)} was running on several workers that died. If they ran out "
                "of time or memory, give them more, or lower the solver's memory=. An inversion "
                "with an output folder then continues from its last iteration."
            ) from None
        self._take_back(parcel)

    def _name(self, parcel: Parcel) -> str:
        if len(parcel.turns) > 1:
            return "A repeated shot"
        index = self._shots[parcel.turns[0]]
        return f"Shot {index}" + (f" ({self._names[index]})" if self._names else "")
