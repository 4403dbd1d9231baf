"""Summation by parts, and its penalties."""

from functools import partial

import numpy as np
import pytest
import systems
from cases import BAND, check_adjoint_and_gradient, inner_product, make_case, silence
from hypothesis import given
from hypothesis import strategies as st
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import OptionError
from symfwi.examples import source_estimation
from symfwi.modeling.discretise import checked_medium, discretise
from symfwi.schemes.sbp.closures import derivative_pair, fewest_cells

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
PAPER = source_estimation.system()
ORDERS = st.sampled_from([2, 4, 6])


def grids(cells):
    return np.arange(cells + 1.0), np.r_[0, np.arange(cells) + 0.5, cells]


def ends(cells):
    matrix = np.zeros((cells + 1, cells + 2))
    matrix[0, 0] = -1
    matrix[-1, -1] = 1
    return matrix


@given(ORDERS, st.integers(0, 40))
def test_the_operators_sum_by_parts_and_differentiate_polynomials(order, more):
    cells = fewest_cells(order) + more
    line = derivative_pair(order, cells)
    plus, minus = line.to_nodes.toarray(), line.from_nodes.toarray()
    identity = line.node_norm[:, None] * plus + (line.half_norm[:, None] * minus).T
    assert np.abs(identity - ends(cells)).max() < 1e-14
    assert min(line.node_norm.min(), line.half_norm.min()) > 0.1
    x, y = (points / cells for points in grids(cells))
    for k in range(1, order + 1):
        rows = slice(None) if 2 * k <= order else slice(order, -order)
        for matrix, source, target in ((plus, y, x), (minus, x, y)):
            gap = cells * matrix @ source**k - k * target ** (k - 1)
            assert np.abs(gap[rows]).max(initial=0) < 1e-10


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_free_surface_and_its_adjoint_are_the_papers(order):
    cells = 20
    h = 7.0
    random = np.random.default_rng(0)
    rho, modulus = random.uniform(1, 3, (2, cells + 1)) * [[1e3], [2e9]]
    solver = fw.Solver(PAPER, space=fw.SBP(order), boundaries="free")
    found = solver.semidiscrete(fw.Model({"rho": rho, "K": modulus}, h))
    line = derivative_pair(order, cells)
    assert (len(found.states["v"]), len(found.states["p"])) == (cells + 1, cells + 2)
    plus, minus = line.to_nodes.toarray() / h, line.from_nodes.toarray() / h
    norms = h * line.node_norm, h * line.half_norm
    compliance = np.r_[1 / modulus[0], (1 / modulus[1:] + 1 / modulus[:-1]) / 2, 1 / modulus[-1]]
    penalty = np.zeros(cells + 2)
    penalty[[0, -1]] = (np.sqrt(modulus / rho) / modulus)[[0, -1]] / norms[1][[0, -1]]
    coupling = plus - ends(cells) / norms[0][:, None]
    zero = np.zeros((cells + 1, cells + 1))

    # Their equation (65), and the operator after it.
    forward = np.r_[rho, compliance][:, None] * found.matrix.toarray()
    expected = np.block([[zero, -coupling], [-minus, -np.diag(penalty)]])
    np.testing.assert_allclose(forward, expected, atol=1e-14 / h, rtol=1e-11)
    weights = found.norm.diagonal()
    np.testing.assert_allclose(weights, np.concatenate(norms))
    expected = np.block([[zero, coupling], [minus, -np.diag(penalty)]])
    np.testing.assert_allclose(
        forward.T * weights / weights[:, None], expected, atol=1e-13 / h, rtol=1e-11
    )


@pytest.mark.parametrize("wall", ["free", "rigid", "absorbing"])
def test_in_the_h_inner_product_the_adjoint_is_the_scheme_run_backwards(wall):
    random = np.random.default_rng(1)
    model = fw.Model(
        {"rho": 1000 * random.uniform(1, 2, 40), "K": 4e9 * random.uniform(1, 2, 40)}, 10.0
    )
    solver = fw.Solver(PAPER, space=fw.SBP(4), boundaries=wall, dtype="float64", time="ab3")
    source = fw.Source("p", 3.0, random.normal(size=300))
    survey = fw.Survey(fw.Shot(source, fw.Receivers(["p", "v"], [0.0, 387.0])), 1e-3, 300)
    assert fw.dot_test(solver, model, survey) < 1e-12
    # The continuous adjoint knows no transposed operator, only sources over H and the same scheme.
    (data,) = solver.simulate(model, survey)
    probe = [{name: -traces / np.sum(traces**2) for name, traces in data.items()}]

    dual = solver.replace(adjoint="continuous", storage="full")
    value, gradient = dual.gradient(model, survey, probe, misfit=inner_product, wavelets=True)
    assert source.wavelet @ gradient.wavelets[0][0] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(("order", "expected"), [(2, 2), (4, 3), (6, 4)])
def test_order_with_a_source_and_a_receiver_next_to_walls(order, expected):
    dt = 5e-4
    nt = 1200
    c = 2000.0
    walls = {"left": "free", "right": "rigid"}
    solver = fw.Solver(PAPER, space=fw.SBP(order), boundaries=walls, dtype="float64")
    errors = []
    for cells in (100, 200):
        start, end = 0.3 * 600 / cells, 600 - 0.6 * 600 / cells
        source = fw.Source("v", start, fw.ricker(8, dt, nt, delay=0.16))
        survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [end])), dt, nt)
        model = fw.Model({"rho": 1000, "K": 1000 * c**2}, 600 / cells, shape=(cells + 1,))
        # The force and its image, heard directly and from the rigid wall.
        ways = [end - start, end + start, 1200 - end - start, 1200 - end + start]
        exact = sum(0.5 * fw.ricker(8, dt, nt, delay=0.16 + way / c) for way in ways)
        errors.append(misfit(solver.simulate(model, survey)[0]["p"][0], exact))
    assert np.log2(errors[0] / errors[1]) > expected - 0.2


def sea(random, shape=(13, 18)):
    values = {
        n: v * random.uniform(0.7, 1.3, shape)
        for n, v in {"vp": 3000, "vs": 1200, "rho": 2000}.items()
    }
    for name, value in {"vp": 1500, "vs": 0, "rho": 1000}.items():
        values[name][:, :9] = value
    return fw.Model(values, 10.0)


@pytest.mark.parametrize("wall", ["free", "rigid", "absorbing", fw.Wall(["vx", "txz"])])
def test_no_mode_grows_and_the_step_is_stable(wall):
    model = sea(np.random.default_rng(0), (9, 18))
    walls = {"all": "free", "left": wall} if isinstance(wall, fw.Wall) else wall
    solver = fw.Solver(eq.elastic(), space=fw.SBP(4), boundaries=walls)
    values = np.linalg.eigvals(solver.semidiscrete(model).matrix.toarray())
    assert values.real.max() < 1e-7 * np.abs(values).max()
    z = discretise(solver, checked_medium(solver, model), None).dt * values
    assert 0.99 < np.abs(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24).max() < 1 + 1e-6
    assert np.abs(z).max() > 0.8


@pytest.mark.slow
def test_on_the_sea_floor():
    random = np.random.default_rng(0)
    floor = 85.0
    model = sea(random)
    wavelet = fw.ricker(40, 1e-3, 400)
    solver = fw.Solver(
        eq.elastic(),
        space=fw.SBP(4),
        boundaries={"top": "free", "left": "rigid"},
        dtype="float64",
        storage="full",
        max_speed=5000,
    )
    here, there = (33.0, floor), (96.0, floor)

    def trace(source, at, receiver, to):
        shot = fw.Shot(fw.Source(source, at, wavelet), fw.Receivers(receiver, [to]))
        return solver.simulate(model, fw.Survey(shot, 1e-3, 400))[0][receiver][0]

    assert misfit(trace("vz", here, "vx", there), trace("vx", there, "vz", here)) < 1e-10
    shot = fw.Shot(fw.Source("explosion", here, wavelet), fw.Receivers("vz", [there]))
    energy = solver.energy(model, fw.Survey(shot, 1e-3, 400), np.arange(0.08, 0.39, 1e-3))
    assert (np.diff(energy) < 0).all()

    sources = [fw.Source(f, here, random.normal(size=40)) for f in ("vx", "vz", "tzz")]
    places = [there, here, (60, 0), (120, 170), (50, 130)]
    survey = fw.Survey(fw.Shot(sources, fw.Receivers(["vz", "vx", "tzz"], places)), 1e-3, 40)
    check_adjoint_and_gradient(solver, model, survey)
    gradient = solver.gradient(model, survey, silence(survey))[1]["vp"]
    assert gradient[:, 8].all()
    assert gradient[:, 9].all()


@pytest.mark.parametrize(
    ("build", "walls", "order", "options"),
    [
        (source_estimation.system, {"left": "free"}, 6, {"layers": False}),
        (partial(eq.viscoacoustic, 1, **BAND), {"left": "rigid"}, 2, {"time": "rk2"}),
        pytest.param(
            eq.acoustic_density, {"top": "free"}, 2, {"time": "ab3"}, marks=pytest.mark.slow
        ),
    ],
)
def test_adjoint_and_gradient(build, walls, order, options):
    space = fw.SBP(order, interfaces=[110.0])
    check_adjoint_and_gradient(*make_case(build, walls, space=space, **options))


def test_an_interface_reflects_as_its_impedances_say():
    x = np.arange(0, 1001, 5.0)
    dt = 1e-3
    nt = 520
    model = fw.Model({"rho": np.where(x < 600, 1e3, 3e3), "K": np.where(x < 600, 4e9, 27e9)}, 5.0)
    shot = fw.Shot(
        fw.Source("p", 300.0, fw.ricker(15, dt, nt, delay=0.1)),
        fw.Receivers("p", [200.0, 600.0, 900.0]),
    )
    solver = fw.Solver(PAPER, space=fw.SBP(6, interfaces=[600]), dtype="float64")
    (found,) = solver.simulate(model, fw.Survey(shot, dt, nt))
    echo = (9 - 2) / (9 + 2)
    pulse = {
        delay: 1e6 * fw.ricker(15, dt, nt, delay=0.1 + delay) for delay in (0.05, 0.35, 0.15, 0.25)
    }
    exact = [pulse[0.05] + echo * pulse[0.35], (1 + echo) * pulse[0.15], (1 + echo) * pulse[0.25]]
    assert misfit(found["p"], np.array(exact)) < 3e-3


def test_the_papers_source_estimation():
    study = source_estimation.wavelet_study()
    observed = study.solver.simulate(study.true, study.true_survey)
    result = fw.invert(
        study.solver,
        study.start,
        study.survey,
        observed,
        parameters=[],
        wavelets="invert",
        optimizer="steepest",
        progress=False,
    )
    assert misfit(result.wavelets[0][0], study.true_survey[0].sources[0].wavelet) < 0.01


@pytest.mark.slow
def test_density_and_modulus_in_the_papers_setting():
    study = source_estimation.medium_study()
    observed = study.solver.simulate(study.true, study.survey)
    result = fw.invert(
        study.solver,
        study.start,
        study.survey,
        observed,
        weights="energy",
        iterations=40,
        progress=False,
    )
    for name in ("rho", "K"):
        assert misfit(result.model[name], study.true[name]) < 0.01


def test_what_sbp_cannot_do_is_refused():
    for system in (eq.elastic_tti(), systems.sound_in_wind()):
        with pytest.raises(OptionError, match="Staggered or DG"):
            fw.Solver(system, space=fw.SBP())
    with pytest.raises(OptionError, match="2, 4, 6"):
        fw.SBP(order=8)
    model = fw.Model({"rho": 1e3, "K": 2e9}, 10.0, shape=(30,))
    for depths, complaint in (([300.0], "not inside"), ([101.0, 105.0], "a cell apart")):
        with pytest.raises(OptionError, match=complaint):
            fw.Solver(PAPER, space=fw.SBP(interfaces=depths)).semidiscrete(model)
