"""The full Hessian's product, against differences of the gradient and of the misfit."""

import numpy as np
import pytest
from cases import CASES, make_case, smoothed, worst
from hypothesis import given
from hypothesis import strategies as st
from problems import line

import symfwi as fw
from symfwi import equations as eq
from symfwi.optimizers import GaussNewton, Newton

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")

SCHEMES = {
    "SBP": (lambda: eq.acoustic_first_order(1), {}, {"space": fw.SBP(), "layers": False}),
    "DG": (lambda: eq.acoustic_first_order(1), {}, {"space": fw.DG(size=30), "layers": False}),
}
QUICK = ["acoustic", "acoustic_first_order", "1D viscoelastic", "own: string, 1D", *SCHEMES]
SLOW = ["elastic, water under a free top", "elastic, tied", "acoustic, topography"]
LONG = ["elastic, topography", "elastic_tti", "maxwell TE", "3D elastic", "own: displacement"]


def problem(name):
    build, walls, options = {**CASES, **SCHEMES}[name]
    solver, model, survey = make_case(build, walls, **options)
    random = np.random.default_rng(3)
    # Data that are far from the traces, so that the Gauss-Newton part is not the whole.
    (traces,) = solver.simulate(model, survey)
    observed = [{k: -v + v.std() * random.normal(size=v.shape) for k, v in traces.items()}]
    change = {k: model[k] * random.uniform(-1, 1, model[k].shape) for k in model}
    return solver, model, survey, observed, change


def by_differences(solver, model, survey, observed, change, **options):
    def gradient(step):
        moved = model.replace({name: model[name] + step * change[name] for name in change})
        return solver.gradient(moved, survey, observed, **options)[1]

    ahead, behind = gradient(1e-6), gradient(-1e-6)
    return {name: (ahead[name] - behind[name]) / 2e-6 for name in ahead}


@pytest.mark.parametrize(
    "name",
    [
        *QUICK,
        *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW),
        *(pytest.param(name, marks=[pytest.mark.slow, pytest.mark.long]) for name in LONG),
    ],
)
def test_the_product_is_the_change_of_the_gradient(name):
    solver, *arguments = problem(name)
    assert worst(solver.hessian_product(*arguments), by_differences(solver, *arguments)) < 1e-6


def test_a_block_between_parameters_with_receivers_that_hold_them():
    solver, model, survey, _, change = problem("acoustic_first_order")
    system = solver.system
    flux = {"flux": system.parameters["rho"] * system.parameters["vp"] * system.fields["vx"]}
    receivers = fw.Receivers(flux, survey[0].positions["p"])
    survey = fw.Survey(fw.Shot(survey[0].sources, receivers), survey.dt, survey.nt)
    observed = [{"flux": -solver.simulate(model, survey)[0]["flux"]}]
    arguments = model, survey, observed, {"vp": change["vp"]}
    options = {"parameters": ["rho"], "misfit": fw.misfits.Correlation()}
    found = solver.hessian_product(*arguments, **options)
    assert worst(found, by_differences(solver, *arguments, **options)) < 1e-6


@pytest.mark.parametrize(("storage", "limit"), [("checkpoint", 1e-12), ("sampled", 5e-3)])
def test_every_storage_serves(storage, limit):
    solver, model, survey, _, change = problem("acoustic")
    survey = smoothed(survey)
    observed = [{"p": -solver.simulate(model, survey)[0]["p"]}]
    exact = solver.hessian_product(model, survey, observed, change)
    other = solver.replace(storage=storage, memory="3 MB")
    assert worst(other.hessian_product(model, survey, observed, change), exact) < limit


@given(st.integers(0, 2**32))
def test_the_hessian_is_symmetric(seed):
    solver, true, start, survey = line(2)
    observed = solver.simulate(true, survey)
    u, v = np.random.default_rng(seed).normal(size=(2, 70))
    of_u, of_v = (solver.hessian_product(start, survey, observed, {"vp": w})["vp"] for w in (u, v))
    assert abs(v @ of_u - u @ of_v) < 1e-9 * np.linalg.norm(of_u) * np.linalg.norm(v)


@pytest.mark.parametrize("name", ["acoustic_first_order", "1D viscoelastic"])
def test_the_taylor_remainder_is_of_third_order(name):
    solver, model, survey, observed, _ = problem(name)
    found = fw.taylor_test(solver, model, survey, observed, hessian=True)
    assert found.order == pytest.approx(3, abs=0.1)
    assert found.error < 1e-6


def test_the_objective_has_the_full_hessian_with_estimated_wavelets():
    solver, true, start, survey = line(2)
    observed = solver.simulate(true, survey)
    f = fw.Objective(solver, start, survey, observed, band=20, coarsen=False, wavelets="estimate")
    p = np.random.default_rng(0).normal(size=len(f.x0))
    expected = (f(1e-5 * p)[1] - f(-1e-5 * p)[1]) / 2e-5
    assert worst({"": f.hessp(f.x0, p, full=True)}, {"": expected}) < 1e-5
    assert worst({"": f.hessp(f.x0, p)}, {"": expected}) > 1e-2


def test_newton_converges_quadratically_where_gauss_newton_cannot():
    solver, true, start, survey = line(2)
    observed = solver.simulate(true, survey)
    # These few cells cannot explain the data, so large residuals remain.
    mask = np.arange(70) % 12 == 6

    def last_reduction(optimizer):
        slopes = []

        def note(result):
            gradient = solver.gradient(result.model, survey, observed)[1]
            slopes.append(np.linalg.norm(gradient["vp"][mask]))

        options = {"iterations": 5, "mask": mask, "callback": note, "progress": False}
        fw.invert(solver, start, survey, observed, optimizer=optimizer, **options)
        return slopes[-1] / slopes[-2]

    assert last_reduction(Newton(inner=8, tolerance=1e-6)) < 1e-3
    assert last_reduction(GaussNewton(inner=8, tolerance=1e-6)) > 1e-2
