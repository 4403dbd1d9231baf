"""The dot test and finite differences, in float64, for every system and boundary."""

import numpy as np
import pytest
from cases import CASES, check_adjoint_and_gradient, inner_product, make_case

import symfwi as fw
from symfwi import equations as eq

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def with_marks(name):
    marks = []
    if name.startswith(("viscoelastic", "elastic_tti")) or "3D" in name:
        marks.append(pytest.mark.slow)
    if name.startswith(("3D elastic_", "3D elastic,", "3D viscoelastic")):
        marks.append(pytest.mark.long)
    return pytest.param(name, marks=marks)


@pytest.mark.parametrize("name", [with_marks(name) for name in CASES])
def test_adjoint_and_gradient(name):
    build, walls, options = CASES[name]
    check_adjoint_and_gradient(*make_case(build, walls, **options))


@pytest.fixture(scope="module")
def solid():
    return make_case(eq.elastic, {})


def test_public_checks_pass(solid):
    assert fw.dot_test(*solid) < 1e-12
    taylor = fw.taylor_test(*solid)
    assert taylor.error < 1e-6
    assert taylor.order == pytest.approx(2, abs=0.05)


def test_taylor_test_exposes_a_wrong_derivative(solid):
    def sloppy(simulated, observed, dt):
        return sum(np.sum(a**2) for a in simulated.values()), simulated

    taylor = fw.taylor_test(*solid, misfit=sloppy)
    assert taylor.error > 0.5
    assert taylor.order == pytest.approx(1, abs=0.1)


def test_default_misfit_cell_by_cell(solid):
    solver, model, survey = solid
    # Without a source near it, the left edge changes the misfit by little more than round-off.
    beside = fw.Source("txx", (25, 99), survey[0].sources[0].wavelet)
    receivers = survey[0].receivers[0]
    receivers = fw.Receivers(receivers.fields, np.vstack([receivers.positions, (15, 80)]))
    survey = fw.Survey(fw.Shot([*survey[0].sources, beside], receivers), survey.dt, survey.nt)
    observed = solver.simulate(model.replace(vp=1.03 * model["vp"]), survey)
    value, gradient = solver.gradient(model, survey, observed)
    (traces,) = solver.simulate(model, survey)
    residuals = [traces[name] - observed[0][name] for name in traces]
    assert value == pytest.approx(0.5 * survey.dt * np.sum(np.square(residuals)), rel=1e-12)

    source = tuple(np.rint(survey[0].sources[0].position / model.spacing).astype(int))
    for name in gradient:
        for cell in [(0, 0), (-1, -1), (0, 9), (9, 0), source]:
            change = np.zeros(model.shape)
            change[cell] = 1e-4 * model[name][cell]
            # Of fourth order, since the misfit curves strongly in the cell of a source.
            models = [model.replace({name: model[name] + s * change}) for s in (-2, -1, 1, 2)]
            values = [solver.misfit(changed, survey, observed) for changed in models]
            slope = (8 * (values[2] - values[1]) - (values[3] - values[0])) / 12
            assert slope == pytest.approx(np.sum(gradient[name] * change), rel=1e-6)


def test_expressions_as_sources_and_receivers(solid):
    solver, model, survey = solid
    fields = solver.system.fields
    parameters = solver.system.parameters
    components = {
        "pressure": "pressure",
        "fibre": eq.strain_rate((1, 2)),
        "strain": fields["txz"] / (2 * parameters["rho"] * parameters["vs"] ** 2),
        "flux": parameters["rho"] * fields["vx"].diff(fw.t) * 1e-9,
    }
    wavelet = survey[0].sources[0].wavelet
    source = fw.Source(eq.moment_tensor([[1, 0.4], [0.4, -2]]), (83, 77), wavelet)
    receivers = fw.Receivers(components, survey[0].receivers[0].positions)
    mixed = fw.Survey([fw.Shot(source, receivers)], survey.dt, survey.nt)
    assert fw.dot_test(solver, model, mixed) < 1e-12
    (traces,) = solver.simulate(model, mixed)
    probe = {name: array / np.mean(array**2) for name, array in traces.items()}
    assert fw.taylor_test(solver, model, mixed, [probe], misfit=inner_product).error < 1e-6


def test_a_subset_of_parameters_has_the_same_gradient(solid):
    solver, model, survey = solid
    observed = solver.simulate(model.replace(vs=1.03 * model["vs"]), survey)
    whole = solver.gradient(model, survey, observed)[1]
    part = solver.gradient(model, survey, observed, parameters=["vs"])[1]
    assert list(part) == ["vs"]
    assert whole["vs"].any()
    np.testing.assert_allclose(part["vs"], whole["vs"], atol=1e-12 * np.abs(whole["vs"]).max())
