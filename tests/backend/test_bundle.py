"""`Solver.to_devito`: Operators that a user applies, beside the solver's own calls."""

import itertools

import devito
import numpy as np
import pytest
import sympy as sp
from cases import CASES, inner_product, make_case, worst

import symfwi as fw
from symfwi.errors import OptionError

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
LONG = [pytest.mark.slow, pytest.mark.long]


@pytest.fixture(scope="module")
def line():
    model = fw.Model({"vp": np.linspace(2000, 2600, 90)}, 10.0, origin=-200.0)
    receivers = fw.Receivers("p", [-35.0, 520.0])
    shots = [fw.Shot(fw.Source("p", x, fw.ricker(12, 2e-3, 200)), receivers) for x in (0, 303.0)]
    return fw.Solver(fw.equations.acoustic(1)), model, fw.Survey(shots, 2e-3, 200)


@pytest.mark.parametrize(
    "name",
    [
        "1D viscoelastic",
        pytest.param("acoustic, walls", marks=pytest.mark.slow),
        pytest.param("elastic, topography, layers", marks=LONG),
        pytest.param("maxwell TE", marks=LONG),
    ],
)
def test_the_four_operators_give_what_the_solver_does(name):
    build, walls, options = CASES[name]
    solver, model, survey = make_case(build, walls, **options)
    (traces,) = solver.simulate(model, survey)
    residuals = {field: array[::-1] / np.sum(array**2) for field, array in traces.items()}
    _, gradient = solver.gradient(model, survey, [residuals], misfit=inner_product, wavelets=True)
    change = {parameter: 0.01 * np.flip(values) for parameter, values in model.items()}

    bundle = solver.to_devito(model, survey)
    bundle.set_residuals(residuals)
    bundle.set_change(change)
    for operator in (bundle.forward, bundle.adjoint, bundle.gradient, bundle.born):
        assert isinstance(operator, devito.Operator)
        operator.apply()

    assert worst(bundle.traces(), traces) < 1e-10
    assert worst(bundle.gradients(), gradient) < 1e-10
    assert worst(bundle.scattered(), solver.born(model, survey, change)[0]) < 1e-10
    wavelets = bundle.wavelet_gradients(), gradient.wavelets[0]
    assert worst(*({"all": np.array(arrays)} for arrays in wavelets)) < 1e-10


def test_an_equation_of_the_users_own_sees_the_fields(line):
    solver, model, survey = line
    bundle = solver.to_devito(model, survey, shot=1)
    p = bundle.functions["p"]
    assert isinstance(p, devito.TimeFunction)
    peak = devito.Function(name="peak", grid=bundle.grid)
    own = devito.Eq(peak, devito.Max(peak, abs(p.forward)))
    devito.Operator([*bundle.equations, own], **bundle.options).apply()

    expected = solver.simulate(model, survey)[1]
    assert worst(bundle.traces(), expected) < 1e-5
    x = bundle.grid.origin[0] + bundle.grid.spacing[0] * np.arange(bundle.grid.shape[0])
    at_receiver = bundle.scale * np.interp(520.0, x, peak.data)
    assert at_receiver == pytest.approx(np.abs(expected["p"][1]).max(), rel=0.02)


def test_operators_applied_out_of_turn_are_refused(line):
    solver, model, survey = line
    bundle = solver.to_devito(model, survey)
    with pytest.raises(OptionError, match=r"bundle.forward.apply\(\) first"):
        bundle.traces()
    with pytest.raises(OptionError, match="set_residuals"):
        bundle.gradients()
    with pytest.raises(OptionError, match="set_change"):
        bundle.scattered()

    summary = bundle.forward.apply()
    assert sum(entry.time for entry in summary.values()) > 0
    traces = bundle.traces()["p"]
    bundle.forward.apply()
    with pytest.raises(OptionError, match=r"applied again.*reset"):
        bundle.traces()

    bundle.reset()
    bundle.set_residuals({"p": traces})
    bundle.gradient.apply()
    bundle.forward.apply()
    assert np.array_equal(bundle.traces()["p"], traces)
    with pytest.raises(OptionError, match=r"Apply bundle\.forward before"):
        bundle.gradients()


def test_a_shot_that_is_not_there_is_refused(line):
    with pytest.raises(fw.SymfwiError, match="shot"):
        line[0].to_devito(*line[1:], shot=2)


def test_no_equation_differences_what_another_on_the_same_cells_writes():
    """Devito's optimiser may fuse the loops of such a pair, and then gives wrong results."""
    build, walls, options = CASES["sh, topography"]
    solver, model, survey = make_case(build, walls, **options)
    equations = solver.to_devito(model, survey).equations
    on_grid = [equation for equation in equations if equation.subdomain is not None]
    pairs = 0
    for writer, reader in itertools.permutations(on_grid, 2):
        cell = writer.lhs
        reads = [read for read in reader.rhs.atoms(sp.Indexed) if read.base == cell.base]
        same_time = (read for read in reads if read.indices[:-2] == cell.indices[:-2])
        if any(read != cell for read in same_time):
            pairs += 1
            assert writer.subdomain.dimensions[0] != reader.subdomain.dimensions[0]
    assert pairs > 3
