"""Optimisers, stages, wavelets and priors at work on small problems."""

import numpy as np
import pytest
from problems import blob, invert, line, remaining, ring_survey, sound
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.data.survey import with_wavelets
from symfwi.errors import CycleSkipWarning, OptionError
from symfwi.inversion.misfits.protocol import MISFITS
from symfwi.inversion.multiscale import trace_cache


@pytest.mark.parametrize(
    "optimizer", ["lbfgs", "cg", "steepest", "gauss-newton", "newton", "adam", "sgd"]
)
def test_every_optimiser_with_its_defaults(optimizer):
    _, true, start, _ = line()
    count = 3 if "newton" in optimizer else 12
    result = invert(*line(), optimizer=optimizer, iterations=count, bounds={"vp": (1900, 2110)})
    assert result.history[-1].misfit < 0.03 * result.history[0].misfit
    assert remaining(result, true, start, "vp") < 0.3
    assert result.model["vp"].max() <= 2110


@pytest.mark.parametrize("name", list(MISFITS))
def test_every_misfit_with_its_defaults(name):
    _, true, start, _ = line()
    assert remaining(invert(*line(), misfit=name, iterations=12), true, start, "vp") < 0.6


@pytest.mark.parametrize("kind", ["illumination", "uniform"])
def test_the_other_preconditioners(kind):
    _, true, start, _ = sound()
    assert remaining(invert(*sound(), preconditioner=kind, iterations=6), true, start, "vp") < 0.35


def test_steps_grow_with_the_depth_and_the_cube_of_the_speed():
    z = 10.0 * np.arange(30)
    start = fw.Model({"vp": np.tile(np.where(z < 150, 2000.0, 2600.0), (31, 1))}, 10.0)
    source = fw.Source("p", (150, 0), fw.ricker(18, 2e-3, 120))
    survey = fw.Survey([fw.Shot(source, fw.Receivers("p", [(150, 0), (250, 0)]))], 2e-3, 120)
    solver = sound()[0]
    observed = solver.simulate(start.replace(vp=1.02 * start["vp"]), survey)
    first = fw.invert(solver, start, survey, observed, iterations=1, progress=False).model
    _, gradient = solver.gradient(start, survey, observed)
    under_source = np.s_[15, 5:20]
    scale = ((start["vp"] - first["vp"]) / gradient["vp"])[under_source]
    near = 2000 / 18 / (2 * np.pi)
    expected = (np.hypot(z, near) * start["vp"] ** 3)[under_source]
    assert scale / scale[0] == pytest.approx(expected / expected[0], rel=0.02)


def test_histories_count_shots():
    options = {"holdout": [1], "iterations": 2}
    adam = invert(*line(), optimizer=fw.optimizers.Adam(batch_size=2), **options).history
    assert [(row.shots, row.evaluations) for row in adam] == [(2.5, 0), (7.5, 3), (12.5, 6)]
    lbfgs = invert(*line(), **options).history
    assert [row.shots for row in lbfgs] == [5 * row.evaluations for row in lbfgs]


def test_batches_are_shuffled_by_the_seed():
    a, b, c = (invert(*line(), optimizer="adam", iterations=1, seed=k).model for k in (0, 0, 2))
    assert a == b != c


def test_held_out_shots_stay_out_and_stop_a_stage():
    solver, true, start, survey = line()
    noisy = fw.add_noise(solver.simulate(true, survey), 3, coloured=True)
    options = {"holdout": 0.34, "iterations": 30, "progress": False}
    result = fw.invert(solver, start, survey, noisy, patience=2, **options)
    scores = [row.validation for row in result.history]
    assert len(result.held_out) == 2
    assert np.argmin(scores) == len(scores) - 3 < 25
    held = survey[result.held_out]
    found = solver.misfit(result.model, held, [noisy[k] for k in result.held_out])
    assert found == pytest.approx(min(scores))

    spoilt = [{"p": -g["p"]} if k in result.held_out else g for k, g in enumerate(noisy)]
    options["iterations"] = int(np.argmin(scores))
    assert fw.invert(solver, start, survey, spoilt, **options).model == result.model


def test_the_random_search_beats_a_poor_rate():
    solver, true, start, survey = line()
    objective = fw.Objective(solver, start, survey, solver.simulate(true, survey), holdout=2)
    found = fw.tune(objective, trials=6, learning_rates=(1e-5, 0.1), batch_sizes=(1, 3))
    best, slowest = (
        min(found.trials, key=key) for key in (lambda t: t.validation, lambda t: t.learning_rate)
    )
    assert (found.best.learning_rate, found.best.batch_size) == (
        best.learning_rate,
        best.batch_size,
    )
    assert best.validation < 0.6 * slowest.validation
    assert found.shots == 6 * 8
    with pytest.raises(OptionError, match="holdout"):
        fw.tune(fw.Objective(solver, start, survey, solver.simulate(true, survey)))


def test_each_stage_has_its_own_choices():
    _, _, start, survey = line()
    stages = [
        fw.Stage(parameters=[], wavelets="invert", iterations=1),
        fw.Stage(band=(5, 12), misfit="envelope", optimizer="cg"),
    ]
    result = invert(*line(), stages=stages, iterations=2)
    rows = [(row.stage, row.low, row.band, row.iteration) for row in result.history]
    assert rows == [(0, None, None, 0), (0, None, None, 1), *((1, 5, 12, k) for k in range(3))]
    assert result.stages[0] == start != result.stages[1] == result.model
    assert not np.array_equal(result.wavelets[0][0], survey[0].sources[0].wavelet)


def test_a_callback_can_stop_the_run():
    def enough(result):
        if len(result.history) == 3:
            raise StopIteration
        return True

    assert len(invert(*line(), bands=[10, 20], callback=enough).history) == 3


def other_wavelets(survey, alike):
    """Later, larger and of another shape than the survey's own."""
    pulses = [
        (3 + k) * np.gradient(fw.ricker(14 - k / 4, survey.dt, survey.nt, delay=0.11 + 0.003 * k))
        for k in np.arange(len(survey)) * (not alike)
    ]
    return with_wavelets(survey, [[pulse] for pulse in pulses])


@pytest.mark.filterwarnings("ignore::symfwi.errors.CycleSkipWarning")
@pytest.mark.parametrize(
    ("method", "shared", "parameters"),
    [
        ("estimate", False, ["vp"]),
        ("estimate", True, ["vp"]),
        ("invert", False, []),
        ("invert", True, ["vp"]),
    ],
)
def test_a_wrong_wavelet_is_found(method, shared, parameters, monkeypatch):
    monkeypatch.setattr(trace_cache, "_IN_MEMORY", 60_000)
    solver, true, start, survey = line()
    real = other_wavelets(survey, shared)
    result = fw.invert(
        solver,
        start if parameters else true,
        survey,
        solver.simulate(true, real),
        stages=[fw.Stage(parameters=[], iterations=5)] * (method == "invert")
        + [fw.Stage(iterations=12)] * 2,
        parameters=parameters,
        wavelets=fw.Wavelets(method, shared),
        progress=False,
    )
    for shot, (wavelet,) in zip(real, result.wavelets):
        assert misfit(wavelet, shot.sources[0].wavelet) < 0.05
    assert remaining(result, true, start, "vp") < 0.3


def test_smoothing_acts_along_its_own_axis():
    change = invert(*sound(), smoothing=(80, 0), iterations=2).model["vp"] - 2000
    rough = [np.linalg.norm(np.diff(change, 2, axis)) for axis in (0, 1)]
    assert rough[0] < 0.2 * rough[1]


@pytest.mark.parametrize("prior", [fw.priors.Tikhonov(), fw.priors.TotalVariation()])
def test_a_prior_with_its_default_weight_holds_noise_back(prior):
    solver, _, start, survey = sound()
    true = start.replace(vp=2000 + 150 * (blob(start.shape, (18, 22), 8) > 0.4))
    noisy = fw.add_noise(solver.simulate(true, survey), 10, coloured=True)
    plain, held = (
        remaining(
            fw.invert(solver, start, survey, noisy, priors=p, progress=False), true, start, "vp"
        )
        for p in ([], [prior])
    )
    assert held < 0.9 * plain


@pytest.mark.parametrize("robust", ["l1", "huber"])
def test_robust_misfits_shrug_off_bad_traces(robust):
    solver, true, start, survey = line()
    observed = solver.simulate(true, survey)
    for k, gather in enumerate(observed):
        gather["p"][2 * k] = -8 * np.roll(gather["p"][2 * k], 9)
    plain, steady = (
        remaining(
            fw.invert(solver, start, survey, observed, misfit=m, progress=False), true, start, "vp"
        )
        for m in ("l2", robust)
    )
    assert steady < 0.5 * plain


def test_least_squares_skips_a_cycle_where_transport_recovers_the_model():
    start = fw.Model({"vp": np.full((60, 60), 2000.0)}, 10.0)
    true = start.replace(vp=2000 + 700 * blob(start.shape, (30, 30), 19))
    problem = fw.Solver(eq.acoustic(), boundaries=fw.CPML(8)), true, start
    survey = ring_survey(start, "p", "p", 18, 2e-3, 220)
    with pytest.warns(CycleSkipWarning, match="half a period"):
        skipped = invert(*problem, survey, iterations=16)
    stages = [fw.Stage(misfit="transport"), fw.Stage()]
    assert remaining(skipped, true, start, "vp") > 0.9
    assert (
        remaining(invert(*problem, survey, stages=stages, iterations=8), true, start, "vp") < 0.15
    )
