"""One shot split over MPI ranks."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import worst
from hypothesis import given
from hypothesis import strategies as st
from ranks_cases import CASES, MORE_CASES

from symfwi.backend.devices.slabs import Slabs

SCRIPT = Path(__file__).parents[1] / "ranks_script.py"
JOB = """
system = { name = "acoustic" }
model = { values = { vp = 2000.0 }, shape = [40, 20], spacing = 10.0 }
true_model = { values = { vp = 2050.0 } }
source = { field = "p", frequency = 12.0 }
data = { files = "results/simulate/p.sgy" }
inversion = { iterations = 1 }
[survey]
dt = 0.002
nt = 150
components = "p"
sources = [[100.0, 50.0], [300.0, 50.0]]
receivers = [[50.0, 150.0], [200.0, 150.0], [350.0, 150.0]]
"""


def launch(ranks, *arguments, variable="SYMFWI_MPI"):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=path), "-n", str(ranks), sys.executable, *arguments]
    # Ranks of one machine need no network.
    local = {"HYDRA_IFACE": "lo", "FI_TCP_IFACE": "lo", "UCX_TLS": "self,sm", variable: "1"}
    return subprocess.run(
        command, env=os.environ | local, capture_output=True, text=True, timeout=600
    )


@pytest.mark.slow
@pytest.mark.parametrize("cases", [CASES, pytest.param(MORE_CASES, marks=pytest.mark.long)])
def test_ranks_that_set_up_a_part_each_match_one(tmp_path, cases):
    names = [case.__name__ for case in cases]
    results = []
    for ranks in (1, 3):
        (folder := tmp_path / str(ranks)).mkdir()
        run = launch(ranks, str(SCRIPT.with_name("ranks_cases.py")), str(folder), *names)
        assert run.returncode == 0, run.stderr
        results += [dict(np.load(path)) for path in folder.glob("*.npz")]

    expected, first, second, third = results
    for name, array in expected.items():
        case, quantity = name.split()
        if quantity != "cells":
            assert np.linalg.norm(first[name] - array) < 1e-12 * np.linalg.norm(array), name
            assert np.array_equal(first[name], second[name])
            assert np.array_equal(first[name], third[name])
        elif case not in ("thin_slabs", "whole_set_up"):
            # The outer ranks have a third of these small grids, and up to as much again around it.
            assert min(own[name] for own in (first, second, third)) < 0.7 * array, name


@pytest.mark.slow
def test_two_and_four_ranks_match_one(tmp_path):
    results = {}
    for ranks, variable in ((1, "SYMFWI_MPI"), (2, "DEVITO_MPI"), (4, "SYMFWI_MPI")):
        (folder := tmp_path / str(ranks)).mkdir()
        run = launch(ranks, str(SCRIPT), str(folder), variable=variable)
        assert run.returncode == 0, run.stderr
        assert run.stderr.count("iteration 1/1") == 1
        results[ranks] = [dict(np.load(path)) for path in folder.glob("*.npz")]
        assert len(results[ranks]) == ranks

    (expected,) = results.pop(1)
    whole = expected.pop("held")
    for ranks, found in results.items():
        assert max(own["held"] for own in found) < whole / ranks + 16
        for name, array in expected.items():
            limit = 1e-3 if "inverted" in name else 1e-5 if "float32" in name else 1e-12
            assert np.linalg.norm(found[0][name] - array) < limit * np.linalg.norm(array), name
            assert all(np.array_equal(own[name], found[0][name]) for own in found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "count"),
    [
        ("thin_slabs", 2),
        pytest.param("thin_slabs", 4, marks=pytest.mark.long),
        pytest.param("light_gap", 2, marks=pytest.mark.long),
        pytest.param("fitted_hills", 2, marks=pytest.mark.long),
    ],
)
def test_devitos_own_decomposition_matches_one_tuned_process(case, count, tmp_path, monkeypatch):
    results = []
    for ranks, backend in ((1, "c"), (count, "devito")):
        (folder := tmp_path / backend).mkdir()
        monkeypatch.setenv("SYMFWI_BACKEND", backend)
        script = SCRIPT.with_name("ranks_cases.py")
        run = launch(ranks, str(script), str(folder), case, variable="DEVITO_MPI")
        assert run.returncode == 0, run.stderr
        results += [dict(np.load(path)) for path in folder.glob("*.npz")]

    expected, *by_rank = results
    assert len(by_rank) == count
    for found in by_rank:
        assert worst(found, expected) < 1e-10


@pytest.mark.slow
def test_ranks_that_disagree_or_fail_end_the_run():
    start = (
        "import os, symfwi as fw; rank = int(os.environ['PMI_RANK'])\n"
        "source = fw.Source('p', (9, 9), fw.ricker(9, 1e-3, 200))\n"
        "shot = fw.Shot(source, fw.Receivers('p', [(5, 5)]))\n"
        "def check(vp): fw.Solver(fw.equations.acoustic()).check("
        "fw.Model({'vp': vp}, 5.0, shape=(30, 30)), fw.Survey(shot, 1e-3, 200))\n"
    )
    for speed, complaint in (("2000 + rank", "ranks differ"), ("2000 - 3000 * rank", "positive")):
        run = launch(2, "-c", f"{start}check(2000); check({speed})")
        assert run.returncode != 0
        assert complaint in run.stderr


@pytest.mark.slow
def test_every_rank_is_told_which_input_differs(tmp_path):
    run = launch(2, str(SCRIPT.with_name("ranks_that_differ.py")), str(tmp_path))
    assert run.returncode == 0, run.stderr
    for rank in range(2):
        said = json.loads((tmp_path / f"{rank}.json").read_text())
        assert len(said) > 30
        assert [(words, message) for words, message in said if words not in message] == []


@pytest.mark.slow
def test_a_job_runs_under_mpi(tmp_path):
    (job := tmp_path / "job.toml").write_text(JOB)
    for command in ("simulate", "invert"):
        run = launch(2, "-m", "symfwi", command, str(job))
        assert run.returncode == 0, run.stderr
        assert run.stdout.count("Wrote") == 1
    assert (tmp_path / "results" / "invert" / "report.html").exists()


@given(st.integers(1, 12), st.integers(12, 3000), st.integers(1, 20))
def test_slabs_cover_the_grid_once_with_ghosts_for_all_their_steps(size, rows, reach):
    comms = [type("Comm", (), {"rank": rank, "size": size}) for rank in range(size)]
    slabs = [Slabs(comm, rows, reach) for comm in comms]
    assert [row for slab in slabs for row in slab.owned] == list(range(rows))
    for slab in slabs:
        assert slab.held.start == max(slab.owned.start - slab.steps * reach, 0)
        assert slab.held.stop == min(slab.owned.stop + slab.steps * reach, rows)
        assert (slab.steps, slab.widest) == (slabs[0].steps, max(len(s.held) for s in slabs))
