"""Small inversions that must recover their targets, and the driver's promises."""

import numpy as np
import problems
import pytest
from problems import blob, invert, remaining, ring_survey
from scipy.constants import epsilon_0, mu_0
from scipy.ndimage import gaussian_filter

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import InstabilityError, ModelError, OptionError
from symfwi.inversion.objective import stage_objective
from symfwi.inversion.result import Interrupted
from symfwi.modeling.discretise import checked_medium
from symfwi.modeling.runs.survey_run import SurveyRun


@pytest.mark.slow
def test_q_of_a_viscoacoustic_model():
    start = fw.Model({"vp": 2000, "rho": 1800, "Q": np.full((50, 50), 60.0)}, 10.0)
    true = start.replace(Q=60 - 35 * blob(start.shape, (22, 27), 8))
    survey = ring_survey(start, "p", "p", 18, 2e-3, 200)
    solver = fw.Solver(eq.viscoacoustic(band=(5, 50), mechanisms=2), boundaries=fw.CPML(10))
    result = invert(
        solver, true, start, survey, parameters=["Q"], iterations=10, bounds={"Q": (10, 200)}
    )
    assert remaining(result, true, start, "Q") < 0.3


@pytest.mark.slow
def test_permittivity_and_conductivity_by_crosshole_radar():
    shape, dt, nt = (30, 100), 4e-10, 280
    start = fw.Model(
        {"epsilon": np.full(shape, 6 * epsilon_0), "mu": mu_0, "sigma": np.full(shape, 2e-3)}, 0.1
    )
    true = start.replace(
        epsilon=epsilon_0 * (6 + 1.2 * blob(shape, (15, 40), 5)),
        sigma=2e-3 + 4e-3 * blob(shape, (15, 60), 5),
    )
    holes = [[(x, z) for z in np.linspace(0.2, 9.7, 39)] for x in (0.15, 2.75)]
    shots = [
        fw.Shot(fw.Source("Ey", at, fw.ricker(1e8, dt, nt)), fw.Receivers("Ey", holes[1 - side]))
        for side in (0, 1)
        for at in holes[side][2::7]
    ]
    solver, survey = fw.Solver(eq.maxwell(), boundaries=fw.CPML(10)), fw.Survey(shots, dt, nt)
    between = (np.abs(np.arange(30) - 14.5) < 11)[:, None]
    result = invert(
        solver, true, start, survey, parameters=["epsilon", "sigma"], iterations=25, mask=between
    )
    assert remaining(result, true, start, "epsilon") < 0.4
    assert remaining(result, true, start, "sigma") < 0.5


@pytest.mark.slow
@pytest.mark.long
def test_3d_elastic_anomaly():
    shape, dt, nt = (22, 22, 22), 2e-3, 120
    start = fw.Model(
        {"vp": np.full(shape, 3000.0), "vs": np.full(shape, 1750.0), "rho": 2200}, 10.0
    )
    anomaly = blob(shape, (10, 11, 11), 4)
    true = start.replace(vp=3000 * (1 + 0.08 * anomaly), vs=1750 * (1 - 0.08 * anomaly))
    cells = np.array(list(np.ndindex(4, 4, 4)))
    receivers = fw.Receivers(
        ["vx", "vy", "vz"], 70.0 * cells[((cells == 0) | (cells == 3)).any(axis=1)]
    )
    corners = [(5, 5, 5), (205, 205, 5), (205, 5, 205), (5, 205, 205)]
    sources = [
        fw.Source(f, at, fw.ricker(19, dt, nt)) for f, at in zip(["vx", "vy", "vz", "vz"], corners)
    ]
    survey = fw.Survey([fw.Shot(source, receivers) for source in sources], dt, nt)
    solver = fw.Solver(eq.elastic(3), boundaries=fw.CPML(5))
    inner = blob(shape, (10.5, 10.5, 10.5), 9) > np.exp(-1)
    result = invert(solver, true, start, survey, parameters=["vp", "vs"], iterations=8, mask=inner)
    assert remaining(result, true, start, "vs") < 0.4
    assert remaining(result, true, start, "vp") < 0.5


@pytest.fixture(scope="module")
def sound():
    return problems.sound()


def test_bands_bounds_mask_and_history(sound, capsys):
    solver, true, start, survey = sound
    mask, seen = np.arange(40) >= 5, []
    result = fw.invert(
        solver,
        start,
        survey,
        solver.simulate(true, survey),
        parameters=["vp"],
        bands=[10, 25],
        iterations=4,
        optimizer="lbfgs",
        bounds={"vp": (1995, 2120)},
        mask=mask,
        callback=lambda r: seen.append(r.model),
    )
    vp = result.model["vp"]
    assert (vp.min(), vp.max()) == (1995, 2120)
    assert (vp[:, :5] == 2000).all()
    assert (start["vp"] == 2000).all()
    assert [(line.band, line.iteration) for line in result.history] == [
        (b, k) for b in (10, 25) for k in range(5)
    ]
    for band in (result.history[:5], result.history[5:]):
        assert np.all(np.diff([line.misfit for line in band]) < 0)
    assert len(seen) == 10
    assert "remaining" in capsys.readouterr().err


def test_units_do_not_matter(sound):
    solver, true, start, survey = sound
    kilo = fw.Solver(solver.system.substitute({"vp": 1000 * solver.system.parameters["vp"]}))
    plain = invert(solver, true, start, survey, iterations=3)
    scaled = invert(
        kilo, *(m.replace(vp=m["vp"] / 1000) for m in (true, start)), survey, iterations=3
    )
    np.testing.assert_allclose(1000 * scaled.model["vp"], plain.model["vp"], atol=0.1)


def test_a_single_number_can_be_the_unknown(sound):
    solver, _, start, survey = sound
    result = invert(solver, start.replace(vp=2070), start.replace(vp=2000), survey, iterations=5)
    assert result.model["vp"].shape == ()
    assert result.model["vp"] == pytest.approx(2070, abs=0.1)


def test_the_true_model_is_left_alone(sound):
    solver, true, _, survey = sound
    result = invert(solver, true, true, survey, iterations=3)
    np.testing.assert_allclose(result.model["vp"], true["vp"], atol=0.01)


def test_air_stays_out_of_the_inversion():
    elevation = -40 - 25 * np.sin(np.arange(50) / 7)
    start = fw.Model({"vp": np.full((50, 30), 2000.0)}, 10.0, elevation=elevation)
    start = start.replace(vp=np.where(start.air, 0.0, 2000))
    true = start.replace(vp=start["vp"] * (1 + 0.1 * blob(start.shape, (25, 13), 5)))
    line = fw.Receivers("p", start.drape(np.arange(0, 490, 20), 15))
    shots = [
        fw.Shot(fw.Source("p", at, fw.ricker(18, 2e-3, 200)), line)
        for at in start.drape([60, 250, 430], 20)
    ]
    result = invert(
        fw.Solver(eq.acoustic()), true, start, fw.Survey(shots, 2e-3, 200), iterations=10
    )
    assert not result.model["vp"][start.air].any()
    assert result.history[-1].misfit < 0.1 * result.history[0].misfit


def test_unphysical_trial_models_shorten_the_step(monkeypatch):
    # The truth has vs just under vp, where every second step would cross that line.
    start = fw.Model({"vp": 2000, "vs": np.full((36, 36), 1900.0), "rho": 2000}, 10.0)
    true = start.replace(vs=1900 + 99 * np.minimum(3 * blob(start.shape, (18, 18), 6), 1))
    solver, refused = fw.Solver(eq.elastic()), []
    survey = ring_survey(start, "vz", ["vx", "vz"], 16, 2e-3, 170, shots=3)

    def counting(solver, model):
        try:
            return checked_medium(solver, model)
        except ModelError:
            refused.append(model)
            raise

    monkeypatch.setattr(stage_objective, "checked_medium", counting)
    result = invert(solver, true, start, survey, parameters=["vs"], iterations=6)
    assert refused
    assert result.model["vs"].max() <= 2000
    assert result.history[-1].iteration == 6
    assert result.history[-1].misfit < 0.2 * result.history[0].misfit


def test_a_ratio_of_parameters_stays_within_its_bounds():
    start = fw.Model({"vp": 2000, "vs": np.full((36, 36), 1150.0), "rho": 2000}, 10.0)
    true = start.replace(vs=1150 + 150 * blob(start.shape, (18, 18), 6))
    survey = ring_survey(start, "vz", ["vx", "vz"], 9, 2e-3, 250, shots=3)
    options = {"parameters": ["vs"], "iterations": 4, "bounds": {"vp/vs": (1.65, None)}}
    result = invert(fw.Solver(eq.elastic()), true, start, survey, **options)
    assert 1.65 <= 2000 / result.model["vs"].max() < 1.66


@pytest.mark.slow
def test_a_coarse_stage_fits_the_surface_waves_of_a_layered_slope():
    """What the coarse grid gains must hold on the model's own."""
    x, z = np.indices((65, 33))
    depth = z - x / 5
    vs = 200 + 150 * np.clip(depth - 5, 0, 1) + 250 * np.clip(depth - 12, 0, 1)
    true = fw.Model({"vp": 2.1 * vs, "vs": vs, "rho": 1800}, 1.0, elevation=-x[:, 0] / 5)
    start = true.replace(vs=1 / gaussian_filter(1 / vs, 4, mode="nearest"))
    receivers = fw.Receivers(["vx", "vz"], true.drape(np.arange(10.0, 55, 2)))
    sources = [fw.Source("vz", at, fw.ricker(12, 2e-3, 300)) for at in true.drape([5.0, 59.0])]
    survey = fw.Survey([fw.Shot(source, receivers) for source in sources], 2e-3, 300)
    solver = fw.Solver(eq.elastic())
    observed = solver.simulate(true, survey)
    stages = [fw.Stage(band=8, iterations=8), fw.Stage(band=8, iterations=1)]
    result = fw.invert(
        solver, start, survey, observed, parameters=["vs"], stages=stages, progress=False
    )
    first, second = (line for line in result.history if line.iteration == 0)
    assert first.coarsening > 1.5
    assert second.misfit < 0.15 * first.misfit


def test_ultrasound_scale():
    """Millimetres and megahertz in float32, with the defaults of a seismic survey."""
    start = fw.Model({"vp": np.full((64, 64), 1500.0)}, 2.5e-4)
    true = start.replace(
        vp=1500 + 70 * blob(start.shape, (28, 36), 9) - 50 * blob(start.shape, (40, 22), 5)
    )
    survey = ring_survey(start, "p", "p", 5e5, 8e-8, 220, shots=8)
    result = invert(fw.Solver(eq.acoustic()), true, start, survey, bands=[2e5, 6e5], iterations=6)
    assert result.history[0].coarsening > 2
    assert remaining(result, true, start, "vp") < 0.1


def failing_at(monkeypatch, calls, problem):
    count, gradient = iter(range(1000)), SurveyRun.gradient

    def sometimes(*arguments, **options):
        if next(count) in calls:
            raise problem
        return gradient(*arguments, **options)

    monkeypatch.setattr(SurveyRun, "gradient", sometimes)


def test_an_unstable_trial_does_not_end_the_run(sound, monkeypatch):
    failing_at(monkeypatch, {1, 3, 4}, InstabilityError("grew"))
    result = invert(*sound, iterations=4)
    assert result.history[-1].iteration == 4
    assert result.history[-1].misfit < 0.2 * result.history[0].misfit


def test_an_interrupted_run_keeps_its_model(sound, monkeypatch):
    failing_at(monkeypatch, {5}, KeyboardInterrupt())
    with pytest.raises(Interrupted) as caught:
        invert(*sound, iterations=9)
    assert caught.value.result.history[-1].iteration >= 1
    assert caught.value.result.model["vp"].max() > 2020


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"optimizer": "bfgs"}, OptionError, "Did you mean 'lbfgs'"),
        ({"parameters": ["vs"]}, OptionError, "'vs' is not a parameter"),
        ({"parameters": []}, OptionError, "no parameters"),
        ({"bands": [5, -1]}, OptionError, "bands"),
        ({"iterations": 2.5}, OptionError, "iterations"),
        ({"bounds": {"vp": (3000, 1000)}}, OptionError, "wrong order"),
        ({"bounds": {"vp": 5}}, OptionError, r"\(low, high\)"),
        ({"bounds": {"Vp": (1, 2)}}, OptionError, "'Vp'"),
        ({"bounds": {"vp": (2.5, 5)}}, ModelError, "outside its bounds"),
        ({"mask": np.ones((3, 3))}, OptionError, "mask has shape"),
        ({"mask": np.zeros((40, 40))}, OptionError, "nothing to invert"),
        ({"bands": [(9, 4)]}, OptionError, "not a band"),
        ({"bands": [5], "stages": [fw.Stage()]}, OptionError, "not both"),
        ({"stages": [5]}, OptionError, "list of Stage"),
        ({"stages": [fw.Stage(), fw.Stage(time=(2, 1))]}, OptionError, "in that order"),
        ({"stages": [fw.Stage(), fw.Stage(offset=(5e3, None))]}, OptionError, "No trace counts"),
        ({"misfit": "envelop"}, OptionError, "Did you mean 'envelope'"),
        ({"weights": {"vz": 1}}, OptionError, "not recorded"),
        ({"weights": {"p": [1, 2]}}, OptionError, r"needs one number, \(32,\)"),
        ({"weights": {"p": -1}}, OptionError, "zero or positive"),
        ({"weights": "enrgy"}, OptionError, "'energy'"),
        ({"mutes": [(1500, 0)]}, OptionError, "Mute"),
        ({"wavelets": "estimated"}, OptionError, "Did you mean 'estimate'"),
        ({"wavelets": "invert", "holdout": 1}, OptionError, "shared=True"),
        ({"priors": "tv"}, OptionError, "priors"),
        ({"priors": fw.priors.Tikhonov(parameters="vs")}, OptionError, "'vs' is not a parameter"),
        ({"smoothing": (1, 2, 3)}, OptionError, "one for each axis"),
        ({"preconditioner": "hessian"}, OptionError, "'illumination'"),
        ({"holdout": 4}, OptionError, "leave at least one"),
        ({"holdout": [7]}, OptionError, "indices"),
        ({"patience": 2}, OptionError, "holdout"),
        ({"bounds": {"vp/vs": (1, 2)}}, OptionError, "'vs'"),
    ],
)
def test_bad_options(sound, options, error, words):
    with pytest.raises(error, match=words):
        invert(*sound, **options)
