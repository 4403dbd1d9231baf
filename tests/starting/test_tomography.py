"""Rays against closed forms, and tomography against the models that made its picks."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from arrival_lines import between, hammer_line, in_gradient, on_line, refraction_line, two_layers
from hypothesis import given, settings
from hypothesis import strategies as st

import symfwi as fw
from symfwi.errors import ModelError, OptionError, PickWarning, SurveyError
from symfwi.starting.rays.objective import PickMisfit, Roughness

X = np.arange(0, 70, 3.0)
Z = np.arange(1, 15.0)
HILL = np.c_[X, -4 * np.sin(X / 18)]
MAP = np.array([(x, y, -0.05 * x - np.sin(y / 15)) for x in X[:18:3] for y in X[:18:3]])
# Sources, receivers, the speed at the origin, its gradient, and the picks' error.
LAYOUTS = {
    "hill": (HILL[::4], HILL, 600, [2, 30], 3e-4),
    "boreholes": (np.c_[0 * Z, Z], np.c_[0 * Z + 8, Z], 1e8, [0, -1.5e6], 3e-10),
    "well": (on_line(X[2::4]), np.c_[0 * Z, 4 * Z], 800, [0, 20], 2e-4),
    "sea floor": (on_line(80 * X, 8), np.c_[80 * X[1::3], 500 + X[1::3]], 1500, [0, 0.7], 5e-3),
    "map": (MAP[::5], MAP, 700, [2, -1, 30], 3e-4),
}


def linear(grid, speed, gradient):
    speeds = speed + sum(slope * axis for slope, axis in zip(gradient, grid.cells.centres))
    return grid.replace(vp=np.broadcast_to(speeds, grid.shape))


def picks_of(name):
    sources, receivers, speed, gradient, error = LAYOUTS[name]
    times = partial(in_gradient, speed=speed, gradient=np.array(gradient, float))
    picks = between(sources, receivers, times, error)
    noise = np.random.default_rng(0).normal(0, error, len(picks.times))
    return replace(picks, times=picks.times + noise)


def model_errors(result, name):
    true = linear(result.model, *LAYOUTS[name][2:4])
    return np.abs(result.model["vp"] / true["vp"] - 1)[result.coverage > 0]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([2, 3]), st.integers(0, 1000))
def test_times_in_any_gradient_from_anywhere(ndim, seed):
    random = np.random.default_rng(seed)
    gradient = random.uniform(-6, 6, ndim)
    spacing = random.uniform(1.5, 2.5, ndim)
    grid = fw.Model({"vp": 1.0}, spacing, -20.0, shape=np.ceil(41 / spacing).astype(int) + 1)
    sources, receivers = random.uniform(-14, 14, (2, 4, ndim))
    picks = between(sources, receivers, partial(in_gradient, speed=500, gradient=gradient))
    found = fw.traveltimes(linear(grid, 500, gradient), picks)
    np.testing.assert_allclose(found, picks.times, rtol=1e-3, atol=0)


def test_a_head_wave_along_a_sharp_layer():
    z = 0.25 * np.arange(40)
    model = fw.Model({"vp": np.tile(np.where(z < 5.125, 400, 1800), (300, 1))}, 0.25)
    source, receivers = np.array([2.1, 0]), on_line(X[1:])
    direct, head, _ = two_layers(source, receivers, depth=5.125, dip=0)
    picks = between(source[None], receivers, lambda *_: np.minimum(direct[0], head[0]))
    late = fw.traveltimes(model, picks) - picks.times
    # A ray rounds each corner within a cell, and no path is faster than the true one.
    assert -1e-9 < late.min() < late.max() < 0.25 / 400


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_rays_come_home_through_any_speckle(seed):
    random = np.random.default_rng(seed)
    model = fw.Model({"vp": random.choice([100.0, 5000.0], (30, 20))}, 1.0)
    picks = between(*random.uniform(0, 19, (2, 5, 2)), lambda starts, _: starts[:, 0])
    speeds = picks.offsets / fw.traveltimes(model, picks)
    assert 100 <= speeds.min() < speeds.max() <= 5000


def test_rays_go_under_a_valley_and_not_through_its_air():
    x = np.arange(81.0)
    model = fw.Model(
        {"vp": 1000.0}, 1.0, shape=(81, 40), elevation=-np.maximum(20 - abs(x - 40), 0)
    )
    picks = between(on_line([10.0]), on_line([70.0]), lambda *_: np.array([2 * np.hypot(30, 20)]))
    assert 1000 * fw.traveltimes(model, picks) == pytest.approx(picks.times, rel=0.015)


def test_the_gradient_is_that_of_the_misfit():
    picks = picks_of("boreholes")
    start = fw.Model({"vp": 1e8}, 0.25, (-1, 0), shape=(41, 65))
    misfit = PickMisfit(
        start, np.ones(start.shape, bool), picks, picks.errors, Roughness(start, 1, 1)
    )
    misfit.weight = 1e4
    change = 0.01 * np.cos(np.arange(len(misfit.vector)) / 150)
    slope = (misfit.at(1.01 * change).value - misfit.at(0.99 * change).value) / 0.02
    assert misfit.at(change).gradient @ change == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_fitted_to_its_errors_and_recovered(name):
    picks = picks_of(name)
    result = fw.tomography(picks)
    assert 0.6 < result.chi2 <= 1
    assert np.median(model_errors(result, name)) < 0.02
    assert np.quantile(model_errors(result, name), 0.9) < 0.05
    assert (result.model.elevation is not None) == (name in ("hill", "map"))
    np.testing.assert_allclose(fw.traveltimes(result.model, picks), result.times, 1e-6, atol=0)
    assert picks.offsets.sum() < result.coverage.sum() < 1.3 * picks.offsets.sum()
    assert not result.coverage[result.model.air].any()


def test_a_slow_body_between_boreholes_shows_in_its_place():
    grid = fw.Model({"vp": 1.0}, 0.1, (-1, 0), shape=(101, 161))
    x, z = grid.cells.centres
    true = grid.replace(vp=1e8 * (1 - 0.2 * np.exp(-((x - 5) ** 2 + (z - 6) ** 2) / 3)))
    picks = picks_of("boreholes")
    model = fw.tomography(replace(picks, times=fw.traveltimes(true, picks))).model
    slowest = np.unravel_index(model["vp"].argmin(), model.shape)
    assert [axis[k] for axis, k in zip(model.coordinates, slowest)] == pytest.approx(
        [5, 6], abs=0.4
    )
    assert model["vp"].min() < 0.87e8


def test_a_tenth_of_outliers_is_found_and_does_no_harm():
    picks = picks_of("hill")
    random = np.random.default_rng(1)
    bad = random.random(len(picks.times)) < 0.1
    result = fw.tomography(
        replace(picks, times=picks.times + bad * random.uniform(5e-3, 0.03, len(bad)))
    )
    np.testing.assert_array_equal(result.outliers, bad)
    assert np.median(model_errors(result, "hill")) < 0.02


def test_picks_without_errors_get_one_from_their_scatter():
    result = fw.tomography(replace(picks_of("hill"), errors=None))
    assert 3e-4 < result.errors[0] < 6e-4


def test_a_start_keeps_its_grid_and_its_fixed_cells():
    picks = picks_of("sea floor")
    start = linear(fw.Model({"rho": 1e3}, 50.0, shape=(115, 45)), 1500, [0, 0.5])
    result = fw.tomography(picks, start=start, mask=start.coordinates[1] > 100)
    assert result.model.replace(vp=start["vp"]) == start
    np.testing.assert_allclose(result.model["vp"][:, :3], start["vp"][:, :3], rtol=1e-12, atol=0)
    assert result.chi2 <= 1 < result.history[0]
    assert fw.tomography(picks, start=start, chi2=20).chi2 > 2


@pytest.mark.parametrize(("line", "rms"), [(hammer_line, 0.97e-3), (refraction_line, 1.24e-3)])
def test_published_picks_are_fitted_as_well_as_by_pygimli(line, rms):
    assert fw.tomography(line()[1]).rms < rms


def test_picks_that_no_model_fits_bring_a_warning():
    picks = picks_of("well")
    shuffled = replace(picks, times=np.random.default_rng(0).permutation(picks.times))
    with pytest.warns(PickWarning, match="No smooth model"):
        assert np.isfinite(fw.tomography(shuffled, spacing=3).model["vp"]).all()


def test_mistakes_are_named():
    picks = picks_of("well")
    small = fw.Model({"vp": 900.0}, 1.0, shape=(10, 10))
    mistakes = [
        (SurveyError, "Expected Picks", lambda: fw.tomography("line.sgt")),
        (SurveyError, "NaN", lambda: fw.tomography(replace(picks, times=picks.times * np.nan))),
        (SurveyError, "positive time", lambda: fw.tomography(replace(picks, times=-picks.times))),
        (SurveyError, "for each", lambda: fw.tomography(replace(picks, times=picks.times[1:]))),
        (SurveyError, "no picks", lambda: fw.tomography(picks.select([]))),
        (OptionError, "positive number", lambda: fw.tomography(picks, spacing=0)),
        (OptionError, "larger spacing", lambda: fw.tomography(picks, spacing=1e-4)),
        (OptionError, "own grid", lambda: fw.tomography(picks, start=small, depth=5)),
        (OptionError, "start= too", lambda: fw.tomography(picks, mask=True)),
        (SurveyError, "outside the model", lambda: fw.traveltimes(small, picks)),
        (SurveyError, "in 3D", lambda: fw.traveltimes(small, picks_of("map"))),
        (ModelError, "no speed 'vs'", lambda: fw.traveltimes(small, picks, parameter="vs")),
        (ModelError, "positive", lambda: fw.traveltimes(small.replace(vp=0), picks)),
    ]
    for kind, words, call in mistakes:
        with pytest.raises(kind, match=words):
            call()
