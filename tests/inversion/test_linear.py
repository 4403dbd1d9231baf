"""Born modelling against finite differences, its operators, migration, and PyTorch."""

import numpy as np
import pylops
import pytest
import torch
from cases import CASES, make_case
from problems import blob, line
from pylops.utils import dottest
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import ModelError, SurveyError

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


@pytest.mark.parametrize(
    "name",
    [
        "acoustic, topography",
        "elastic, water under a free top",
        "1D viscoelastic",
        "own: string, 1D",
    ],
)
def test_born_is_the_derivative_and_has_the_gradient_as_its_transpose(name):
    build, walls, options = CASES[name]
    solver, model, survey = make_case(build, walls, **options)
    random = np.random.default_rng(3)
    change = {n: a * random.uniform(-1, 1, a.shape) for n, a in model.items()}
    (born,) = solver.born(model, survey, change)

    def at(step):
        moved = model.replace({n: model[n] + step * c for n, c in change.items()})
        return solver.simulate(moved, survey)[0]

    traces = [at(step) for step in (1e-4, -1e-4, 2e-4, -2e-4)]
    for field, found in born.items():
        a, b, c, d = (gather[field] for gather in traces)
        assert misfit(found, (8 * (a - b) - (c - d)) / 12e-4) < 1e-6

    jacobian = fw.Jacobian(solver, model, survey)
    probe = {f: (a / a.std() + random.normal(size=a.shape)) / a.std() for f, a in born.items()}
    vector, data = jacobian.pack_model(change), jacobian.pack_data([probe])
    assert (jacobian.T @ data) @ vector == pytest.approx(data @ (jacobian @ vector), rel=1e-12)


def test_born_with_a_receiver_that_depends_on_the_model():
    solver, true, _, survey = line()
    (p,), (vp,) = solver.system.fields.values(), solver.system.parameters.values()
    receivers = fw.Receivers({"scaled": p.diff(fw.t) / vp**2}, [133.0, 420.0])
    survey = fw.Survey(fw.Shot(survey[0].sources, receivers), survey.dt, survey.nt)
    ahead, behind = (
        solver.simulate(true.replace(vp=true["vp"] + s), survey)[0] for s in (0.01, -0.01)
    )
    born = solver.born(true, survey, {"vp": 0.02})[0]
    assert misfit(born["scaled"], ahead["scaled"] - behind["scaled"]) < 1e-6


def test_pylops_takes_the_operators():
    solver, _, start, survey = line()
    jacobian = fw.Jacobian(solver.replace(storage="auto"), start, survey, mask=np.arange(70) > 4)
    assert jacobian.shape == (6 * 13 * 260, 65)
    for operator in (jacobian, jacobian.hessian()):
        assert dottest(pylops.aslinearoperator(operator), rtol=1e-11, atol=0)

    change = jacobian.pack_model({"vp": blob((70,), (30,), 3)})
    wrapped = pylops.aslinearoperator(jacobian)
    found = pylops.optimization.basic.cgls(
        wrapped, jacobian @ change, np.zeros(65), niter=15, tol=0
    )[0]
    assert misfit(found, change) < 0.1

    observed = solver.simulate(start, survey)
    model = start.replace(vp=start["vp"] + 1e-4 * jacobian.unpack_model(change)["vp"])
    gradient = jacobian.pack_model(solver.gradient(model, survey, observed)[1])
    assert misfit(gradient, 1e-4 * (jacobian.hessian() @ change)) < 1e-5
    with pytest.raises(ModelError, match="shape"):
        solver.born(start, survey, {"vp": np.ones(3)})
    with pytest.raises(SurveyError, match="NaN"):
        jacobian.T @ np.full(jacobian.shape[0], np.nan)


def test_migration_finds_a_reflector_and_least_squares_sharpens_it():
    model, dt, nt = fw.Model({"vp": np.full((60, 44), 2000.0)}, 10.0), 2e-3, 260
    change = np.zeros(model.shape)
    change[:, 26], change[:, 27] = 20, -20
    receivers = fw.Receivers("p", [(x, 10) for x in range(0, 600, 10)])
    sources = [fw.Source("p", (x, 10), fw.ricker(20, dt, nt)) for x in (100, 230, 360, 490)]
    survey = fw.Survey([fw.Shot(source, receivers) for source in sources], dt, nt)
    solver = fw.Solver(eq.acoustic(), boundaries=fw.CPML(8))
    observed = solver.simulate(model.replace(vp=2000 + change), survey)
    scattered = solver.born(model, survey, {"vp": change})

    def unexplained(image):
        return misfit(
            [g["p"] for g in solver.born(model, survey, image)], [g["p"] for g in scattered]
        )

    first = fw.migrate(solver, model, survey, observed)
    profile = first["vp"][20:40].mean(axis=0)
    assert 25 <= profile.argmax() <= 26 < profile.argmin() <= 28
    better = fw.migrate(solver, model, survey, scattered, iterations=8, scattered=True)
    assert unexplained(better) < 0.4 * unexplained(first) < 0.4


def test_torch_gradcheck():
    solver, random = line()[0].replace(storage="auto"), np.random.default_rng(0)
    model = fw.Model({"vp": np.full(9, 2000.0)}, 10.0)
    shots = [
        fw.Shot(fw.Source("p", at, np.zeros(12)), fw.Receivers("p", [42.0])) for at in (13.0, 61.0)
    ]
    survey = fw.Survey(shots, 4e-3, 12)

    def traces(vp, wavelets):
        gathers = fw.torch.simulate(solver, model, survey, {"vp": 2000 * vp}, wavelets)
        return torch.cat([gather["p"] for gather in gathers])

    vp = torch.tensor(random.uniform(0.9, 1.1, 9), requires_grad=True)
    wavelets = torch.tensor(random.normal(size=(2, 12)), requires_grad=True)
    assert torch.autograd.gradcheck(traces, (vp, wavelets), atol=1e-7, rtol=1e-6)
    assert torch.autograd.gradcheck(traces, (vp, wavelets), check_forward_ad=True, fast_mode=True)
    shared = wavelets[0].detach().requires_grad_()
    assert torch.autograd.gradcheck(traces, (vp.detach(), shared), fast_mode=True)
    with pytest.raises(SurveyError, match=r"\(12,\) or \(2, 12\)"):
        traces(vp, wavelets[:, :5])


def test_a_torch_network_and_optimiser_invert():
    solver, true, start, survey = line()
    observed = [torch.tensor(gather["p"]) for gather in solver.simulate(true, survey)]
    knots = torch.zeros(1, 1, 24, requires_grad=True)
    optimizer = torch.optim.Adam([knots], lr=0.2)
    for _ in range(35):
        vp = 2000 + 100 * torch.nn.functional.interpolate(knots, 70, mode="linear")[0, 0]
        gathers = fw.torch.simulate(solver, start, survey, {"vp": vp})
        optimizer.zero_grad()
        sum(torch.nn.functional.huber_loss(g["p"], d) for g, d in zip(gathers, observed)).backward()
        optimizer.step()
    assert misfit(vp.detach().numpy() - 2000, true["vp"] - 2000) < 0.3
