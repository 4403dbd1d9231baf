"""The dot test and finite differences, in float64, for every system and boundary."""

import numpy as np
import pytest
from cases import CASES, inner_product, make_case

import symfwi as fw
from symfwi import equations as eq

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * ("3D" in n and "elastic" in n)) for n in CASES],
)
def test_adjoint_and_gradient(name):
    build, walls, options = CASES[name]
    solver, model, survey = make_case(build, walls, **options)
    random, probe = np.random.default_rng(2), {}

    def choose_probe(simulated, _, dt):
        for component, traces in simulated.items():
            size = np.sqrt(np.mean(traces**2))
            probe[component] = (traces / size + random.normal(size=traces.shape)) / size
        return inner_product(simulated, probe, dt)

    silence = [{field: np.zeros((5, survey.nt)) for field in solver.system.fields}]
    value, gradient = solver.gradient(model, survey, silence, misfit=choose_probe, wavelets=True)
    returned = sum(s.wavelet @ w for s, w in zip(survey[0].sources, gradient.wavelets[0]))
    assert abs(returned / value - 1) < 1e-12

    def slope(parameter, change):
        def at(step):
            changed = model.replace({parameter: model[parameter] + step * change})
            return solver.gradient(changed, survey, [probe], misfit=inner_product)[0]

        return (8 * (at(1e-4) - at(-1e-4)) - (at(2e-4) - at(-2e-4))) / 12e-4

    # The cells of a source, of a receiver, the top and a corner, each with its own weight.
    places = survey[0].receivers[0].positions
    special = np.zeros(model.shape)
    special[tuple(np.rint(places / model.spacing).astype(int).T)] = [1.0, 0.7, 0.5, 1.3, 1.9]
    for parameter, found in gradient.items():
        assert found.shape == model[parameter].shape
        for weights in (random.uniform(0.5, 1.5, found.shape), special)[: 1 + bool(found.ndim)]:
            # Along the gradient's own signs, so that no cancellation hides or inflates an error.
            change = weights * np.abs(model[parameter]) * np.where(found < 0, -1, 1)
            assert slope(parameter, change) == pytest.approx(np.sum(found * change), rel=1e-6)
        assert not found.ndim or not found[model.air].any()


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
            ends = [
                solver.misfit(model.replace({name: model[name] + s * change}), survey, observed)
                for s in (1, -1)
            ]
            assert (ends[0] - ends[1]) / 2 == pytest.approx(
                np.sum(gradient[name] * change), rel=1e-6
            )


def test_expressions_as_sources_and_receivers(solid):
    solver, model, survey = solid
    f, p = solver.system.fields, solver.system.parameters
    components = {
        "pressure": "pressure",
        "fibre": eq.strain_rate((1, 2)),
        "strain": f["txz"] / (2 * p["rho"] * p["vs"] ** 2),
        "flux": p["rho"] * f["vx"].diff(fw.t) * 1e-9,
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
    np.testing.assert_allclose(part["vs"], whole["vs"], atol=1e-12 * np.abs(whole["vs"]).max())
