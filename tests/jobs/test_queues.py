"""A run on a batch queue ends with its cause or goes on, and never waits for ever."""

import math
import os
import signal
import sys
import time
from types import SimpleNamespace

import dask
import numpy as np
import problems
import pytest
from distributed import Client, LocalCluster
from farm import Slurm, job, logged, reads

import symfwi as fw
from symfwi.cli import main
from symfwi.errors import ClusterError
from symfwi.jobs import clusters
from symfwi.jobs.clusters import connection, fleet
from symfwi.jobs.setup import Setup
from symfwi.modeling.cluster import dispatch, queues

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")

QUEUE = f"""
kind = "slurm"
options = {{ cores = 1, memory = "2 GB", python = "{sys.executable}", nanny = false }}
"""
REFUSAL = 'echo "sbatch: error: invalid partition specified: gpu" >&2; exit 1'


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(fleet, "_PAUSE", 0)
    monkeypatch.setattr(fleet, "_SOONEST", 0)
    monkeypatch.setattr(fleet, "POLL_SECONDS", 0.02)


@pytest.mark.parametrize(
    ("trouble", "words", "jobs"),
    [
        ({"before": REFUSAL}, "sbatch: error: invalid partition specified: gpu", 0),
        ({"job": "echo No module named distributed"}, "    No module named distributed", 3),
        ({"job": "true", "before": f"[ -f submitted ] && {{ {REFUSAL}; }}"}, "partition", 1),
        ({"job": "sleep 60", "state": "PENDING PartitionTimeLimit"}, "PartitionTimeLimit", 3),
        ({"job": "sleep 60"}, "brought no worker in 0.5 s (RUNNING)", 3),
    ],
)
def test_jobs_that_bring_no_worker_end_the_run(tmp_path, monkeypatch, capsys, trouble, words, jobs):
    slurm = Slurm(tmp_path, monkeypatch, **trouble)
    if "brought" in words:
        monkeypatch.setattr(fleet, "_STARTING", 0.5)
    assert main(["simulate", str(job(tmp_path, QUEUE))]) == 1
    assert words in capsys.readouterr().err
    assert len(slurm.submitted) == jobs
    assert slurm.cancelled == slurm.submitted


def test_pending_jobs_are_waited_for_and_cancelled_when_the_run_is_ended(tmp_path, monkeypatch):
    slurm = Slurm(tmp_path, monkeypatch, job="sleep 60", state="PENDING Priority")
    monkeypatch.setattr(fleet, "_STARTING", 0.1)
    began = time.monotonic()

    def impatient(seconds):
        time.sleep(seconds)
        if time.monotonic() - began > 2:
            assert callable(signal.getsignal(signal.SIGTERM))
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(connection, "time", SimpleNamespace(sleep=impatient))
    assert main(["simulate", str(job(tmp_path, QUEUE + "jobs = 2"))]) == 130
    assert len(slurm.submitted) == 2
    assert slurm.cancelled == slurm.submitted


@pytest.mark.parametrize(
    ("job_id", "listing", "state"),
    [
        ("12", "112 RUNNING None\n121 PENDING Priority\n", "over"),
        ("12", "12 TIMEOUT TimeLimit\n", "over"),
        ("12", "12 PENDING QOSMaxJobsPerUserLimit\n", "queued"),
        ("12", "12 PENDING QOSMaxWallDurationPerJobLimit\n", "over"),
        ("12", "Job id    Name  User  Time Use S Queue\n12.server dask  me    0 Q workq", "queued"),
        ("12", "job-ID prior name\n-----\n     12 0.5 dask me qw\n     13 0.5 dask 12", "queued"),
        ("12.0", " ID    OWNER\n 12.0  me  0+00:00:00 I", "queued"),
    ],
)
def test_listings_are_read_by_the_ids_that_lead_their_lines(job_id, listing, state):
    assert queues._standing(job_id, listing).state == state


def expiring(observed, survey, folder, lifetime):
    """Records that end the job of a worker which has read `lifetime` of them."""
    client = os.getpid()

    def expire(_):
        own = (folder / "reads").read_text().split()[1::2].count(str(os.getpid()))
        if os.getpid() != client and own > lifetime:
            print("CANCELLED DUE TO TIME LIMIT", flush=True)
            os.killpg(0, signal.SIGKILL)

    return logged(observed, survey, folder, expire)


@pytest.mark.slow
def test_expired_workers_are_replaced_until_they_bring_nothing(tmp_path, monkeypatch):
    slurm = Slurm(tmp_path, monkeypatch)
    monkeypatch.setattr(fleet, "_TRIES", 2)
    # The shots are never given up, so that the limit on jobs alone ends the run.
    monkeypatch.setattr(dispatch, "_TRIES", math.inf)
    solver, true, start, survey = problems.line()
    observed = solver.simulate(true, survey)
    value, expected = solver.gradient(start, survey, observed)
    setup = Setup(job(tmp_path, QUEUE))
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), clusters.connected(setup):
        remote = solver.replace(executor=setup.solver.executor)
        # No worker lives for a whole gradient, and the first takes its sum with it.
        found = remote.gradient(start, survey, expiring(observed, survey, tmp_path, 4))
        assert found[0] == pytest.approx(value, rel=1e-13, abs=0)
        np.testing.assert_allclose(found[1]["vp"], expected["vp"], rtol=1e-10)
        assert len({process for _, process in reads(tmp_path)}) == 3

        with pytest.raises(ClusterError, match=r"(?s)after its worker.*TIME LIMIT.*same command"):
            remote.gradient(start, survey, expiring(observed, survey, tmp_path, 0))
    assert slurm.cancelled == slurm.submitted


def test_a_client_whose_workers_are_gone_leaves_a_state_that_continues(tmp_path):
    solver, true, start, survey = problems.line(2)
    arguments = solver, start, survey, solver.simulate(true, survey)
    options = {"iterations": 2, "progress": False}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"dashboard_address": None, "scheduler_kwargs": quiet, "host": "127.0.0.1"}
    local |= {"protocol": "tcp", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster) as client,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.3s"}),
        pytest.raises(ClusterError, match=r"no worker for 0.3 s.*continues"),
    ):
        fw.invert(
            *arguments,
            output=tmp_path,
            executor=client,
            callback=lambda _: client.retire_workers(list(client.nthreads()), close_workers=True),
            **options,
        )
    assert len(fw.load_result(tmp_path).history) == 1
    continued, whole = (fw.invert(*arguments, output=at, **options) for at in (tmp_path, None))
    np.testing.assert_allclose(continued.model["vp"], whole.model["vp"], rtol=1e-9)
