"""Closed-form solutions, and symmetries that the physics must have."""

import numpy as np
import pytest
import sympy as sp
import systems
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hankel2
from support import apply_response, misfit, record

import symfwi as fw
from symfwi import equations as eq

DT, NT = 1e-3, 420
WAVELET = fw.ricker(12, DT, NT)
ROCK = {"vp": 2400.0, "vs": 1400.0, "rho": 2100.0}


def line_source(distance, speed):
    """The solution of u_tt / c**2 = laplace(u) + wavelet * delta in the plane."""
    return apply_response(WAVELET, DT, lambda w: -0.25j * hankel2(0, w * distance / speed))


def test_1d_pulse_keeps_its_shape():
    model = fw.Model(ROCK, 6.0, shape=(120,))
    source, receivers = fw.Source("p", 101.0, WAVELET), fw.Receivers(["p", "vx"], [533.0])
    traces = record(eq.acoustic_first_order(1), model, source, receivers, DT, NT)
    delayed = fw.ricker(12, DT, NT, delay=1.5 / 12 + 432 / 2400)
    assert misfit(traces["p"][0], 2100 * 2400 / 2 * delayed) < 0.01
    assert misfit(traces["vx"][0], delayed / 2) < 0.01


def test_3d_acoustic_green_function():
    model, offset = (
        fw.Model(ROCK, (11.0, 12.0, 10.0), shape=(30, 20, 24)),
        np.array([251, 133, 170]),
    )
    at = np.array([31.0, 42.5, 27.3])
    traces = record(
        eq.acoustic(3), model, fw.Source("p", at, WAVELET), fw.Receivers("p", [at + offset]), DT, NT
    )
    r = np.linalg.norm(offset)
    expected = fw.ricker(12, DT, NT, delay=1.5 / 12 + r / 2400) / (4 * np.pi * r)
    assert misfit(traces["p"][0], expected) < 0.02


def test_3d_elastic_green_function():
    # Stokes's solution with its near field, as the velocity for a force along z.
    model, offset = fw.Model(ROCK, 7.0, shape=(32, 24, 28)), np.array([161, 95, 130])
    at, r = np.array([24.0, 30.5, 27.3]), np.linalg.norm(offset)
    receivers = fw.Receivers(["vx", "vy", "vz"], [at + offset])
    traces = record(
        eq.elastic(3),
        model,
        fw.Source("vz", at, WAVELET),
        receivers,
        DT,
        NT,
        boundaries=fw.CPML(10),
    )
    for axis, name in enumerate(receivers.fields):
        g, same = offset[axis] * offset[2] / r**2, axis == 2

        def response(w, g=g, same=same):
            p, s = (np.exp(-1j * w * r / c) for c in (2400, 1400))
            near = (s * (1 + 1j * w * r / 1400) - p * (1 + 1j * w * r / 2400)) / w**2
            total = (
                (3 * g - same) * near / r**3
                + g * p / (2400**2 * r)
                - (g - same) * s / (1400**2 * r)
            )
            return 1j * w * total / (4 * np.pi * 2100)

        assert misfit(traces[name][0], apply_response(WAVELET, DT, response)) < 0.02


@pytest.mark.parametrize(
    ("top", "left", "signs"), [("free", "rigid", (-1, 1)), ("rigid", "free", (1, -1))]
)
def test_walls_and_their_corner_make_image_sources(top, left, signs):
    model, at = fw.Model(ROCK, 8.0, shape=(50, 50)), np.array([61.0, 13.0])
    positions = np.array([[300.0, 3.0], [5.0, 250.0], [200.0, 200.0]])
    boundaries = {"top": top, "left": left}
    traces = record(
        eq.acoustic(),
        model,
        fw.Source("p", at, WAVELET),
        fw.Receivers("p", positions),
        DT,
        NT,
        boundaries=boundaries,
    )
    for trace, position in zip(traces["p"], positions):
        expected = sum(
            signs[1] ** i
            * signs[0] ** k
            * line_source(np.linalg.norm(position - at * [(-1) ** i, (-1) ** k]), 2400)
            for i in (0, 1)
            for k in (0, 1)
        )
        assert misfit(trace, expected) < 0.01


def test_periodic_faces_repeat_the_source():
    model, boundaries = (
        fw.Model(ROCK, 8.0, shape=(40, 30)),
        {"left": "periodic", "right": "periodic"},
    )
    source, receivers = fw.Source("p", (3.0, 50.0), WAVELET), fw.Receivers("p", [(310.0, 170.0)])
    traces = record(eq.acoustic(), model, source, receivers, DT, NT, boundaries=boundaries)
    expected = sum(line_source(np.hypot(307 + 320 * k, 120), 2400) for k in range(-5, 5))
    assert misfit(traces["p"][0], expected) < 0.01


def test_sloping_ground_reflects_sound_like_a_mirror():
    slope, x = np.radians(20), 4.0 * np.arange(150)
    model = fw.Model(ROCK, 4.0, shape=(150, 138), elevation=-220 + x * np.tan(slope) - 3.3)
    at, inward = model.drape(250.0, 40.0), np.array([np.sin(slope), np.cos(slope)])
    image, positions = at - 2 * 40 * np.cos(slope) * inward, model.drape([400, 420], [6.0, 200.0])
    traces = record(
        eq.acoustic(), model, fw.Source("p", at, WAVELET), fw.Receivers("p", positions), DT, NT
    )
    for trace, position in zip(traces["p"], positions):
        direct, ghost = (line_source(np.linalg.norm(position - s), 2400) for s in (at, image))
        assert misfit(trace, direct - ghost) < 0.03


def test_sh_doubles_at_a_free_surface():
    model = fw.Model(ROCK, 5.0, shape=(70, 40))
    source, receivers = fw.Source("vy", (40.0, 0.0), WAVELET), fw.Receivers("vy", [(290.0, 0.0)])
    traces = record(eq.sh(), model, source, receivers, DT, NT, boundaries={"top": "free"})
    expected = apply_response(
        WAVELET, DT, lambda w: 2 * 0.25 * w * hankel2(0, w * 250 / 1400) / (2100 * 1400**2)
    )
    assert misfit(traces["vy"][0], expected) < 0.01


def test_mixed_derivative_tilts_the_wavefront():
    model, offset = (
        fw.Model({"vp": 2400, "delta": 0.4}, 6.0, shape=(70, 60)),
        np.array([310.0, 230.0]),
    )
    source, receivers = fw.Source("u", (50, 50), WAVELET), fw.Receivers("u", [50 + offset])
    traces = record(
        systems.tilted_ellipse(), model, source, receivers, DT, NT, boundaries=fw.CPML(multiaxial=0)
    )
    metric = np.array([[1, 0.4], [0.4, 1]])
    expected = line_source(np.sqrt(offset @ np.linalg.solve(metric, offset)), 2400)
    assert misfit(traces["u"][0], expected / np.sqrt(np.linalg.det(metric))) < 0.01


def test_coriolis_terms_give_poincare_waves():
    model = fw.Model({**ROCK, "f": 30.0}, 8.0, shape=(60, 50))
    source, receivers = fw.Source("p", (50, 50), WAVELET), fw.Receivers("p", [(350, 250)])
    traces = record(systems.rotating_fluid(), model, source, receivers, DT, NT)

    def response(w):
        w = w - 1e-6j
        k = w * np.sqrt(1 - 30**2 / w**2) / 2400
        return 2100 * (w**2 - 30**2) / w * 0.25 * hankel2(0, k * np.hypot(300, 200))

    assert misfit(traces["p"][0], apply_response(WAVELET, DT, response)) < 0.01


def test_wind_carries_sound():
    model = fw.Model({**ROCK, "wind": 400}, 6.0, shape=(200,))
    source, receivers = fw.Source("p", 600.0, WAVELET), fw.Receivers("p", [200.0, 1000.0])
    traces = record(systems.sound_in_wind(), model, source, receivers, DT, NT)
    for trace, speed in zip(traces["p"], (2000, 2800)):
        expected = 2100 * 2400**2 / (2 * speed) * fw.ricker(12, DT, NT, delay=0.125 + 400 / speed)
        assert misfit(trace, expected) < 0.01


def force_response(
    system, values, positions, force=(0.0, 1.0), names=("vx", "vz"), wavelet=WAVELET, **options
):
    model = fw.Model(values, 5.0, origin=(-250, 0 if options else -250), shape=(101, 101))
    sources = [fw.Source(name, (0, 0), f * wavelet) for name, f in zip(names, force)]
    traces = record(system, model, sources, fw.Receivers(names, positions), DT, NT, **options)
    return np.stack([traces[name] for name in names], axis=1)


def test_tti_is_vti_turned():
    values, angle = {**ROCK, "epsilon": 0.2, "delta": 0.1}, 0.6
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    positions = np.array([[0.0, 220.0], [220.0, 0.0], [150.0, 120.0]])
    upright = force_response(eq.elastic_vti(), values, positions)
    tilted = force_response(
        eq.elastic_tti(), {**values, "theta": angle}, positions @ turn.T, turn[:, 1]
    )
    assert misfit(turn.T @ tilted, upright) < 0.01


def test_thomsen_parameters_set_the_speeds():
    values = {**ROCK, "epsilon": 0.2, "delta": 0.1, "gamma": 0.15}
    slowest, fastest = fw.Solver(eq.elastic_vti(3)).wave_speeds(
        fw.Model(values, 1.0, shape=(4, 4, 4))
    )
    assert (slowest, fastest) == pytest.approx((1400, 2400 * np.sqrt(1.4)))
    # With delta equal to epsilon the P wavefront is an ellipse, and the S wave is isotropic.
    values = {**ROCK, "epsilon": 0.2, "delta": 0.2, "theta": 0.5}
    assert fw.Solver(eq.elastic_tti()).wave_speeds(fw.Model(values, 1.0, shape=(4, 4)))[
        0
    ] == pytest.approx(1400)


def test_other_forms_of_elasticity_agree_at_a_free_surface():
    mu, free = 2100 * 1400.0**2, {"boundaries": {"top": "free"}}
    lame, positions = (
        {"rho": 2100, "lambda": 2100 * 2400.0**2 - 2 * mu, "shear": mu},
        [(200, 0), (90, 140)],
    )
    velocity = force_response(eq.elastic(), ROCK, positions, **free)
    assert misfit(force_response(systems.compliance(), lame, positions, **free), velocity) < 1e-3
    rate = apply_response(WAVELET, DT, lambda w: 1j * w)
    moved = force_response(
        systems.displacement(), lame, positions, names=("ux", "uz"), wavelet=rate, **free
    )
    assert misfit(moved, velocity) < 5e-3


def test_substitution_changes_the_parameters_and_not_the_waves():
    impedance, log_vs, rho = systems.functions("Z log_vs rho", fw.x, fw.z)
    system = eq.elastic().substitute({"vp": impedance / rho, "vs": sp.exp(log_vs)})
    assert list(system.parameters) == ["Z", "log_vs", "rho"]
    values = {"Z": 2400 * 2100, "log_vs": np.log(1400), "rho": 2100}
    expected = force_response(eq.elastic(), ROCK, [(150, 120)])
    assert misfit(force_response(system, values, [(150, 120)]), expected) < 1e-5


def test_explosion_and_isotropic_moment_radiate_the_analytic_p_wave():
    model, offset = fw.Model(ROCK, 3.0, shape=(120, 100)), np.array([240.0, 180.0])
    fibre = eq.strain_rate(offset)
    receivers = fw.Receivers({"vx": "vx", "pressure": "pressure", "fibre": fibre}, [50 + offset])
    rate = apply_response(WAVELET, DT, lambda w: 1j * w)

    # The velocity potential of a moment M is iω M G / (rho vp**2) with a minus sign, at r = 300 m.
    def potential(w, order):
        return -1j * w * -0.25j * hankel2(order, w * 300 / 2400) / (2100 * 2400**2)

    responses = {
        "vx": lambda w: -0.8 * w / 2400 * potential(w, 1),
        "pressure": lambda w: (
            2100 * (2400**2 - 1400**2) * (w / 2400) ** 2 * potential(w, 0) / (1j * w)
        ),
        "fibre": lambda w: -((w / 2400) ** 2) * (potential(w, 0) - potential(w, 2)) / 2,
    }
    for source in (
        fw.Source(eq.moment_tensor(np.eye(2)), (50, 50), WAVELET),
        fw.Source("explosion", (50, 50), rate),
    ):
        traces = record(eq.elastic(), model, source, receivers, DT, NT)
        for name, response in responses.items():
            assert misfit(traces[name][0], apply_response(WAVELET, DT, response)) < 0.01


def test_sea_floor_receivers_converge_to_the_contact_conditions():
    def floor_traces(h):
        z = -150 + h / 2 + h * np.arange(round(250 / h))
        layers = {"vp": (1500, 2400), "vs": (0, 1400), "rho": (1000, 2100)}
        values = {n: np.tile(np.where(z < 0, *v), (round(300 / h), 1)) for n, v in layers.items()}
        receivers = fw.Receivers(["pressure", "tzz", "vx", "vz"], [(230.0, 0.0)])
        source = fw.Source("explosion", (50, -100), fw.ricker(12, DT / 2, NT * 2))
        return record(
            eq.elastic(), fw.Model(values, h, (0, z[0])), source, receivers, DT / 2, NT * 2
        )

    coarse, fine = floor_traces(5.0), floor_traces(2.0)
    # The hydrophone reads the water, whose pressure carries the rock's normal stress.
    assert misfit(coarse["pressure"], -fine["tzz"].astype(float)) < 0.03
    for name in ("vx", "vz"):
        assert misfit(coarse[name], fine[name]) < 0.03


def test_higher_orders_disperse_less():
    dt, nt = DT / 8, 12 * NT
    model, wavelet = fw.Model(ROCK, 26.0, shape=(50,)), fw.ricker(12, dt, nt)
    expected = 2100 * 2400 / 2 * fw.ricker(12, dt, nt, delay=0.125 + 832 / 2400)
    shot = fw.Source("p", 208.0, wavelet), fw.Receivers("p", [1040.0])
    with pytest.warns(fw.errors.ResolutionWarning):
        errors = [
            misfit(
                record(eq.acoustic_first_order(1), model, *shot, dt, nt, order)["p"][0], expected
            )
            for order in range(2, 17, 2)
        ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.02


PLANE = st.tuples(st.floats(0, 290), st.floats(0, 230))


@pytest.fixture(scope="module")
def rough():
    random = np.random.default_rng(3)
    model = fw.Model({n: v * random.uniform(0.8, 1.2, (38, 30)) for n, v in ROCK.items()}, 8.0)
    model = model.replace(vs=model["vp"] * random.uniform(0.5, 0.6, model.shape))
    return fw.Solver(eq.elastic(), boundaries={"all": "free"}, dtype="float64"), model


@given(a=PLANE, b=PLANE, fields=st.permutations(["vx", "vz", "vz"]))
def test_reciprocity(rough, a, b, fields):
    solver, model = rough
    shots = [
        fw.Shot(fw.Source(fields[0], a, WAVELET), fw.Receivers(fields[1], [b])),
        fw.Shot(fw.Source(fields[1], b, WAVELET), fw.Receivers(fields[0], [a])),
    ]
    there, back = solver.simulate(model, fw.Survey(shots, DT, NT))
    assert misfit(there[fields[1]], back[fields[0]]) < 1e-9


@given(a=PLANE, b=PLANE, size=st.floats(-20, 20))
def test_sources_superpose_at_any_amplitude(rough, a, b, size):
    solver, model = rough
    sources = [
        fw.Source("vz", a, 10**size * WAVELET),
        fw.Source("vx", b, 10**size * np.roll(WAVELET, 30)),
    ]
    shots = [fw.Shot(chosen, fw.Receivers("txz", [(100, 100)])) for chosen in (sources, *sources)]
    both, first, second = solver.simulate(model, fw.Survey(shots, DT, NT))
    assert misfit(first["txz"] + second["txz"], both["txz"]) < 1e-10


@pytest.mark.parametrize("dt", [2.5e-4, 1.1e-3, 4e-3])
def test_traces_do_not_depend_on_the_sampling_interval(dt):
    nt, model = round(0.42 / dt), fw.Model(ROCK, 5.0, shape=(70, 40))
    source, receivers = (
        fw.Source("p", (20, 30), fw.ricker(12, dt, nt)),
        fw.Receivers("p", [(320, 155)]),
    )
    traces = record(eq.acoustic(), model, source, receivers, dt, nt)
    expected = apply_response(source.wavelet, dt, lambda w: -0.25j * hankel2(0, w * 325 / 2400))
    assert misfit(traces["p"][0], expected) < 0.02


@pytest.mark.parametrize(("length", "density"), [(1e-6, 1e-3), (1e3, 1e4)])
def test_float32_serves_any_scale(length, density):
    def traces(length, density):
        model = fw.Model({**ROCK, "rho": 2100 * density}, 8.0 * length, shape=(40, 30))
        source = fw.Source("vz", np.array([50, 60]) * length, WAVELET)
        shot = fw.Shot(source, fw.Receivers(["vx", "tzz"], np.array([[250, 170]]) * length))
        survey, solver = fw.Survey([shot], DT * length, NT), fw.Solver(eq.elastic())
        (found,) = solver.simulate(model, survey)
        _, gradient = solver.gradient(model, survey, [{"vx": found["vx"], "tzz": 0 * found["tzz"]}])
        return found["vx"] * (length * density), gradient["vs"] * length

    for scaled, plain in zip(traces(length, density), traces(1.0, 1.0)):
        assert misfit(scaled, plain) < 1e-3
