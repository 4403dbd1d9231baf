"""A scheme, two boundaries and an integrator from outside the package work like its own.

They stand in `toy_scheme.py`, `toy_boundaries.py` and `toy_integrator.py`, as examples to follow.
"""

import ast
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import toy_scheme
from problems import blob, remaining
from toy_boundaries import Felt, Lid
from toy_integrator import HEUN
from toy_scheme import Centred

import symfwi as fw
from symfwi import equations as eq
from symfwi.discrete.boundaries.protocol import BOUNDARIES
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.errors import OptionError

# One source and one receiver on a line, in metres, seconds and kilograms.
LENGTH = 600.0
SOURCE = 203.0
RECEIVER = 451.0
SPEED = 2000.0
DENSITY = 1000.0
FREQUENCY = 15.0
DELAY = 1.5 / FREQUENCY

SOUND = eq.acoustic_first_order(1)


@pytest.fixture(autouse=True)
def registries_are_restored():
    with mock.patch.dict(BOUNDARIES._complete), mock.patch.dict(INTEGRATORS._complete):
        yield


def uniform(spacing):
    nodes = round(LENGTH / spacing) + 1
    return fw.Model({"vp": np.full(nodes, SPEED), "rho": np.full(nodes, DENSITY)}, spacing)


def rough(spacing):
    model = uniform(spacing)
    random = np.random.default_rng(0)
    factors = {name: random.uniform(0.9, 1.1, model.shape) for name in model}
    return model.replace({name: model[name] * factors[name] for name in model})


def one_shot(dt=1e-3, duration=0.7):
    nt = round(duration / dt)
    source = fw.Source("p", SOURCE, fw.ricker(FREQUENCY, dt, nt, delay=DELAY))
    return fw.Survey([fw.Shot(source, fw.Receivers("p", [RECEIVER]))], dt, nt)


def trace(solver, model, survey):
    return solver.simulate(model, survey)[0]["p"][0]


def arrival(survey, distance):
    """The pressure of `SOUND` at a distance r from a source s: `ρ c s(t - r / c) / 2`."""
    wavelet = fw.ricker(FREQUENCY, survey.dt, survey.nt, delay=DELAY + distance / SPEED)
    return DENSITY * SPEED / 2 * wavelet


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.fixture(scope="module")
def centred():
    return fw.Solver(SOUND, space=Centred(), dtype="float64", storage="full", workers=1)


# A scheme


def test_the_scheme_shares_nothing_with_the_packages_own():
    tree = ast.parse(Path(toy_scheme.__file__).read_text())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    ours = {name for name in modules if name.startswith("symfwi")}
    beyond_discrete = {name for name in ours if not name.startswith("symfwi.discrete")}
    assert beyond_discrete == {"symfwi.errors", "symfwi.schemes.protocol"}


def test_the_scheme_converges_to_the_closed_form_at_second_order(centred):
    survey = one_shot()
    exact = arrival(survey, RECEIVER - SOURCE)
    coarse = error(trace(centred, uniform(2.0), survey), exact)
    fine = error(trace(centred, uniform(1.0), survey), exact)
    assert fine < 0.02
    assert np.log2(coarse / fine) == pytest.approx(2, rel=0.05, abs=0)


def test_the_scheme_gets_an_exact_adjoint_and_gradient(centred):
    model = rough(3.0)
    survey = one_shot(duration=0.4)
    assert fw.dot_test(centred, model, survey) < 1e-12
    taylor = fw.taylor_test(centred, model, survey)
    assert taylor.order == pytest.approx(2, rel=0.05, abs=0)
    assert taylor.error < 1e-5


def test_the_scheme_inverts_in_bands_and_continues_from_its_folder(centred, tmp_path):
    start = uniform(3.0)
    true = start.replace(vp=SPEED + 150 * blob(start.shape, (92,), 20))
    receivers = fw.Receivers("p", np.arange(15.0, LENGTH, 45))
    wavelet = fw.ricker(FREQUENCY, 2e-3, 250)
    shots = [fw.Shot(fw.Source("p", x, wavelet), receivers) for x in (30.0, 570.0)]
    survey = fw.Survey(shots, 2e-3, 250)
    observed = centred.simulate(true, survey)

    def invert(**options):
        settings = {"parameters": ["vp"], "bands": [10, None], "iterations": 8, "progress": False}
        return fw.invert(centred, start, survey, observed, **settings, **options)

    whole = invert()
    assert remaining(whole, true, start, "vp") < 0.2

    def crash_in_second_band(result):
        if len(result.history) > 12:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        invert(output=tmp_path, callback=crash_in_second_band)
    steps = []
    continued = invert(output=tmp_path, callback=steps.append)
    assert 0 < len(steps) < 8
    np.testing.assert_array_equal(continued.model["vp"], whole.model["vp"])


@pytest.mark.parametrize(
    ("options", "refused"),
    [({"boundaries": "free"}, "Wall"), ({"time": "leapfrog"}, "leapfrog")],
)
def test_the_scheme_refuses_what_it_lacks_and_says_what_it_has(options, refused):
    with pytest.raises(OptionError, match=f"Centred does not work with .*{refused}") as caught:
        fw.Solver(SOUND, space=Centred(), **options)
    assert Centred.supports in str(caught.value)


# Boundaries


def test_a_layer_with_only_a_width_and_a_damping_leaves_the_echo_that_it_is_made_for():
    survey = one_shot()
    peak = arrival(survey, RECEIVER - SOURCE).max()
    after_direct_wave = round(0.35 / survey.dt)

    def echo(layer):
        solver = fw.Solver(SOUND, boundaries={"left": layer}, dtype="float64", max_speed=SPEED)
        return np.abs(trace(solver, uniform(4.0), survey)[after_direct_wave:]).max() / peak

    # The wave turns up to half a cell beyond the layer, where the damping is thrice its mean.
    weak = Felt(echo=0.1)
    assert weak.echo ** (1 + 3 * 0.5 / weak.width) < echo(weak) < weak.echo
    assert echo(Felt()) < 1e-3


def test_a_boundary_that_corrects_stencils_is_named_by_a_word_and_gets_its_adjoint():
    BOUNDARIES.register("lid")(Lid)
    solver = fw.Solver(eq.acoustic(1), boundaries="lid", dtype="float64")
    spacing = 4.0
    model = fw.Model({"vp": uniform(spacing)["vp"]}, spacing)
    survey = one_shot(dt=2.5e-4, duration=0.55)

    # In `p_tt = c² (p_xx + s δ)`, a source gives c / 2 times its integral. Each lid adds an image.
    pressure = np.zeros(survey.nt)
    left = -spacing / 2
    right = LENGTH + spacing / 2
    images = [2 * left - SOURCE, 2 * right - SOURCE, SOURCE + 2 * (right - left)]
    for position in (SOURCE, *images):
        time = survey.dt * np.arange(survey.nt) - DELAY - abs(RECEIVER - position) / SPEED
        pressure += SPEED / 2 * time * np.exp(-((np.pi * FREQUENCY * time) ** 2))
    assert error(trace(solver, model, survey), pressure) < 0.005

    assert fw.dot_test(solver, model.replace(vp=rough(spacing)["vp"]), survey) < 1e-12


@pytest.mark.parametrize("space", [fw.SBP(4), fw.DG(2)])
def test_a_scheme_that_would_ignore_a_correction_refuses_the_boundary(space):
    with pytest.raises(OptionError, match="does not work with a Lid"):
        fw.Solver(eq.acoustic(1), space=space, boundaries=Lid())


# An integrator


@pytest.mark.parametrize("space", [fw.Staggered(4), Centred()])
def test_a_registered_integrator_converges_at_its_order(space):
    INTEGRATORS.register("heun")(HEUN)
    solver = fw.Solver(SOUND, space=space, time="heun", boundaries=Felt(), dtype="float64")
    model = uniform(3.0)

    # The grid stays the same, so that its own error cancels between the runs.
    traces = []
    for substeps in (1, 2, 4):
        survey = one_shot(dt=5e-4 / substeps, duration=0.4)
        traces.append(trace(solver, model, survey)[::substeps])
    coarse, middle, fine = traces
    order = np.log2(error(coarse, middle) / error(middle, fine))
    assert order == pytest.approx(3, rel=0.05, abs=0)
