"""Media that create energy are refused, and runs that keep growing are flagged."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import line

import symfwi as fw
from symfwi import equations as eq
from symfwi import t, x
from symfwi.errors import GrowthWarning, ModelError
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.modeling.shots import growth
from symfwi.modeling.shots.shot import ShotRun
from symfwi.symbolic.checking.validity import Validity


@cache
def lossy(ndim):
    return fw.Solver(eq.viscoelastic(ndim, band=(5, 50), mechanisms=2))


def rock(ndim, **values):
    return fw.Model({"vp": 3000, "rho": 2000} | values, 10.0, shape=(4,) * ndim)


@given(ndim=st.sampled_from([2, 3]), ratio=st.floats(1.5, 6), qs=st.floats(10, 300))
def test_the_limit_is_a_solid_without_bulk_loss(ndim, ratio, qs):
    # 1 / Qp = L / Qs + (1 - L) / Qk, where L is the shear modulus's share of the P-wave modulus.
    share = {2: 1, 3: 4 / 3}[ndim] / ratio**2
    qp = np.full((4,) * ndim, qs / share)
    lossy(ndim).wave_speeds(rock(ndim, vs=3000 / ratio, Qp=qp, Qs=qs))
    qp[1, 2] *= 1.05
    with pytest.raises(ModelError, match=r"lower the compr.*index \(1, 2.*Qp = .*Qs = ") as caught:
        lossy(ndim).wave_speeds(rock(ndim, vs=3000 / ratio, Qp=qp, Qs=qs))
    np.testing.assert_array_equal(caught.value.cells, qp > qp.min())


@pytest.mark.parametrize("ndim", [2, 3])
def test_water_takes_any_pair(ndim):
    speeds = lossy(ndim).wave_speeds(rock(ndim, vs=0, Qp=1e5, Qs=10))
    assert speeds[1] == pytest.approx(3000, rel=1e-3)


def test_a_q_that_relaxes_more_than_the_whole_modulus_is_refused():
    solver = fw.Solver(eq.viscoacoustic(1, band=(5, 50), mechanisms=1))
    with pytest.raises(ModelError, match=r"higher quality factors.*Q = 0.5"):
        solver.wave_speeds(rock(1, Q=0.5))


def test_a_step_is_shortened_where_it_would_create_energy(monkeypatch):
    start = rock(2, vs=1500, Qp=np.full((4, 4), 75.0), Qs=20)
    shot = fw.Shot(fw.Source("vz", (10, 10), fw.ricker(8, 2e-3, 150)), fw.Receivers("vz", [(0, 0)]))
    # The limits need no simulation, and so no kernel.
    monkeypatch.setattr(StageObjective, "begin", lambda *_, **__: None)
    observed = [{"vz": np.ones((1, 150))}]
    survey = fw.Survey(shot, 2e-3, 150)
    stage = fw.Objective(lossy(2), start, survey, observed, parameters=["Qp"])._stage
    step = np.r_[20.0, np.full(15, 3.0)]
    qp = stage.unknowns.model(stage.admissible(stage.unknowns.first, step))["Qp"].ravel()
    assert 75 < qp[0] < 82
    np.testing.assert_allclose(qp[1:], 78)


@cache
def string(ends):
    u = sp.Function("u")(t, x)
    speed, damping = sp.Function("c")(x), sp.Function("g", real=True)(x)
    system = fw.System(sp.Eq(u.diff(t, 2) + damping * u.diff(t), speed**2 * u.diff(x, 2)))
    return fw.Solver(system, boundaries=ends, workers=2)


def plucked(wavelet, speed=2000.0, damping=0.0):
    model = fw.Model({"c": speed, "g": damping}, 5.0, shape=(200,))
    shots = [fw.Shot(fw.Source("u", at, wavelet), fw.Receivers("u", [800.0])) for at in (30, 90)]
    return model, fw.Survey(shots, 2e-3, len(wavelet))


TIMES = 2e-3 * np.arange(1000)
PULSE = fw.ricker(15, 2e-3, 1000)


@pytest.mark.parametrize("damping", [-0.5, -4.0])
def test_negative_damping_is_flagged_once_from_the_threads(damping):
    with pytest.warns(GrowthWarning, match="signs of the damping") as caught:
        string("free").simulate(*plucked(PULSE, damping=damping))
    assert len(caught) == 1


def test_waves_that_grow_and_then_leave_are_flagged():
    model, survey = plucked(PULSE[:400], speed=1500.0, damping=-8.0)
    with pytest.warns(GrowthWarning):
        string("absorbing").simulate(model, survey)


@pytest.mark.parametrize("storage", ["full", "checkpoint"])
def test_a_gradient_is_flagged_and_stays_the_same(storage, monkeypatch):
    solver, true, _, survey = line()
    solver = solver.replace(storage=storage)
    silence = [{"p": np.zeros((13, 260))}] * len(survey)
    watched = solver.gradient(true, survey, silence)
    monkeypatch.setattr(growth, "_has_grown", lambda *_: True)
    monkeypatch.setattr(growth.WatchedRun, "squared_norms", lambda run, _: [len(run.norms) + 1.0])
    energy = ShotRun._energy
    monkeypatch.setattr(ShotRun, "_energy", lambda shot, times: 0 * energy(shot, times) + times)
    with pytest.warns(GrowthWarning):
        repeated = solver.gradient(true, survey, silence)
    monkeypatch.setattr(growth, "_PERIODS", np.inf)
    plain = solver.gradient(true, survey, silence)
    for value, gradient in (watched, repeated):
        assert value == plain[0]
        np.testing.assert_array_equal(gradient["vp"], plain[1]["vp"])


@pytest.mark.parametrize(
    ("ends", "wavelet", "speed", "repeats"),
    [
        ("free", PULSE, 2000.0, 0),
        ("free", np.sin(2 * np.pi * 10 * 2000 / 1990 * TIMES), 2000.0, 0),
        ("rigid", np.exp(-(((TIMES - 0.1) / 0.02) ** 2)), 2000.0, 1),
        ("rigid", PULSE[:330], np.geomspace(800, 6000, 200), 1),
    ],
    ids=["closed box", "driven resonance", "drift", "into a faster medium"],
)
def test_passive_runs_are_silent_and_seldom_repeated(ends, wavelet, speed, repeats, monkeypatch):
    # One shot at a time, or the count would depend on which ends first.
    solver = string(ends).replace(workers=1)
    calls, energy = [], ShotRun._energy
    monkeypatch.setattr(ShotRun, "_energy", lambda *given: calls.append(1) or energy(*given))
    for _ in range(2):
        solver.simulate(*plucked(wavelet, speed))
    assert len(calls) == repeats


def test_without_an_energy_only_steep_growth_counts(monkeypatch):
    monkeypatch.setattr(growth, "_MOST_CELLS", 0)
    monkeypatch.setattr(Validity, "amplifies", lambda *_: False)
    solver = string("rigid")
    solver.simulate(*plucked(np.exp(-(((TIMES[:900] - 0.1) / 0.02) ** 2))))
    with pytest.warns(GrowthWarning):
        solver.simulate(*plucked(PULSE, damping=-6.0))
