"""An inversion with an output folder survives being stopped in any way."""

import contextlib
import errno
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import meshes
import numpy as np
import pytest
from farm import logged, reads
from problems import line

import symfwi as fw
from symfwi.errors import RestartError
from symfwi.inversion.result import Interrupted

STAGES = [
    fw.Stage(band=7, wavelets="estimate", priors=fw.priors.TotalVariation()),
    fw.Stage(band=15, optimizer=fw.optimizers.Adam(batch_size=2, shots=3)),
    fw.Stage(optimizer="cg", wavelets=fw.Wavelets("invert", shared=True), iterations=2),
    fw.Stage(optimizer="sgd", iterations=2),
    fw.Stage(smoothing=15),
]


def run(folder, observed=None, **options):
    solver, true, start, survey = line()
    defaults = {"stages": STAGES, "iterations": 4, "holdout": 1, "patience": 3, "progress": False}
    observed = observed or solver.simulate(true, survey)
    return fw.invert(solver, start, survey, observed, output=folder, **defaults | options)


def assert_same(found, expected):
    assert found.model == expected.model
    assert found.stages == expected.stages
    assert np.array_equal(found.wavelets, expected.wavelets)
    assert [replace(row, seconds=0) for row in found.history] == [
        replace(row, seconds=0) for row in expected.history
    ]


@pytest.fixture(scope="module")
def uninterrupted():
    return run(None)


# Forks of one warm process, so that each try costs no imports.
WORKER = """
import os, sys
from inversion import test_restart
test_restart.run(None, iterations=1)
for folder in sys.stdin:
    if (child := os.fork()) == 0:
        print(os.getpid(), flush=True)
        test_restart.run(folder.strip())
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""


@pytest.mark.slow
def test_killed_at_random_moments(tmp_path, uninterrupted):
    moments, lengths = random.Random(0), []
    pace = uninterrupted.history[-1].seconds / len(uninterrupted.history)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", WORKER], cwd=Path(__file__).parents[1], **pipes
    ) as worker:
        for attempt in range(200):
            print(tmp_path, file=worker.stdin, flush=True)
            child = int(worker.stdout.readline())
            time.sleep(moments.uniform(0, 2 + attempt / 4) * pace)
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            if (status := int(worker.stdout.readline())) != signal.SIGKILL:
                break
            if (tmp_path / "state.npz").exists():
                lengths.append(len(fw.load_result(tmp_path).history))
    assert status == 0
    assert len(set(lengths)) >= 3
    assert lengths == sorted(lengths)
    assert_same(fw.load_result(tmp_path), uninterrupted)


def test_ctrl_c_after_every_iteration_loses_none(tmp_path, uninterrupted):
    def interrupt(_):
        raise KeyboardInterrupt

    for count in range(1, len(uninterrupted.history) + 1):
        with pytest.raises(Interrupted):
            run(tmp_path, callback=interrupt)
        assert len(fw.load_result(tmp_path).history) == count
    assert_same(run(tmp_path), uninterrupted)
    assert_same(run(tmp_path, callback=interrupt), uninterrupted)


def test_a_full_disk_keeps_the_last_state(tmp_path, uninterrupted, monkeypatch):
    calls, savez = iter(range(99)), np.savez

    def filling(file, **arrays):
        if next(calls) == 3:
            file.write(b"PK")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        savez(file, **arrays)

    monkeypatch.setattr(np, "savez", filling)
    with pytest.raises(RestartError, match=r"No space left.*same call continues"):
        run(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["state.lock", "state.npz"]
    assert len(fw.load_result(tmp_path).history) == 3
    assert_same(run(tmp_path), uninterrupted)


def scaled(factor):
    def misfit(simulated, observed, dt):
        residual = simulated["p"] - observed["p"]
        return factor * np.sum(residual**2), {"p": 2 * factor * residual}

    return misfit


def test_a_changed_set_up_is_named_and_nothing_is_touched(tmp_path):
    options = {"stages": None, "iterations": 1, "misfit": scaled(1)}
    first = run(tmp_path, **options)
    saved = (tmp_path / "state.npz").read_bytes()
    observed = line()[0].simulate(line()[1], line()[3])
    observed[4]["p"][7, 200] += 1e-9
    for change, words in (
        ({"observed": observed}, "the observed data"),
        ({"misfit": scaled(2)}, "misfit of stage 1"),
        ({"bounds": {"vp": (1000, 2900)}, "seed": 1}, "bounds.*seed"),
        ({"optimizer": fw.optimizers.LBFGS(memory=3)}, "optimizer of stage 1"),
        ({"bands": [None, 20]}, "number of stages"),
    ):
        with pytest.raises(RestartError, match=words):
            run(tmp_path, **options | change)
    assert (tmp_path / "state.npz").read_bytes() == saved
    assert_same(run(tmp_path, **options | {"misfit": scaled(1)}), first)


def test_one_reading_of_each_shot_recognises_a_state(tmp_path):
    solver, true, _, survey = line()
    options = {"stages": None, "iterations": 1, "misfit": "l2"}
    first = run(tmp_path, **options)
    records = logged(solver.simulate(true, survey), survey, tmp_path)
    assert_same(run(tmp_path, records, **options), first)
    assert [shot for shot, _ in reads(tmp_path)] == list(range(len(survey)))


def test_a_second_run_on_the_folder_is_refused(tmp_path):
    def intrude(_):
        with pytest.raises(RestartError, match="Another run is using"):
            run(tmp_path)
        raise StopIteration

    assert len(run(tmp_path, callback=intrude).history) == 1


def test_damaged_foreign_and_newer_states(tmp_path):
    run(tmp_path, stages=None, iterations=0)
    path = tmp_path / "state.npz"
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    header = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 99})
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(RestartError, match="damaged"):
        run(tmp_path)
    np.savez(path, header=np.array([{"version": 1}], object))
    with pytest.raises(RestartError, match="not an inversion's state"):
        fw.load_result(tmp_path)
    np.savez(path, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})
    with pytest.raises(RestartError, match=r"version 99.*Upgrade"):
        fw.load_result(tmp_path)
    with pytest.raises(RestartError, match="cannot be written"):
        run(path)


def stored_problem(folder, version, gain=16, **options):
    """Its numbers are exact in binary, so that its digests are the same on every machine."""
    pulse = np.r_[np.convolve([1, -2, 1], [1, 8, 28, 56, 70, 56, 28, 8, 1]), np.zeros(29)]
    survey = fw.Survey(fw.Shot(fw.Source("p", 20, pulse), fw.Receivers("p", [90])), 2**-8, 40)
    observed = [{"p": gain * np.roll(np.cumsum(pulse), 8)[None]}]
    solver, start = line()[0], fw.Model({"vp": np.full(24, 2000.0)}, 4.0)
    if version == 2:
        solver = fw.Solver(solver.system, space=fw.DG(1), dtype="float64")
        start = fw.MeshModel({"vp": np.full(24, 2000.0)}, meshes.line(4.0 * np.arange(25)))
    return fw.invert(
        solver, start, survey, observed, output=folder, iterations=3, progress=False, **options
    )


@pytest.mark.parametrize("version", [1, 2])
def test_a_state_of_each_format_version_continues(tmp_path, version):
    sample = Path(__file__).parents[1] / "stored" / f"state-version-{version}.npz"
    shutil.copy(sample, tmp_path / "state.npz")
    stored = fw.load_result(tmp_path)
    assert [row.iteration for row in stored.history] == [0, 1]
    with pytest.raises(RestartError, match=r"these differ: the observed data\. "):
        stored_problem(tmp_path, version, gain=17)
    result = stored_problem(tmp_path, version)
    assert result.history[:2] == stored.history
    assert result.history[3].misfit < stored.history[1].misfit
