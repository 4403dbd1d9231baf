"""Bad input is refused by name, before any compiler is needed."""

import pickle
import re

import numpy as np
import pytest
import systems

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import CompilerError, ModelError, OptionError, ResolutionWarning, SurveyError
from symfwi.inversion.result import Result

WAVELET = fw.ricker(8, 2e-3, 200)


@pytest.fixture(autouse=True)
def no_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")


def rock(spacing=10.0, **changes):
    values = {"vp": np.full((30, 20), 2500.0), "vs": 1400.0, "rho": 2000.0} | changes
    return fw.Model({name: v for name, v in values.items() if v is not None}, spacing)


def spoilt(value, good=2000.0):
    array = np.full((30, 20), good)
    array[4, 7] = value
    return array


def survey(field="vz", at=(50, 50), fields="vx", positions=((100, 20),), wavelet=WAVELET):
    return fw.Survey(
        [fw.Shot(fw.Source(field, at, wavelet), fw.Receivers(fields, positions))], 2e-3, 200
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: rock(rho=spoilt(np.nan)), r"'rho' has 1 NaN.*\(4, 7\)"),
        (lambda: rock(rho=spoilt(-5)), r"'rho' must stay positive.*\(4, 7\), where rho = -5"),
        (lambda: rock(vp=spoilt(0)), "'vp' must stay positive"),
        (lambda: rock(vs=spoilt(-1, 900)), "'vs' must stay clear of negative"),
        (lambda: rock(vs=spoilt(2600, 900)), r"positive energy.*\(4, 7\).*vs = 2600"),
        (
            lambda: rock(rho=np.ones((20, 30))),
            r"'vp' has shape \(30, 20\), 'rho' has shape \(20, 30\)",
        ),
        (lambda: rock(vs=None), "lacks 'vs'"),
        (lambda: rock(rho="dense"), "'rho' must hold real numbers"),
        (lambda: rock(spacing=(1, 2, 3)), "spacing"),
        (lambda: rock(spacing=-1), "spacing"),
        (lambda: rock(vp=np.ones(9)), "system is 2D, but the model is 1D"),
        (lambda: fw.Model(rock(), 10.0, elevation=np.full(30, 500.0)), "Elevation is -z"),
        (lambda: dict(rock()), "Expected a Model"),
    ],
)
def test_bad_models(model, words):
    with pytest.raises(ModelError, match=words):
        fw.Solver(eq.elastic()).simulate(model(), survey())


def test_a_model_that_was_changed_in_place_is_checked_again():
    model = rock()
    model["vp"][3, 3] = np.nan
    with pytest.raises(ModelError, match="'vp' has 1 NaN"):
        fw.Solver(eq.elastic()).simulate(model, survey())


def test_signs_are_inferred_for_a_users_parameters():
    solver = fw.Solver(systems.pressure_velocity())
    with pytest.raises(ModelError, match="'K' must stay clear of negative"):
        solver.simulate(fw.Model({"K": spoilt(-1, 1e9), "rho": spoilt(-1)}, 10.0), survey())
    assert solver.wave_speeds(
        fw.Model({"K": spoilt(9e9, 4e9), "rho": 1000}, 10.0)
    ) == pytest.approx((2000, 3000))


def test_max_speed_is_a_bound():
    with pytest.raises(ModelError, match="2500 m/s, exceeds max_speed=2000"):
        fw.Solver(eq.elastic(), max_speed=2000).simulate(rock(), survey())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field": "vy"}, "Source 0 of shot 0: 'vy' is not a field. Choose from"),
        ({"fields": ["vx", "txy"]}, "'txy' is not a field"),
        ({"at": (50, -1)}, r"Source 0 of shot 0 is at position \(50.0, -1.0\), outside the model"),
        (
            {"positions": [(0, 0), (291, 0)]},
            r"Receiver 1 of shot 0 .* spans \[0, 290\] x \[0, 190\]",
        ),
        ({"at": (1, 2, 3)}, "3 coordinates"),
        ({"positions": [(np.nan, 0)]}, "NaN"),
        ({"wavelet": WAVELET[:-1]}, "199 samples, but the survey has nt=200"),
        ({"fields": {"power": eq.elastic().fields["vx"] ** 2}}, "nonlinear"),
    ],
)
def test_bad_surveys(options, words):
    with pytest.raises(SurveyError, match=words):
        fw.Solver(eq.elastic()).simulate(rock(), survey(**options))


def test_shots_are_chosen_by_their_indices():
    receivers = fw.Receivers("p", [(50, 50)])
    shots = [fw.Shot(fw.Source("p", (x, 20), np.ones(9)), receivers) for x in (10, 20, 30)]
    survey = fw.Survey(shots, 1e-3, 9)
    assert list(survey[np.array([2, 0, -2])]) == [shots[2], shots[0], shots[1]]
    for wrong in ([3], [0.5], [True, False, True]):
        with pytest.raises(SurveyError, match="indices, 0 to 2"):
            survey[wrong]


def test_a_position_in_the_air():
    model = fw.Model(rock(), 10.0, elevation=np.full(30, -40.0))
    with pytest.raises(SurveyError, match=r"20 m above the ground. Use model.drape"):
        fw.Solver(eq.elastic()).simulate(model, survey())
    np.testing.assert_allclose(model.drape([5, 15], depth=2), [(5, 42), (15, 42)])


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        ([], "hold 0 shots"),
        ([{"vz": np.zeros((1, 200))}], "'vx' of shot 0 is missing"),
        ([{"vx": np.zeros((200, 1))}], r"shape \(200, 1\).*\(1, 200\)"),
        ([{"vx": np.full((1, 200), np.inf)}], "'vx' of shot 0 has 200 NaN or infinite"),
    ],
)
def test_bad_records(observed, words):
    with pytest.raises(SurveyError, match=words):
        fw.Solver(eq.elastic()).gradient(rock(), survey(), observed)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"space": fw.Staggered(5)}, "even number from 2 to 16"),
        (lambda: {"time": "euler"}, "'leapfrog'"),
        (lambda: {"dtype": "float16"}, "'float32'"),
        (lambda: {"storage": "ful"}, "Did you mean 'full'"),
        (lambda: {"memory": "plenty"}, "8 GB"),
        (lambda: {"boundaries": {"upper": "free"}}, "'upper' is not a face"),
        (lambda: {"boundaries": {"top": "fre"}}, "Did you mean 'free'"),
        (lambda: {"boundaries": {"left": "periodic"}}, "both 'left' and 'right'"),
        (lambda: {"boundaries": {"top": fw.Wall(["tzz"])}}, "exactly one"),
        (lambda: {"boundaries": {"top": fw.Wall(["txx"])}}, "'txx' cannot be set"),
        (lambda: {"boundaries": fw.CPML(kappa=0.5)}, "kappa"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(OptionError, match=words):
        fw.Solver(eq.elastic(), **options())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("fw.invert(system, model, survey, data)", "Solver(system)"),
        ("fw.migrate(system, model, survey, data)", "Solver(system)"),
        ("fw.dot_test(system, model, survey)", "Solver(system)"),
        ("fw.plot.model(model['vp'])", "not ndarray"),
        ("fw.plot.model(result)", "result.model"),
        ("fw.plot.comparison([model, model])", "by title"),
        ("fw.plot.comparison({'start': model, 'result': result})", "result.model"),
        ("fw.plot.history(result)", "result.history"),
        ("fw.plot.gradient(model, (1.0, dict(model)))", "gradient(...)[1]"),
        ("fw.plot.gather(data, survey)", "observed[0]"),
        ("fw.plot.fit({'observed': data}, survey)", "observed[0]"),
    ],
)
def test_an_argument_of_a_neighbouring_kind(call, words):
    model, data = fw.Model({"vp": np.full((9, 9), 2000.0)}, 10.0), [{"p": np.ones((1, 9))}]
    shot = fw.Shot(fw.Source("p", (20, 20), np.ones(9)), fw.Receivers("p", [(50, 50)]))
    scope = {"fw": fw, "system": eq.acoustic(), "survey": fw.Survey(shot, 1e-3, 9)}
    with pytest.raises(fw.SymfwiError, match=re.escape(words)):
        eval(call, scope | {"model": model, "data": data, "result": Result(model)})


def test_a_result_prints_in_one_line():
    result = Result(fw.Model({"vp": np.ones(9)}, 10.0), wavelets=[[np.ones(900)]])
    assert repr(result) == f"<Result of 0 iterations in 0 stages: {result.model!r}>"


def test_a_coarse_grid_warns_with_a_spacing_that_would_do():
    solver = fw.Solver(eq.elastic())
    with pytest.warns(ResolutionWarning, match="points per wavelength") as caught:
        solver.check(rock(40.0), survey())
    assert caught[0].filename == __file__
    enough = float(re.search(r"spacing of ([\d.]+) m", str(caught[0].message))[1])
    solver.check(rock(enough), survey())
    with pytest.warns(ResolutionWarning):
        solver.check(rock(1.1 * enough), survey())


def test_under_a_free_surface_the_warning_counts_the_rayleigh_wave():
    """With vp² = 3 vs², that wave has 0.9194 times the speed of shear waves."""
    solver = fw.Solver(eq.elastic(), boundaries={"top": "free"})
    poisson = {"vp": np.full((30, 20), 1000 * np.sqrt(3)), "vs": 1000.0}
    with pytest.warns(ResolutionWarning, match=r"surface wave of 919\.4 m/s") as caught:
        solver.check(rock(40.0, **poisson), survey())
    enough = float(re.search(r"spacing of ([\d.]+) m", str(caught[0].message))[1])
    solver.check(rock(enough, **poisson), survey())
    with pytest.warns(ResolutionWarning):
        solver.check(rock(1.08 * enough, **poisson), survey())


def test_a_missing_compiler_gets_a_plain_message():
    with pytest.raises(CompilerError, match=r"needs a C compiler.*apt install gcc"):
        fw.Solver(eq.elastic()).simulate(rock(), survey())


def test_solvers_models_and_surveys_survive_pickling():
    solver, model, shots = pickle.loads(pickle.dumps((fw.Solver(eq.elastic()), rock(), survey())))
    assert solver.plan(model, shots) == fw.Solver(eq.elastic(), memory=None).plan(rock(), survey())
