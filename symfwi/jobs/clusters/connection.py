"""The Dask cluster on which a job's shots run."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from symfwi.errors import ClusterError, OptionError, check_choice
from symfwi.extras import optional
from symfwi.jobs.clusters.fleet import Fleet
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.reading import section
from symfwi.jobs.setup import Setup
from symfwi.modeling.cluster.monitor import POLL_SECONDS, monitor_of

_QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
_LOOPBACK = "127.0.0.1"
# The seconds that a scheduler has to answer.
_PATIENCE = 15
# Dask watches itself so often, and returns freed memory so eagerly, that it slows the shots on the
# same cores.
SETTINGS = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@contextmanager
def connected(setup: Setup) -> Iterator[None]:
    """Let a job's solver use its cluster, if it has one. A cluster that we start ends with this."""
    table = setup.job.cluster
    if table is None:
        yield
        return
    # A mistake in the job should not wait in a queue.
    with setup.noting_warnings():
        solver = setup.solver
        _ = setup.model
    with ExitStack() as stack:
        with section("cluster"):
            cluster, client = _connect(table, stack)
        solver.executor = stack.enter_context(client)
        monitor = monitor_of(client)
        if table.kind in _QUEUES:
            _interrupt_on_sigterm(stack)
            with section("cluster"):
                stack.enter_context(Fleet(cluster, table.jobs or 1, monitor))
        if not client.nthreads():
            print(f"Waiting for workers to join {client.scheduler.address}", flush=True)
        while not monitor.threads:
            monitor.look()
            time.sleep(0 if monitor.threads else POLL_SECONDS)
        yield


def cluster_starter(table: schema.Cluster) -> Callable[[], Any] | None:
    """What starts a checked table's cluster, or None if that runs already."""
    ways = [key for key in ("address", "scheduler_file", "kind") if getattr(table, key)]
    if len(ways) != 1:
        raise OptionError("Give one of address, scheduler_file and kind.")
    distributed = optional("distributed", "dask")
    if table.kind is None:
        if table.jobs or table.interface or table.options:
            raise OptionError(f"jobs, interface and options go with kind, not with {ways[0]}.")
        if table.scheduler_file and not Path(table.scheduler_file).is_file():
            raise OptionError(f"{table.scheduler_file} does not exist. Start the scheduler first.")
        return None
    check_choice("kind", table.kind, ["local", *_QUEUES])

    options = {"interface": table.interface, **table.options}
    scheduler = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    if table.kind != "local":
        return _queue_starter(table.kind, options, scheduler)
    defaults = {"n_workers": table.jobs, "dashboard_address": None, "scheduler_kwargs": scheduler}
    return partial(distributed.LocalCluster, **defaults | options)


def _queue_starter(
    kind: str, options: dict[str, Any], scheduler: dict[str, Any]
) -> Callable[[], Any]:
    """What starts the scheduler of a batch queue's cluster, as yet without workers."""
    scheduler |= options.pop("scheduler_options", {})
    # The fleet submits the jobs, and `jobs` counts them.
    options.pop("n_workers", None)
    # A worker serves pages of its state even without a dashboard, by default to everyone.
    arguments = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
    if not (options["interface"] or scheduler.keys() & {"host", "interface"}):
        scheduler["host"] = _LOOPBACK
        arguments += ["--host", _LOOPBACK]
        print("Only workers on this machine can join. For others, set interface under [cluster].")
    options["worker_extra_args"] = [*arguments, *options.get("worker_extra_args", ())]
    build = getattr(optional("dask_jobqueue", "dask"), _QUEUES[kind])
    return partial(build, **options, scheduler_options=scheduler)


def _connect(table: schema.Cluster, stack: ExitStack) -> tuple[Any, Any]:
    """The cluster, or its address, and a client of it. The stack ends what is started here."""
    start = cluster_starter(table)
    if table.kind == "local":
        stack.enter_context(optional("dask", "dask").config.set(SETTINGS))
    try:
        cluster = stack.enter_context(start()) if start else table.address
        client = optional("distributed", "dask").Client(
            cluster, scheduler_file=table.scheduler_file, timeout=_PATIENCE
        )
    except (OSError, TypeError, ValueError, RuntimeError) as problem:
        cause = problem.__cause__ or problem
        if start:
            message = f"The cluster could not be started: {cause}. Check its options."
        else:
            message = f"The cluster could not be reached: {cause}. Check its address."
        raise ClusterError(message) from None
    return cluster, client


def _interrupt_on_sigterm(stack: ExitStack) -> None:
    """A queue ends this process by SIGTERM, which must cancel the jobs as Ctrl-C does."""
    if threading.current_thread() is threading.main_thread():
        earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, earlier)
