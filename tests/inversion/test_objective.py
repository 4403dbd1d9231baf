"""The whole objective of a stage against finite differences, and what its weights do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import blob, line, remaining, ring_survey
from scipy.optimize import minimize

import symfwi as fw
from symfwi import equations as eq
from symfwi.inversion.multiscale.coarse_grid import Restriction
from symfwi.modeling.discretise import _grid, checked_medium
from symfwi.symbolic.energy import energy_weights

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.CycleSkipWarning")


def quartic(simulated, observed, dt):
    """A user's misfit, which relies on the survey's own samples."""
    residual = (simulated["p"] - observed["p"]) * np.linspace(1, 2, 260)
    return np.sum(residual**4), {"p": 4 * residual**3 * np.linspace(1, 2, 260)}


def stiff(model, start):
    change = (model["vp"] - start["vp"]) / 100
    return np.sum(change**4), {"vp": 4 * change**3 / 100}


WINDOWS = {
    "time": (0.05, 0.45),
    "offset": (30, 600),
    "weights": {"p": np.linspace(0.5, 2, 13)},
    "mutes": fw.Mute(2500, 0.02),
}
CHAINS = {
    "band-pass and windows": {"band": (6, 25), "coarsen": False, **WINDOWS},
    "coarse grid": {"band": 7, **WINDOWS},
    "coarse grid, own misfit": {"band": 7, "misfit": quartic, **WINDOWS},
    "sample weights": {"band": 7, "weights": {"p": np.linspace(0, 1, 260)[None]}},
    "estimate": {"wavelets": "estimate", **WINDOWS},
    "estimate, coarse, correlation": {"wavelets": "estimate", "band": 7, "misfit": "correlation"},
    "shared estimate, envelope": {"wavelets": fw.Wavelets("estimate", True), "misfit": "envelope"},
    "unknown wavelets": {"wavelets": "invert", "band": 25},
    "one unknown wavelet alone": {"wavelets": fw.Wavelets("invert", True), "parameters": []},
    "priors": {"priors": [fw.priors.Tikhonov(order=2), fw.priors.TotalVariation(), stiff]},
    "priors that multiply": {
        "priors": [fw.priors.Tikhonov("auto"), fw.priors.TotalVariation("auto"), stiff]
    },
    "illumination": {"preconditioner": "illumination", "mask": np.arange(70) > 9},
}


def objective(observed=None, **options):
    solver, true, start, survey = line()
    return fw.Objective(solver, start, survey, observed or solver.simulate(true, survey), **options)


@pytest.mark.parametrize("name", CHAINS)
def test_gradient_of_the_whole_chain(name):
    f = objective(**CHAINS[name])
    assert (f._stage.data.level.model(line()[2]).shape != (70,)) == (CHAINS[name].get("band") == 7)
    x = -0.2 * f(f.x0)[1] / np.linalg.norm(f(f.x0)[1])
    gradient = f(x)[1]
    step = np.random.default_rng(0).uniform(0.5, 1, len(x)) * np.sign(gradient)
    step *= 1e-5 / np.linalg.norm(step)
    assert (f(x + step)[0] - f(x - step)[0]) / 2 == pytest.approx(gradient @ step, rel=1e-6)


@pytest.mark.parametrize("name", ["coarse grid", "estimate", "unknown wavelets", "priors"])
def test_gauss_newton_is_the_hessian_where_the_data_fit(name):
    solver, _, start, survey = line()
    f = objective(**CHAINS[name])
    # A perfect fit leaves nothing to scale by, so the scale of the misfit problem is borrowed.
    fit = objective(solver.simulate(start, survey), **CHAINS[name])
    fit._unit, fit._steps, fit._stage.unit = f._unit, f._steps, f._stage.unit
    step = 1e-5 * f(f.x0)[1]
    difference = (fit(step)[1] - fit(-step)[1]) / 2
    error = np.linalg.norm(fit.hessp(f.x0, step) - difference) / np.linalg.norm(difference)
    # The estimate's damping leaves a small residual, and total variation is far from quadratic.
    assert error < {"estimate": 1e-3, "priors": 1e-3}.get(name, 1e-6)


@pytest.mark.parametrize("method", ["L-BFGS-B", "CG", "Newton-CG"])
def test_scipy_minimize_with_its_own_defaults(method):
    _, true, start, _ = line()
    f = objective(bounds={"vp": (1900, 2100)})
    extra = {"L-BFGS-B": {"bounds": f.bounds}, "Newton-CG": {"hessp": f.hessp}}.get(method, {})
    count = 5 if method == "Newton-CG" else 10
    found = minimize(f, f.x0, jac=True, method=method, options={"maxiter": count}, **extra)
    vp = f.model(found.x)["vp"]
    assert found.fun < 0.05
    assert np.linalg.norm(vp - true["vp"]) < 0.3 * np.linalg.norm(start["vp"] - true["vp"])
    assert method != "L-BFGS-B" or vp.max() == 2100


def test_an_unphysical_vector_turns_scipy_back():
    f = objective()
    value, gradient = f(np.full(70, -1e3))
    assert 1 < value < np.inf
    assert (gradient < 0).all()


def test_what_has_no_weight_has_no_effect():
    solver, true, start, survey = line()
    clean = solver.simulate(true, survey)
    offsets = [np.abs(s.receivers[0].positions - s.sources[0].position) for s in survey]
    spoilt = [
        {
            "p": np.where(
                (survey.times < 0.02 + h / 2500) | (survey.times > 0.45) | (h > 600), 9, g["p"]
            )
        }
        for g, h in zip(clean, offsets)
    ]
    for gather in spoilt:
        gather["p"][3], gather["p"][5] = 0, 1e3
    ignored = {"p": np.isin(np.arange(13), [3, 5], invert=True)}
    windows = {**WINDOWS, "iterations": 3, "progress": False}
    windows["stages"] = [fw.Stage(time=windows.pop("time"), offset=windows.pop("offset"))]
    a = fw.invert(solver, start, survey, clean, **windows | {"weights": ignored})
    b = fw.invert(solver, start, survey, spoilt, **windows | {"weights": {"p": np.arange(13) != 5}})
    assert a.model == b.model
    assert remaining(a, true, start, "vp") < 0.7


def test_invert_applies_the_energy_weights():
    solver, true, start, survey = line()
    observed = solver.simulate(true, survey)
    result = fw.invert(
        solver, start, survey, observed, weights="energy", iterations=0, progress=False
    )
    plain = solver.misfit(start, survey, observed)
    assert result.history[0].misfit == pytest.approx(plain / 2000**2, rel=1e-9, abs=0)


def test_a_weight_multiplies_the_misfit():
    solver, true, start, survey = line()
    observed = solver.simulate(true, survey)
    for misfit in ("l2", "l1", "traveltime"):
        options = {"misfit": misfit, "iterations": 0, "progress": False}
        plain, tripled = (
            fw.invert(solver, start, survey, observed, weights={"p": w}, **options)
            .history[0]
            .misfit
            for w in (1, 3)
        )
        assert tripled == pytest.approx(3 * plain)
        assert misfit != "l2" or plain == pytest.approx(solver.misfit(start, survey, observed))


@pytest.mark.parametrize(
    ("system", "pressure", "modulus"),
    [(eq.acoustic_first_order(), "p", 3000**2), (eq.elastic(), "pressure", 3000**2 - 1500**2)],
)
def test_energy_weights_are_the_density_and_the_compliance(system, pressure, modulus):
    water = np.broadcast_to(np.arange(12) < 5, (12, 12))
    values = {"vp": np.where(water, 1500, 3000), "vs": 1500 * ~water, "rho": 2000 - 1000 * water}
    receivers = fw.Receivers([pressure, "vz"], [(50, 20), (50, 90)])
    survey = fw.Survey(fw.Shot(fw.Source("vz", (5, 5), np.ones(3)), receivers), 1e-3, 3)
    (weights,) = energy_weights(checked_medium(fw.Solver(system), fw.Model(values, 10)), survey)
    np.testing.assert_allclose(weights["vz"], [1000, 2000])
    np.testing.assert_allclose(1 / weights[pressure], [1000 * 1500**2, 2000 * modulus])


@given(
    seed=st.integers(0, 999),
    prior=st.sampled_from(
        [*(fw.priors.Tikhonov(2.0, k) for k in range(3)), fw.priors.TotalVariation()]
    ),
)
def test_priors_against_finite_differences(seed, prior):
    random = np.random.default_rng(seed)
    values = {"vp": random.uniform(1, 2, (7, 6)), "rho": 2.0}
    start = fw.Model(values, (10, 7), elevation=-random.uniform(0, 15, 7))
    model = start.replace(vp=random.uniform(1, 2, (7, 6)), rho=2.2)
    change = {"vp": 1e-6 * random.normal(size=(7, 6)), "rho": 1e-6}
    ahead, behind = (
        prior(model.replace({n: model[n] + s * c for n, c in change.items()}), start)[0]
        for s in (1, -1)
    )
    slope = sum(np.sum(g * change[name]) for name, g in prior(model, start)[1].items())
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-6, abs=1e-13)


def restriction_of(model, shape):
    solver = fw.Solver(eq.elastic())
    medium = checked_medium(solver, model)
    return Restriction(medium, _grid(solver, medium, 0.0, []), shape, sharp=True)


def test_restriction_keeps_a_short_change_whole_and_the_model_physical():
    model = fw.Model({"vp": 3000, "vs": np.full((121, 31), 200.0), "rho": 2000}, 10)
    restriction = restriction_of(model, (41, 11))
    # Three coarse cells in a wavelength, of which a mean under hats would leave 71 %.
    ripple = np.cos(2 * np.pi * np.indices(model.shape)[0] / 9)
    change = restriction.model(model.replace(vs=200 + ripple))["vs"] - 200
    assert change[5:-5] == pytest.approx(ripple[::3, ::3][5:-5], abs=0.02)
    step = model.replace(vs=np.where(np.indices(model.shape)[0] > 60, 2590.0, 20.0))
    linear = 200 + restriction({"vs": step["vs"] - 200})["vs"]
    assert linear.min() < 0 < restriction.model(step)["vs"].min()
    fw.Solver(eq.elastic()).wave_speeds(restriction.model(step))


@given(seed=st.integers(0, 999), shape=st.tuples(st.integers(4, 20), st.integers(4, 16)))
def test_restriction_has_its_transpose_and_keeps_water_apart(seed, shape):
    random = np.random.default_rng(seed)
    vs = random.uniform(900, 1000, (20, 16)) * (np.arange(16) > 6)
    model = fw.Model({"vp": 3000, "vs": vs, "rho": 2000}, 10, elevation=-random.uniform(0, 30, 20))
    restriction = restriction_of(model, shape)
    coarse = restriction.model(model)["vs"]
    assert np.array_equal(restriction.model(model.replace(vs=1.1 * vs))["vs"] == 0, coarse == 0)
    assert ((coarse == 0) | ((coarse >= 900) & (coarse <= 1000))).all()
    fine, probe = {"vs": random.normal(size=(20, 16))}, {"vs": random.normal(size=shape)}
    forward = np.sum(restriction(fine)["vs"] * probe["vs"])
    assert np.sum(fine["vs"] * restriction.transposed(probe)["vs"]) == pytest.approx(forward)


@pytest.mark.parametrize("hills", [False, True])
def test_a_coarse_stage_starts_exact_and_ends_where_the_own_grid_does(hills):
    elevation = -20 - 12 * np.sin(np.arange(72) / 12) if hills else None
    start = fw.Model({"vp": np.full((72, 72), 2000.0)}, 5.0, elevation=elevation)
    true = start.replace(vp=2000 + 150 * blob(start.shape, (34, 40), 14))
    survey = ring_survey(start, "p", "p", 12, 2e-3, 220, shots=4)
    if hills:
        receivers = fw.Receivers("p", start.drape(np.arange(10, 350, 20), 300))
        sources = [
            fw.Source("p", at, survey[0].sources[0].wavelet)
            for at in start.drape([40, 170, 320], 20)
        ]
        survey = fw.Survey([fw.Shot(source, receivers) for source in sources], 2e-3, 220)
    solver = fw.Solver(eq.acoustic())
    observed = solver.simulate(true, survey)
    coarse, own = (
        fw.invert(
            solver, start, survey, observed, bands=[12], iterations=4, coarsen=c, progress=False
        )
        for c in (True, False)
    )
    assert coarse.history[0].coarsening > 3
    assert own.history[0].coarsening == 1
    assert coarse.history[0].misfit == pytest.approx(own.history[0].misfit, rel=5e-3)
    assert remaining(coarse, true, start, "vp") < 1.15 * remaining(own, true, start, "vp")
    assert solver.misfit(coarse.model, survey, observed) < 0.03 * solver.misfit(
        start, survey, observed
    )
