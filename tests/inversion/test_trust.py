"""Resolution and uncertainty, against the dense Hessian and problems drawn from the prior."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes import square
from problems import line, sound
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import ModelError, OptionError, RankWarning
from symfwi.inversion.trust.correlations import Correlations
from symfwi.inversion.trust.gaussian import GaussianPrior
from symfwi.inversion.trust.probing import Probing
from symfwi.inversion.trust.window import Window


def covariance(model, std, length):
    places = np.stack(np.broadcast_arrays(*model.cells.centres), axis=-1).reshape(-1, model.ndim)
    apart = (places[:, None] - places) / length
    return std**2 * np.exp(-0.5 * np.sum(apart**2, axis=-1))


def dense_jacobian(solver, model, survey, **options):
    jacobian = fw.Jacobian(solver, model, survey, **options)
    return np.transpose([jacobian @ column for column in np.eye(jacobian.shape[1])])


def dense_posterior(prior, jacobian, noise):
    return np.linalg.solve(np.eye(len(prior)) + prior @ jacobian.T @ jacobian / noise**2, prior)


def with_noise(data, noise, seed=0):
    random = np.random.default_rng(seed)
    return [{k: v + noise * random.normal(size=v.shape) for k, v in shot.items()} for shot in data]


@cache
def section():
    """Three shots around a gradient: the solver, the model, the survey and the dense Jacobian."""
    model = fw.Model({"vp": np.tile(2000 + 15.0 * np.arange(22), (30, 1))}, 15.0)
    places = [(x, 20.0) for x in np.linspace(10, 425, 14)] + [(420, z) for z in (100, 200, 300)]
    receivers = fw.Receivers("p", places)
    sources = [
        fw.Source("p", at, fw.ricker(14, 4e-3, 110)) for at in [(30, 20), (220, 20), (20, 280)]
    ]
    survey = fw.Survey([fw.Shot(source, receivers) for source in sources], 4e-3, 110)
    solver = fw.Solver(eq.acoustic(), boundaries=fw.CPML(8), workers=1)
    return solver, model, survey, dense_jacobian(solver, model, survey)


@cache
def on_a_line():
    """The same in 1D, with noisy data and the noise's deviation."""
    solver, _, model, survey = line(3)
    clean = solver.simulate(model, survey)
    noise = 2 * clean[0]["p"].std()
    return (
        solver,
        model,
        survey,
        dense_jacobian(solver, model, survey),
        with_noise(clean, noise),
        noise,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("length", "snr"), [(50, 3), (25, 10), ((120, 40), 100)])
def test_the_deviation_is_that_of_the_dense_hessian(length, snr):
    solver, model, survey, jacobian = section()
    clean = solver.simulate(model, survey)
    noise = np.std([shot["p"] for shot in clean]) / snr
    found = fw.uncertainty(solver, model, survey, with_noise(clean, noise), {"vp": 100}, length)
    exact = np.diag(dense_posterior(covariance(model, 100, length), jacobian, noise))
    assert found.converged
    assert found.noise["p"] == pytest.approx(noise, rel=0.02)
    assert np.abs(found.std["vp"].ravel() / np.sqrt(exact) - 1).max() < 0.05


@pytest.mark.slow
def test_lengths_and_point_spread_functions_are_those_of_the_dense_hessian():
    solver, model, survey, jacobian = section()
    found = fw.resolution(solver, model, survey)
    hessian = survey.dt * jacobian.T @ jacobian
    column = hessian[np.ravel_multi_index((14, 9), model.shape)]
    assert misfit(found.point_spread((210, 135))["vp"].ravel(), column) < 0.01

    gains = 1 / np.sqrt(found.illumination["vp"].ravel())
    assert 0.8 < np.median(gains**2 * np.diag(hessian)) < 1.25
    balanced = (gains[:, None] * hessian * gains).reshape(-1, *model.shape)
    assert misfit(found.spreads["vp"], balanced[found.spikes["vp"].ravel()].sum(axis=0)) < 0.01

    # The dense columns' own widths, from their heights at each distance under the same window.
    sizes = np.sqrt(np.diag(hessian))
    columns = (hessian / sizes / sizes[:, None]).reshape(2 * model.shape)
    window = Window(found.window / 15)
    assert found.lengths["vp"].shape == (2, 30, 22)
    for axis, lengths in enumerate(found.lengths["vp"]):
        exact = 15 * half_height_widths(columns, axis, window)
        assert np.sqrt(np.mean((lengths / exact - 1) ** 2)) < 0.05


def half_height_widths(columns, axis, window):
    cells = np.indices(columns.shape[:2])
    count = columns.shape[axis]
    heights = []
    for distance in range(count // 2):
        total, known = np.zeros((2, *cells.shape[1:]))
        for sign in (1, -1):
            others = cells.copy()
            others[axis] += sign * distance
            inside = (others[axis] >= 0) & (others[axis] < count)
            others[axis] %= count
            total += inside * columns[*cells, *others]
            known += inside
        heights.append(window(total) / window(known))
    fine = np.linspace(0, len(heights) - 1, 1000)
    # A point-spread function is even, and so smooth through its peak.
    both_sides = CubicSpline(np.arange(1 - len(heights), len(heights)), heights[:0:-1] + heights)
    return 2 * fine[np.argmax(both_sides(fine) < 0.5, axis=0)]


@given(st.floats(0.8, 4), st.floats(0.8, 4))
def test_fields_of_a_gaussian_correlation_have_its_width_at_half_height(across, down):
    found = Correlations(["m"], (60, 60))
    for noise in np.random.default_rng(0).normal(size=(100, 60, 60)):
        # The sizes of the cells make no difference.
        found.add({"m": gaussian_filter(noise, (across, down), mode="wrap") * np.arange(1, 61)})
    widths = found.widths("m", lambda array: np.full(array.shape, array.mean()))[:, 0, 0]
    assert widths == pytest.approx(2.355 * np.sqrt(2) * np.array([across, down]), rel=0.05)


def test_lengths_follow_the_wavelength_and_fixed_cells_have_none():
    solver, _, model, survey = sound()
    mask = np.indices(model.shape)[1] > 3
    whole, low = (
        fw.resolution(solver, model, survey, band=b, mask=mask, probes=8) for b in (None, 10)
    )
    middle = np.s_[:, 12:28, 12:28]
    # Within a ring, a quarter to a half of the wavelength at 18 Hz.
    assert 28 < np.median(whole.lengths["vp"][middle]) < 56
    assert np.median(low.lengths["vp"][middle] / whole.lengths["vp"][middle]) > 1.5
    assert np.all(whole.lengths["vp"][:, ~mask] == 400)
    assert "along z" in str(whole)


def test_leakage_is_that_of_the_dense_hessian_and_whole_between_parameters_that_act_alike():
    _, _, model, survey = line(3)
    system = eq.acoustic_density(1)
    vp, rho = system.parameters["vp"], system.parameters["rho"]
    both = model.replace(rho=np.full(70, 2000.0))
    alike = fw.Solver(system.substitute({"vp": (vp + rho) / 2, "rho": 2000}))
    assert fw.resolution(alike, both, survey, probes=2).leakage["vp"]["rho"] == pytest.approx(1)

    solver = fw.Solver(system)
    found = fw.resolution(solver, both, survey, probes=60)
    by_vp, by_rho = np.hsplit(dense_jacobian(solver, both, survey, parameters=["vp", "rho"]), 2)
    cosines = (
        np.sum(by_vp * by_rho, 0) / np.linalg.norm(by_vp, axis=0) / np.linalg.norm(by_rho, axis=0)
    )
    exact = np.abs(Window(found.window / 10)(cosines))
    assert np.abs(found.leakage["rho"]["vp"] - exact).max() < 0.05 < exact.min()


def test_samples_have_the_dense_covariance():
    solver, model, survey, jacobian, observed, noise = on_a_line()
    found = fw.uncertainty(solver, model, survey, observed, {"vp": 100}, 50, noise)
    exact = dense_posterior(covariance(model, 100, 50), jacobian, noise)
    assert found.std["vp"] == pytest.approx(np.sqrt(np.diag(exact)), rel=0.05)
    assert found.std["vp"].max() < 70
    changes = np.array([sample["vp"] - model["vp"] for sample in found.sample(8000)])
    assert misfit(changes.T @ changes / len(changes), exact) < 0.06
    assert np.array_equal(*(found.sample(1, seed=3)[0]["vp"] for _ in range(2)))
    assert not np.array_equal(*(found.sample(1)[0]["vp"] for _ in range(2)))
    assert "linearised" in str(found)


def test_too_few_probes_bring_a_warning_and_an_upper_bound():
    solver, model, survey, jacobian, observed, noise = on_a_line()
    with pytest.warns(RankWarning, match="rank of 6 is too low.*Raise probes"):
        found = fw.uncertainty(
            solver, model, survey, observed, {"vp": 100}, 20, noise / 10, probes=2
        )
    exact = dense_posterior(covariance(model, 100, 20), jacobian, noise / 10)
    assert not found.converged and found.unsettled["vp"].any()
    assert np.all(found.std["vp"] > np.sqrt(np.diag(exact)))


@pytest.mark.slow
def test_intervals_cover_the_truth_in_fifty_problems_from_the_prior():
    solver, _, start, survey = line(3)
    variances, modes = np.linalg.eigh(covariance(start, 60, 50))
    root = modes[:, -30:] * np.sqrt(variances[-30:])
    noise = 0.5 * solver.simulate(start, survey)[0]["p"].std()
    covered, nonlinear = [], []
    for seed in range(50):
        change = root @ np.random.default_rng([seed, 1]).normal(size=30)
        true = start.replace(vp=start["vp"] + change)
        clean = solver.simulate(true, survey)
        observed = with_noise(clean, noise, seed)
        scattered = clean[0]["p"] - solver.simulate(start, survey[:1])[0]["p"]
        nonlinear.append(misfit(solver.born(start, survey[:1], {"vp": change})[0]["p"], scattered))

        def posterior(x, observed=observed):
            model = start.replace(vp=start["vp"] + root @ x)
            value, gradient = solver.gradient(model, survey, observed)
            scale = 1 / (survey.dt * noise**2)
            return scale * value + x @ x / 2, scale * gradient["vp"] @ root + x

        best = minimize(posterior, np.zeros(30), jac=True, method="L-BFGS-B", tol=1e-6).x
        result = start.replace(vp=start["vp"] + root @ best)
        found = fw.uncertainty(solver, result, survey, observed, {"vp": 60}, 50)
        assert np.median(found.std["vp"]) < 30
        covered.append(np.abs(true["vp"] - result["vp"]) < 1.645 * found.std["vp"])
    assert 0.05 < np.median(nonlinear) < 0.5
    assert 0.85 < np.mean(covered) < 0.95


def test_smooth_residuals_count_as_the_white_noise_that_they_were_filtered_from():
    solver, model, survey, *_ = on_a_line()
    clean = solver.simulate(model, survey)
    white = with_noise([{"p": 0 * shot["p"]} for shot in clean], 1.0)
    observed = []
    for shot, noise in zip(clean, white):
        spectra = np.fft.rfft(noise["p"]) * (np.fft.rfftfreq(survey.nt, survey.dt) < 50)
        observed.append({"p": shot["p"] + np.fft.irfft(spectra)})
    assert np.std([a["p"] - b["p"] for a, b in zip(observed, clean)]) < 0.5
    assert fw.uncertainty(solver, model, survey, observed).noise["p"] == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"mutes": fw.Mute(2500, 0.02), "weights": {"p": np.linspace(0, 2, 13)}},
        {"misfit": "normalised-correlation", "wavelets": fw.Wavelets("estimate", damping=1e-9)},
        {"wavelets": fw.Wavelets("estimate", shared=True)},
    ],
)
def test_the_probed_hessian_is_the_inversions_own_where_the_data_are_fitted(options):
    solver, _, model, survey = line(3)
    observed = solver.simulate(model, survey)
    probing = Probing.of(solver, model, survey, observed, 25, **options)
    u, v = np.random.default_rng(0).normal(size=(2, 70))
    of_u, of_v = (probing.hessian({"vp": w})["vp"] for w in (u, v))
    assert u @ of_v == pytest.approx(v @ of_u, rel=1e-9)

    def value(change):
        moved = model.replace(vp=model["vp"] + change)
        stage = {"bands": [25], "iterations": 0, "coarsen": False, "progress": False}
        return fw.invert(solver, moved, survey, observed, **stage, **options).history[0].misfit

    if not getattr(options.get("wavelets"), "shared", False):
        scale = 1 if "misfit" in options else survey.dt
        assert value(u) + value(-u) - 2 * value(0) == pytest.approx(scale * u @ of_u, rel=0.05)


@given(st.floats(0.02, 3), st.integers(0, 2**32), st.booleans())
def test_the_prior_has_its_stated_covariance(length, seed, on_a_mesh):
    model = fw.Model({"vp": np.ones((7, 3, 5))}, (0.1, 0.3, 0.2))
    if on_a_mesh:
        model = fw.MeshModel({"vp": np.ones(50)}, square(5, jitter=0.2))
    prior = GaussianPrior(model.cells, {"vp": np.full(model.shape, 2.0)}, [length] * model.ndim)
    change = np.random.default_rng(seed).normal(size=model.shape)
    found = prior.forward(prior.transposed({"vp": change}))["vp"]
    assert misfit(found.ravel(), covariance(model, 2, length) @ change.ravel()) < 1e-3


def test_a_parameter_that_is_one_number_and_a_mask():
    solver, model, survey, jacobian, observed, noise = on_a_line()
    uniform = fw.Model({"vp": 2000.0}, 10.0, shape=(70,))
    found = fw.uncertainty(solver, uniform, survey, observed, {"vp": 100}, noise=noise)
    precision = 1 / 100**2 + np.sum(jacobian.sum(axis=1) ** 2) / noise**2
    assert found.std["vp"] == pytest.approx(precision**-0.5, rel=1e-6)
    mask = np.arange(70) > 20
    std = fw.uncertainty(solver, model, survey, observed, mask=mask).std["vp"]
    assert np.array_equal(std > 0, mask)
    with pytest.raises(ModelError, match="an array"):
        fw.resolution(solver, uniform, survey)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_std": 100}, "by parameter"),
        ({"prior_std": {"vs": 100}}, "vs"),
        ({"prior_std": {"vp": -1}}, "positive"),
        ({"prior_std": {"vp": 0}}, "zero in all cells"),
        ({"prior_length": (1, 2)}, "one by axis"),
        ({"noise": 0}, "positive"),
        ({"noise": {"vz": 1}}, "not recorded"),
        ({"probes": 0}, "whole number"),
        ({}, "exactly.*noise="),
    ],
)
def test_bad_options(options, message):
    solver, _, model, survey = line(3)
    with pytest.raises(OptionError, match=message):
        fw.uncertainty(solver, model, survey, solver.simulate(model, survey), **options)
