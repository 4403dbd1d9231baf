"""Systems from Devito's equations, beside Devito's own runs, built-in systems and references."""

import pickle

import devito
import devito_forms as forms
import numpy as np
import pytest
from cases import check_adjoint_and_gradient
from support import misfit, published, record, ricker_integral

import symfwi as fw

# Devito warns of its own tensors, which hold plain zeros.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sympy.utilities.exceptions.SymPyDeprecationWarning"
)

# In the units of Devito's examples: m, ms, kHz and g/cm³.
VALUES = {
    **{"m": 0.25, "damp": 0.002, "lam": 4.0, "mu": 2.2, "b": 0.5},
    **{"qp": 20.0, "qs": 15.0, "f0": 0.06, "epsilon": 0.2, "delta": 0.1, "theta": 0.5},
}
SLOW = pytest.mark.slow
LONG = [SLOW, pytest.mark.long]
# The fields on the nodes that a source drives, and the marks.
CASES = {
    "acoustic": (["u"], ()),
    "elastic": (["tau_xx", "tau_yy"], ()),
    "viscoelastic": (["tau_xx", "tau_yy"], SLOW),
    "viscoacoustic": (["p"], LONG),
    "viscoacoustic_second_order": (["p"], LONG),
    "tti": (["p", "q"], LONG),
    "tti_first_order": (["p", "q"], LONG),
}
NAMES = [pytest.param(name, marks=marks) for name, (_, marks) in CASES.items()]

# The shot that both sides run. Its record ends before Devito's edges echo.
GRID = devito.Grid((101, 101), extent=(1000, 1000), dtype=np.float64)
SOURCE, RECEIVERS = (500, 500), [(650, 560), (420, 340), (380, 620)]
DT, NT = 2.0, 170


def model_for(system, pattern, spacing):
    """Each Function varies by a tenth, in a pattern of its own. A Constant is one number."""
    values = {}
    for k, (name, parameter) in enumerate(system.parameters.items()):
        values[name] = VALUES[name] * (1 + 0.1 * pattern(k) if parameter.args else 1)
    return fw.Model(values, spacing)


def ripples(k):
    i, j = np.indices(GRID.shape)
    return np.sin(i / 12 + k) * np.cos(j / 15 - 2 * k)


def ricker(times):
    phase = (np.pi * 0.008 * (times - 150)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def integral_of_ricker(times):
    return (times - 150) * np.exp(-((np.pi * 0.008 * (times - 150)) ** 2))


def run_in_devito(form, model, driven, wavelet):
    """The traces of the driven fields, with sources and receivers as in Devito's examples."""
    # These updates take their losses half a step off centre, so the steps must be short.
    fine = 40
    grid, step, dt, nt = GRID, GRID.stepping_dim.spacing, DT / fine, NT * fine
    scalars = (
        side for pair in form for item in pair for side in (item if item.is_Matrix else [item])
    )
    known = {f.name: f.function for side in scalars for f in side.find(devito.Function)}
    for name in set(known) & set(model):
        known[name].data[:] = model[name]
    order = known[driven[0]].time_order
    # A first difference is centred half a step on.
    times = dt * (np.arange(nt) + (0.5 if order == 1 else 0))
    shot = devito.SparseTimeFunction(name="shot", grid=grid, npoint=1, nt=nt, coordinates=[SOURCE])
    shot.data[:, 0] = wavelet(times) / np.prod(grid.spacing)
    equations, lines = forms.updates(form), {}
    for name in driven:
        lines[name] = devito.SparseTimeFunction(
            name=f"line_{name}", grid=grid, npoint=len(RECEIVERS), nt=nt, coordinates=RECEIVERS
        )
        equations += shot.inject(known[name].forward, shot * step**order / known.get("m", 1))
        equations += lines[name].interpolate(known[name])
    constants = {"f0": float(model["f0"])} if "f0" in model else {}
    with devito.switchconfig(log_level="ERROR"):
        devito.Operator(equations).apply(time_m=0, time_M=nt - 1, dt=dt, **constants)
    return {name: np.array(line.data).T[:, ::fine] for name, line in lines.items()}


def traces_of(form, model, driven, wavelet):
    system = fw.System.from_devito(forms.updates(form))
    sources = [fw.Source(field, SOURCE, wavelet(DT * np.arange(NT))) for field in driven]
    return record(system, model, sources, fw.Receivers(driven, RECEIVERS), DT, NT, order=8)


@pytest.mark.parametrize("name", NAMES[:5])
def test_traces_are_those_of_devito(name):
    form, driven = getattr(forms, name)(GRID), CASES[name][0]
    model = model_for(fw.System.from_devito(forms.residuals(form)), ripples, 10.0)
    expected, found = (run(form, model, driven, ricker) for run in (run_in_devito, traces_of))
    assert max(misfit(found[field], expected[field]) for field in driven) < 0.005


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_tilted_traces_are_those_of_devito():
    # A source where the medium is isotropic sends out none of the shear wave that no grid resolves.
    i, j = np.indices(GRID.shape)
    tilted = 1 - np.exp(-((((i - 50) ** 2 + (j - 50) ** 2) / 12**2) ** 2))
    values = {"m": 0.25 + 0.025 * ripples(0), "epsilon": 0.2 * tilted, "delta": 0.1 * tilted}
    model, form = fw.Model({**values, "theta": 0.5}, 10.0), forms.tti(GRID)
    expected = run_in_devito(form, model, "pq", ricker)
    # With one tilt everywhere, the form of first order is the time integral of the other.
    for found in (
        traces_of(form, model, ["p", "q"], ricker),
        traces_of(forms.tti_first_order(GRID), model, ["p", "q"], integral_of_ricker),
    ):
        assert max(misfit(found[field], expected[field]) for field in "pq") < 0.005


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_has_an_exact_gradient(name):
    system = fw.System.from_devito(forms.updates(getattr(forms, name)(devito.Grid((4, 4)))))
    random = np.random.default_rng(0)
    model = model_for(system, lambda _: random.uniform(-1, 1, (22, 19)), (10.0, 11.0))
    places = [(103, 97), (151, 122), (123, 171), (84, 0), (210, 198)]
    sources = [fw.Source(field, places[0], random.normal(size=60)) for field in system.fields]
    survey = fw.Survey(fw.Shot(sources, fw.Receivers(list(system.fields), places)), 1.5, 60)
    solver = fw.Solver(
        pickle.loads(pickle.dumps(system)),
        boundaries={"all": fw.CPML(width=5), "top": "free"},
        dtype="float64",
        storage="full",
        max_speed=3.2,
    )
    check_adjoint_and_gradient(solver, model, survey)


@pytest.mark.parametrize(
    ("name", "ndim"),
    [
        ("acoustic", 1),
        ("elastic", 2),
        pytest.param("acoustic", 3, marks=SLOW),
        pytest.param("elastic", 3, marks=LONG),
    ],
)
def test_traces_are_those_of_the_built_in_system(name, ndim):
    form = getattr(forms, name)(devito.Grid((4,) * ndim))
    subs = {"damp": 0} if name == "acoustic" else {}
    system = fw.System.from_devito(forms.residuals(form), subs=subs)
    shape = (24, 20, 22)[:ndim]
    rough = 1 + 0.1 * np.random.default_rng(0).uniform(-1, 1, (3, *shape))
    vp, vs, rho = 3000 * rough[0], 1700 * rough[1], 2000 * rough[2]
    mu = rho * vs**2
    values = {"m": vp**-2, "lam": rho * vp**2 - 2 * mu, "mu": mu, "b": 1 / rho}
    model = fw.Model({"vp": vp, "vs": vs, "rho": rho, **values}, 10.0)
    # The last of Devito's axes is the vertical, whatever its name.
    down = "xyz"[ndim - 1]
    names = {"u": "p"} if name == "acoustic" else {f"tau_x{down}": "txz", f"v_{down}": "vz"}

    def traces(system, fields):
        source = fw.Source(fields[0], (83, 71, 64)[:ndim], fw.ricker(12, 0.002, 120))
        receivers = fw.Receivers(fields, [(171, 122, 30)[:ndim]])
        options = {"boundaries": {"top": "free"}, "dtype": "float64"}
        return record(system, model, source, receivers, 0.002, 120, **options)

    found = traces(system, list(names))
    expected = traces(getattr(fw.equations, name)(ndim), list(names.values()))
    errors = [misfit(found[ours], expected[theirs]) for ours, theirs in names.items()]
    assert max(errors) < 1e-10


@SLOW
def test_zener_solids_give_the_published_viscoelastic_traces():
    grid = devito.Grid((4, 4))
    v, tau = forms.vector(grid), forms.tensor(grid, "tau")
    kappa, mu, b = forms.parameters(grid, "kappa mu b")
    # The reference's relaxation times of stress, and of strain in compression and in shear.
    stress = 8.841941282883074e-2 * np.array([1, 0.1, 0.01])
    bulk = np.array([0.109527114743452, 1.070028707488438e-2, 1.132519034287800e-3]) / stress
    shear = np.array([0.112028084581976, 1.093882462934487e-2, 1.167173427475064e-3]) / stress
    form, rate = [(v.dt - b * devito.div(tau), v)], forms.hooke(kappa - mu, mu, v.forward)
    for k, time in enumerate(stress):
        r = forms.tensor(grid, f"r{k}")
        lost_kappa, lost_mu = kappa * (bulk[k] - 1) / sum(bulk), mu * (shear[k] - 1) / sum(shear)
        form.append((r.dt + (r + forms.hooke(lost_kappa - lost_mu, lost_mu, v.forward)) / time, r))
        rate += r.forward
    system = fw.System.from_devito(forms.updates([*form, (tau.dt - rate, tau)]))

    vp, vs, rho, dt, nt, delay = 3297.849, 2222.536, 2000.0, 4e-4, 1500, 0.08
    values = {"kappa": rho * (vp**2 - vs**2), "mu": rho * vs**2, "b": 1 / rho}
    model = fw.Model(values, 5.0, origin=(-52.0, -48.5), shape=(122, 122))
    # The equation of v has no density on its left, so its source is a force over the density.
    source = fw.Source("v_y", (0, 0), ricker_integral(18, dt, nt, delay) / rho)
    traces = record(system, model, source, fw.Receivers(["v_x", "v_y"], [(500, 500)]), dt, nt)
    for field, axis in {"v_x": "x", "v_y": "z"}.items():
        file = f"ref_viscoelastic_fullspace/U{axis}_time_analytical_solution_viscoelastic.dat"
        assert misfit(traces[field][0], published(file, dt * np.arange(nt) - delay)) < 0.003
