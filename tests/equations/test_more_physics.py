"""Dispersive radar, porous rock and anisotropy, against solutions that share no code with them."""

from functools import partial

import numpy as np
import pytest
from closed_forms import green
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import hankel2
from support import apply_response, misfit, record

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import ModelError, OptionError

SOIL = {"epsilon": 4e-11, "mu": 1.26e-6, "sigma": 4e-3}
WET = SOIL | {"delta_epsilon": 3e-11, "tau": 6e-10}
TWO_POLES = SOIL | {"delta_epsilon1": 3e-11, "tau1": 6e-10, "delta_epsilon2": 2e-11, "tau2": 5e-9}


def dipole_field(values, offset, along, component, omega):
    """E of a unit current along an axis: -iωμ (δij + ∂i ∂j / k²) G. No axis is one across."""
    permittivity = values["epsilon"] + values["sigma"] / (1j * omega)
    for pole in (name.removeprefix("tau") for name in values if name.startswith("tau")):
        permittivity += values[f"delta_epsilon{pole}"] / (1 + 1j * omega * values[f"tau{pole}"])
    k = omega * np.sqrt(values["mu"] * permittivity)
    ndim, r = len(offset), np.linalg.norm(offset)
    value = green(ndim, k, r)
    if along is None:
        return -1j * omega * values["mu"] * value
    same, cosines = float(along == component), offset[along] * offset[component] / r**2
    slope = 0.25j * k * hankel2(1, k * r) if ndim == 2 else -(1j * k + 1 / r) * value
    curvature = -(k**2) * value * cosines + slope / r * (same - ndim * cosines)
    return -1j * omega * values["mu"] * (same * value + curvature / k**2)


@pytest.mark.parametrize(
    ("build", "values", "fields"),
    [
        (partial(eq.maxwell, mode="TE"), SOIL, ["Ex", "Ez"]),
        (partial(eq.maxwell, 3), SOIL, ["Ex", "Ey", "Ez"]),
        (partial(eq.maxwell_debye, poles=2), TWO_POLES, ["Ey"]),
        (partial(eq.maxwell_debye, mode="TE"), WET, ["Ex", "Ez"]),
        pytest.param(partial(eq.maxwell_debye, 3), WET, ["Ex", "Ey", "Ez"], marks=pytest.mark.slow),
    ],
    ids=["TE", "3D", "Debye TM", "Debye TE", "Debye 3D"],
)
def test_the_field_of_a_dipole(build, values, fields):
    system = build()
    dt, nt = 1e-10, 300
    current = fw.ricker(1.5e8, dt, nt)
    at, offset = np.array([[0.11, 0.13, 0.17], [0.52, 0.35, 0.61]])[:, -system.ndim :]
    model = fw.Model(values, 0.025, shape=(36,) * system.ndim)
    source, receivers = fw.Source(fields[-1], at, -current), fw.Receivers(fields, [at + offset])
    traces = record(system, model, source, receivers, dt, nt, boundaries=fw.CPML(12))
    along = len(fields) - 1 or None
    for component, name in enumerate(fields):
        expected = apply_response(
            current, dt, partial(dipole_field, values, offset, along, component)
        )
        assert misfit(traces[name][0], expected) < 0.005


SAND = {"K_s": 12.2e9, "K_f": 1.985e9, "K_dry": 9.6e9, "G": 5.1e9, "rho_s": 2650.0, "rho_f": 880.0}
SAND |= {"porosity": 0.1, "tortuosity": 2.0, "permeability": 1e-9}
DENSITY = 0.9 * SAND["rho_s"] + 0.1 * SAND["rho_f"]
INERTIA = SAND["tortuosity"] * SAND["rho_f"] / SAND["porosity"]


def biot_pressures(viscosity, r, omega):
    """The slow and the fast wave's pore pressure for a line source of fluid, in Biot's moduli.

    With e = div u and ζ = -div w, his equations are  k² S (e, ζ) = ω² R (e, ζ) + source.
    """
    alpha = 1 - SAND["K_dry"] / SAND["K_s"]
    m = 1 / ((alpha - SAND["porosity"]) / SAND["K_s"] + SAND["porosity"] / SAND["K_f"])
    h = SAND["K_dry"] + 4 / 3 * SAND["G"] + alpha**2 * m
    stiffness = np.array([[h, -alpha * m], [-alpha * m, m]])
    waves = []
    for w in omega:
        flow = INERTIA + viscosity / (1j * w * SAND["permeability"])
        densities = np.array([[DENSITY, -SAND["rho_f"]], [-SAND["rho_f"], flow]])
        squares, modes = np.linalg.eig(w**2 * np.linalg.solve(stiffness, densities))
        # The injected volume s adds to ζ, and the pressure is m (ζ + s - alpha e).
        shares = -(stiffness[1] @ modes) * np.linalg.solve(modes, [0, 1]) * squares / (1j * w)
        waves.append((shares * green(2, np.sqrt(squares), r))[np.argsort(-squares.real)])
    return np.transpose(waves)


@pytest.mark.parametrize(("viscosity", "distance"), [(0.0, 150.0), (3e-4, 120.0), (0.02, 30.0)])
def test_biots_fast_and_slow_waves(viscosity, distance):
    """The slow wave runs freely, is damped, and in the last case only diffuses."""
    dt, nt = 5e-4, 700
    wavelet = fw.ricker(18, dt, nt)
    model = fw.Model(SAND | {"viscosity": viscosity}, 2.0, shape=(80, 64))
    at = np.array([11.0, 13.0])
    receivers = fw.Receivers("p", [at + distance * np.array([0.8, 0.6])])
    traces = record(eq.poroelastic(), model, fw.Source("p", at, wavelet), receivers, dt, nt)
    slow, fast = (
        apply_response(wavelet, dt, lambda w, k=k: biot_pressures(viscosity, distance, w)[k])
        for k in (0, 1)
    )
    assert np.linalg.norm(slow) > np.linalg.norm(fast)
    assert misfit(traces["p"][0], slow + fast) < 0.005
    # The fast wave is far weaker, but comes first.
    early = np.abs(slow).cumsum() < 0.1 * np.abs(fast).cumsum().max()
    assert misfit(traces["p"][0, early], (slow + fast)[early]) < 0.01


def test_biots_shear_wave_drags_part_of_the_fluid_along():
    model = fw.Model(SAND | {"viscosity": 0.0}, 5.0, shape=(40, 12))
    k = 2 * np.pi / 200
    initial = {"txz": np.outer(np.cos(k * model.coordinates[0]), np.ones(12))}
    survey = fw.Survey(fw.Shot([], fw.Receivers("txz", [(0, 20)]), initial=initial), 1e-3, 400)
    (traces,) = fw.Solver(eq.poroelastic(), boundaries="periodic").simulate(model, survey)
    speed = np.sqrt(SAND["G"] / (DENSITY - SAND["rho_f"] ** 2 / INERTIA))
    assert misfit(traces["txz"][0], np.cos(k * speed * survey.times)) < 1e-3


SHALE = {"vp": 2500.0, "vs": 1300.0, "rho": 2200.0, "epsilon": 0.25, "delta": 0.08, "gamma": 0.2}
SHALE |= {"theta": 0.6, "phi": 0.4}


def against_plane_waves(system, fields, start, squared_frequencies):
    """The error of a bump's traces in a periodic box, where each plane wave obeys u_tt = -Ω² u."""
    ndim, count, h = system.ndim, 32, 10.0
    model = fw.Model({name: SHALE[name] for name in system.parameters}, h, shape=(count,) * ndim)
    bump = np.exp(-sum((x - 160) ** 2 for x in model.cells.centres) / 40**2)
    places = np.array([(160, 160, 160), (230, 190, 110), (70, 120, 220)], float)[:, :ndim]
    initial = {name: size * bump for name, size in zip(fields, start)}
    survey = fw.Survey(fw.Shot([], fw.Receivers(fields, places), initial=initial), 2e-3, 50)
    solver = fw.Solver(system, space=fw.Staggered(6), boundaries="periodic")
    (traces,) = solver.simulate(model, survey)

    line = 2 * np.pi * np.fft.fftfreq(count, h)
    k = np.stack(np.meshgrid(*[line] * ndim, indexing="ij"), axis=-1).reshape(-1, ndim)
    squares, modes = np.linalg.eig(squared_frequencies(k))
    amplitudes = modes * np.linalg.solve(modes, np.array(start, float)[:, None])[:, None, :, 0]
    phases = np.exp(1j * places @ k.T) * np.fft.fftn(bump).ravel() / bump.size
    swings = np.cos(np.sqrt(np.abs(squares))[..., None] * survey.times)
    expected = np.einsum("rk,kfm,kmt->frt", phases, amplitudes, swings, optimize=True).real
    return misfit(np.array([traces[name] for name in fields]), expected)


def frame(ndim, tilted):
    """A rotation whose last column is the axis of symmetry."""
    theta, phi = tilted * SHALE["theta"], (ndim == 3) * SHALE["phi"]
    tilt = [[np.cos(theta), 0, np.sin(theta)], [0, 1, 0], [-np.sin(theta), 0, np.cos(theta)]]
    turn = [[np.cos(phi), -np.sin(phi), 0], [np.sin(phi), np.cos(phi), 0], [0, 0, 1]]
    rotation = np.array(turn) @ tilt
    return rotation if ndim == 3 else rotation[::2, ::2]


@pytest.mark.parametrize(
    ("build", "ndim"),
    [
        (eq.acoustic_vti, 2),
        (eq.acoustic_tti, 2),
        (eq.acoustic_vti, 3),
        pytest.param(eq.acoustic_tti, 3, marks=pytest.mark.slow),
    ],
)
def test_pseudoacoustic_waves_have_alkhalifahs_dispersion(build, ndim):
    axis = frame(ndim, build is eq.acoustic_tti)[:, -1]
    epsilon, delta = SHALE["epsilon"], SHALE["delta"]

    def squared_frequencies(k):
        along = SHALE["vp"] ** 2 * (k @ axis) ** 2
        across = SHALE["vp"] ** 2 * np.sum(k**2, axis=1) - along
        root = np.sqrt(1 + 2 * delta)
        matrices = np.moveaxis(
            [[along, root * across], [root * along, (1 + 2 * epsilon) * across]], -1, 0
        )
        # Alkhalifah (2000): ω⁴ - (along + (1 + 2ε) across) ω² + 2 (ε - δ) along across = 0
        product = 2 * (epsilon - delta) * along * across
        assert misfit(np.linalg.det(matrices), product) < 1e-12
        return matrices

    assert against_plane_waves(build(ndim), ["p", "q"], [1, 1], squared_frequencies) < 2e-3


@pytest.mark.slow
def test_a_tilted_solid_in_3d_has_christoffels_waves():
    c33, c44 = SHALE["vp"] ** 2, SHALE["vs"] ** 2
    c11, c66 = c33 * (1 + 2 * SHALE["epsilon"]), c44 * (1 + 2 * SHALE["gamma"])
    c13 = np.sqrt((c33 - c44) * (c33 * (1 + 2 * SHALE["delta"]) - c44)) - c44
    voigt = np.diag([0, 0, 0, c44, c44, c66])
    voigt[:3, :3] = [[c11, c11 - 2 * c66, c13], [c11 - 2 * c66, c11, c13], [c13, c13, c33]]
    pairs = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    upright = voigt[pairs[:, :, None, None], pairs]
    tensor = np.einsum("ia,jb,kc,ld,abcd->ijkl", *[frame(3, True)] * 4, upright)

    def christoffel(k):
        return np.einsum("ijkl,nj,nl->nik", tensor, k, k)

    fields = ["vx", "vy", "vz"]
    assert against_plane_waves(eq.elastic_tti(3), fields, [1, -0.5, 0.7], christoffel) < 2e-3


def blocks(values, seed, **grid):
    """Each parameter changes by up to 30 % from block to block, and the tilt by up to 70°."""
    random = np.random.default_rng(seed)
    arrays = {}
    for name, value in values.items():
        change = (2 if name == "theta" else 0.3) * random.uniform(-1, 1, (5, 5))
        arrays[name] = value * (1 + np.kron(change, np.ones((8, 8))))
    return fw.Model(arrays, **grid)


def energies(solver, model, field, frequency, periods):
    dt = 0.05 / frequency
    nt = 20 * periods
    middle = 20 * np.array(model.spacing)
    source = fw.Source(field, middle, np.gradient(fw.ricker(frequency, dt, nt)))
    survey = fw.Survey(fw.Shot(source, fw.Receivers(field, [middle])), dt, nt)
    return solver.energy(model, survey, np.linspace(4 / frequency, survey.times[-1], 4))


TILTED = {name: SHALE[name] for name in ("vp", "rho", "epsilon", "delta", "theta")}
CLOSED = fw.Solver(eq.acoustic_tti(), boundaries="free", dtype="float64")
OPEN = fw.Solver(CLOSED.system, boundaries={"top": "free"}, space=fw.Staggered(8, surface="image"))


@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_pseudoacoustic_waves_are_stable_where_the_tilt_jumps(seed):
    model = blocks(TILTED, seed, spacing=8.0)
    kept = energies(CLOSED, model, "explosion", 20, 100)
    assert np.ptp(kept) < 1e-9 * kept[0]
    assert np.all(np.diff(energies(OPEN, model, "explosion", 20, 200)) < 0)


def test_pseudoacoustic_waves_are_stable_under_cut_cells():
    model = blocks(TILTED, 0, spacing=8.0, elevation=-30 + 20 * np.sin(np.arange(40) / 7))
    assert np.all(np.diff(energies(OPEN, model, "explosion", 20, 100)) < 0)


def test_the_spurious_shear_wave_sets_no_speed_and_delta_may_not_exceed_epsilon():
    model = fw.Model(TILTED, 8.0, shape=(9, 9))
    assert CLOSED.wave_speeds(model) == pytest.approx((2500, 2500 * np.sqrt(1.5)), rel=1e-3)
    with pytest.raises(ModelError, match="delta"):
        CLOSED.wave_speeds(model.replace(delta=0.3))
    # A true shear wave counts, however slow it is along the axis.
    soft = fw.Model(SHALE | {"vs": 150.0}, 8.0, shape=(9, 9))
    assert fw.Solver(eq.elastic_vti()).wave_speeds(soft)[0] == pytest.approx(150)


def test_contrasts_do_not_feed_a_debye_medium():
    solver = fw.Solver(eq.maxwell_debye(mode="TE"), boundaries="periodic", dtype="float64")
    model = blocks(WET | {"sigma": 1e-3}, 0, spacing=0.03)
    assert np.all(np.diff(energies(solver, model, "Ez", 2e8, 400)) < 0)
    with pytest.raises(OptionError, match="poles"):
        eq.maxwell_debye(poles=0)
