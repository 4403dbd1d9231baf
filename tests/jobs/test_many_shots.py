"""The gathers that are alive at once do not follow the number of shots."""

import weakref

import numpy as np
import problems
import pytest
from farm import job
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

import symfwi as fw
from symfwi.cli import main
from symfwi.data.records import Lazy
from symfwi.errors import InstabilityError
from symfwi.inversion.linear import migration
from symfwi.inversion.linear.jacobian import Jacobian
from symfwi.inversion.multiscale import trace_cache
from symfwi.modeling.shots.shot import ShotRun

SHOTS, FEW = 12, 5


class Census:
    """Counts the most arrays that were alive at once, of those that it is shown."""

    def __init__(self):
        self._arrays, self.most = [], 0

    def __call__(self, gather):
        self._arrays = [array for array in self._arrays if array() is not None]
        self._arrays += map(weakref.ref, gather.values())
        self.most = max(self.most, len(self._arrays))
        return gather


@pytest.fixture
def simulated(monkeypatch):
    """A census of the solver's traces, in a run whose spools keep nothing in memory."""
    census, traces = Census(), ShotRun.traces
    monkeypatch.setattr(ShotRun, "traces", lambda *arguments: census(traces(*arguments)))
    monkeypatch.setattr(trace_cache, "_IN_MEMORY", 0)
    return census


def line_job(folder, components='"p"', format="hdf5"):
    path = job(folder)
    sources = f"sources = {{ first = [100.0], last = [450.0], count = {SHOTS} }}"
    text = path.read_text().replace("sources = [[100.0], [300.0], [450.0]]", sources)
    text = text.replace('components = "p"', f"components = {components}").replace("hdf5", format)
    path.write_text(f'{text}[solver]\ndtype = "float64"\nworkers = 1\n')
    return path


@pytest.mark.parametrize("format", ["hdf5", "segy"])
def test_a_simulate_job_writes_each_shot_as_it_comes(tmp_path, simulated, format):
    path = line_job(tmp_path, '["p", "pressure"]', format)
    path.write_text(path.read_text().replace("[solver]", "noise = { snr = 10.0 }\n[solver]"))
    assert main(["simulate", str(path), "-o", str(tmp_path / "out")]) == 0
    assert 2 <= simulated.most <= 2 * FEW


def test_a_simulate_job_that_fails_midway_leaves_nothing(tmp_path, monkeypatch):
    calls, traces = iter(range(SHOTS)), ShotRun.traces

    def failing(*arguments):
        if next(calls) == 5:
            raise InstabilityError("It grew.")
        return traces(*arguments)

    monkeypatch.setattr(ShotRun, "traces", failing)
    assert main(["simulate", str(line_job(tmp_path)), "-o", str(tmp_path / "out")]) == 1
    assert not (tmp_path / "out").exists()


def test_inversion_and_migration_keep_few_gathers(simulated):
    solver, true, start, survey = problems.line(SHOTS)
    data = [gather["p"].copy() for gather in solver.simulate(true, survey)]
    read, weighed, simulated.most = Census(), Census(), 0
    records = Lazy(SHOTS, lambda index: read({"p": data[index].copy()}))
    weights = Lazy(SHOTS, lambda index: weighed({"p": np.ones(data[index].shape)}))
    fw.invert(solver, start, survey, records, weights=weights, iterations=1, progress=False)
    fw.migrate(solver, start, survey, records, iterations=2)
    for census in (read, weighed, simulated):
        assert 1 <= census.most <= FEW


def test_migration_takes_the_steps_of_lsqr():
    solver, true, start, survey = problems.line()
    observed, jacobian = solver.simulate(true, survey), Jacobian(solver, start, survey)
    data = jacobian.pack_data(observed) - jacobian.pack_data(solver.simulate(start, survey))
    scale, size = migration._compensation(jacobian), np.linalg.norm(data)
    scaled = jacobian @ aslinearoperator(sparse.diags_array(scale))
    expected = size * scale * lsqr(scaled, data / size, atol=0, btol=0, conlim=0, iter_lim=4)[0]
    found = fw.migrate(solver, start, survey, observed, iterations=4)["vp"]
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())
