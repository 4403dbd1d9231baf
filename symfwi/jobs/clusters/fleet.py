"""Keep a number of workers' jobs in a batch queue, and say why if that cannot be done."""

from __future__ import annotations

import contextlib
import itertools
import sys
import threading
import time
from dataclasses import dataclass
from typing import Any

from symfwi.errors import ClusterError
from symfwi.modeling.cluster import queues
from symfwi.modeling.cluster.monitor import POLL_SECONDS, WorkerMonitor

# A place is given up after so many jobs in a row that were refused or brought no result.
_TRIES = 3
# In seconds: the wait after a refusal, and for the queue's commands.
_PAUSE = 5.0
_ANSWER = 120.0
# How long a running job may be without a worker: before its first one, and after its last.
_STARTING = 600.0
_RESTARTING = 60.0
# The queue is asked after a tenth of the time since anything changed, within these seconds.
_SOONEST = 0.5
_LATEST = 30.0


@dataclass
class _Place:
    """One of the jobs that were asked for, through all its replacements.

    Attributes:
        job: dask-jobqueue's job, while one is submitted.
        due: When the next may be submitted.
        changed: When the job was submitted, or last had a worker.
        seen: The same, or when it was last seen waiting in the queue.
        results: The client's count of results when the job joined; None before that.
        absences: The answers in a row in which the queue had the job as over.
        failures: The jobs in a row that came to nothing.
    """

    job: Any = None
    due: float = 0.0
    changed: float = 0.0
    seen: float = 0.0
    results: int | None = None
    absences: int = 0
    failures: int = 0


class Fleet:
    """Submits the jobs of a dask-jobqueue cluster, replaces those that end, and cancels them.

    The cluster's own `scale` would only log a refusal, and never asks the queue about a job.
    """

    def __init__(self, cluster: Any, count: int, monitor: WorkerMonitor) -> None:
        self._cluster = cluster
        self._monitor = monitor
        self._places = [_Place() for _ in range(count)]
        self._numbers = itertools.count()
        self._asked = 0.0
        self._cause = ""
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="symfwi-fleet", daemon=True)

    def __enter__(self) -> Fleet:
        self._submit(self._places[0])
        if self._places[0].job is None:
            raise ClusterError(f"{self._cause}\nCheck the options under [cluster].")
        self._monitor.verdict = self._verdict
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        for place in self._places:
            self._cancel(place)

    def _verdict(self) -> None:
        """Raise if every place has been given up, so that no worker will come."""
        if not self._thread.is_alive():
            raise ClusterError(
                f"No worker is left, after {_TRIES} jobs in a row that brought no result. "
                f"{self._cause}\nMend that under [cluster], where walltime and memory must suffice "
                "for a shot. Then run the same command; an inversion continues from its last "
                "iteration."
            )

    def _keep(self) -> None:
        """Fill the empty places and watch the others, until all are given up or the run ends."""
        while places := [place for place in self._places if place.failures < _TRIES]:
            for place in places:
                if place.job is None and place.due <= time.monotonic() and not self._stop.is_set():
                    self._submit(place)
            self._inspect([place for place in places if place.job is not None])
            if self._stop.wait(POLL_SECONDS):
                return

    def _submit(self, place: _Place) -> None:
        cluster = self._cluster
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        name = f"symfwi-{next(self._numbers)}"
        job = cluster.new_spec["cls"](address, name=name, **cluster.new_spec["options"])
        try:
            cluster.sync(job.start, callback_timeout=_ANSWER)
        except (OSError, RuntimeError, ValueError) as problem:
            self._cause = f"{job.submit_command.strip()} did not take the job: {_refusal(problem)}"
            place.due = time.monotonic() + _PAUSE
            self._fail(place)
            return
        place.job = job
        place.results = None
        place.absences = 0
        place.seen = place.changed = time.monotonic()

    def _inspect(self, places: list[_Place]) -> None:
        """Note which jobs have workers, and ask the queue about the others."""
        now = time.monotonic()
        workers = list(self._cluster.scheduler_info["workers"].values())
        # A job with several processes numbers them after its own name.
        manned = {"-".join(str(worker["name"]).split("-")[:2]) for worker in workers}
        unmanned = []
        for place in places:
            if place.job.name in manned:
                place.seen = place.changed = now
                place.absences = 0
                if place.results is None:
                    place.results = self._monitor.results
            else:
                unmanned.append(place)
        calm = now - max((place.changed for place in unmanned), default=now)
        interval = min(max(calm / 10, _SOONEST), _LATEST)
        if not unmanned or now - self._asked < interval:
            return
        self._asked = now
        standings = queues.standings([place.job for place in unmanned])
        for place, standing in zip(unmanned, standings):
            if fate := self._fate(place, standing, now):
                self._replace(place, fate)

    def _fate(self, place: _Place, standing: queues.Standing, now: float) -> str | None:
        """What became of a job that has no worker, or None if it may yet bring one."""
        joined = place.results is not None
        said = f" ({standing.words})" if standing.words else ""
        # A queue may take a moment to list a new job.
        place.absences = place.absences + 1 if standing.state == "over" else 0
        if place.absences > 1:
            return f"ended {'after' if joined else 'before'} its worker joined{said}"
        if joined:
            return f"lost its worker{said}" if now - place.seen > _RESTARTING else None
        untold = standing.state == "unknown" and place.job.config_name != "slurm"
        if standing.state == "queued" or untold:
            place.seen = now
        if now - place.seen > _STARTING:
            return f"brought no worker in {_STARTING:g} s{said}"
        return None

    def _replace(self, place: _Place, fate: str) -> None:
        log = queues.log_of(place.job) or "No log was found; the option log_directory keeps them."
        self._cause = f"Job {place.job.job_id} {fate}.\n{log}"
        self._cancel(place)
        monitor = self._monitor
        if place.results is not None and (monitor.results > place.results or not monitor.waiting):
            place.failures = 0
        else:
            self._fail(place)

    def _fail(self, place: _Place) -> None:
        place.failures += 1
        left = sum(other.failures < _TRIES for other in self._places)
        if place.failures == _TRIES and left:
            print(
                f"symfwi: going on with {left} of {len(self._places)} jobs. {self._cause}",
                file=sys.stderr,
                flush=True,
            )

    def _cancel(self, place: _Place) -> None:
        job, place.job = place.job, None
        if job is not None:
            # A job that cannot be cancelled ends by itself, once its scheduler has gone.
            with contextlib.suppress(OSError):
                self._cluster.sync(job.close, callback_timeout=_ANSWER)


def _refusal(problem: Exception) -> str:
    """What the queue's command printed, in one line, out of dask-jobqueue's longer message."""
    _, _, printed = str(problem).rpartition("\nstdout:")
    return " ".join(printed.replace("stderr:", "").split())
