"""SYMFWI_BACKEND=devito, against the tuned kernels, with which it shares no scheduling."""

import numpy as np
import pytest
from cases import CASES, inner_product, make_case, silence, worst

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def on_both(monkeypatch, results):
    """How far Devito's own Operators are from the tuned kernels, in a dict of arrays."""
    monkeypatch.setenv("SYMFWI_BACKEND", "c")
    expected = results()
    monkeypatch.setenv("SYMFWI_BACKEND", "devito")
    return worst(results(), expected)


def check_case(solver, model, survey, monkeypatch):
    """Traces and all gradients agree, and both backends pass the dot test."""

    def results():
        traces = {}

        def probe(simulated, _, dt):
            traces.update({f"traces of {name}": array for name, array in simulated.items()})
            weights = {name: array / np.sum(array**2) for name, array in simulated.items()}
            return inner_product(simulated, weights, dt)

        value, gradient = solver.gradient(
            model, survey, silence(survey), misfit=probe, wavelets=True
        )
        returned = sum(s.wavelet @ w for s, w in zip(survey[0].sources, gradient.wavelets[0]))
        assert abs(returned / value - 1) < 1e-12
        return {**traces, **gradient, "wavelets": np.array(gradient.wavelets)}

    assert on_both(monkeypatch, results) < 1e-10
    assert all("struct profiler" in code for code in solver.code(model).values())


QUICK = ["acoustic, walls"]


def with_marks(name):
    return pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow, pytest.mark.long])


@pytest.mark.parametrize("name", [with_marks(name) for name in CASES])
def test_every_system_and_boundary(name, monkeypatch):
    build, walls, options = CASES[name]
    check_case(*make_case(build, walls, **options), monkeypatch)
