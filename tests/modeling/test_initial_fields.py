"""Shots that start from given fields, against closed forms and finite differences."""

import numpy as np
import pytest
import sympy as sp
from cases import CASES, inner_product, make_case, silence, worst
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi import t, x
from symfwi.errors import OptionError, SurveyError

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")

C, RHO = 2000.0, 1500.0
X = 5.0 * np.arange(301)
LINE = fw.Model({"vp": np.full(len(X), C), "rho": RHO}, 5.0)
# The first receivers lie within the pulse, where the traces start with a jump.
AT = np.array([700.0, 731.0, 400.0, 1102.0])
SCHEMES = {
    "leapfrog": {"space": fw.Staggered(8)},
    "rk4": {"space": fw.Staggered(8), "time": "rk4"},
    "SBP": {"space": fw.SBP()},
    "DG": {"space": fw.DG(4, "bernstein", size=20)},
    "DG by itself": {"space": fw.DG(range(3, 5))},
}


def pulse(position):
    return np.exp(-(((position - 700) / 50) ** 2))


def slope(position):
    return -2 * (position - 700) / 50**2 * pulse(position)


def started(initial, fields="p", sources=(), dt=1e-3, nt=250):
    return fw.Survey(fw.Shot(sources, fw.Receivers(fields, AT), initial=initial), dt, nt)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_dalembert_in_second_order(scheme):
    """p = (f(x - ct) + f(x + ct)) / 2 + ∫ g / 2c, here with g = -c f' / 2."""
    survey = started({"p": pulse(X), "p_t": -C / 2 * slope(X)})
    solver = fw.Solver(eq.acoustic_density(1), **SCHEMES[scheme])
    (found,) = solver.simulate(LINE, survey)
    way = C * survey.times
    expected = 0.75 * pulse(AT[:, None] - way) + 0.25 * pulse(AT[:, None] + way)
    assert np.abs(found["p"] - expected).max() < 1e-3
    assert misfit(found["p"][:, 3:], expected[:, 3:]) < 3e-4


@pytest.mark.parametrize("scheme", ["leapfrog", "SBP", "DG"])
@pytest.mark.parametrize("dt", [1e-3, 8e-3])
def test_dalembert_in_first_order(scheme, dt):
    initial = {"p": pulse(X), "vx": pulse(X) / (2 * RHO * C)}
    survey = started(initial, ["p", "vx"], dt=dt, nt=round(0.25 / dt))
    solver = fw.Solver(eq.acoustic_first_order(1), **SCHEMES[scheme])
    (found,) = solver.simulate(LINE, survey)
    right, left = (pulse(AT[:, None] - sign * C * survey.times) for sign in (1, -1))
    expected = {"p": 0.75 * right + 0.25 * left, "vx": (0.75 * right - 0.25 * left) / (RHO * C)}
    assert worst(found, expected) < 1e-3


def test_a_damped_string_swings_down_from_its_first_shape():
    u = sp.Function("u")(t, x)
    damping = 40.0
    system = fw.System(
        sp.Eq(u.diff(t, 2) + damping * u.diff(t), sp.Symbol("c") ** 2 * u.diff(x, 2))
    )
    k = 7 * np.pi / X[-1]
    survey = started({"u": np.sin(k * X)}, "u")
    solver = fw.Solver(system, boundaries=fw.Wall(["u"]), dtype="float64")
    (found,) = solver.simulate(fw.Model({"c": C}, 5.0, shape=X.shape), survey)
    omega = np.sqrt((C * k) ** 2 - damping**2 / 4)
    times = survey.times
    swing = np.cos(omega * times) + damping / (2 * omega) * np.sin(omega * times)
    assert misfit(found["u"], np.outer(np.sin(k * AT), np.exp(-damping * times / 2) * swing)) < 5e-4


def test_snapshots_and_the_energy_begin_with_the_initial_fields():
    solver = fw.Solver(eq.acoustic_first_order(1), space=fw.Staggered(8))
    survey = started({"p": pulse(X)})
    times = np.array([0, 0.0015, 0.2])
    expected = (pulse(X - C * times[:, None]) + pulse(X + C * times[:, None])) / 2
    assert np.abs(solver.snapshots(LINE, survey, times)["p"] - expected).max() < 2e-3
    energy = 5 * np.sum(pulse(X) ** 2) / (2 * RHO * C**2)
    assert solver.energy(LINE, survey, times) == pytest.approx(np.full(3, energy), rel=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"space": fw.Staggered(stretch=2), "boundaries": {"top": "free"}},
        pytest.param({"space": fw.DG(3, size=40)}, marks=pytest.mark.slow),
    ],
)
def test_a_gaussian_spreads_as_its_hankel_transform_says(options):
    """p(r, t) = ∫ a²/2 exp(-k² a² / 4) cos(c k t) J₀(k r) k dk, in a solid without shear."""
    model = fw.Model({"vp": np.full((101, 101), C), "rho": RHO}, 8.0)
    radius = np.hypot(*np.meshgrid(*(axis - 400 for axis in model.coordinates)))
    distances = np.array([0.0, 45.0, 150.0])
    receivers = fw.Receivers("p", 400 + np.outer(distances, [0.6, 0.8]))
    survey = fw.Survey(
        fw.Shot([], receivers, initial={"p": np.exp(-((radius / 70) ** 2))}), 2e-3, 80
    )
    (found,) = fw.Solver(eq.acoustic_first_order(), **options).simulate(model, survey)
    k = np.linspace(0, 0.15, 3000)
    spectrum = 70**2 / 2 * np.exp(-((k * 70) ** 2) / 4) * k * k[1]
    expected = (j0(np.outer(distances, k)) * spectrum) @ np.cos(C * np.outer(k, survey.times))
    assert misfit(found["p"], expected) < 3e-3


@pytest.mark.parametrize("surface", ["fitted", "image"])
def test_under_topography_a_solid_starts_from_its_fields(surface):
    across = 10.0 * np.arange(60)
    values = {
        "vp": np.full((60, 50), 3000.0),
        "vs": 1700,
        "rho": np.add.outer(across, 2000 + across[:50]),
    }
    model = fw.Model(values, 10.0, elevation=-70 + 30 * np.sin(across / 90))
    bump = np.exp(-((across[:, None] - 300) ** 2 + (across[:50] - 260) ** 2) / 60**2)
    initial = {"vz": bump, "txz": 3e6 * bump, "txx": -2e6 * bump}
    survey = fw.Survey(fw.Shot([], fw.Receivers("vz", [(300, 260)]), initial=initial), 1e-3, 30)
    solver = fw.Solver(eq.elastic(), space=fw.Staggered(surface=surface))
    found = solver.snapshots(model, survey, [0])
    assert worst({name: found[name][0] for name in initial}, initial) < 5e-3


@given(st.floats(-3, 3), st.integers(0, 2**32))
def test_a_source_and_initial_fields_add_up(factor, seed):
    solver = fw.Solver(eq.acoustic_density(1), dtype="float64", boundaries="free")
    field = np.convolve(np.random.default_rng(seed).normal(size=len(X)), np.hanning(30), "same")
    source = fw.Source("p", 500.0, 1e-3 * fw.ricker(20, 1e-3, 250))

    def traces(survey):
        return solver.simulate(LINE, survey)[0]["p"]

    both = traces(started({"p": factor * field}, sources=source))
    parts = factor * traces(started({"p": field})) + traces(started(None, sources=source))
    assert misfit(both, parts) < 1e-4


OTHERS = {
    "SBP": (lambda: eq.acoustic(1), {}, {"space": fw.SBP(), "layers": False}),
    "DG": (lambda: eq.acoustic_first_order(1), {}, {"space": fw.DG(size=30), "layers": False}),
}


def rough_start(name):
    """A case whose shot also starts from random values of all its states."""
    build, walls, options = {**CASES, **OTHERS}[name]
    solver, model, survey = make_case(build, walls, **options)
    random = np.random.default_rng(4)
    (traces,) = solver.simulate(model, survey)
    initial = {}
    for key in solver.system.gradients(initial=True):
        if key.endswith("(0)"):
            state = key.removesuffix("(0)")
            size = traces[state.removesuffix("_t")].std() / survey.dt ** state.endswith("_t")
            initial[state] = size * random.normal(size=model.shape)
    probe = {k: random.normal(size=v.shape) / v.std() for k, v in traces.items()}

    def with_fields(fields):
        shot = fw.Shot(survey[0].sources, survey[0].receivers, initial=fields)
        return fw.Survey(shot, survey.dt, survey.nt)

    return solver, model, with_fields, initial, [probe]


@pytest.mark.parametrize(
    "name",
    [
        *("acoustic, walls", "acoustic_first_order", "1D viscoelastic", "own: string, 1D", *OTHERS),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("elastic, topography", "electromagnetic", "own: relaxation, 3D")
        ),
    ],
)
def test_gradients_against_finite_differences(name):
    solver, model, with_fields, initial, probe = rough_start(name)
    _, gradient = solver.gradient(model, with_fields(initial), probe, misfit=inner_product)
    random = np.random.default_rng(5)

    def value(model, fields):
        return solver.gradient(model, with_fields(fields), probe, misfit=inner_product)[0]

    for state, found in gradient.initial[0].items():
        change = initial[state].std() * random.uniform(0.5, 1, found.shape) * np.sign(found)
        rise = value(model, initial | {state: initial[state] + change}) - value(model, initial)
        assert rise == pytest.approx(np.sum(found * change), rel=1e-9)
    for parameter, found in gradient.items():
        change = 1e-5 * model[parameter] * random.uniform(0.5, 1, found.shape) * np.sign(found)
        ahead, behind = (model.replace({parameter: model[parameter] + s * change}) for s in (1, -1))
        rise = (value(ahead, initial) - value(behind, initial)) / 2
        assert rise == pytest.approx(np.sum(found * change), rel=1e-6)


def test_born_the_hessian_and_checkpoints_take_the_start_along():
    solver, model, with_fields, initial, probe = rough_start("acoustic_first_order")
    survey = with_fields(initial)
    _, gradient = solver.gradient(model, survey, probe, misfit=inner_product)
    change = {"rho": np.random.default_rng(0).normal(size=model.shape)}
    (scattered,) = solver.born(model, survey, change)
    forward, _ = inner_product(scattered, probe[0], survey.dt)
    assert forward == pytest.approx(np.sum(gradient["rho"] * change["rho"]), rel=1e-10)
    assert fw.taylor_test(solver, model, survey, hessian=True).error < 1e-6
    assert fw.dot_test(solver, model, survey) < 1e-11

    tight = solver.replace(storage="checkpoint", memory="3 MB")
    _, again = tight.gradient(model, survey, probe, misfit=inner_product)
    assert worst(again | again.initial[0], gradient | gradient.initial[0]) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["openacc-host", "devito"])
def test_other_backends_give_the_same_gradients_and_hessian(backend, monkeypatch):
    solver, model, with_fields, initial, probe = rough_start("acoustic, walls")
    survey = with_fields(initial)

    def results():
        _, gradient = solver.gradient(model, survey, probe)
        product = solver.hessian_product(model, survey, probe, {"vp": model["vp"][::-1]})
        return {**gradient, **gradient.initial[0], "product": product["vp"]}

    expected = results()
    monkeypatch.setenv("SYMFWI_BACKEND", backend)
    assert worst(results(), expected) < 1e-9


def test_the_printed_gradients_are_those_of_the_adjoint_fields_at_the_start():
    system = eq.electromagnetic(1)
    epsilon, sigma = system.parameters["epsilon"], system.parameters["sigma"]
    multiplier = system.adjoint_fields["Ey"]
    found = system.gradients(initial=True)
    assert found["Ey_t(0)"] == -epsilon * multiplier
    assert found["Ey(0)"] == epsilon * multiplier.diff(t) - sigma * multiplier
    assert "t=0" in found._repr_latex_()
    assert list(system.gradients()) == list(system.parameters)

    solver = fw.Solver(eq.acoustic_first_order(1), space=fw.Staggered(8), dtype="float64")
    receivers = fw.Receivers("p", AT[2:])
    survey = fw.Survey(fw.Shot([], receivers, initial={"p": pulse(X)}), 1e-3, 350)
    _, gradient = solver.gradient(LINE, survey, silence(survey))
    at_start = solver.adjoint_snapshots(LINE, survey, silence(survey), [0])["p"][0]
    assert misfit(gradient.initial[0]["p"], -5 * at_start / (RHO * C**2)) < 1e-2


def test_the_medium_is_inverted_under_known_initial_fields():
    solver = fw.Solver(eq.acoustic(1))
    start = fw.Model({"vp": np.full(len(X), C)}, 5.0)
    true = start.replace(vp=C + 60 * pulse(X / 2 + 250))
    receivers = fw.Receivers("p", X[::10])
    shots = [fw.Shot([], receivers, initial={"p": slope(X + shift)}) for shift in (-500, 0, 400)]
    survey = fw.Survey(shots, 2e-3, 300)
    observed = solver.simulate(true, survey)
    result = fw.invert(solver, start, survey, observed, bands=[10, None], progress=False)
    assert misfit(result.model["vp"] - C, true["vp"] - C) < 0.2


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"q": X}, "neither a field"),
        ({"p_t": X}, "of second order"),
        ({"p": X[1:]}, r"shape \(300,\)"),
        ({"p": X * np.nan}, "NaN"),
        (X, "by name"),
        ({}, "needs a Source"),
    ],
)
def test_bad_initial_fields(initial, message):
    with pytest.raises(SurveyError, match=message):
        fw.Solver(eq.acoustic_first_order(1)).simulate(LINE, started(initial))


def test_what_cannot_take_initial_fields_says_so():
    survey = started({"p": pulse(X)})
    system = eq.acoustic_first_order(1)
    with pytest.raises(SurveyError, match="accuracy="):
        fw.Solver(system, accuracy=0.01).simulate(LINE, survey)
    with pytest.raises(OptionError, match="adjoint='discrete'"):
        fw.Solver(system, adjoint="continuous").gradient(LINE, survey, silence(survey))
    with pytest.raises(OptionError, match="rk4"):
        fw.Solver(system, time="ab3").simulate(LINE, survey)
    with pytest.raises(SurveyError, match="at rest"):
        fw.Solver(system).to_devito(LINE, survey)
