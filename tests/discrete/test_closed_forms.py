"""Factors, signs and offsets that an adjoint shares with its scheme, which no dot test sees."""

import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation
from support import misfit, record

import symfwi as fw
from symfwi import equations as eq

DT, NT = 5e-4, 900
SPEED = 2000.0
DENSITY = 1000.0
FLUID = {"vp": SPEED, "rho": DENSITY}
SOUND = eq.acoustic_first_order(1)
DELAY = 0.1
WAVELET = fw.ricker(15, DT, NT, delay=DELAY)
SHALE = {"vp": 3000.0, "vs": 1500.0, "rho": 2000.0, "epsilon": 0.3, "delta": -0.1, "gamma": 0.2}


def arrival(distance):
    """The pressure of a source in 1D, after some distance."""
    return DENSITY * SPEED / 2 * fw.ricker(15, DT, NT, delay=DELAY + distance / SPEED)


def thomsen_stiffness():
    """The tensor of the shale, from the definitions of Thomsen (1986)."""
    c33, c44 = (SHALE["rho"] * SHALE[name] ** 2 for name in ("vp", "vs"))
    c11 = c33 * (1 + 2 * SHALE["epsilon"])
    c66 = c44 * (1 + 2 * SHALE["gamma"])
    c13 = np.sqrt(2 * SHALE["delta"] * c33 * (c33 - c44) + (c33 - c44) ** 2) - c44
    voigt = np.diag([c11, c11, c33, c44, c44, c66])
    voigt[0, 1] = voigt[1, 0] = c11 - 2 * c66
    voigt[:2, 2] = voigt[2, :2] = c13
    pairs = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    return voigt[pairs[:, :, None, None], pairs]


def test_tilted_stiffness_in_3d_is_thomsen_s_rotated():
    theta, phi = 0.5, 0.8
    turn = Rotation.from_euler("yz", [theta, phi]).as_matrix()
    stiffness = np.einsum("ai,bj,ck,dl,ijkl", turn, turn, turn, turn, thomsen_stiffness())
    slopes = np.random.default_rng(0).normal(size=(3, 3))
    expected = np.tensordot(stiffness, slopes)

    system = eq.elastic_tti(3)
    axes = (fw.x, fw.y, fw.z)
    given = SHALE | {"theta": theta, "phi": phi}
    values = {symbol: sp.Float(given[name]) for name, symbol in system.parameters.items()}
    for i, j in np.ndindex(3, 3):
        values[system.fields[f"v{axes[i]}"].diff(axes[j])] = sp.Float(slopes[i, j])
    rates = {equation.lhs: equation.rhs for equation in system.equations}
    for i, j in zip(*np.triu_indices(3)):
        rate = rates[system.fields[f"t{axes[i]}{axes[j]}"].diff(fw.t)]
        assert float(rate.xreplace(values)) == pytest.approx(expected[i, j], rel=1e-9)


def test_the_slowest_wave_may_run_between_the_axes():
    vp = 3000.0
    vs = 1500.0
    epsilon = 0.0
    delta = 0.1
    # Thomsen's (1986) exact speed of the SV wave. A tilt turns it, and leaves its least value.
    angle = np.linspace(0, np.pi / 2, 901)
    share = 1 - (vs / vp) ** 2
    sine = np.sin(angle) ** 2
    root = np.sqrt(1 + 8 * delta * sine * (1 - sine) / share)
    slowest = vp * np.sqrt(1 - share / 2 * (1 + root)).min()
    values = {"vp": vp, "vs": vs, "rho": 2000, "epsilon": epsilon, "delta": delta, "theta": 0.4}
    found = fw.Solver(eq.elastic_tti()).wave_speeds(fw.Model(values, 1.0, shape=(4, 4)))[0]
    assert found == pytest.approx(slowest, rel=5e-3)


@pytest.mark.parametrize(("time", "kappa"), [("leapfrog", 1.0), ("rk4", 2.0)])
def test_a_layer_returns_the_echo_that_it_is_designed_for(time, kappa):
    # The grid ends about a cell beyond the layer. In one this wide, that takes 4 % off the echo.
    layer = fw.CPML(200, reflection=0.1, kappa=kappa, alpha=0.0)
    model = fw.Model(FLUID, 0.5, shape=(201,))
    shot = fw.Source("p", 50.0, WAVELET), fw.Receivers("p", [60.0])
    options = {"time": time, "boundaries": {"right": layer}, "max_speed": SPEED}
    (trace,) = record(SOUND, model, *shot, DT, NT, **options)["p"]
    echo = trace - arrival(10)
    assert np.linalg.norm(echo) / np.linalg.norm(arrival(10)) == pytest.approx(0.1, rel=0.06)


def elements(**options):
    """A solver, and a line of 400 m."""
    mesh = fw.Mesh(5.0 * np.arange(81), np.arange(80)[:, None] + [0, 1])
    return fw.Solver(SOUND, space=fw.DG(2), dtype="float64", **options), fw.MeshModel(FLUID, mesh)


def test_a_sponge_leaves_its_reflection_there_and_back():
    solver, model = elements(boundaries={"right": fw.Sponge(200.0, 0.04)}, max_speed=SPEED)
    shot = fw.Shot(fw.Source("p", 52.0, WAVELET), fw.Receivers("p", [400.0]))
    (trace,) = solver.simulate(model, fw.Survey(shot, DT, NT))[0]["p"]
    assert misfit(trace, np.sqrt(0.04) * arrival(348)) < 0.01


def test_the_energy_on_elements_is_that_of_the_two_pulses():
    solver, model = elements(boundaries="rigid")
    shot = fw.Shot(fw.Source("p", 202.0, WAVELET), fw.Receivers("p", [0.0]))
    # Each pulse carries the power p² / (rho c) past a point.
    expected = 2 * DT * np.sum(arrival(0) ** 2) / (DENSITY * SPEED)
    # Echoes reach the source only once it has ended.
    (found,) = solver.energy(model, fw.Survey(shot, DT, NT), [0.19])
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_step_in_density_reflects_from_between_its_two_cells():
    spacing = 4.0
    contrast = 5.0
    density = np.where(np.arange(120) < 70, DENSITY, contrast * DENSITY)
    model = fw.Model({"vp": SPEED, "rho": density}, spacing)
    shot = fw.Source("p", 100.0, WAVELET), fw.Receivers("p", [140.0])
    (trace,) = record(SOUND, model, *shot, DT, NT)["p"]
    reflected = (contrast - 1) / (contrast + 1) * arrival(2 * 69.5 * spacing - 240)
    assert misfit(trace - arrival(40), reflected) < 0.02


def test_receivers_of_derivatives_in_time_and_space():
    p = SOUND.fields["p"]
    parts = {"rate": p.diff(fw.t), "slope": p.diff(fw.x), "curvature": p.diff(fw.x, 2)}
    shot = fw.Source("p", 50.0, WAVELET), fw.Receivers(parts, [151.3])
    traces = record(SOUND, fw.Model(FLUID, 2.0, shape=(101,)), *shot, DT, NT)
    rate = np.gradient(arrival(101.3), DT)
    assert misfit(traces["rate"][0], rate) < 0.01
    assert misfit(traces["slope"][0], -rate / SPEED) < 0.01
    assert misfit(traces["curvature"][0], np.gradient(rate, DT) / SPEED**2) < 0.01


def test_a_snapshot_of_a_second_order_field_is_taken_at_its_time():
    model = fw.Model({"vp": SPEED}, 2.0, shape=(201,))
    shot = fw.Shot(fw.Source("p", 0.0, WAVELET), fw.Receivers("p", [400.0]))
    solver = fw.Solver(eq.acoustic(1))
    (frame,) = solver.snapshots(model, fw.Survey(shot, DT, NT), [0.2003])["p"]
    # Half the speed times the integral of the Ricker wavelet.
    lag = 0.2003 - DELAY - model.coordinates[0] / SPEED
    assert misfit(frame, SPEED / 2 * lag * np.exp(-((np.pi * 15 * lag) ** 2))) < 5e-3


def test_a_receiver_between_the_nodes_is_as_good_as_hicks_says():
    # Hicks (2002) gives about 0.1 % for the window in use, down to four points per wavelength.
    shot = fw.Source("p", 480.0, WAVELET), fw.Receivers("p", [726.0])
    model = fw.Model(FLUID, 12.0, shape=(110,))
    options = {"time": "rk4", "dtype": "float64", "boundaries": "rigid"}
    (trace,) = record(SOUND, model, *shot, DT, NT, order=16, **options)["p"]
    assert misfit(trace, arrival(246)) < 1e-3
