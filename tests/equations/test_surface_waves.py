"""The fitted surface against closed forms, flat and sloping, for every kind of wave."""

import lamb
import numpy as np
import pytest
import systems
from lamb import DELAY, PEAK, ROCK, half_space
from scipy.special import hankel2
from support import apply_response, misfit, record, ricker_integral

import symfwi as fw
from symfwi import equations as eq
from symfwi.equations.attenuation import Relaxation

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
SLOW = pytest.mark.slow
DT, NT = 1e-3, 420
OFFSET = 400.0
# A margin from which the layers' echoes, which do not converge, come too late.
FAR = 450.0
FREE = {"boundaries": {"top": "free"}, "space": None}
grounds = pytest.mark.parametrize("degrees", [0, pytest.param(25, marks=SLOW)])


def order(coarse, fine, ratio):
    return np.log(np.divide(coarse, fine)) / np.log(ratio)


@pytest.mark.parametrize("degrees", [0, 25])
def test_receivers_at_any_depth_converge_at_third_order(degrees):
    depths = [0.0, 2.2, 17.0, 60.0]
    coarse, fine = (lamb.errors(h, degrees, OFFSET, depths, DT, NT, margin=FAR) for h in (8, 4))
    assert order(coarse, fine, 2).min() > 3


@pytest.mark.parametrize("depth", [2.2, 17.0])
@pytest.mark.parametrize("degrees", [0, 25])
def test_a_buried_force_converges_at_third_order(degrees, depth):
    """By reciprocity, it moves the surface as a force on the surface would move its own place."""
    exact = lamb.exact_motion(OFFSET, depth, DT, NT)[1]

    def error(h):
        model, frame = half_space(h, degrees, OFFSET, FAR)
        sources = lamb.inward_force((OFFSET, depth) @ frame, frame, DT, NT)
        receivers = fw.Receivers(["vx", "vz"], [(0, 0)])
        traces = record(eq.elastic(), model, sources, receivers, DT, NT, **FREE)
        return misfit(frame[1] @ np.vstack([traces["vx"], traces["vz"]]), exact)

    assert order(error(8), error(4), 2) > 3


@pytest.mark.parametrize("degrees", [0, 25])
def test_a_fibre_on_the_ground_reads_the_strain_along_it(degrees):
    model, frame = half_space(6.0, degrees, OFFSET)
    sources = lamb.inward_force((0, 0), frame, DT, NT)
    receivers = fw.Receivers({"fibre": eq.strain_rate(frame[0])}, [OFFSET * frame[0]])
    traces = record(eq.elastic(), model, sources, receivers, DT, NT, **FREE)
    behind, ahead = (lamb.exact_motion(OFFSET + step, 0, DT, NT)[0] for step in (-0.25, 0.25))
    assert misfit(traces["fibre"][0], (ahead - behind) / 0.5) < 0.05


def test_a_snapshot_under_a_slope_lies_on_the_models_cells():
    model, frame = half_space(6.0, 25, OFFSET)
    cells = np.argwhere(~model.air)[::37]
    receivers = fw.Receivers("vz", model.origin + cells * model.spacing)
    survey = fw.Survey(fw.Shot(lamb.inward_force((0, 0), frame, DT, NT), receivers), DT, NT)
    solver = fw.Solver(eq.elastic())
    (picture,) = solver.snapshots(model, survey, [200 * DT])["vz"]
    assert misfit(picture[tuple(cells.T)], solver.simulate(model, survey)[0]["vz"][:, 200]) < 0.03
    assert not picture[model.air].any()


@grounds
def test_a_rock_that_attenuates(degrees):
    band, q = (3, 60), 20.0
    solid = Relaxation(band, 3, PEAK)

    def relaxed(omega):
        losses = [w / (1 + 1j * omega * time) for w, time in zip(solid.weights(q), solid.times)]
        return float(solid.stiffening(q)) * (1 - sum(losses))

    system = eq.viscoelastic(band=band, mechanisms=3, reference=PEAK)
    rock = ROCK | {"Qp": q, "Qs": q}
    (motion,) = lamb.modelled_motion(6.0, degrees, OFFSET, [0.0], DT, NT, system, rock)
    assert max(map(misfit, motion, lamb.exact_motion(OFFSET, 0, DT, NT, relaxed=relaxed))) < 0.02


@SLOW
@pytest.mark.parametrize("degrees", [0, 25])
def test_a_users_own_equation_for_the_displacement(degrees):
    shear = ROCK["rho"] * ROCK["vs"] ** 2
    moduli = {"lambda": ROCK["rho"] * ROCK["vp"] ** 2 - 2 * shear, "shear": shear}
    model, frame = half_space(6.0, degrees, OFFSET, rock=ROCK | moduli)
    wavelet = fw.ricker(PEAK, DT, NT, delay=DELAY)
    sources = [fw.Source(u, (0, 0), part * wavelet) for u, part in zip(("ux", "uz"), frame[1])]
    receivers = fw.Receivers(["ux", "uz"], [OFFSET * frame[0]])
    traces = record(systems.displacement(), model, sources, receivers, DT, NT, **FREE)
    motion = frame @ np.vstack([traces["ux"], traces["uz"]])
    assert max(map(misfit, motion, lamb.exact_motion(OFFSET, 0, DT, NT))) < 0.02


@SLOW
def test_upright_anisotropy_under_a_slope_is_tilted_anisotropy_under_flat_ground():
    rock = ROCK | {"epsilon": 0.2, "delta": 0.1, "theta": np.radians(-25)}
    (sloping,) = lamb.modelled_motion(6.0, 25, OFFSET, [0.0], DT, NT, eq.elastic_vti(), rock)
    (flat,) = lamb.modelled_motion(6.0, 0, OFFSET, [0.0], DT, NT, eq.elastic_tti(), rock)
    assert max(map(misfit, sloping, flat)) < 0.03


@pytest.mark.parametrize("degrees", [0, 25])
@pytest.mark.parametrize(("build", "field", "image"), [(eq.sh, "vy", 1), (eq.acoustic, "p", -1)])
def test_a_scalar_wave_is_that_of_its_source_and_an_image(build, field, image, degrees):
    """At a distance r, p_tt / c² - ∇²p = w δ has p(ω) = -i H₀⁽²⁾(ω r / c) w(ω) / 4."""
    speed = ROCK["vs"]
    source, receiver = np.array([(0.0, 21.0), (OFFSET, 34.0)])
    distances = np.linalg.norm(receiver - [source, -source], axis=1)

    def green(omega):
        return -0.25j * np.dot([1, image], hankel2(0, np.outer(distances, omega) / speed))

    exact = apply_response(fw.ricker(PEAK, DT, NT, delay=DELAY), DT, green)
    wavelet = {
        "p": fw.ricker(PEAK, DT, NT, delay=DELAY),
        "vy": ROCK["rho"] * speed**2 * ricker_integral(PEAK, DT, NT, DELAY),
    }[field]

    def error(h):
        model, frame = half_space(h, degrees, OFFSET, FAR, ROCK | {"vp": speed})
        shot = fw.Source(field, source @ frame, wavelet), fw.Receivers(field, [receiver @ frame])
        return misfit(record(build(), model, *shot, DT, NT, **FREE)[field][0], exact)

    coarse, fine = error(8.0), error(4.0)
    assert fine < 0.005
    assert order(coarse, fine, 2) > 3


@SLOW
@pytest.mark.parametrize("degrees", [0, pytest.param(20, marks=pytest.mark.long)])
def test_a_point_force_in_3d(degrees):
    h, nt, distance = 6.0, 300, 240.0
    # The ground dips along neither axis, and the receiver lies up the slope.
    uphill = np.array([0.96, 0.28])
    angle = np.radians(degrees)
    inward = np.r_[np.sin(angle) * uphill, np.cos(angle)]
    end = distance * np.r_[np.cos(angle) * uphill, -np.sin(angle)]
    x, y = (np.arange(-50.3, far + 50, h) for far in end[:2])
    elevation = np.tan(angle) * np.add.outer(uphill[0] * x, uphill[1] * y)
    shape = (len(x), len(y), int((np.ptp(elevation) + 100) / h))
    ground = {"elevation": elevation} if degrees else {}
    model = fw.Model(ROCK, h, (x[0], y[0], -elevation.max()), shape=shape, **ground)

    names = ["vx", "vy", "vz"]
    wavelet = ricker_integral(PEAK, DT, nt, DELAY)
    sources = [fw.Source(name, (0, 0, 0), part * wavelet) for name, part in zip(names, inward)]
    traces = record(eq.elastic(3), model, sources, fw.Receivers(names, [end]), DT, nt, **FREE)
    motion = inward @ np.vstack([traces[name] for name in names])
    assert misfit(motion, lamb.exact_motion_3d(distance, DT, nt)) < 0.02
