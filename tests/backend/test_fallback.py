"""A Devito whose private classes differ leaves symfwi its public ones."""

import warnings

import numpy as np
import pytest

import symfwi as fw
from symfwi.backend import fallback, probe
from symfwi.backend.toolchain import library
from symfwi.backend.tuned.codegen import lowering


def traces():
    model = fw.Model({"vp": np.linspace(2000, 2600, 60)}, 10.0)
    shot = fw.Shot(fw.Source("p", 100.0, fw.ricker(12, 2e-3, 150)), fw.Receivers("p", [420.0]))
    solver = fw.Solver(fw.equations.acoustic(1), dtype="float64")
    return solver.simulate(model, fw.Survey(shot, 2e-3, 150))[0]["p"]


def lose_a_class(monkeypatch):
    def moved(*_):
        raise ImportError("cannot import name 'Iteration' from 'devito.ir.iet'")

    monkeypatch.setattr(lowering, "lower", moved)


def change_a_result(monkeypatch):
    right = probe._by_kernel
    monkeypatch.setattr(probe, "_by_kernel", lambda *given: [1.01 * a for a in right(*given)])


@pytest.mark.parametrize("fault", [lose_a_class, change_a_result])
def test_one_warning_and_the_same_traces(fault, monkeypatch, tmp_path):
    expected = traces()
    monkeypatch.setenv("SYMFWI_CACHE", str(tmp_path))
    monkeypatch.setattr(library, "_SOURCES", {})
    monkeypatch.setattr(fallback, "_verdict", None)
    fault(monkeypatch)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = [traces(), traces()]
    (warning,) = (entry for entry in said if "private classes" in str(entry.message))
    assert "SYMFWI_BACKEND=devito" in str(warning.message)
    for found in results:
        assert np.linalg.norm(found - expected) < 1e-10 * np.linalg.norm(expected)
