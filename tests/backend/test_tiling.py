"""Tiles, threads and binaries that are fitted to a grid change the speed alone."""

from functools import cache

import numpy as np
import pytest
from cases import silence, worst
from hypothesis import given, settings
from hypothesis import strategies as st

import symfwi as fw
from symfwi.backend.tuned import layout, pipeline, tiling

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def everywhere(system, shape, boundaries):
    """A rough model with noise from all over it, so that any cell out of turn shows."""
    random = np.random.default_rng(0)
    model = fw.Model({"vp": random.uniform(1800, 2200, shape)}, 10.0)
    points = 10.0 * random.uniform(0, np.array(shape) - 1, (12, len(shape)))
    sources = [fw.Source("p", point, random.normal(size=25)) for point in points]
    survey = fw.Survey(fw.Shot(sources, fw.Receivers("p", points)), 2e-3, 25)
    solver = fw.Solver(system, boundaries=boundaries, dtype="float64", storage="full", workers=1)
    return solver, model, survey


def gradient(solver, model, survey):
    return solver.gradient(model, survey, silence(survey))[1]


@cache
def in_one_tile():
    faces = {"all": fw.CPML(4), "right": "rigid"}
    case = everywhere(fw.equations.acoustic(3), (40, 27, 7), faces)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiling, "_cache_bytes", lambda: 2**40)
        return case, gradient(*case)


@settings(max_examples=12)
@given(st.integers(2, 20), st.integers(2, 20), st.integers(1, 16), st.integers(1, 5))
def test_any_tiles_in_any_threads_give_one_gradient(along_x, along_y, steps, threads):
    (solver, model, survey), expected = in_one_tile()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiling, "_cache_bytes", lambda: 2**10)
        patch.setattr(tiling, "_shape_3d", lambda *_: ([along_x, along_y], steps))
        patch.setattr(pipeline, "_THREAD_WORK", 0)
        assert worst(gradient(solver.replace(workers=threads), model, survey), expected) < 1e-13


@pytest.mark.parametrize("bottom", ["absorbing", "rigid"], ids=["whole rows", "ragged rows"])
def test_a_binary_for_one_grid_gives_what_that_for_all_does(bottom, monkeypatch):
    case = everywhere(fw.equations.acoustic(), (31, 23), {"bottom": bottom})
    expected = gradient(*case)
    monkeypatch.setattr(layout, "_LARGE", 0)
    assert worst(gradient(*case), expected) < 1e-13

    kernel = case[0].gradient_kernels(case[1])["forward"]
    general, fitted = map(kernel.whole_source, kernel._libraries)
    assert "state_vec->size" in general
    assert "state_vec->size" not in fitted
