"""Runge-Kutta and Adams-Bashforth on the staggered grid."""

import numpy as np
import pytest
from cases import CASES, check_adjoint_and_gradient, make_case, silence, smoothed, worst
from hypothesis import given
from hypothesis import strategies as st
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.discrete.step import Cycle
from symfwi.errors import ModelError, OptionError

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
SLOW = pytest.mark.slow
SOUND = eq.acoustic_first_order(1)


@pytest.mark.parametrize(
    ("time", "order", "dt"), [("rk2", 2, 2e-4), ("ab3", 3, 8e-4), ("rk4", 4, 25e-4)]
)
def test_order_against_the_travelling_wave(time, order, dt):
    model = fw.Model({"vp": 2000, "rho": 1000}, 10.0, shape=(200,))
    solver = fw.Solver(
        SOUND, space=fw.Staggered(16), time=time, boundaries="rigid", dtype="float64"
    )
    errors = []
    for step in (dt, dt / 2):
        nt = round(0.6 / step)
        source = fw.Source("p", 700.0, fw.ricker(8, step, nt, delay=0.17))
        survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [1200.0])), step, nt)
        assert solver.plan(model, survey).dt == step
        exact = 1e6 * fw.ricker(8, step, nt, delay=0.17 + 0.25)
        errors.append(misfit(solver.simulate(model, survey)[0]["p"][0], exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("own: wind, 1D", "rk2"),
        ("own: string, 1D", "ab3"),
        ("own: string, 1D", "rk4"),
        pytest.param("1D viscoelastic", "rk4", marks=[SLOW, pytest.mark.long]),
        pytest.param("elastic, water under a free top", "rk4", marks=SLOW),
        pytest.param("acoustic, topography", "rk2", marks=SLOW),
        pytest.param("acoustic_first_order", "ab3", marks=SLOW),
        pytest.param("own: Coriolis", "ab3", marks=[SLOW, pytest.mark.long]),
        pytest.param("own: relaxation, 3D", "ab3", marks=[SLOW, pytest.mark.long]),
    ],
)
def test_exact_adjoints_and_the_waves_of_leapfrog(name, time):
    build, walls, options = CASES[name]
    solver, model, survey = make_case(build, walls, **options, time=time)
    check_adjoint_and_gradient(solver, model, survey)
    survey = smoothed(survey)
    found, _ = solver.gradient(model, survey, silence(survey))
    expected, _ = solver.replace(time="leapfrog").gradient(model, survey, silence(survey))
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("time", "imaginary", "real"), [("rk4", 8**0.5, 2.7853), ("ab3", 0.7236, 6 / 11)]
)
def test_the_published_limits_of_stability(time, imaginary, real):
    assert INTEGRATORS[time].longest_step((1j, 0.5j), 1e9) == pytest.approx(imaginary, rel=1e-3)
    assert INTEGRATORS[time].longest_step((-1 + 0j,), 1e9) == pytest.approx(real, rel=1e-3)


@pytest.mark.parametrize("time", INTEGRATORS)
def test_noise_in_a_rough_closed_box_does_not_grow(time):
    random = np.random.default_rng(0)
    nt = 1500
    values = {"vp": random.uniform(1500, 3000, 60), "rho": 10 ** random.uniform(2, 4, 60)}
    source = fw.Source("p", 203.0, random.normal(size=nt) * (np.arange(nt) < 20))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [400.0])), 2e-3, nt)
    solver = fw.Solver(
        SOUND, space=fw.Staggered(16), time=time, boundaries="rigid", dtype="float64"
    )
    first, last = solver.energy(fw.Model(values, 10.0), survey, [0.1, 2.99])
    # RK2 may let a mode double over the record, and so its energy grow fourfold.
    assert (first < last < 4 * first) if time == "rk2" else (0 < last < first)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=5), st.integers(0, 3), st.integers(-9, 9))
def test_a_transposed_cycle_meets_each_step_with_its_own_weight(values, lag, step):
    back = Cycle(tuple(values)).shifted(lag, direction=-1)
    assert back.values[-step % len(values)] == values[(step + lag) % len(values)]
    assert back.shifted(lag, direction=-1) == Cycle(tuple(values))


@pytest.mark.parametrize(
    "options",
    [
        {"time": "rk4"},
        {"time": "rk4", "adjoint": "continuous"},
        {"space": fw.SBP(4), "time": "ab3"},
        {"space": fw.DG(2, size=10.0), "time": "rk2"},
        {"space": fw.DG(2, size=10.0), "time": "rk2", "adjoint": "continuous"},
    ],
    ids=["rk4", "rk4 continuous", "sbp", "dg", "dg continuous"],
)
def test_storages_born_and_snapshots(options, monkeypatch):
    monkeypatch.setattr("symfwi.modeling.storage.tapes.SEGMENT", 2**16)
    model = fw.Model({"vp": np.linspace(2000, 2500, 301), "rho": np.full(301, 1e3)}, 5.0)
    source = fw.Source("p", 400.0, fw.ricker(12, 2e-3, 400))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [250.0, 1000.0])), 2e-3, 400)
    solver = fw.Solver(
        SOUND, storage="full", max_speed=2600, boundaries={"left": "free"}, **options
    )
    (data,) = solver.simulate(model, survey)
    exact = solver.gradient(model, survey, silence(survey))[1]
    tight = solver.plan(model, survey).memory // 3
    for storage, memory, limit in (
        ("checkpoint", tight, 1e-5),
        ("auto", None, 5e-3),
        ("disk", None, 5e-3),
        ("compressed", None, 3e-2),
    ):
        chosen = solver.replace(storage=storage, memory=memory)
        assert worst(chosen.gradient(model, survey, silence(survey))[1], exact) < limit
    assert solver.replace(storage="auto").plan(model, survey).sampling > 3
    if solver.adjoint == "continuous":
        return

    change = np.exp(-(((np.arange(301) - 130) / 20) ** 2))
    (born,) = solver.born(model, survey, {"vp": change})
    assert survey.dt * np.sum(born["p"] * data["p"]) == pytest.approx(
        exact["vp"] @ change, rel=2e-3
    )
    samples = [180, 200, 220]
    frames = solver.snapshots(model, survey, survey.times[samples])["p"]
    assert misfit(frames[:, 200], data["p"][1, samples]) < 2e-3
    # The multiplier at the source is minus the gradient for its wavelet.
    by_wavelet = solver.backpropagate(model, survey, [data])[0][0]
    samples = [45, 55, 65]
    adjoint = solver.adjoint_snapshots(model, survey, silence(survey), survey.times[samples])["p"]
    assert misfit(-adjoint[:, 80], by_wavelet[samples]) < 2e-3


def test_a_metal_is_refused_with_the_way_out():
    model = fw.Model({"epsilon": 1e-11, "mu": 1e-6, "sigma": 1e6}, 0.01, shape=(50,))
    source = fw.Source("Ey", 0.2, fw.ricker(1e9, 1e-11, 300))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("Ey", [0.3])), 1e-11, 300)
    with pytest.raises(ModelError, match="leapfrog"):
        fw.Solver(eq.maxwell(1), time="rk4").check(model, survey)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (SOUND, {"space": fw.SBP(), "time": "leapfrog"}),
        (SOUND, {"space": fw.DG(), "time": "leapfrog"}),
        (SOUND, {"space": fw.SBP(), "boundaries": "periodic"}),
        (SOUND, {"space": fw.DG(), "boundaries": "periodic"}),
        (SOUND, {"boundaries": fw.Sponge(100.0)}),
        (eq.acoustic(3), {"space": fw.DG()}),
    ],
)
def test_an_unsupported_combination_lists_the_supported_ones(system, options):
    with pytest.raises(OptionError, match=r"(?s)does not work with.*Staggered: .*SBP: .*DG: "):
        fw.Solver(system, **options)


def test_each_space_has_a_default_in_time():
    solver = fw.Solver(SOUND)
    assert (solver.time, solver.replace(space=fw.SBP()).time) == ("leapfrog", "rk4")
    with pytest.raises(OptionError, match="Did you mean 'rk4'"):
        solver.replace(time="rk44")
