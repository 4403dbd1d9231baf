"""Data that no model can fit are named before the first step, and sound data are not."""

import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import blob, line, ring_survey, sound

import symfwi as fw
from symfwi import equations as eq
from symfwi.data.survey import with_wavelets
from symfwi.errors import CycleSkipWarning, MismatchWarning
from symfwi.inversion.objective import stage_objective as objective


@cache
def solid():
    start = fw.Model({"vp": 2600, "vs": np.full((36, 36), 1500.0), "rho": 2000}, 10.0)
    true = start.replace(vs=1500 + 100 * blob(start.shape, (18, 18), 6))
    survey = ring_survey(start, "vz", ["vx", "vz"], 12, 2e-3, 250, shots=3)
    return fw.Solver(eq.elastic()), true, start, survey


@cache
def clean(problem):
    solver, true, _, survey = problem()
    return solver.simulate(true, survey)


def spoilt(problem, change, shots=None, component=None):
    def chosen(index, name):
        return (shots is None or index in shots) and component in (None, name)

    return [
        {name: change(traces) if chosen(index, name) else traces for name, traces in gather.items()}
        for index, gather in enumerate(clean(problem))
    ]


def said(problem, observed, start=None, survey=None, **options):
    """The text of the MismatchWarning before the first step, which rules out any other."""
    solver, _, own_start, own_survey = problem()
    options = {"iterations": 0, "progress": False, "parameters": ["vp"]} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fw.invert(solver, start or own_start, survey or own_survey, observed, **options)
    kinds = [warning.category for warning in caught]
    assert kinds in ([], [CycleSkipWarning], [MismatchWarning])
    return str(caught[0].message) if MismatchWarning in kinds else ""


def delayed(samples):
    return lambda traces: np.roll(traces, samples, axis=1)


def by_peak(traces):
    return traces / np.abs(traces).max(axis=1, keepdims=True)


# A change of the data, the shots that it hits, and the words that must name it.
FAULTS = {
    "large": (lambda d: 1e4 * d, None, "about 10000 times too large"),
    "a little large": (lambda d: 10 * d, None, "about 10 times too large"),
    "small": (lambda d: 1e-3 * d, None, "about 1000 times too small"),
    "one shot large": (lambda d: 50 * d, [2], "shot 2 are on a scale of their own"),
    "normalised": (by_peak, None, "normalised one by one"),
    "gained": (lambda d: d * (np.arange(d.shape[1]) / 40) ** 2, None, "as if gained"),
    "reversed": (np.negative, None, "data's polarity is reversed"),
    "one shot reversed": (np.negative, [1], "polarity of shot 1 is reversed"),
    "late": (delayed(25), None, "The data come 0.05 s late"),
    "early": (delayed(-15), None, "The data come 0.03 s early"),
    "one shot late": (delayed(25), [3], "data of shot 3 come 0.05 s late"),
    "wrong dt": (lambda d: np.repeat(d, 2, axis=1)[:, : d.shape[1]], None, "dt = 0.002 s"),
    "receivers reversed": (lambda d: d[::-1], None, "receivers look reversed"),
    "offset": (lambda d: d + 0.3 * np.abs(d).max(), None, "constant offset"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_named(name):
    change, shots, words = FAULTS[name]
    assert words in said(sound, spoilt(sound, change, shots))


@pytest.mark.parametrize("name", ["large", "normalised", "reversed", "late", "receivers reversed"])
def test_faults_show_through_noise_and_a_low_band(name):
    change, _, words = FAULTS[name]
    noisy = [{"p": change(gather["p"])} for gather in fw.add_noise(clean(sound), 10)]
    assert words[-12:] in said(sound, noisy, bands=[14])


def test_shots_in_another_order():
    data = clean(line)
    text = said(line, [data[k] for k in (4, 1, 2, 3, 0, 5)])
    assert "shots 0, 4 come from another source" in text
    assert "shot 0 follow those modelled for shot 4" in text


def test_a_silent_start():
    survey = line()[3]
    wavelets = [[shot.sources[0].wavelet * (k != 2)] for k, shot in enumerate(survey)]
    silent = with_wavelets(survey, wavelets)
    assert "all zero in shot 2" in said(line, clean(line), survey=silent)
    assert not said(line, clean(line), survey=silent, wavelets="invert")


@pytest.mark.parametrize("wavelets", ["known", "invert"])
def test_faults_of_one_component(wavelets):
    def text(observed):
        return said(solid, observed, wavelets=wavelets)

    assert not text(clean(solid))
    assert "'vz' is reversed" in text(spoilt(solid, np.negative, component="vz"))
    assert "'vx' are about 1000 times" in text(spoilt(solid, lambda d: 1e3 * d, component="vx"))
    assert "look swapped" in text([{"vx": g["vz"], "vz": g["vx"]} for g in clean(solid)])


def cosine(simulated, observed, dt):
    own, other = (gather["p"] / np.linalg.norm(gather["p"]) for gather in (simulated, observed))
    return 1 - np.sum(own * other), {"p": 0 * own}


SHARED = fw.Wavelets("estimate", shared=True)
THEN_L2 = [fw.Stage(misfit="correlation"), fw.Stage()]


@pytest.mark.parametrize(
    ("name", "options", "minded"),
    [
        ("large", {"misfit": "correlation"}, False),
        ("large", {"misfit": cosine}, False),
        ("large", {"misfit": "envelope"}, True),
        ("large", {"stages": THEN_L2}, True),
        ("large", {"wavelets": "estimate"}, False),
        ("large", {"wavelets": fw.Wavelets("invert", shared=True)}, False),
        ("one shot large", {"wavelets": "estimate"}, False),
        ("one shot large", {"wavelets": SHARED}, True),
        ("one shot large", {"holdout": [2]}, False),
        ("one shot large", {"weights": [{"p": k != 2} for k in range(4)]}, False),
        ("normalised", {"misfit": "traveltime"}, False),
        ("normalised", {"wavelets": "estimate"}, True),
        ("reversed", {"misfit": "envelope"}, False),
        ("reversed", {"misfit": "transport"}, False),
        ("reversed", {"misfit": "correlation"}, True),
        ("reversed", {"wavelets": "invert"}, False),
        ("one shot reversed", {"wavelets": SHARED}, True),
        ("late", {"wavelets": "estimate"}, False),
        ("late", {"misfit": "transport"}, True),
        ("offset", {"bands": [(8, None)]}, False),
    ],
)
def test_what_a_stage_forgives(name, options, minded):
    change, shots, words = FAULTS[name]
    text = said(sound, spoilt(sound, change, shots), **options)
    assert words in text if minded else not text


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    speed=st.floats(1100, 4000),
    snr=st.sampled_from([1, 3, 1000]),
    band=st.sampled_from([None, 8, (10, 25)]),
)
def test_rough_models_poor_starts_and_noise_are_no_mismatch(seed, speed, snr, band):
    solver, _, start, survey = sound()
    random = np.random.default_rng(seed)
    bodies = [blob(start.shape, random.uniform(0, 40, 2), random.uniform(3, 15)) for _ in range(3)]
    vp = speed * np.prod([np.where(b > 0.4, random.uniform(0.6, 2), 1) for b in bodies], axis=0)
    observed = solver.simulate(start.replace(vp=np.clip(vp, 700, 6000)), survey)
    noisy = fw.add_noise(observed, snr, coloured=bool(seed % 2), seed=seed)
    assert not said(sound, noisy, bands=[band])


def test_a_uniform_line_is_not_taken_for_normalised():
    solver, _, uniform, survey = line()
    start = uniform.replace(vp=np.geomspace(1900, 2900, 70))
    assert not said(line, solver.simulate(uniform, survey), start=start)


def test_reflections_that_the_start_lacks_are_no_mismatch():
    solver, _, start, survey = line()
    true = start.replace(vp=np.where(np.arange(70) > 40, 3000.0, 2000))
    late = fw.Mute(2000, 0.22)
    assert not said(line, solver.simulate(true, survey[:2]), survey=survey[:2], mutes=late)


def test_the_check_costs_no_run_and_changes_no_result(monkeypatch):
    solver, _, start, survey = line()
    data = spoilt(line, lambda d: 100 * d)
    with pytest.warns(MismatchWarning, match="too large"):
        checked = fw.invert(solver, start, survey, data, iterations=1, progress=False)
    begin = objective.StageObjective.begin
    monkeypatch.setattr(objective.StageObjective, "begin", lambda stage, **_: begin(stage))
    plain = fw.invert(solver, start, survey, data, iterations=1, progress=False)
    assert checked.model == plain.model
    assert checked.history[-1].shots == plain.history[-1].shots
