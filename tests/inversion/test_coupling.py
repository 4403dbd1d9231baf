"""Receivers that each have a gain and a delay of their own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import line, remaining
from support import apply_response

import symfwi as fw
from symfwi.inversion.problem.coupling import TraceFilters

pytestmark = pytest.mark.filterwarnings(
    "ignore::symfwi.errors.CycleSkipWarning", "ignore::symfwi.errors.MismatchWarning"
)
RANDOM = np.random.default_rng(4)
GAINS = RANDOM.uniform(0.6, 1.4, 13)
DELAYS = RANDOM.uniform(-0.004, 0.004, 13)


def badly_planted(gather):
    traces = [
        apply_response(trace, 2e-3, lambda omega: gain * np.exp(-1j * omega * delay))  # noqa: B023
        for trace, gain, delay in zip(gather["p"], GAINS, DELAYS)
    ]
    return {"p": np.array(traces)}


def coupling_in(model, observed, **options):
    solver, _, _, survey = line(10)
    f = fw.Objective(solver, model, survey, observed, coupling=True, **options)
    return f._stage.data.coupling


def recorded():
    solver, true, _, survey = line(10)
    return solver.simulate(true, survey)


def test_the_filters_have_each_receivers_gain_and_delay():
    coupling = coupling_in(line()[1], list(map(badly_planted, recorded())))
    found = np.array(list(coupling.responses(18.0).values()))
    expected = GAINS * np.exp(-2j * np.pi * 18 * DELAYS)
    # What all share is left to the wavelet.
    assert np.abs(found - found.mean() - expected + expected.mean()).max() < 0.08


def test_noise_alone_gets_no_filters():
    assert not coupling_in(line()[1], fw.add_noise(recorded(), 2)).taps


def test_held_out_shots_have_no_say():
    observed = list(map(badly_planted, recorded()))
    spoilt = [*observed[:3], {"p": observed[3]["p"][::-1]}, *observed[4:]]
    first, second = (coupling_in(line()[1], data, holdout=[3]) for data in (observed, spoilt))
    assert first.taps and first.responses(18.0) == second.responses(18.0)


def test_coupling_keeps_the_receivers_out_of_the_model():
    solver, true, start, survey = line(10)
    observed = list(map(badly_planted, recorded()))
    options = {"bands": [None] * 3, "iterations": 4, "wavelets": "estimate", "progress": False}
    plain, coupled = (
        remaining(
            fw.invert(solver, start, survey, observed, coupling=c, **options), true, start, "vp"
        )
        for c in (False, True)
    )
    assert coupled < 0.7 * plain


@pytest.mark.parametrize(
    "options", [{"band": 7}, {"wavelets": "estimate", "misfit": "correlation"}]
)
def test_the_gradient_passes_through_the_filters(options):
    solver, _, start, survey = line(10)
    observed = list(map(badly_planted, recorded()))
    f = fw.Objective(solver, start, survey, observed, coupling=True, **options)
    assert f._stage.data.coupling.taps
    gradient = f(f.x0)[1]
    step = 1e-5 * gradient / np.linalg.norm(gradient)
    assert (f(step)[0] - f(-step)[0]) / 2 == pytest.approx(gradient @ step, rel=1e-6)


@given(seed=st.integers(0, 999), stride=st.integers(1, 4), count=st.integers(2, 30))
def test_the_filters_transpose(seed, stride, count):
    random = np.random.default_rng(seed)
    filters = TraceFilters(stride * np.arange(-2, 3), {"p": random.normal(size=(3, 5))})
    u, v = random.normal(size=(2, 3, count))
    there = np.vdot(filters({"p": u})["p"], v)
    assert there == pytest.approx(np.vdot(u, filters({"p": v}, transposed=True)["p"]), abs=1e-11)


def test_a_receiver_that_stops_a_little_aside_keeps_its_filter():
    solver, true, _, survey = line(10)
    shots = [
        fw.Shot(shot.sources, fw.Receivers("p", shot.positions["p"] + 0.4 * number))
        for number, shot in enumerate(survey)
    ]
    survey = fw.Survey(shots, survey.dt, survey.nt)
    observed = list(map(badly_planted, solver.simulate(true, survey)))
    f = fw.Objective(solver, true, survey, observed, coupling=True, holdout=[3])
    coupling = f._stage.data.coupling
    first, held_out = (coupling.of_shot(survey[k]).taps["p"] for k in (0, 3))
    assert np.array_equal(first, held_out)
    assert np.corrcoef(first.sum(axis=1), GAINS)[0, 1] > 0.9
