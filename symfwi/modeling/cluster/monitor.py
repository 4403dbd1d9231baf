"""Tell a wait for a Dask cluster's workers from a wait that would never end."""

from __future__ import annotations

import math
import time
import weakref
from collections.abc import Callable
from typing import Any

from symfwi.errors import ClusterError
from symfwi.modeling.cluster import queues

# The seconds between two looks at the workers.
POLL_SECONDS = 0.25
# How long a cluster may be without workers when none is known to be coming, and Dask's key for it.
_PATIENCE = "60s"
_PATIENCE_KEY = "distributed.scheduler.no-workers-timeout"

_MONITORS: weakref.WeakKeyDictionary[Any, WorkerMonitor] = weakref.WeakKeyDictionary()


def monitor_of(client: Any) -> WorkerMonitor:
    """The one monitor of a client, which remembers its cluster from call to call."""
    if client not in _MONITORS:
        _MONITORS[client] = WorkerMonitor(weakref.proxy(client))
    return _MONITORS[client]


class WorkerMonitor:
    """Watches a client's workers for those who wait for them.

    Attributes:
        threads: The workers' threads, at the last look.
        losses: The looks at which some worker had gone.
        results: The results that have reached the client.
        waiting: Whether shots are out.
        verdict: Set by whoever supplies the workers. It raises once no more will come.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self.threads = 0
        self.losses = 0
        self.results = 0
        self.waiting = False
        self.verdict: Callable[[], None] | None = None
        self._workers: set[str] = set()
        self._last_look = -math.inf
        self._empty_since: float | None = None

    def look(self) -> None:
        """Count the workers, and raise if there are none and none will come."""
        if self._client.status != "running":
            raise ClusterError(f"The Dask client is {self._client.status}. Give a connected one.")
        now = time.monotonic()
        if now - self._last_look < POLL_SECONDS:
            return
        self._last_look = now
        threads = self._threads()
        if self._workers - threads.keys():
            self.losses += 1
        self._workers = set(threads)
        self.threads = sum(threads.values())
        if threads:
            self._empty_since = None
        elif self.verdict is not None:
            self.verdict()
        elif self._empty_since is None:
            self._empty_since = now
        elif now - self._empty_since > _patience():
            self._empty_since = None
            self._check_expected()

    def _threads(self) -> dict[str, int]:
        try:
            return self._client.nthreads()
        except OSError as problem:
            raise ClusterError(
                f"The scheduler went away: {problem}. Connect again, and repeat."
            ) from None

    def _check_expected(self) -> None:
        """Workers are expected while their jobs are queued, and by a scheduler that had none."""
        owned = list(getattr(self._client.cluster, "workers", {}).values())
        jobs = [job for job in owned if hasattr(job, "job_id")]
        submitted = [job for job in jobs if job.job_id]
        if submitted:
            if any(standing.state != "over" for standing in queues.standings(submitted)):
                return
            cause = f"its batch jobs have ended. {queues.log_of(submitted[-1])}\n"
        elif jobs:
            cause = "the queue took none of its jobs; Dask has logged why. "
        elif any(map(_is_removal, self._client.get_events("all"))):
            cause = "those that it had are gone; their logs say why. "
        else:
            return
        raise ClusterError(
            f"The Dask cluster has had no worker for {_patience():g} s: {cause}Start workers, and "
            "repeat; an inversion with an output folder continues from its last iteration. To "
            f"wait longer for them, set Dask's {_PATIENCE_KEY}."
        )


def _patience() -> float:
    from dask import config, utils

    return utils.parse_timedelta(config.get(_PATIENCE_KEY, None) or _PATIENCE)


def _is_removal(event: tuple[float, Any]) -> bool:
    _, message = event
    return isinstance(message, dict) and message.get("action") == "remove-worker"
