"""A solver that is given an accuracy in place of a scheme, against closed forms."""

import pickle
import re

import closed_forms
import lamb
import numpy as np
import pytest
import sympy as sp
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from job_files import JOB, line_folder
from problems import blob, remaining
from support import apply_response, misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.cli import main
from symfwi.errors import OptionError, ResolutionWarning, ResourceError, RestartError, SurveyError
from symfwi.modeling.prepare import prepare

LINE = fw.Solver(eq.acoustic(1), accuracy=0.01, workers=1)
PLAIN = fw.Solver(LINE.system, space=fw.Staggered(8), boundaries=fw.CPML(40, alpha=4.0))


def uniform_case(values, speed, spacing, offsets, frequency, source="p", fields="p", dt=1e-3):
    """A model that ends a wavelength beyond a source and some receivers, and their survey."""
    offsets = np.array(offsets, float)
    room = speed / frequency
    shape = ((offsets.max(axis=0) + 2 * room) / spacing).astype(int) + 2
    nt = round((np.linalg.norm(offsets, axis=1).max() / speed + 3.5 / frequency) / dt)
    wavelet = fw.ricker(frequency, dt, nt)
    at = np.full(len(shape), room)
    shot = fw.Shot(fw.Source(source, at, wavelet), fw.Receivers(fields, at + offsets))
    return fw.Model(values, spacing, shape=shape), fw.Survey(shot, dt, nt), wavelet


def worst(found, expected):
    return max(map(misfit, found, expected))


@settings(max_examples=12)
@given(
    frequency=st.floats(4, 60),
    speed=st.floats(300, 6000),
    wavelengths=st.floats(3, 80),
    points=st.floats(2, 25),
    accuracy=st.sampled_from([0.03, 0.01, 1e-3]),
)
def test_any_line_meets_it(frequency, speed, wavelengths, points, accuracy):
    length = speed / frequency
    offsets = [[wavelengths * length], [wavelengths * length / 2]]
    model, survey, wavelet = uniform_case({"vp": speed}, speed, length / points, offsets, frequency)
    (found,) = LINE.replace(accuracy=accuracy).simulate(model, survey)
    assert worst(found["p"], closed_forms.pressure(wavelet, survey.dt, speed, offsets)) < accuracy


@pytest.mark.parametrize(
    ("spacing", "offsets"),
    [
        (9.0, [(4800, 0), (2500, 0)]),
        (35.0, [(1400, 900), (700, 50)]),
        (12.0, [(900, 200, 100)]),
    ],
    ids=["grazing on wider cells", "oblique on narrower cells", "3D"],
)
def test_sound_meets_it(spacing, offsets):
    model, survey, wavelet = uniform_case({"vp": 1800.0}, 1800, spacing, offsets, 15)
    solver = fw.Solver(eq.acoustic(model.ndim), accuracy=0.01)
    (found,) = solver.simulate(model, survey)
    assert worst(found["p"], closed_forms.pressure(wavelet, survey.dt, 1800, offsets)) < 0.01


def test_cells_that_are_far_too_fine_do_no_harm():
    """A receiver next to the source keeps them, and layers are then thin against the waves."""
    model, survey, wavelet = uniform_case({"vp": 2000.0}, 2000, 1.0, [[900], [5]], 15)
    (found,) = LINE.simulate(model, survey)
    assert worst(found["p"], closed_forms.pressure(wavelet, survey.dt, 2000, [[900], [5]])) < 0.01


def test_a_streamer_meets_it_with_its_ghosts():
    dt, nt = 4e-3, 400
    wavelet = fw.ricker(10, dt, nt)
    model = fw.Model({"vp": 1500.0}, 50.0, shape=(45, 8))
    shot = fw.Shot(fw.Source("p", (100, 8), wavelet), fw.Receivers("p", [(1900, 12)]))
    solver = fw.Solver(eq.acoustic(), accuracy=0.03, boundaries={"top": "free"})
    direct, ghost = closed_forms.pressure(wavelet, dt, 1500, [(1800, 4), (1800, 20)])
    assert misfit(solver.simulate(model, fw.Survey(shot, dt, nt))[0]["p"][0], direct - ghost) < 0.03


def test_elastic_waves_meet_it():
    rock = {"vp": 2100.0, "vs": 1000.0, "rho": 2000.0}
    offsets = [(1500, 400), (500, 700)]
    model, survey, wavelet = uniform_case(rock, 1000, 10.0, offsets, 8, "vz", ["vx", "vz"])
    (found,) = fw.Solver(eq.elastic(), accuracy=0.01).simulate(model, survey)
    for axis, name in enumerate(found):
        exact = closed_forms.velocity(wavelet, survey.dt, *rock.values(), offsets, axis)
        assert worst(found[name], exact) < 0.01


@pytest.mark.parametrize("degrees", [0, pytest.param(20, marks=pytest.mark.slow)])
def test_a_rayleigh_wave_meets_it(degrees):
    assert max(lamb.errors(12.0, degrees, 700.0, [0.0, 45.0], 1e-3, 650, accuracy=0.01)) < 0.01


def test_damped_waves_meet_it():
    """u_tt + g u_t = c² u_xx has the wavenumber √(ω² - i g ω) / c."""
    u = sp.Function("u")(fw.t, fw.x)
    system = fw.System(sp.Eq(u.diff(fw.t, 2) + 4 * u.diff(fw.t), 2000**2 * u.diff(fw.x, 2)))
    model, survey, wavelet = uniform_case({}, 2000, 10.0, [[3000]], 20, "u", "u")

    def response(omega):
        return closed_forms.green(1, np.sqrt(omega**2 - 4j * omega) / 2000, 3000) / 2000**2

    (found,) = fw.Solver(system, accuracy=0.01).simulate(model, survey)
    assert misfit(found["u"][0], apply_response(wavelet, survey.dt, response)) < 0.01


@pytest.mark.parametrize("spacing", [5.0, 40.0])
@pytest.mark.parametrize("ends", ["periodic", "rigid"])
def test_walls_and_periods_stay_in_place(spacing, ends):
    dt, nt = 2e-3, 450
    wavelet = fw.ricker(15, dt, nt)
    model = fw.Model({"vp": 2000.0}, spacing, shape=(round(2000 / spacing) + (ends == "rigid"),))
    shot = fw.Shot(fw.Source("p", 1700.0, wavelet), fw.Receivers("p", [1000.0]))
    (found,) = LINE.replace(boundaries=ends).simulate(model, fw.Survey(shot, dt, nt))
    exact = closed_forms.pressure(wavelet, dt, 2000, [[700], [1300]]).sum(axis=0)
    assert misfit(found["p"][0], exact) < 0.01


def smooth_line(spacing):
    x = np.arange(0, 2401, spacing)
    model = fw.Model({"vp": 2000 + 300 * np.exp(-(((x - 1200) / 400) ** 2))}, spacing)
    shot = fw.Shot(fw.Source("p", 200.0, fw.ricker(15, 1e-3, 1300)), fw.Receivers("p", [2200.0]))
    return model, fw.Survey(shot, 1e-3, 1300)


@pytest.mark.parametrize("spacing", [4.0, 30.0], ids=["wider", "narrower"])
def test_results_belong_to_the_users_grid(spacing):
    model, survey = smooth_line(spacing)
    solver = LINE.replace(dtype="float64", storage="full")
    assert f"cells of {spacing:g} m" not in str(solver.plan(model, survey))
    fine, _ = smooth_line(2.0)
    every = round(spacing / 2)
    (expected,) = PLAIN.simulate(fine, survey)
    assert misfit(solver.simulate(model, survey)[0]["p"], expected["p"]) < 0.01
    frames = PLAIN.snapshots(fine, survey, [0.7])["p"][:, ::every]
    assert misfit(solver.snapshots(model, survey, [0.7])["p"], frames) < 0.01

    assert fw.taylor_test(solver, model, survey, [{"p": np.roll(expected["p"], 5)}]).error < 1e-6
    assert fw.dot_test(solver, model, survey) < 1e-12
    random = np.random.default_rng(0)
    change, residual = random.normal(size=model.shape), random.normal(size=(1, survey.nt))
    (scattered,) = solver.born(model, survey, {"vp": change})
    _, gradient = solver.gradient(
        model, survey, [expected], misfit=lambda *_: (0.0, {"p": residual})
    )
    assert gradient["vp"] @ change == pytest.approx(np.sum(scattered["p"] * residual), rel=1e-9)


def test_wider_cells_still_see_a_scatterer():
    """A single cell that sends a wave straight back has the shortest detail of all."""
    model, survey = smooth_line(4.0)
    change = {"vp": 1.0 * (np.arange(model.shape[0]) == 570)}
    (expected,) = PLAIN.born(model, survey, change)
    assert misfit(LINE.born(model, survey, change)[0]["p"], expected["p"]) < 0.05


def test_a_rough_axis_keeps_its_cells_and_water_stays_water():
    vs = np.where(np.arange(40) < 15, 0.0, 1200.0) * np.ones((200, 1))
    model = fw.Model({"vp": np.where(vs, 2400.0, 1500.0), "vs": vs, "rho": 1500.0}, 5.0)
    solver = fw.Solver(eq.elastic(), accuracy=0.01, dtype="float64")

    def survey(frequency):
        source = fw.Source("explosion", (100, 30), fw.ricker(frequency, 1e-3, 300))
        return fw.Survey(fw.Shot(source, fw.Receivers("vz", [(400, 120)])), 1e-3, 300)

    assert re.search(r"cells of [7-9]\.\d+ x 5 m", solver.plan(model, survey(12)).scheme)
    grid = prepare(solver, model, survey(45)).discrete.grid
    assert grid.spacing[-1] < 5
    on_grid = grid.extend(vs)[grid.interior][0]
    assert set(on_grid.round(6)) == {0, 1200}
    floor = (np.count_nonzero(on_grid == 0) - 0.5) * grid.spacing[-1]
    assert floor == pytest.approx(72.5, abs=0.5)


def test_the_plan_says_what_was_chosen_and_copies_choose_alike():
    model, survey = smooth_line(4.0)
    plan = LINE.plan(model, survey)
    assert re.match(r"scheme +for 1 %: order \d+, fitted to .* cells of 1\d", str(plan))
    assert plan.dt > 3 * survey.dt
    for copy in (pickle.loads(pickle.dumps(LINE)), LINE.replace(memory="1 GB")):
        assert (copy.accuracy, copy.plan(model, survey).scheme) == (0.01, plan.scheme)
    assert LINE.replace(accuracy=None, space=fw.SBP(4)).plan(model, survey).scheme is None
    assert "layers of 30 cells" in LINE.replace(boundaries=fw.CPML(30)).plan(model, survey).scheme


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"accuracy": bad}, "between 0 and 1") for bad in (0, -0.1, 1, 5, "1%", np.nan, True)),
        ({"accuracy": 1e-4}, "float64"),
        ({"accuracy": 1e-7, "dtype": "float64"}, "out of reach"),
        ({"space": fw.Staggered(8)}, "cannot go with a space"),
        ({"time": "rk4"}, "cannot go with a time"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(OptionError, match=words):
        LINE.replace(**options)


def test_silence_has_no_band_to_choose_for():
    shot = fw.Shot(fw.Source("p", 0.0, np.zeros(50)), fw.Receivers("p", [100.0]))
    with pytest.raises(SurveyError, match="all of them are zero"):
        LINE.simulate(smooth_line(4.0)[0], fw.Survey(shot, 1e-3, 50))


def test_ground_that_cuts_cells_gets_a_warning():
    cliff = np.where(np.arange(30) < 15, 0.0, -100.0)
    model = fw.Model({"vp": 2000.0}, 10.0, shape=(30, 30), elevation=cliff)
    shot = fw.Shot(fw.Source("p", (50, 50), fw.ricker(5, 4e-3, 99)), fw.Receivers("p", [(99, 99)]))
    with pytest.warns(ResolutionWarning, match="may be missed next to the ground") as caught:
        fw.Solver(eq.acoustic(), accuracy=0.1).check(model, fw.Survey(shot, 4e-3, 99))
    assert caught[0].filename == __file__


def test_a_grid_beyond_the_memory_is_refused_before_it_is_made():
    model = fw.Model({"vp": 500.0}, 100.0, shape=(100, 100, 100))
    shot = fw.Shot(
        fw.Source("p", (0, 0, 0), fw.ricker(60, 1e-3, 99)), fw.Receivers("p", [(9,) * 3])
    )
    with pytest.raises(ResourceError, match=r"accuracy=0.01 calls for .* low-pass"):
        fw.Solver(eq.acoustic(3), accuracy=0.01).simulate(model, fw.Survey(shot, 1e-3, 99))


def test_an_inversion_keeps_one_choice_and_restarts(tmp_path, monkeypatch):
    start = fw.Model({"vp": np.full(70, 2000.0)}, 10.0)
    true = start.replace(vp=2000 - 150 * blob((70,), (35,), 5))
    receivers = fw.Receivers("p", [15.0, 675.0])
    wavelet = np.gradient(fw.ricker(16, 2e-3, 300))
    survey = fw.Survey(
        [fw.Shot(fw.Source("p", x, wavelet), receivers) for x in (150, 540)], 2e-3, 300
    )
    observed = LINE.simulate(true, survey)

    choices = []
    choose = fw.Staggered.for_accuracy
    monkeypatch.setattr(fw.Staggered, "for_accuracy", lambda *a: choices.append(1) or choose(*a))
    options = {"bands": [8, None], "iterations": 8, "progress": False}
    whole = fw.invert(LINE, start, survey, observed, **options)
    assert len(choices) == 1
    assert remaining(whole, true, start, "vp") < 0.5

    def stop(result):
        if len(result.history) == 12:
            raise StopIteration

    fw.invert(LINE, start, survey, observed, **options, output=tmp_path, callback=stop)
    resumed = fw.invert(LINE, start, survey, observed, **options, output=tmp_path)
    assert resumed.model == whole.model
    with pytest.raises(RestartError, match="solver"):
        fw.invert(LINE.replace(accuracy=1e-3), start, survey, observed, **options, output=tmp_path)


def test_a_job_takes_it_and_so_does_the_job_that_is_written_out(tmp_path, monkeypatch, capsys):
    job = line_folder(tmp_path, monkeypatch) / "job.toml"
    job.write_text(JOB.replace("[solver]", "[solver]\naccuracy = 0.02"))
    main(["simulate", str(job)])
    main(["check", str(job.parent / "results/simulate/resolved.toml")])
    assert "scheme    for 2 %" in capsys.readouterr().out
    job.write_text(JOB.replace("[solver]", "[solver]\naccuracy = 0.02\norder = 8"))
    assert main(["check", str(job)]) == 1
    assert "cannot go with a space or order" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_take_the_choice_of_their_client():
    model, survey = smooth_line(4.0)
    silence = [{"p": np.zeros((1, survey.nt))}]
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"dashboard_address": None, "scheduler_kwargs": quiet, "host": "127.0.0.1"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        _, there = LINE.replace(executor=client).gradient(model, survey, silence)
    assert misfit(there["vp"], LINE.gradient(model, survey, silence)[1]["vp"]) < 1e-12
