"""Shots on a real Dask scheduler, with worker processes on loopback."""

import os
import signal
import sys
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import problems
import psutil
import pytest
import systems
from cases import make_case, worst
from distributed import Client, KilledWorker, LocalCluster
from farm import Slurm, job, logged, reads

import symfwi as fw
from symfwi.cli import main
from symfwi.errors import ClusterError, OptionError, SurveyError
from symfwi.jobs import clusters
from symfwi.jobs.setup import Setup
from symfwi.modeling.prepare import prepare

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning"),
]


@pytest.fixture(scope="module")
def client():
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"dashboard_address": None, "scheduler_kwargs": quiet, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


def test_a_users_equation_gives_the_local_results(client):
    solver, model, one = make_case(systems.bedded_string, {"left": "free"})
    started = fw.Shot([], one[0].receivers, initial={"u": model["vp"]})
    survey = fw.Survey([one[0]] * 3, one.dt, one.nt)
    remote, data = solver.replace(executor=client), solver.simulate(model, survey)
    observed = [{"u": k * gather["u"][:, ::-1]} for k, gather in enumerate(data)]

    def results(solver):
        value, gradient = solver.gradient(model, survey, observed, wavelets=True)
        mixed = fw.Survey([one[0], started, started], one.dt, one.nt)
        return gradient | {
            "initial": solver.gradient(model, mixed, observed)[1].initial[2]["u"],
            "hessian": solver.hessian_product(model, survey, observed, {"vp": 1.0})["vp"],
            "values": np.array([value, solver.misfit(model, survey, observed)]),
            "wavelets": np.array(gradient.wavelets),
            "traces": np.array([gather["u"] for gather in solver.simulate(model, survey)]),
            "born": solver.born(model, survey, {"vp": 1.0})[2]["u"],
            "back": np.array(solver.backpropagate(model, survey, observed)),
        }

    assert worst(results(remote), results(solver)) < 1e-13


@pytest.mark.parametrize(
    "options",
    [
        {"bands": [10, 25], "holdout": [1], "wavelets": "estimate"},
        {"optimizer": "gauss-newton", "preconditioner": "illumination"},
        {"bands": [7, None], "batches": "encoded"},
        {"wavelets": fw.Wavelets("estimate", shared=True), "optimizer": "adam"},
    ],
)
def test_an_inversion_is_the_local_one(client, options):
    solver, true, start, survey = problems.line()
    here, there = (
        problems.invert(solver, true, start, survey, iterations=2, executor=executor, **options)
        for executor in (None, client)
    )
    assert np.abs(here.model["vp"] - start["vp"]).max() > 1
    np.testing.assert_allclose(there.model["vp"], here.model["vp"], rtol=1e-7)


def test_resolution_and_uncertainty_are_the_local_ones(client):
    solver, true, start, survey = problems.line()
    observed = fw.add_noise(solver.simulate(true, survey), snr=1)

    def results(solver):
        posterior = fw.uncertainty(solver, true, survey, observed, prior_length=200)
        lengths = fw.resolution(solver, start, survey, probes=3).lengths["vp"]
        return {"std": posterior.std["vp"], "lengths": lengths}

    assert worst(results(solver.replace(executor=client)), results(solver)) < 1e-8


def test_workers_read_their_own_shots_and_the_model_goes_out_once(client, tmp_path):
    solver, true, start, survey = problems.line()
    records = logged(solver.simulate(true, survey), survey, tmp_path)
    client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_log.clear())
    solver.replace(executor=client).gradient(start, survey, records)
    shots, processes = zip(*reads(tmp_path))
    assert sorted(shots) == list(range(len(survey)))
    assert set(processes) <= set(client.run(os.getpid).values())

    log = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
    done = [
        str(key) for key, start, finish, *_ in log if (start, finish) == ("processing", "memory")
    ]
    assert sum("symfwi-model" in key for key in done) == 1
    assert sum(key.startswith("add") for key in done) == len(survey) - 1


@pytest.mark.parametrize(
    "options",
    [{"bands": [10, 25], "holdout": [1]}, {"wavelets": fw.Wavelets("estimate", shared=True)}],
)
def test_an_inversion_reads_no_shot_on_the_client(client, tmp_path, options):
    solver, true, start, survey = problems.line()
    observed = solver.simulate(true, survey)

    def misfit(simulated, observed, dt):
        residual = simulated["p"] - observed["p"]
        return np.sum(residual**2), {"p": 2 * residual}

    options = options | {"iterations": 2, "misfit": misfit, "output": tmp_path, "progress": False}
    records = logged(observed, survey, tmp_path)
    there = fw.invert(solver, start, survey, records, executor=client, **options)
    fw.migrate(solver.replace(executor=client), start, survey, records)
    assert {process for _, process in reads(tmp_path)} <= set(client.run(os.getpid).values())
    # The workers' digests are those that this process finds.
    assert fw.invert(solver, start, survey, observed, **options).history == there.history


def test_few_shots_are_out_at_once(client):
    solver, _, start, survey = problems.line(40)
    sent = []

    def use(index):
        sent.append(index)
        return len

    results = prepare(solver.replace(executor=client), start, survey).forward(use)
    ahead = [len(sent) - taken for taken, _ in enumerate(results)]
    assert len(ahead) == 40
    assert max(ahead) == 6


def test_a_failing_shot_is_named(client, tmp_path):
    solver, true, start, survey = problems.line()
    remote, observed = solver.replace(executor=client), solver.simulate(true, survey)

    def jam(index):
        if index == 4:
            raise OSError("the tape is jammed")

    with pytest.raises(ClusterError, match=r"Shot 4 \(line-104\) failed: OSError: the tape"):
        remote.gradient(start, survey, logged(observed, survey, tmp_path, jam))
    observed[2] = {"p": observed[2]["p"] * np.nan}
    with pytest.raises(SurveyError, match=r"Shot 2 \(line-102\)"):
        remote.misfit(start, survey, logged(observed, survey, tmp_path))
    with pytest.raises(OptionError, match="not a Dask client"):
        solver.replace(executor="tcp://127.0.0.1:8786")


def test_a_shot_that_dask_gives_up_is_sent_again_but_not_for_ever(client, tmp_path):
    solver, true, start, survey = problems.line()
    remote, observed = solver.replace(executor=client), solver.simulate(true, survey)

    def doom(times, index):
        if index == 4 and (tmp_path / "reads").read_text().split()[::2].count("4") <= times:
            raise KilledWorker("shot", SimpleNamespace(address="a worker"), 3)

    found = remote.gradient(start, survey, logged(observed, survey, tmp_path, partial(doom, 2)))
    assert worst(found[1], solver.gradient(start, survey, observed)[1]) < 1e-13
    with pytest.raises(ClusterError, match=r"Shot 4 .* workers that died"):
        remote.misfit(start, survey, logged(observed, survey, tmp_path, partial(doom, 99)))


def test_a_killed_worker_costs_only_its_shots(client, tmp_path):
    solver, true, start, survey = problems.line(12)
    observed = solver.simulate(true, survey)
    value, expected = solver.gradient(start, survey, observed)
    remote, pid = solver.replace(executor=client), min(client.run(os.getpid).values())
    remote.simulate(start, survey)

    def die(_):
        time.sleep(0.2)
        lines = (tmp_path / "reads").read_text().split()[1::2]
        if os.getpid() == pid and lines.count(str(pid)) == 3:
            os.kill(pid, signal.SIGKILL)

    found = remote.gradient(start, survey, logged(observed, survey, tmp_path, die))
    assert found[0] == pytest.approx(value, rel=1e-13)
    assert worst(found[1], expected) < 1e-13
    lost = [shot for shot, process in reads(tmp_path) if process == pid]
    others = [shot for shot, process in reads(tmp_path) if process != pid]
    assert len(lost) == 3
    assert sorted(others) == list(range(12))
    client.wait_for_workers(2)


def test_a_job_takes_a_schedulers_address(client, tmp_path, capsys):
    assert main(["simulate", str(job(tmp_path)), "-o", str(tmp_path / "here")]) == 0
    path = job(tmp_path, f'address = "{client.scheduler.address}"')
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert main(["simulate", str(path), "-o", str(tmp_path / "there")]) == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == before + 4
    here, there = (fw.read_traces(tmp_path / n / "traces.h5").samples for n in ("here", "there"))
    np.testing.assert_array_equal(here, there)

    for table, complaint in (
        ('kind = "slurn"', "Did you mean 'slurm'"),
        ('kind = "local"\naddress = "x"', "Give one of"),
        ('scheduler_file = "none.json"', "Start the scheduler first"),
    ):
        assert main(["check", str(job(tmp_path, table))]) == 1
        assert complaint in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["local", "slurm"])
def test_a_cluster_that_a_job_starts_listens_on_loopback(kind, tmp_path, monkeypatch):
    slurm = Slurm(tmp_path, monkeypatch)
    queue = f'options = {{ cores = 1, memory = "2 GB", python = "{sys.executable}" }}'
    setup = Setup(job(tmp_path, f'kind = "{kind}"\njobs = 1\n' + queue * (kind == "slurm")))

    def listening(*roots):
        family = [p for root in roots for p in (root, *root.children(recursive=True))]
        sockets = [s for process in family for s in process.net_connections()]
        return {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}

    before = listening(psutil.Process())
    with clusters.connected(setup):
        roots = [psutil.Process()]
        if kind == "slurm":
            roots.append(psutil.Process(slurm.submitted[0]))
        assert len(setup.solver.simulate(setup.model, setup.planned)) == 3
        assert {address.ip for address in listening(*roots) - before} == {"127.0.0.1"}
