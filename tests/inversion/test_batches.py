"""Encoded and sampled batches: what they estimate, where they are chosen, and what they save."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import blob, line, remaining, sound
from support import misfit

import symfwi as fw
from symfwi.errors import OptionError, RestartError
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.protocol import Batch
from symfwi.inversion.problem.batches import Batches
from symfwi.inversion.problem.options import Options
from symfwi.inversion.result import Interrupted


def stage(shots, survey=None, observed=None, **options):
    solver, true, start, fixed = line(shots)
    survey = survey or fixed
    observed = observed or solver.simulate(true, survey)
    inversion = Inversion.checked(solver, start, survey, observed, Options(**options))
    return StageObjective(inversion.task, inversion.stages[0], start, survey, last=True)


@pytest.mark.parametrize(("band", "cells"), [(25, 70), (7, None)])
def test_the_mean_over_all_signs_is_the_gradient_of_all_shots(band, cells):
    stages = [fw.Stage(band, time=(0.05, 0.45))]
    objective = stage(3, stages=stages, weights={"p": np.linspace(0.5, 2, 13)})
    assert (objective.data.level.model(line()[2]).shape == (70,)) == (cells == 70)
    vector = objective.unknowns.first + 30 * np.sin(np.arange(70) / 9)
    exact = objective.at(vector)
    batches = [Batch([0, 1, 2], np.array([1, *signs]), 1) for signs in product([-1, 1], repeat=2)]
    first = objective.on(batches).at(vector)
    points = [first, *first.beside]
    assert misfit(points[0].gradient, exact.gradient) > 0.1
    assert np.mean([point.value for point in points]) == pytest.approx(exact.value, rel=1e-6)
    assert misfit(np.mean([point.gradient for point in points], axis=0), exact.gradient) < 1e-6


@given(st.integers(8, 90), st.integers(1, 22), st.booleans())
def test_successive_batches_hold_each_shot_once(count, size, encoded):
    size = min(size, count // 4)
    batches = Batches(list(range(count)), encoded, size)
    random = np.random.default_rng(0)
    drawn = [batches.draw(size, turn, random) for turn in range(2 if encoded else count // size)]
    assert sorted(shot for batch in drawn for shot in batch.shots) == list(range(count))
    assert all(size <= batch.runs < 2 * size + 1 for batch in drawn)


def moving(shots):
    survey = line(shots)[3]
    spreads = [fw.Receivers("p", survey[0].positions["p"] + k / 4) for k in range(shots)]
    return fw.Survey([fw.Shot(s.sources, r) for s, r in zip(survey, spreads)], survey.dt, survey.nt)


def with_a_dead_trace(shots):
    solver, true, _, survey = line(shots)
    observed = solver.simulate(true, survey)
    observed[3]["p"][5] = 0
    return observed


# What keeps shots from adding up, as options for some number of shots.
UNENCODABLE = {
    "receivers": lambda shots: {"survey": moving(shots)},
    "dead traces": lambda shots: {"observed": with_a_dead_trace(shots)},
    "mutes": lambda _: {"mutes": fw.Mute(2500)},
    "offsets": lambda _: {"stages": [fw.Stage(offset=(50, None))]},
    "weights": lambda shots: {"weights": [{"p": 1.0 + k} for k in range(shots)]},
    "misfit": lambda _: {"misfit": "huber"},
}


@pytest.mark.parametrize("obstacle", UNENCODABLE)
def test_shots_that_do_not_add_up_are_sampled_if_they_are_many(obstacle):
    options = UNENCODABLE[obstacle]
    assert stage(16, **options(16)).batches.encoded is False
    assert stage(12, **options(12)).batches is None
    with pytest.raises(OptionError, match=f"'encoded' does not go with .*{obstacle}"):
        stage(12, batches="encoded", **options(12))


def test_the_default_is_cautious_and_a_choice_is_checked():
    assert stage(8).batches.encoded
    assert stage(7).batches is None
    for options in [{"wavelets": "estimate"}, {"wavelets": "invert"}, {"optimizer": "cg"}]:
        assert stage(16, **options).batches is None
    assert stage(16, wavelets="estimate", batches="sampled").batches
    with pytest.raises(OptionError, match="any optimizer but 'lbfgs'"):
        stage(16, optimizer="adam", batches="sampled")
    with pytest.raises(OptionError, match="'encoded'"):
        stage(16, batches="encode")


def test_batches_reach_as_good_a_model_with_less_work():
    solver = sound()[0]
    z = np.indices((50, 20))[1]
    start = fw.Model({"vp": 2000.0 + 30 * z}, 10.0)
    true = start.replace(vp=start["vp"] + 200 * (blob(z.shape, (22, 8), 5) > 0.4) + 150 * (z > 13))
    receivers = fw.Receivers("p", [(x, 10) for x in range(10, 490, 20)])
    sources = [fw.Source("p", (x, 10), fw.ricker(18, 2e-3, 170)) for x in range(20, 500, 30)]
    survey = fw.Survey([fw.Shot(source, receivers) for source in sources], 2e-3, 170)
    observed = solver.simulate(true, survey)
    options = {"iterations": 6, "progress": False}
    results = {
        choice: fw.invert(solver, start, survey, observed, batches=choice, **options)
        for choice in ("off", "encoded", "sampled")
    }
    plain = results.pop("off")
    for result in results.values():
        assert remaining(result, true, start, "vp") < remaining(plain, true, start, "vp")
        assert result.history[-1].shots < 0.7 * plain.history[-1].shots
        exact = solver.misfit(result.model, survey, observed)
        assert result.history[-1].misfit == pytest.approx(exact, rel=1e-5)


def test_noise_makes_the_batches_grow_to_all_shots():
    solver, true, start, survey = line(16)
    clean = solver.simulate(true, survey)
    random = np.random.default_rng(0)
    noisy = [{"p": g["p"] + 0.5 * g["p"].std() * random.normal(size=(13, 260))} for g in clean]
    result = fw.invert(solver, start, survey, noisy, iterations=10, progress=False)
    work = np.diff([row.shots for row in result.history])
    assert work[1] < 16 <= work[-2:].min()
    assert result.history[-1].misfit < result.history[-2].misfit < result.history[0].misfit


def test_a_start_that_fits_stays():
    solver, _, start, survey = line(8)
    result = fw.invert(solver, start, survey, solver.simulate(start, survey), progress=False)
    assert misfit(result.model["vp"], start["vp"]) < 1e-12


def test_batches_restart_bit_for_bit_and_follow_their_seed(tmp_path):
    solver, true, start, survey = line(8)
    problem = solver, start, survey, solver.simulate(true, survey)
    stages = [fw.Stage(7), fw.Stage(batches="sampled", wavelets="estimate"), fw.Stage()]
    options = {"stages": stages, "iterations": 3, "progress": False}
    whole = fw.invert(*problem, **options)

    def interrupt(_):
        raise KeyboardInterrupt

    for _ in whole.history:
        with pytest.raises(Interrupted):
            fw.invert(*problem, **options, output=tmp_path, callback=interrupt)
    resumed = fw.invert(*problem, **options, output=tmp_path)
    assert resumed.stages == whole.stages
    for found, expected in zip(resumed.history, whole.history, strict=True):
        assert replace(found, seconds=0) == replace(expected, seconds=0)
    assert list(resumed.lags) == [0, 1, 2]
    assert np.array_equal(resumed.lags[1].periods, whole.lags[1].periods)
    assert fw.invert(*problem, **options, seed=1).model != whole.model
    with pytest.raises(RestartError, match="batches of stage 1"):
        fw.invert(*problem, **options, batches="off", output=tmp_path)
