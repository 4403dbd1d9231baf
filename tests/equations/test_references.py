"""Published seismograms, at absolute amplitude and with nothing fitted unless a test says so."""

import math

import h5py
import numpy as np
import pytest
from lamb import half_space
from scipy.constants import epsilon_0, mu_0
from support import apply_response, data_file, misfit, published, record, ricker_integral

import symfwi as fw

SOLID = {"vp": 3297.849, "vs": 2222.536, "rho": 2000.0}
ELASTIC = "U{}_time_analytical_solution_elastic_time_domain.dat"
ACOUSTIC = "ref_acoustic_fullspace/pressure_time_analytical_solution_acoustic_time_domain.dat"


@pytest.mark.parametrize("name", ["acoustic", "acoustic_density", "acoustic_first_order"])
def test_acoustic_full_space(name):
    dt, nt, delay = 4e-4, 1200, 0.08
    c, rho = SOLID["vp"], SOLID["rho"]
    # The reference solves p_tt - c**2 laplace(p) = R delta; each system divides that differently.
    wavelet = {
        "acoustic": fw.ricker(18, dt, nt, delay=delay) / c**2,
        "acoustic_density": fw.ricker(18, dt, nt, delay=delay) / (rho * c**2),
        "acoustic_first_order": ricker_integral(18, dt, nt, delay) / (rho * c**2),
    }[name]
    model = fw.Model(SOLID, (8.0, 7.0), origin=(-53.0, -41.0), shape=(80, 90))
    source, receivers = fw.Source("p", (0, 0), wavelet), fw.Receivers("p", [(500, 500)])
    traces = record(getattr(fw.equations, name)(), model, source, receivers, dt, nt)
    assert misfit(traces["p"][0], published(ACOUSTIC, dt * np.arange(nt) - delay)) < 0.02


def solid_full_space(system, values, files):
    dt, nt, delay = 4e-4, 1500, 0.08
    model = fw.Model(values, 5.0, origin=(-52.0, -48.5), shape=(122, 122))
    source = fw.Source("vz", (0, 0), ricker_integral(18, dt, nt, delay))
    traces = record(system, model, source, fw.Receivers(["vx", "vz"], [(500, 500)]), dt, nt)
    times = dt * np.arange(nt) - delay
    return [misfit(traces[f"v{a}"][0], published(files.format(a), times)) for a in "xz"]


def test_elastic_full_space():
    errors = solid_full_space(fw.equations.elastic(), SOLID, f"ref_elastic_fullspace/{ELASTIC}")
    assert max(errors) < 0.02


def zener(strain_times, stress_times, frequency):
    """The references' modulus over its unrelaxed value."""
    te, ts, s = np.array(strain_times), np.array(stress_times), 2j * np.pi * frequency
    return np.sum((1 + s * te) / (1 + s * ts)) / np.sum(te / ts)


def phase_speed(modulus, rho):
    return 1 / np.sqrt(rho / modulus).real


def test_viscoelastic_full_space():
    # The reference states relaxation times. Its speeds at the peak frequency follow from them.
    ts = 8.841941282883074e-2 * np.array([1, 0.1, 0.01])
    rho, mu = SOLID["rho"], SOLID["rho"] * SOLID["vs"] ** 2
    kappa = rho * SOLID["vp"] ** 2 - mu
    qp = (kappa + mu) / (kappa / 22.3 + mu / 20)
    kappa *= zener([0.109527114743452, 1.070028707488438e-2, 1.132519034287800e-3], ts, 18)
    mu *= zener([0.112028084581976, 1.093882462934487e-2, 1.167173427475064e-3], ts, 18)
    vp, vs = phase_speed(kappa + mu, rho), phase_speed(mu, rho)
    errors = solid_full_space(
        fw.equations.viscoelastic(band=(1.8, 180), reference=18),
        {"vp": vp, "vs": vs, "rho": rho, "Qp": qp, "Qs": 20},
        "ref_viscoelastic_fullspace/U{}_time_analytical_solution_viscoelastic.dat",
    )
    assert max(errors) < 0.02


def test_viscoacoustic_full_space():
    dt, nt, delay, rho = 5e-5, 10000, 0.03, 2000.0
    ts = 3.1830988618379068e-2 * np.array([1, 0.1, 0.01])
    te = [3.3490038309560245e-2, 3.3205062588009785e-3, 3.3551297958320871e-4]
    vp = phase_speed(rho * 2000.0**2 * zener(te, ts, 50), rho)
    model = fw.Model({"vp": vp, "rho": rho, "Q": 100}, 2.5, origin=(-20, -50), shape=(340, 40))
    source = fw.Source("p", (0, 0), 4 * math.pi / rho * ricker_integral(50, dt, nt, delay))
    system = fw.equations.viscoacoustic(band=(5, 500))
    traces = record(system, model, source, fw.Receivers("p", [(800, 0)]), dt, nt, order=8)
    name = "ref_viscoacoustic_fullspace/pressure_time_analytical_solution_viscoacoustic_800.dat"
    assert misfit(traces["p"][0], published(name, dt * np.arange(nt) - delay)) < 0.02


def test_buried_force_under_a_free_surface():
    dt, nt = 5e-4, 700
    model = fw.Model({"vp": 1500, "vs": 1000, "rho": 2200}, 2.0, origin=(-40.7, 0), shape=(80, 60))
    source = fw.Source("vz", (0, 60), 2 * fw.ricker(14.5, dt, nt, delay=0.08))
    receivers = fw.Receivers(["vx", "vz"], [(60, 20), (62, 22)])
    traces = record(
        fw.equations.elastic(), model, source, receivers, dt, nt, boundaries={"top": "free"}
    )
    for axis, sign in (("x", 1), ("z", -1)):
        expected = np.loadtxt(data_file(f"ref_lamb_deepwave/U{axis}_file_ascii")).reshape(2, -1)
        assert misfit(sign * traces[f"v{axis}"], expected[:, :nt]) < 0.02


def surface_wave_errors(model, source_at, receiver_at, slope, dt, **options):
    """The errors along the surface and along its normal, 990 m from a force on it."""
    nt, delay = round(0.85 / dt), 0.08
    along, inward = np.array([[np.cos(slope), -np.sin(slope)], [np.sin(slope), np.cos(slope)]])
    wavelet = ricker_integral(14.5, dt, nt, delay)
    sources = [fw.Source(f"v{a}", source_at, w * wavelet) for a, w in zip("xz", inward)]
    receivers = fw.Receivers(["vx", "vz"], [receiver_at])
    traces = record(fw.equations.elastic(), model, sources, receivers, dt, nt, **options)
    motion, times = np.vstack([traces["vx"], traces["vz"]]), dt * np.arange(nt) - delay
    return [
        misfit(direction @ motion, published(f"ref_lamb_tilted/U{axis}_file_ascii_rec1", times))
        for axis, direction in (("x", along), ("z", -inward))
    ]


LAMB = {"vp": 3200, "vs": 1847.5, "rho": 2200}
IMAGE = fw.Staggered(surface="image")
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("h", "options", "limit"),
    [
        (6.0, {"boundaries": {"top": "free"}}, 0.03),
        (2.0, {"boundaries": {"top": "free"}, "space": IMAGE}, 0.03),
        pytest.param(
            4.0,
            {"boundaries": {"top": "free", "all": fw.CPML()}, "space": fw.SBP(6)},
            0.02,
            marks=SLOW,
        ),
    ],
    ids=["fitted", "image", "sbp"],
)
def test_source_and_receiver_on_a_flat_free_surface(h, options, limit):
    model = fw.Model(LAMB, h, origin=(-101.3, 0), shape=(int(1200 / h), int(300 / h)))
    errors = surface_wave_errors(model, (0, 0), (990, 0), 0.0, 4e-4, **options)
    assert max(errors) < limit


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"space": IMAGE}, 0.08),
        pytest.param(
            {"space": fw.DG(3, size=22.0), "boundaries": fw.Sponge(400.0)}, 0.03, marks=SLOW
        ),
    ],
    ids=["image", "dg"],
)
def test_source_and_receiver_on_a_slope(options, limit):
    h = 2.0
    slope, shape = np.radians(10), (int(1400 / h), int(500 / h))
    x = -200 + h * np.arange(shape[0])
    model = fw.Model(LAMB, h, origin=(-200, -215), shape=shape, elevation=x * np.tan(slope))
    ends = model.drape([0, 990 * np.cos(slope)])
    errors = surface_wave_errors(model, *ends, slope, 4e-4, **options)
    assert max(errors) < limit


@pytest.mark.parametrize("degrees", [5, 20, 30, -30])
def test_the_fitted_surface_on_any_slope(degrees):
    model, (along, _) = half_space(6.0, degrees, 990)
    assert max(surface_wave_errors(model, (0, 0), 990 * along, np.radians(degrees), 4e-4)) < 0.05


@pytest.mark.parametrize(
    ("h", "options", "limit"),
    [
        (4.0, {}, 0.05),
        pytest.param(10.0, {"space": fw.SBP(6), "boundaries": fw.CPML()}, 0.03, marks=SLOW),
        pytest.param(
            10.0,
            {"space": fw.DG(3, points=7), "boundaries": fw.Sponge(450.0)},
            0.03,
            marks=[
                SLOW,
                pytest.mark.long,
                pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning"),
            ],
        ),
    ],
    ids=["staggered", "sbp", "dg"],
)
def test_water_over_rock(h, options, limit):
    dt, nt = 2.1e-3, 1000
    # A sponge echoes waves that graze it, so it lies where they are too late for the record.
    top, bottom = (1500, 800) if isinstance(options.get("boundaries"), fw.Sponge) else (700, 400)
    z = -top + h / 2 + h * np.arange(int((top + bottom) / h))
    layers = {"vp": (1500, 3400), "vs": (0, 1963), "rho": (1020, 2500)}
    values = {name: np.tile(np.where(z < 0, *v), (int(2400 / h), 1)) for name, v in layers.items()}
    model = fw.Model(values, h, origin=(-100, z[0]))
    # The reference's Ricker wavelet drives the displacement potential, and so a pressure rate by
    # its first derivative. Its amplitude is arbitrary; 0.1035 s is the delay that the data fit.
    fine = 5
    wavelet = apply_response(
        fw.ricker(10, dt / fine, nt * fine, delay=0.1035), dt / fine, lambda w: 1j * w
    )
    source = fw.Source("explosion", (0, -500), wavelet)
    receivers = fw.Receivers(["vx", "vz"], [(2177.29, -533.33)])
    if isinstance(options.get("space"), fw.DG):
        # Only the waves near the floor reach the receiver, so elements grow away from it.
        factor = np.interp(z, [-1100, -650, 150, 500], [4, 1, 1, 4])
        sizes = model.replace(vp=factor * model["vp"], vs=factor * model["vs"])
        survey = fw.Survey(fw.Shot(source, receivers), dt / fine, nt * fine)
        mesh = fw.Solver(fw.equations.elastic(), **options).mesh(sizes, survey).mesh
        options = options | {"space": fw.DG(3, mesh=mesh)}
    traces = record(
        fw.equations.elastic(), model, source, receivers, dt / fine, nt * fine, **options
    )
    found = -np.vstack([traces["vx"], traces["vz"]])[:, ::fine].astype(float)
    expected = np.loadtxt(data_file("ref_fluid_solid/trace2an.dat"))[:, 1:].T
    scale = np.sum(found * expected) / np.sum(found**2)
    assert max(misfit(scale * f, e) for f, e in zip(found, expected)) < limit


def radar_trace(name):
    with h5py.File(data_file(f"ref_gprmax/{name}_ref.out")) as file:
        return file["rxs/rx1/Ez"][:].astype(float), float(file.attrs["dt"])


@pytest.mark.parametrize("name", ["electromagnetic", "maxwell"])
def test_line_current_in_free_space(name):
    expected, dt = radar_trace("2D_EzHxHy")
    t, zeta = dt * (np.arange(len(expected)) - 0.5) - 1e-9, 2 * np.pi**2 * 1e18
    current = -2 * zeta * t * np.exp(-zeta * t**2)
    change = -2 * zeta * (1 - 2 * zeta * t**2) * np.exp(-zeta * t**2)
    model = fw.Model({"epsilon": epsilon_0, "mu": mu_0, "sigma": 0}, 2e-3, shape=(51, 51))
    source = fw.Source("Ey", (0.05, 0.05), -current if name == "maxwell" else -change)
    system, receivers = getattr(fw.equations, name)(), fw.Receivers("Ey", [(0.07, 0.07)])
    traces = record(system, model, source, receivers, dt, len(expected))
    assert misfit(traces["Ey"][0], expected) < 0.02


def test_radar_over_a_buried_cylinder():
    expected, dt = radar_trace("cylinder_Ascan_2D")
    nt, h = len(expected), 1e-3
    x, y = np.meshgrid(h * np.arange(241), h * np.arange(211), indexing="ij")
    soil = np.interp(y, [0.17 - h, 0.17 + h], [6.0, 1.0])
    metal = np.hypot(x - 0.12, y - 0.08) <= 0.01 + h / 2
    model = fw.Model({"epsilon": epsilon_0 * soil, "mu": mu_0, "sigma": 1e6 * metal}, h)
    current = fw.ricker(1.5e9, dt, nt, delay=math.sqrt(2) / 1.5e9 + dt / 2)
    source, receivers = fw.Source("Ey", (0.10, 0.17), -current), fw.Receivers("Ey", [(0.14, 0.17)])
    traces = record(fw.equations.maxwell(), model, source, receivers, dt, nt)
    assert misfit(traces["Ey"][0], expected) < 0.05
