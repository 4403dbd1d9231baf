"""Inversions that are made to fail in one way each, and what the verdict says of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import symfwi as fw
from symfwi.inversion.appraisal.sensitivity import PATCH
from symfwi.inversion.appraisal.verdict import verdict
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.driver.review import review
from symfwi.inversion.problem.options import Options
from symfwi.inversion.result import Iteration, Result

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.SymfwiWarning")

DT, NT = 0.004, 200
X = 10.0 * np.arange(100)
TRUE = 2000 + 250 * np.exp(-(((X - 450) / 200) ** 2))
LINE = fw.Solver(fw.equations.acoustic(1), dtype="float64")
NAMES = list("abcdef")


def survey_of(sources, receivers, nt=NT):
    spread, wavelet = fw.Receivers("p", receivers), fw.ricker(14, DT, nt)
    return fw.Survey([fw.Shot(fw.Source("p", at, wavelet), spread) for at in sources], DT, nt)


SURVEY = survey_of(np.linspace(20, 970, 6)[:, None], np.arange(15.0, 980, 20))


@pytest.fixture
def observed():
    return LINE.simulate(fw.Model({"vp": TRUE}, 10.0), SURVEY)


def reviewed(observed, start=2000.0, **options):
    options = {"bands": [(4, 8), (5, 25)], "iterations": 5, "holdout": [1, 4]} | options
    model = fw.Model({"vp": start + 0 * X}, 10.0)
    inversion = Inversion.checked(LINE, model, SURVEY, observed, Options(**options))
    return review(inversion, inversion.run(output=None, callback=None, progress=False), 1)


def judged(fit, picks=None):
    found = verdict(fit, NAMES, picks)
    return found.grade, {symptom.name: symptom.finding for symptom in found.symptoms}


def noise_like(traces, size, seed=0):
    return size * traces.std() * np.random.default_rng(seed).normal(size=traces.shape)


def test_a_sound_run_is_good_until_it_loses_its_first_breaks(observed):
    fit = reviewed(fw.add_noise(observed, 5))
    assert judged(fit) == judged(fit, (0.002, 0.0024)) == ("good", {})
    grade, symptoms = judged(fit, (0.002, 0.03))
    assert grade == "poor" and "30 ms" in symptoms["first-breaks"]


def test_without_held_out_shots_no_run_is_good(observed):
    grade, symptoms = judged(reviewed(observed, holdout=None))
    assert (grade, list(symptoms)) == ("fair", ["no-held-out-shots"])


def test_a_start_far_off_ends_cycle_skipped(observed):
    grade, symptoms = judged(reviewed(observed, 2900.0, bands=[(5, 25)], iterations=2))
    assert grade == "poor"
    assert {"cycle-skipping", "low-share"} <= set(symptoms)


def test_a_first_band_below_the_signal_is_named(observed):
    cut = [{"p": fw.processing.bandpass(shot["p"], DT, (4, None))} for shot in observed]
    noisy = fw.add_noise(cut, 2)
    _, symptoms = judged(reviewed(noisy, bands=[1.5, (4, 8), (5, 25)]))
    assert "of stage 1:" in symptoms["band-of-noise"]


def test_a_shot_of_noise_is_named(observed):
    observed[3]["p"] = noise_like(observed[3]["p"], 0.3)
    grade, symptoms = judged(reviewed(observed, wavelets="estimate"))
    assert grade == "fair" and symptoms["bad-shots"].endswith(": d.")


def test_bounds_that_are_too_tight_are_named(observed):
    grade, symptoms = judged(reviewed(observed, bounds={"vp": (1500, 2100)}))
    assert grade == "poor" and "upper bound" in symptoms["on-bounds"]


def test_far_traces_of_noise_are_named(observed):
    for shot, gather in zip(SURVEY, observed):
        far = np.abs(shot.positions["p"][:, 0] - shot.centre) > 500
        gather["p"][far] = noise_like(gather["p"][far], 0.2)
    assert "far-offsets" in judged(reviewed(observed))[1]


def test_changes_that_the_held_out_shots_do_not_back_are_poor(observed):
    in_start = LINE.simulate(fw.Model({"vp": 2000 + 0 * X}, 10.0), SURVEY)
    observed[1], observed[4] = in_start[1], in_start[4]
    grade, symptoms = judged(reviewed(observed))
    assert grade == "poor"
    assert {"overfitting", "no-gain", "stages-rejected"} <= set(symptoms)


PLANE = fw.Solver(fw.equations.acoustic(), boundaries={"all": fw.CPML(width=8)})
SECTION = survey_of(
    [(x, 20.0) for x in np.linspace(40, 840, 8)], [(x, 20.0) for x in range(20, 880, 20)], 150
)
TREND = fw.Model({"vp": np.tile(2000 + 30.0 * np.arange(30), (45, 1))}, 20.0)


def ended_at(model, observed, **options):
    """The review of a run that went from the trend to a model."""
    options = Options(bands=[(5, 20)], holdout=[2, 5], **options)
    inversion = Inversion.checked(PLANE, TREND, SECTION, observed, options)
    history = [Iteration(20, 0, 1.0, 0, 0.0, low=5)]
    return review(inversion, Result(model, history, stages=[model]), 1)


def test_speckle_is_poor_however_well_the_direct_wave_fits():
    layered = TREND.replace(vp=TREND["vp"] * (1 + 0.08 * np.cos(np.pi * np.arange(30) / 2)))
    fit = ended_at(layered, PLANE.simulate(layered, SECTION))
    assert "speckle" not in judged(fit)[1]
    grains = gaussian_filter(np.random.default_rng(0).normal(size=TREND.shape), 0.7)
    speckled = layered.replace(vp=TREND["vp"] * (1 + 0.08 * grains / grains.std()))
    grade, symptoms = judged(replace(fit, result=replace(fit.result, model=speckled)))
    assert fit.explained(fit.end)["held_out"] > 0.99
    assert grade == "poor" and "speckle" in symptoms


def test_the_tolerance_is_the_change_that_costs_one_traces_residual():
    observed = fw.add_noise(PLANE.simulate(TREND, SECTION), 1, per="trace")
    fit = ended_at(TREND, observed, misfit="normalised-correlation")
    residual = 1 - fit.explained(fit.end)["fitted"]
    x, z = TREND.cells.centres

    def shapes(model):
        gathers = PLANE.simulate(model, SECTION[fit.task.training])
        traces = fit.stages[0].band.filter(np.vstack([gather["p"] for gather in gathers]), DT)
        return traces / np.linalg.norm(traces, axis=1, keepdims=True)

    expected = []
    cells = [(22, 5), (12, 10), (22, 16), (34, 20)]
    for i, k in cells:
        squares = (x - 20 * i) ** 2 + (z - 20 * k) ** 2
        patch = 0.01 * np.exp(-squares / (2 * (PATCH * fit.wavelength) ** 2))
        change = shapes(TREND.replace(vp=TREND["vp"] * (1 + patch))) - shapes(TREND)
        expected.append(0.01 * np.sqrt(residual / np.sum(change**2)))
    found = [fit.tolerances["vp"][cell] for cell in cells]
    assert max(expected) > 4 * min(expected)
    assert found == pytest.approx(expected, rel=0.4)
