"""Absorbing layers, conservation of energy, and stability over long runs."""

import numpy as np
import pytest
import systems
from lamb import half_space, inward_force
from support import data_file, record

import symfwi as fw
from symfwi import equations as eq
from symfwi.examples.foothills import foothills

ROCK = {"vp": 3000.0, "vs": 1700.0, "rho": 2200.0}
# A crystal of zinc, whose slow wave runs backwards through a layer (Bécache and others, 2003).
ZINC = {"vp": 2955.0, "vs": 2362.0, "rho": 7100.0, "epsilon": 0.83, "delta": 2.7}
ECHOES = {
    "acoustic": (eq.acoustic, "p", ["p"], 8),
    "acoustic_density": (eq.acoustic_density, "p", ["p"], 4),
    "acoustic_first_order": (eq.acoustic_first_order, "p", ["p"], 4),
    "elastic": (eq.elastic, "vz", ["vx", "vz"], 4),
}


def largest_echo(system, small, large, shot, nt, order=4, **options):
    """The largest difference between the traces of two models, over each trace's peak."""

    def traces(model):
        return np.hstack(list(record(system, model, *shot, 1e-3, nt, order, **options).values()))

    found = traces(small)
    clean = traces(large)
    return np.max(np.abs(found - clean).max(axis=1) / np.abs(clean).max(axis=1))


def echo(name, shape, source_at, positions, nt, layer=None):
    """The largest difference from a domain too large for any echo."""
    build, field, fields, order = ECHOES[name]
    shot = fw.Source(field, source_at, fw.ricker(12, 1e-3, nt)), fw.Receivers(fields, positions)
    margin = round(3000 * nt * 1e-3 / 2 / 10) + 10
    small = fw.Model(ROCK, 10.0, shape=shape)
    large = fw.Model(ROCK, 10.0, origin=-10.0 * margin, shape=np.add(shape, 2 * margin))
    return largest_echo(build(), small, large, shot, nt, order, boundaries=layer)


@pytest.mark.parametrize("name", ECHOES)
def test_echo_of_the_default_layer(name):
    positions = [(0, 280), (790, 280), (400, 0), (400, 550), (20, 20), (780, 540)]
    assert echo(name, (80, 56), (350, 250), positions, 900) < 1e-3


@pytest.mark.parametrize("name", ECHOES)
def test_echo_at_grazing_incidence(name):
    assert echo(name, (260, 24), (50, 20), [(1000, 20), (1800, 0), (2550, 20)], 1700) < 1e-2


def test_echo_with_kappa_and_alpha():
    layer = fw.CPML(kappa=2.0, alpha=20.0)
    assert echo("acoustic", (80, 56), (350, 250), [(0, 280), (20, 20)], 900, layer) < 1e-3


def energies(system, model, field, steps, count=21, frequency=None, **options):
    """The energy at even times after a source has ended, over a run of at least some steps."""
    solver = fw.Solver(system, **options)
    frequency = frequency or solver.wave_speeds(model)[0] / (14 * model.spacing[0])
    at = np.add(model.origin, 0.57 * np.multiply(model.shape, model.spacing))

    def survey(dt, nt):
        wavelet = fw.ricker(frequency, dt, nt)
        return fw.Survey(
            [fw.Shot(fw.Source(field, at, wavelet), fw.Receivers(field, [at]))], dt, nt
        )

    dt = solver.plan(model, survey(model.spacing[0] / solver.wave_speeds(model)[1], 400)).dt
    long = survey(dt, steps + 600)
    found = solver.energy(model, long, np.linspace(600 * dt, long.times[-1], count))
    # The tests divide by the first, and a negative share is below any limit.
    assert found[0] > 0
    return found


def layered(shape=(44, 36), **extra):
    depth = np.arange(shape[-1])
    random = np.random.default_rng(5)
    factor = np.select([depth < 8, depth < 20], [0.6, 0.85], 1.0) * random.uniform(
        0.97, 1.03, shape
    )
    return fw.Model({name: value * factor for name, value in ROCK.items()}, 10.0, **extra)


def hills(n=44):
    return -45 - 35 * np.sin(np.arange(n) / 4) * np.sin(np.pi * np.arange(n) / (n - 1))


SLOPE = -10 * np.tan(np.radians(30)) * np.arange(44)
BOXES = {
    "elastic, free": (eq.elastic, "vz", "free"),
    "elastic, mixed": (eq.elastic, "vz", {"all": "periodic", "top": "free", "bottom": "rigid"}),
    "acoustic_first_order": (eq.acoustic_first_order, "p", {"all": "rigid", "top": "free"}),
    "acoustic_density": (eq.acoustic_density, "p", "free"),
    "acoustic": (eq.acoustic, "p", "rigid"),
}


@pytest.mark.parametrize("name", BOXES)
def test_a_closed_box_keeps_its_energy(name):
    build, field, walls = BOXES[name]
    found = energies(build(), layered(), field, 10_000, boundaries=walls, dtype="float64")
    assert np.ptp(found) / found[0] < 1e-3


def test_rough_ground_keeps_the_energy():
    found = energies(
        eq.elastic(), layered(elevation=hills()), "vz", 10_000, boundaries="free", dtype="float64"
    )
    assert np.ptp(found) / found[0] < 1e-10


def test_coriolis_terms_do_no_work():
    model = layered().replace(f=25.0)
    found = energies(
        systems.rotating_fluid(), model, "p", 10_000, boundaries="rigid", dtype="float64"
    )
    assert np.ptp(found) / found[0] < 1e-3


def test_energy_is_the_work_of_the_source():
    dt, nt = 5e-4, 700
    wavelet = fw.ricker(8, dt, nt)
    at = (213.0, 187.0)
    survey = fw.Survey([fw.Shot(fw.Source("vz", at, wavelet), fw.Receivers("vz", [at]))], dt, nt)
    solver = fw.Solver(eq.elastic(), boundaries="free", dtype="float64")
    work = dt * wavelet @ solver.simulate(layered(), survey)[0]["vz"][0]
    assert solver.energy(layered(), survey, [survey.times[-1]])[0] == pytest.approx(work, rel=1e-3)


def marine_tti():
    model = layered().replace(epsilon=0.25, delta=0.05, theta=0.6)
    rock = np.arange(36) >= 6
    water = {"vp": 1500, "vs": 0, "rho": 1000, "epsilon": 0, "delta": 0}
    return model.replace(
        {n: np.where(rock, model[n], v) * np.ones(model.shape) for n, v in water.items()}
    )


def soft_cover():
    model = layered()
    soil = {"vp": 1700, "vs": 450, "rho": 1800}
    return model.replace({n: np.where(np.arange(36) < 10, v, model[n]) for n, v in soil.items()})


def steepest_foothills():
    data_file("foothills")
    whole = foothills()
    first = np.argmax(np.abs(np.diff(whole.elevation))) - 40
    part = np.s_[first : first + 80, :90]
    values = {name: array[part] for name, array in whole.items()}
    return fw.Model(values, whole.spacing, elevation=whole.elevation[part[0]])


LAYERED = {
    "layers": (eq.elastic, layered, "vz"),
    "soft cover": (eq.elastic, soft_cover, "vz"),
    "mountains": (eq.elastic, lambda: layered(elevation=hills()), "vz"),
    "a slope into the layers": (eq.elastic, lambda: layered(elevation=SLOPE), "vz"),
    "Foothills": (eq.elastic, steepest_foothills, "vz"),
    "acoustic": (eq.acoustic, layered, "p"),
}
ANISOTROPIC = {
    "zinc": (eq.elastic_vti, lambda: fw.Model(ZINC, 10.0, shape=(44, 36)), "vz"),
    "tilted under water": (eq.elastic_tti, marine_tti, "vz"),
}


def long_run(build, model, field):
    found = energies(
        build(), model(), field, 100_000, 41, boundaries={"top": "free"}, dtype="float64"
    )
    return found / found[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYERED)
def test_energy_keeps_falling_under_a_free_surface(name):
    found = long_run(*LAYERED[name])
    assert found[-1] < 1e-12
    assert found[-10:].max() < max(found[-20:-10].max(), 1e-24)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
@pytest.mark.parametrize("elevation", [None, hills(), SLOPE], ids=["flat", "hills", "slope"])
def test_energy_keeps_falling_in_wet_soil(elevation):
    """vp is ten times vs, and the wavelet rings shear waves down to the shortest of the grid."""
    model = layered(elevation=elevation)
    model = model.replace(vs=model["vp"] / 10)
    options = {"boundaries": {"top": "free"}, "dtype": "float64"}
    found = energies(eq.elastic(), model, "vz", 100_000, 11, frequency=6.0, **options)
    assert (np.diff(found) < 0).all()
    assert found[-1] < 1e-3 * found[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ANISOTROPIC)
def test_anisotropic_waves_stay_absorbed(name):
    # What remains is static or nearly so, such as eddies in the water, and no layer absorbs that.
    assert long_run(*ANISOTROPIC[name])[10:].max() < 1e-7


def test_echo_beside_a_free_surface():
    shot = (
        fw.Source("vz", (300, 20), fw.ricker(12, 1e-3, 900)),
        fw.Receivers(["vx", "vz"], [(30, 0), (750, 0), (400, 400)]),
    )
    small = fw.Model(ROCK, 10.0, shape=(80, 56))
    large = fw.Model(ROCK, 10.0, (-1450, 0), shape=(370, 200))
    assert largest_echo(eq.elastic(), small, large, shot, 900, boundaries={"top": "free"}) < 1e-3


@pytest.mark.parametrize("degrees", [0, 30, -30])
def test_echo_of_a_rayleigh_wave(degrees):
    (small, frame), (large, _) = (half_space(6.0, degrees, 400, margin) for margin in (60, 1260))
    receivers = fw.Receivers(["vx", "vz"], np.outer([200, 400], frame[0]))
    shot = inward_force((0, 0), frame, 1e-3, 700), receivers
    assert largest_echo(eq.elastic(), small, large, shot, 700, boundaries={"top": "free"}) < 1e-2


def test_growth_in_a_layer_is_reported_with_its_cure():
    model = fw.Model(ZINC, 10.0, shape=(44, 36))
    layer = fw.CPML(multiaxial=0)
    with pytest.raises(fw.errors.InstabilityError, match="multiaxial"):
        energies(eq.elastic_vti(), model, "vz", 20_000, boundaries=layer)


def test_each_layer_is_damped_for_the_medium_on_its_own_side():
    right = np.indices((44, 36))[0] > 20
    model = fw.Model(ZINC, 10.0, shape=right.shape)
    model = model.replace(epsilon=ZINC["epsilon"] * right, delta=ZINC["delta"] * right)
    options = {"boundaries": {"top": "free"}, "dtype": "float64"}
    found = energies(eq.elastic_vti(), model, "vz", 10_000, **options)
    assert found[-1] < 1e-3 * found[0]


def test_a_sharp_density_contrast_shortens_the_step():
    rho = np.full((40, 40), 2200.0)
    rho[:, 20] = 1.2
    model = fw.Model({"vp": 3000, "rho": rho}, 10.0)
    found = energies(
        eq.acoustic_first_order(),
        model,
        "p",
        3000,
        boundaries={"all": "rigid", "top": "free"},
        dtype="float64",
    )
    assert np.ptp(found) / found[0] < 1e-3


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_wesdorp_figures_1_and_2():
    # The paper's set-up. Its grid is too coarse for the shear wave, which its explosion spares.
    dt, nt = 3e-4, 6000
    model = fw.Model({"vp": 2500, "vs": 430, "rho": 1750}, 10.0, shape=(220, 220))
    source = fw.Source("explosion", (1100, 1100), fw.ricker(10, dt, nt))
    survey = fw.Survey([fw.Shot(source, fw.Receivers("vx", [(0, 0)]))], dt, nt)
    times = [0.35, 0.45, 1.0, 1.75]
    closed, layered = (
        fw.Solver(eq.elastic(), boundaries=faces).energy(model, survey, times)
        for faces in ("rigid", fw.CPML(width=10, reflection=1e-3))
    )
    assert closed == pytest.approx(closed[0], rel=1e-3)
    assert layered[:2] == pytest.approx(closed[:2], rel=1e-3)
    assert layered[2] < 1e-3 * closed[2]
    assert layered[3] < 0.1 * layered[2]
