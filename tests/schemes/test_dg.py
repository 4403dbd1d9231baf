"""Discontinuous Galerkin elements."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
import systems
from cases import FREE, check_adjoint_and_gradient, make_case, silence, worst
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import line, square
from scipy.sparse.linalg import expm_multiply
from scipy.special import hankel2
from support import apply_response, misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi import t, x
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.errors import OptionError
from symfwi.examples import elements
from symfwi.modeling.discretise import checked_medium, discretise
from symfwi.schemes.dg.reference import reference_element

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
SLOW = pytest.mark.slow
LONG = pytest.mark.long
LINE = eq.acoustic_first_order(1)
SOUND = eq.acoustic_first_order()
SOLID = eq.elastic()
MIXED = fw.Solver(SOLID, space=fw.DG(), dtype="float64")


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_order_against_the_travelling_wave(degree):
    dt = 2e-4
    nt = 2200
    errors = []
    places = np.random.default_rng(0).uniform(350, 600, 200)
    source = fw.Source("p", 200.0, fw.ricker(8, dt, nt, delay=0.16))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", places)), dt, nt)
    exact = [1e6 * fw.ricker(8, dt, nt, delay=0.16 + (at - 200) / 2000) for at in places]
    solver = fw.Solver(LINE, space=fw.DG(degree), dtype="float64")
    for count in np.array([84, 168]) // degree:
        model = fw.MeshModel({"vp": 2000, "rho": 1000}, line(np.linspace(0, 700, count + 1)))
        errors.append(misfit(solver.simulate(model, survey)[0]["p"], np.array(exact)))
    # The error that builds up along the way falls faster still.
    assert np.log2(errors[0] / errors[1]) > degree + 0.8


def element_order(solver, model):
    """The mesh's number for each cell of the solver's grid."""
    return discretise(solver, checked_medium(solver, model), None).grid.order


def cavity_error(system, space, walls, values, mode, cells):
    """The L2 error of a standing wave after a while. `mode` gives its fields at (t, x, z)."""
    mesh = square(cells)
    model = fw.MeshModel(values, mesh)
    solver = fw.Solver(system, space=space, boundaries=walls)
    found = solver.semidiscrete(model)
    order = element_order(solver, model)
    shares = reference_element(2, space.degree, "nodal").nodes
    nodes = np.einsum("nv,eva->ane", shares, mesh.vertices[mesh.elements[order]])
    start, end = np.zeros((2, found.matrix.shape[0]))
    for vector, time in ((start, 0.0), (end, 0.4)):
        for name, field in mode(time, *nodes).items():
            vector[found.states[name]] = field.ravel()
    gap = expm_multiply(0.4 * found.matrix, start) - end
    return np.sqrt(gap @ found.norm @ gap)


def sound_mode(time, x, z):
    w = np.pi * 2**0.5
    sx, sz = np.sin([np.pi * x, np.pi * z])
    cx, cz = np.cos([np.pi * x, np.pi * z])
    swing = -np.sin(w * time) / 2**0.5
    return {"p": sx * sz * np.cos(w * time), "vx": swing * cx * sz, "vz": swing * sx * cz}


def maxwell_mode(time, x, z):
    fields = sound_mode(time, x, z)
    return {"Ey": fields["p"], "Hx": -fields["vz"], "Hz": fields["vx"]}


def shear_mode(time, x, z):
    """Lamé's mode of a square with free faces, for vs = rho = 1."""
    w = np.pi * 2**0.5
    sx, sz = np.sin([np.pi * x, np.pi * z])
    cx, cz = np.cos([np.pi * x, np.pi * z])
    stress = -(2**0.5) * np.sin(w * time) * sx * sz
    return {
        "vx": cx * sz * np.cos(w * time),
        "vz": -sx * cz * np.cos(w * time),
        "txx": stress,
        "tzz": -stress,
    }


@pytest.mark.parametrize(
    ("system", "space", "walls", "values", "mode"),
    [
        *((SOUND, fw.DG(n), "free", {"vp": 1, "rho": 1}, sound_mode) for n in (1, 2, 3, 4)),
        (SOUND, fw.DG(2, flux="penalty"), "free", {"vp": 1, "rho": 1}, sound_mode),
        (eq.maxwell(), fw.DG(2), "conductor", {"epsilon": 1, "mu": 1, "sigma": 0}, maxwell_mode),
        (SOLID, fw.DG(2), "free", {"vp": 1.8, "vs": 1, "rho": 1}, shear_mode),
        (
            eq.elastic_tti(),
            fw.DG(1),
            "free",
            {"vp": 1.8, "vs": 1, "rho": 1, "epsilon": 0, "delta": 0, "theta": 1},
            shear_mode,
        ),
    ],
    ids=["1", "2", "3", "4", "penalty", "maxwell", "elastic", "tti"],
)
def test_order_on_triangles(system, space, walls, values, mode):
    coarse, fine = (cavity_error(system, space, walls, values, mode, cells) for cells in (5, 10))
    assert np.log2(coarse / fine) == pytest.approx(space.degree + 1, abs=0.4)


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.integers(0, 999),
    st.sampled_from(["free", "rigid", "absorbing"]),
    st.sampled_from(list(INTEGRATORS)),
)
def test_the_step_is_stable_on_any_mesh_medium_and_degrees(seed, wall, time):
    random = np.random.default_rng(seed)
    mesh = square(2, 100.0, 0.35, seed)
    vp = random.uniform(1500, 4000, 8)
    rho = 10 ** random.uniform(2, 4, 8)
    model = fw.MeshModel({"vp": vp, "vs": vp * random.choice([0, 0.4, 0.7], 8), "rho": rho}, mesh)
    solver = MIXED.replace(
        space=fw.DG(random.permutation([1, 2, 3] * 2 + [2, 3])), boundaries=wall, time=time
    )
    values = np.linalg.eigvals(solver.semidiscrete(model).matrix.toarray())
    assert values.real.max() < 1e-6 * np.abs(values).max()
    dt = discretise(solver, checked_medium(solver, model), None).dt
    assert INTEGRATORS[time].amplification(dt * values).max() < 2**dt + 1e-6


@pytest.mark.parametrize("wall", ["free", "absorbing"])
@pytest.mark.parametrize("basis", ["nodal", "bernstein"])
def test_in_the_mass_inner_product_the_adjoint_is_the_scheme_run_backwards(wall, basis):
    random = np.random.default_rng(0)
    modulus, rho = random.uniform(1, 3, (2, 18))
    model = fw.MeshModel({"K": modulus, "rho": rho}, square(3))
    solver = fw.Solver(systems.pressure_velocity(), space=fw.DG(2, basis), boundaries=wall)
    found = solver.semidiscrete(model)
    order = element_order(solver, model)
    energy, flip = np.ones((2, found.matrix.shape[0]))
    for name, rows in found.states.items():
        energy[rows] = np.tile(1 / modulus[order] if name == "p" else rho[order], 6)
        flip[rows] = 1 if name == "p" else -1
    u, v = random.normal(size=(2, len(energy)))
    forward = (found.matrix @ u) @ found.norm @ (energy * v)
    assert forward == pytest.approx(
        u @ found.norm @ (energy * flip * (found.matrix @ (flip * v))), rel=1e-12
    )
    assert (found.matrix @ u) @ found.norm @ (energy * u) < 0


def advection():
    u = sp.Function("u")(t, x)
    c = sp.Function("vp")(x)
    return fw.System(u.diff(t) + c * u.diff(x))


@pytest.mark.parametrize(
    ("build", "walls", "space", "options"),
    [
        (systems.sound_in_wind, {}, fw.DG(2, size=30), {"time": "ab3"}),
        (
            systems.bedded_string,
            {"left": "free", "right": fw.Sponge(90)},
            fw.DG(3, "bernstein", size=40),
            {},
        ),
        pytest.param(
            eq.elastic, FREE, fw.DG(1, size=40), {"water": True, "time": "rk2"}, marks=SLOW
        ),
        pytest.param(
            eq.maxwell, {}, fw.DG(1, size=0.45, flux="penalty"), {"time": "ab3"}, marks=SLOW
        ),
        pytest.param(eq.sh, {"left": "rigid"}, fw.DG(2, size=50), {"hills": True}, marks=SLOW),
    ],
    ids=["wind", "string", "water over rock", "maxwell", "hills"],
)
def test_adjoint_and_gradient(build, walls, space, options):
    check_adjoint_and_gradient(*make_case(build, walls, space=space, layers=False, **options))


def test_the_penalty_flux_carries_waves_with_the_wind_and_lets_them_out():
    dt, nt = 1e-3, 900
    source = fw.Source("p", 310.0, fw.ricker(10, dt, nt, delay=0.15))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [10.0, 790.0])), dt, nt)
    model = fw.Model({"vp": 2000, "rho": 1000, "wind": 500}, 10.0, shape=(81,))
    solver = fw.Solver(systems.sound_in_wind(), space=fw.DG(2, size=8), time="ab3", dtype="float64")
    exact = [
        2e9 / c * fw.ricker(10, dt, nt, delay=0.15 + way / c)
        for way, c in ((300, 1500), (480, 2500))
    ]
    assert misfit(solver.simulate(model, survey)[0]["p"], np.array(exact)) < 2e-3
    with pytest.raises(OptionError, match="flux='penalty'"):
        solver.replace(space=fw.DG(flux="upwind"))

    survey = fw.Survey(
        fw.Shot(fw.Source("u", 310.0, source.wavelet), fw.Receivers("u", [790.0])), dt, nt
    )
    found = fw.Solver(advection(), space=fw.DG(2, size=8)).simulate(model, survey)[0]["u"][0]
    assert misfit(found, fw.ricker(10, dt, nt, delay=0.39) / 2000) < 2e-3


def line_source(degrees, sponge):
    """A solver for each basis, with one degree on the left and one on the right, and a shot."""
    source = fw.Source("p", (53, 98), fw.ricker(10, 2e-3, 400, delay=0.13))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [(353, 98)])), 2e-3, 400)
    model = fw.Model({"vp": np.full((41, 21), 2000.0), "rho": 1000}, 10.0)
    solver = fw.Solver(SOUND, space=fw.DG(size=20), boundaries=fw.Sponge(sponge), dtype="float64")
    mesh = solver.mesh(model, survey).mesh
    each = np.where(mesh.centres[:, 0] < 200, *degrees)
    solvers = [solver.replace(space=fw.DG(each, b, mesh=mesh)) for b in ("nodal", "bernstein")]
    return solvers, model, survey


@SLOW
def test_mixed_degrees_and_a_sponge_give_the_line_source():
    (solver, _), model, survey = line_source((3, 2), 400)
    wavelet = survey[0].sources[0].wavelet
    exact = apply_response(wavelet, survey.dt, lambda w: 1000 * w / 4 * hankel2(0, w * 300 / 2000))
    assert misfit(solver.simulate(model, survey)[0]["p"][0], exact) < 0.02


@SLOW
@pytest.mark.parametrize("degrees", [(2, 1), pytest.param((3, 2), marks=LONG)])
def test_both_bases_agree_to_round_off(degrees):
    solvers, model, survey = line_source(degrees, 40)
    assert worst(*(s.simulate(model, survey)[0] for s in solvers)) < 1e-12
    gradients = [s.gradient(model, survey, silence(survey), parameters="vp")[1] for s in solvers]
    assert worst(*gradients) < 1e-11
    assert fw.dot_test(solvers[0], model, survey) < 1e-12


@pytest.mark.parametrize(
    ("basis", "time", "adjoint"),
    [
        ("nodal", "rk4", "discrete"),
        pytest.param("nodal", "rk4", "continuous", marks=[SLOW, LONG]),
        pytest.param("nodal", "ab3", "discrete", marks=[SLOW, LONG]),
        pytest.param("nodal", "ab3", "continuous", marks=SLOW),
        pytest.param("bernstein", "rk4", "discrete", marks=[SLOW, LONG]),
        pytest.param("bernstein", "rk4", "continuous", marks=SLOW),
        pytest.param("bernstein", "ab3", "discrete", marks=SLOW),
        pytest.param("bernstein", "ab3", "continuous", marks=[SLOW, LONG]),
    ],
)
def test_the_1d_study_of_the_slides_recovers_its_model(basis, time, adjoint):
    study = elements.line_study(basis, time, adjoint)
    result = study.invert(study.solver.simulate(study.true, study.survey), progress=False)
    assert study.errors(result.model)["vp"] < 0.05 * study.errors(study.start)["vp"]


def test_at_degree_one_both_bases_are_the_same_functions():
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 5)
    for basis in ("nodal", "bernstein"):
        assert misfit(reference_element(2, 1, basis).values(shares), shares) < 1e-14


def test_an_inversion_on_elements_does_not_see_their_sizes(tmp_path):
    dt, nt = 4e-3, 220
    receivers = fw.Receivers("p", [20.0, 980.0])
    survey = fw.Survey(
        [fw.Shot(fw.Source("p", at, fw.ricker(8, dt, nt)), receivers) for at in (40.0, 960.0)],
        dt,
        nt,
    )
    solver = fw.Solver(LINE, space=fw.DG(2), dtype="float64", max_speed=2400)
    densities = []
    updates = []
    for split in (1, 3):
        # Every second element is cut into `split` parts.
        cuts = [np.linspace(k, k + 1, 1 + (split if k % 2 else 1))[:-1] for k in range(50)]
        mesh = line(20 * np.r_[np.concatenate(cuts), 50])
        parent = (mesh.centres[:, 0] // 20).astype(int)
        means = partial(np.bincount, minlength=50)
        start = fw.MeshModel({"vp": np.full(len(mesh), 2000.0), "rho": 1000}, mesh)
        observed = solver.simulate(
            start.replace(vp=2000 + 80 * np.exp(-(((parent - 25) / 4) ** 2))), survey
        )
        gradient = start.density(solver.gradient(start, survey, observed)[1])
        options = {
            "parameters": "vp",
            "mask": abs(parent - 25) < 18,
            "progress": False,
            "iterations": 3,
            "priors": fw.priors.Tikhonov(),
            "smoothing": 10.0,
        }
        result = fw.invert(solver, start, survey, observed, output=tmp_path / f"{split}", **options)
        for kept, values in ((densities, gradient["vp"]), (updates, result.model["vp"] - 2000)):
            kept.append((means(parent, values) / means(parent))[5:45])
    assert misfit(*densities) < 0.01
    assert misfit(*updates) < 0.1
    assert result.history[-1].misfit < 0.2 * result.history[0].misfit
    assert fw.load_result(tmp_path / "3").model == result.model


@pytest.mark.parametrize(
    "prior", [*(fw.priors.Tikhonov(order=k) for k in range(3)), fw.priors.TotalVariation()]
)
def test_priors_on_elements_have_exact_gradients(prior):
    random = np.random.default_rng(0)
    mesh = square(4)
    start = fw.MeshModel({"vp": np.full(len(mesh), 2000.0)}, mesh)
    values = 2000 + 100 * random.normal(size=len(mesh))
    change = 1e-3 * random.normal(size=len(mesh))
    ahead, behind = (prior(start.replace(vp=values + s * change), start)[0] for s in (1, -1))
    assert prior(start.replace(vp=values), start)[1]["vp"] @ change == pytest.approx(
        (ahead - behind) / 2, rel=1e-6
    )
