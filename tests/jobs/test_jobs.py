"""Job files and their commands, used as from a shell."""

import dataclasses
import inspect
import json
import re
import tomllib
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from job_files import JOB, TRUE, Markup, edited, fails, line_folder
from support import misfit

import symfwi as fw
from symfwi.cli import main
from symfwi.discrete.boundaries.protocol import BOUNDARIES
from symfwi.errors import JobError
from symfwi.inversion.driver import loop
from symfwi.jobs.keys import inversion as inversion_keys
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.reading import read_job
from symfwi.jobs.output.folder import resolved
from symfwi.jobs.setup import Setup
from symfwi.schemes.protocol import SCHEMES


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return line_folder(tmp_path, monkeypatch)


def test_from_a_job_to_a_report(folder, capsys):
    title = "<script>alert(1)</script> & $x^$ </title>"
    job = edited(folder, ("A line", title), more="holdout = [1]\nwavelets = 'estimate'\n")
    assert "Run symfwi simulate first" in fails(capsys, "invert", job)
    for command in ("check", "simulate", "check", "invert"):
        assert main([command, job]) == 0
    log = capsys.readouterr().err
    assert "\r" not in log
    assert len(log.splitlines()) == 8
    with segyio.open(folder / "results/simulate/p.sgy", ignore_geometry=True) as file:
        assert (file.tracecount, len(file.samples), segyio.tools.dt(file)) == (52, 260, 2000)

    run = folder / "results/invert"
    setup = Setup(Path(job))
    options = {"bands": [8, None], "iterations": 3, "holdout": [1], "wavelets": "estimate"}
    expected = fw.invert(setup.solver, setup.model, setup.recorded, setup.records, **options)
    assert fw.read_model(run / "model.h5") == expected.model
    assert [fw.read_model(run / f"model-stage-{k}.h5") for k in (1, 2)] == expected.stages
    assert fw.read_model(run / "model-start.h5") == setup.model
    assert misfit(expected.model["vp"] - 2000, TRUE - 2000) < 0.5
    assert len((run / "history.csv").read_text().splitlines()) == 9
    assert json.loads((run / "versions.json").read_text())["symfwi"] == fw.__version__
    assert read_job(run / "resolved.toml") == setup.job

    report = Markup(run / "report.html")
    assert title in report.text
    assert "script" not in dict(report.tags)
    links = [
        v for _, attributes in report.tags for k, v in attributes.items() if k in ("src", "href")
    ]
    assert len(links) >= 8
    assert all(link.startswith("data:image/png") for link in links)

    before = {path: path.read_bytes() for path in (folder / "results").rglob("*.*")}
    assert main(["invert", job]) == 0
    assert "is finished" in capsys.readouterr().out
    assert "--overwrite" in fails(capsys, "simulate", job)
    assert "iterations of stage 1" in fails(capsys, "invert", edited(folder, ("ns = 3", "ns = 1")))
    assert "'vq'" in fails(
        capsys, "invert", edited(folder, more="parameters = ['vq']"), "--overwrite"
    )
    onward = edited(folder, ("vp = 2000", "vp = 'results/invert/model.h5'"))
    assert "would remove" in fails(capsys, "invert", onward, "--overwrite")
    assert {path: path.read_bytes() for path in before} == before
    assert main(["invert", edited(folder, ("[8, inf]", "[8]")), "--overwrite"]) == 0
    assert [path.name for path in run.glob("model-stage*")] == ["model-stage-1.h5"]
    again = ("frequency = 14", "file = 'results/invert/wavelets.csv'")
    second = Setup(
        Path(
            edited(
                folder,
                again,
                ("spacing = 10", "file = 'results/invert/model.h5'"),
                ("vp = 2000", ""),
            )
        )
    )
    assert second.model == fw.read_model(run / "model.h5")
    assert misfit(second.recorded[2].sources[0].wavelet, fw.ricker(14, 0.002, 260)) < 1e-9
    assert main(["plot", str(run)]) == main(["info", str(run)]) == 0


def test_a_job_chooses_the_image_surface(folder):
    keys = 'space = { name = "staggered", surface = "image" }'
    job = edited(folder, ('dtype = "float64"', keys))
    assert Setup(Path(job)).solver.space == fw.Staggered(surface="image")


@pytest.mark.slow
def test_a_job_chooses_its_schemes(folder):
    keys = """space = { name = "dg", degree = [1, 2], basis = "bernstein", size = 20 }
time = "ab3"
adjoint = "continuous"
boundaries = { left = "free", right = { sponge = 100 } }"""
    job = edited(folder, ('dtype = "float64"', keys))
    solver = Setup(Path(job)).solver
    assert solver.space == fw.DG(range(1, 3), "bernstein", size=20)
    assert (solver.time, solver.adjoint) == ("ab3", "continuous")
    for command in ("check", "simulate", "invert"):
        assert main([command, job]) == 0
    result = fw.load_result(folder / "results" / "invert")
    assert misfit(result.model["vp"] - 2000, TRUE - 2000) < 0.8


def test_an_interrupted_job_continues(folder, capsys, monkeypatch):
    job, calls, iterate = edited(folder), iter(range(99)), loop._StageRun.iterate

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return iterate(*arguments)

    monkeypatch.setattr(loop._StageRun, "iterate", interrupted)
    assert [main([command, job]) for command in ("simulate", "invert")] == [0, 130]
    assert "the same command continues" in capsys.readouterr().err
    assert main(["invert", job]) == 0
    assert "iteration 3/3" in capsys.readouterr().err.splitlines()[0]
    assert "not empty" in fails(capsys, "invert", job, "-o", folder)


def test_own_physics_and_the_other_commands(folder, capsys):
    more = "misfit = 'physics.py:squares'\noptimizer = 'adam'\nholdout = 1\n[tuning]\ntrials = 2\n"
    job = edited(
        folder,
        ('"acoustic"', '"physics.py:build"'),
        ("[8, inf]", "[inf]"),
        ("p.sgy", "*.h5"),
        more=f"{more}[simulation]\nformat = 'HDF5'\nsnapshots = [0.2]\nnoise = {{ snr = 100 }}",
    )
    for command in ("simulate", "gradient", "migrate", "tune"):
        assert main([command, job]) == 0
    assert re.search(r'name = "adam", learning_rate = 0\.\d+', capsys.readouterr().out)
    setup = Setup(Path(job))
    task = setup.inversion.task
    survey = fw.Survey([task.survey[k] for k in task.training], 0.002, 260)
    expected = setup.solver.gradient(setup.model, survey, setup.records.select(task.training))[1]
    found = fw.read_model(folder / "results/gradient/gradient.h5")["gradient_vp"]
    assert misfit(found, expected["vp"] * 2 / 0.002) < 1e-9
    image = fw.read_model(folder / "results/migrate/image.h5")["change_vp"]
    assert np.corrcoef(image, TRUE)[0, 1] > 0.3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("iterations =", "iteratons =", r"line 36: inversion.iteratons .* mean 'iterations'"),
        ("[inversion]", "[invertion]", "line 34: invertion .* mean 'inversion'"),
        (
            "dtype =",
            "iterations = 2\ndtype =",
            r"line 8: solver.iterations .* belongs in \[inversion",
        ),
        ("count = 13", "cuont = 13", "line 29: survey.receivers.cuont .* mean 'count'"),
        ("bands = [8, inf]", "stages = [{}, { bnad = 3 }]", r"stages\[2\].bnad .* mean 'band'"),
        ("nt = 260", "nt = 260\nNT = 2", "given twice"),
        ("nt = 260", "", "survey needs 'nt'"),
        ("nt = 260", "nt = '260'", "line 26: survey.nt = '260' must be a whole number"),
        ("dt = 0.002", "dt = -2", "line 25: survey.dt = -2: .*greater than 0"),
        ("dt = 0.002", "dt = 0,002", "line 25: .*decimal point"),
        ("dt = 0.002", "dt = 2", "frequency = 14 Hz does not suit"),
        ("dt = 0.002", "dt = 0.0020001", r"\[simulation\] .*microseconds.*'hdf5'"),
        ("[8, inf]", "[8; 9]", "commas"),
        ("[8, inf]", "[nan]", "nan is not a number"),
        ("[8, inf]", "'8'", "must be a list"),
        ('title = "A line"', "My first job", "line 1: .*must start with #"),
        ('title = "A line"', "version = 2", "version 2.*Upgrade"),
        ('"true.txt"', r'"data\true.txt"', "backslash"),
        ('"true.txt"', '"none.txt"', r"\[true_model\] .*none.txt does not exist"),
        ("vp = 2000", "vp = 2.0", r"\[model\] .*km/s"),
        ("vp = 2000", "Vp = 2000", "lacks 'vp'"),
        ("vp = 2000", "vp = { gradient = 1 }", "either a file, or a trend"),
        ('"acoustic"', '"acustic"', r"\[system\] .*mean 'acoustic'"),
        ('"acoustic"', '"viscoacoustic"', "missing .*'band'"),
        ('"acoustic"', '"physics.py:sytem"', "mean 'system'"),
        ('"acoustic"', '"physics.py:sp"', "not a symfwi.System"),
        ("last = [670]", "last = [6700]", r"\[survey\] .*outside the model"),
        ('field = "p"', 'field = "vz"', "'vz' is not a field"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(folder, capsys, old, new, words):
    assert re.search(words, fails(capsys, "check", edited(folder, (old, new))))


def test_text_is_never_run_and_own_code_fails_in_one_line(folder, capsys):
    code = "__import__('pathlib').Path('ran').touch()"
    for old in ('"acoustic"', '"true.txt"', '"p"'):
        fails(capsys, "check", edited(folder, (old, f'"{code}"')))
    assert not Path("ran").exists()
    (folder / "physics.py").write_text("x = 1\nsystem = x / 0\n")
    message = fails(capsys, "check", edited(folder, ('"acoustic"', '"physics.py:system"')))
    assert "physics.py, line 2: ZeroDivisionError" in message


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    end=st.sampled_from(["\n", "\r\n", "\r\n\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_a_job_reads_the_same_however_it_was_saved(folder, encoding, end, case):
    keys = r"(?m)^(?!vp)\[?[a-z_.]+|first|count|acoustic"
    text = re.sub(keys, lambda found: case(found[0]), JOB)
    (folder / "saved.toml").write_bytes(text.replace("\n", end).encode(encoding))
    assert read_job(folder / "saved.toml") == read_job(folder / "job.toml")


@given(place=st.integers(0, len(JOB)), cut=st.integers(0, 9), text=st.text(max_size=3))
def test_any_damage_to_a_job_is_an_error_of_ours(folder, place, cut, text):
    damaged = JOB[:place] + text.replace("\0", "") + JOB[place + cut :]
    (folder / "job.toml").write_text(damaged)
    try:
        assert isinstance(read_job(folder / "job.toml"), schema.Job)
    except JobError as problem:
        assert str(problem).startswith(str(folder / "job.toml"))


def test_jobs_reach_every_option_with_the_same_default():
    def keywords(function):
        found = inspect.signature(function).parameters.values()
        return {p.name: p.default for p in found if p.kind is p.KEYWORD_ONLY}

    spelt_otherwise = {"space", "boundaries", "misfit", "mutes", "priors", "bounds"}
    for function, table in ((fw.invert, schema.Inversion), (fw.Solver, schema.Solver)):
        for name, default in keywords(function).items():
            if name not in {"output", "callback", "progress", "executor"} | spelt_otherwise:
                assert table.model_fields[name].default == default
    for table, kinds in (
        (inversion_keys.Stage, [fw.Stage]),
        (schema.Face, [fw.CPML, fw.Wall]),
        (inversion_keys.Wavelets, [fw.Wavelets]),
        (inversion_keys.Mute, [fw.Mute]),
        (inversion_keys.Misfit, [getattr(fw.misfits, name) for name in fw.misfits.__all__]),
        (
            inversion_keys.Optimizer,
            [getattr(fw.optimizers, name) for name in fw.optimizers.__all__],
        ),
        (inversion_keys.Prior, [getattr(fw.priors, name) for name in fw.priors.__all__]),
    ):
        names = {field.name for kind in kinds for field in dataclasses.fields(kind)}
        # A job names the file that holds a prior's picks.
        names = {"file" if name == "picks" else name for name in names if name[0] != "_"}
        assert names == table.model_fields.keys() - {"name", "sponge", "vertical"}
    assert keywords(fw.processing.process).keys() == schema.Processing.model_fields.keys()
    for function, table in ((fw.read_traces, schema.Data), (fw.read_grid, schema.Values)):
        assert keywords(function).keys() <= table.model_fields.keys()


def test_the_manuals_job_builds_what_it_says(folder):
    """It has the keys that the other tests leave out."""
    page = (Path(__file__).parents[2] / "docs/jobs.md").read_text()
    (folder / "job.toml").write_text("\n".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    (folder / "topography.csv").write_text("Survey of May\n\nX;Elevation\n0;100,5\n400;90,5\n")
    np.full((101, 61), 2.0, "<f4").tofile(folder / "vp.bin")
    np.savetxt(folder / "wavelet.csv", np.c_[5e-4 * np.arange(400), fw.ricker(15, 5e-4, 400)])
    setup = Setup(folder / "job.toml")
    assert set(setup.solver.system.parameters) == {"vp", "vs"}
    assert setup.model.elevation[40] == pytest.approx(95.5)
    assert setup.model["vp"].max() == 2000
    assert setup.model["vs"][40, 11] == pytest.approx(600 + 4 * (55 - 105 + 95.5))
    planned = setup.planned
    assert planned[0].sources[0].position.tolist() == pytest.approx([20, -98])
    assert misfit(planned[0].sources[0].wavelet, 1e6 * fw.ricker(15, 1e-3, 600)) < 1e-3

    noise = np.random.default_rng(0).normal(size=(len(planned), 40, 600))
    fw.write_traces(folder / "shots/all.sgy", planned, [{"vz": a} for a in noise], component="vz")
    first, second = setup.inversion.stages
    task = setup.inversion.task
    assert (first.band.low, first.band.high, first.offset) == (5, 10, (20, 200))
    assert second.optimizer == fw.optimizers.Adam(learning_rate=0.02, batch_size=3)
    assert second.priors == (fw.priors.TotalVariation(0.2),)
    assert [mute.keep for mute in task.weighting.mutes] == ["after", "before"]
    # The data's own mute has faded in over ten samples, and only what lies within counts.
    assert task.weighting.mutes[1].delay == pytest.approx(0.19)
    assert not setup.records[0]["vz"][0, 235:].any()
    assert task.mask["vp"][40].tolist() == (5.0 * np.arange(40) - 105 + 95.5 >= 5).tolist()


def test_init_writes_a_job_that_passes_its_check(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == main(["check", str(tmp_path / "job.toml")]) == 0
    assert "--overwrite" in fails(capsys, "init", tmp_path)
    # Its commented keys are real ones too.
    text = (tmp_path / "job.toml").read_text()
    text = re.sub(r"(?m)^# (?=\[|(?!vp)[a-z_]+ = )", "", text)
    assert tomllib.loads(text)["inversion"]["stages"]
    (tmp_path / "job.toml").write_text(text)
    assert read_job(tmp_path / "job.toml").data.processing.band == [3, 40]


REGISTERING = """
import dataclasses
from symfwi.discrete.boundaries.protocol import BOUNDARIES
from symfwi.schemes.protocol import SCHEMES
@SCHEMES.register("tinted")
@dataclasses.dataclass(frozen=True)
class Tinted(fw.Staggered):
    tint: str = "red"
    strength: float = 1.0
BOUNDARIES.register("quiet")(BOUNDARIES["absorbing"])
"""


def test_what_registers_itself_has_its_keys_in_a_job(folder, capsys, monkeypatch):
    for registry in (SCHEMES, BOUNDARIES):
        monkeypatch.setattr(registry, "_kinds", dict(registry))
        monkeypatch.setattr(registry, "_complete", registry._kinds)
    physics = folder / "physics.py"
    physics.write_text(physics.read_text() + REGISTERING)

    def job(space):
        keys = f"space = {{ name = 'tinted', {space} }}\nboundaries = 'quiet'"
        return edited(folder, ('"acoustic"', '"physics.py:system"'), ('dtype = "float64"', keys))

    setup = Setup(Path(job("Tint = 'Blue', strength = 2, order = 6")))
    space = setup.solver.space
    assert (space.tint, repr(space.strength), space.order) == ("blue", "2.0", 6)
    assert len(setup.planned) == 4
    (folder / "resolved.toml").write_text(resolved(setup.job))
    assert read_job(folder / "resolved.toml") == setup.job
    assert "mean 'tint'" in fails(capsys, "check", job("tnit = 'blue'"))


def test_a_report_repeats_the_warnings_of_a_run_that_was_continued(folder, capsys, monkeypatch):
    assert main(["simulate", edited(folder)]) == 0
    job = edited(
        folder,
        ("frequency = 14", "frequency = 14\namplitude = -1"),
        ("iterations = 3", "iterations = 1"),
    )
    with monkeypatch.context() as patch:
        patch.setattr("symfwi.jobs.commands.invert.review", Mock(side_effect=KeyboardInterrupt))
        assert main(["invert", job]) == 130
    printed = capsys.readouterr()
    assert Setup(Path(job)).records.describe() in printed.out
    warning = re.search("symfwi: warning: (.*)", printed.err)[1]
    assert main(["invert", job]) == 0
    assert warning not in capsys.readouterr().err
    assert f"MismatchWarning: {warning}" in Markup(folder / "results/invert/report.html").text


def test_both_forms_of_a_mute_make_the_same_inversion(tmp_path):
    def built(keys):
        (tmp_path / "job.toml").write_text(f"{JOB}\n[data.processing]\n{keys}\n")
        return Setup(tmp_path / "job.toml")

    np.savetxt(tmp_path / "true.txt", TRUE)
    built("")
    assert main(["simulate", str(tmp_path / "job.toml")]) == 0
    older = built("mute = { top = [0.1, 2000], taper = 0.03125, far = 400 }")
    newer = built("mutes = [{ speed = 2000, delay = 0.06875, taper = 0.03125 }]\noffset = [0, 400]")
    for setup in (older, newer):
        (mute,) = setup.inversion.task.weighting.mutes
        assert (mute.speed, mute.delay, mute.keep) == (2000, pytest.approx(0.1), "after")
    assert misfit(newer.records[0]["p"], older.records[0]["p"]) < 1e-6
