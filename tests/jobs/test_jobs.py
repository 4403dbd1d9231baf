"""Job files and the commands, used as from a shell."""

import dataclasses
import inspect
import json
import re
import tomllib
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from support import data_file, misfit

import symfwi as fw
from symfwi.cli import main
from symfwi.errors import JobError
from symfwi.examples.traveltimes import first_arrivals
from symfwi.inversion import loop
from symfwi.jobs import schema
from symfwi.jobs.reading import read_job
from symfwi.jobs.setup import Setup

JOB = """\
title = "A line"

[system]
name = "acoustic"
ndim = 1

[solver]
dtype = "float64"

[model]
spacing = 10
shape = [70]

[model.values]
vp = 2000

[true_model.values]
vp = "true.txt"

[source]
field = "p"
frequency = 14

[survey]
dt = 0.002
nt = 260
components = "p"
sources = { first = [20], last = [670], count = 4 }
receivers = { first = [15], last = [675], count = 13 }

[data]
files = "results/simulate/p.sgy"

[inversion]
bands = [8, inf]
iterations = 3
"""
PHYSICS = """\
import sympy as sp, symfwi as fw
from symfwi import t, x
def build(ndim, name="p"):
    p, vp = sp.Function(name)(t, x), sp.Function("vp")(x)
    return fw.System(sp.Eq(p.diff(t, 2) / vp**2, p.diff(x, 2)))
system = build(1)
def squares(simulated, observed, dt):
    residual = simulated["p"] - observed["p"]
    return (residual**2).sum(), {"p": 2 * residual}
"""
TRUE = 2000 + 100 * np.exp(-(((np.arange(70) - 30) / 7) ** 2))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A job in a folder with an awkward name, run from another one."""
    home = tmp_path / "line [1] ü"
    home.mkdir()
    np.savetxt(home / "true.txt", TRUE)
    (home / "physics.py").write_text(PHYSICS)
    (home / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    return home


def edited(folder, *pairs, more=""):
    text = JOB
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (folder / "job.toml").write_text(text + more)
    return str(folder / "job.toml")


def fails(capsys, *arguments):
    """The one line that a command leaves on standard error."""
    capsys.readouterr()
    assert main(list(map(str, arguments))) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "SYMFWI_TRACEBACK" not in line
    return line


class Markup(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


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
        (schema.Stage, [fw.Stage]),
        (schema.Face, [fw.CPML, fw.Wall]),
        (schema.Wavelets, [fw.Wavelets]),
        (schema.Mute, [fw.Mute]),
        (schema.Misfit, [getattr(fw.misfits, name) for name in fw.misfits.__all__]),
        (schema.Optimizer, [getattr(fw.optimizers, name) for name in fw.optimizers.__all__]),
        (schema.Prior, [getattr(fw.priors, name) for name in fw.priors.__all__]),
    ):
        names = {field.name for kind in kinds for field in dataclasses.fields(kind)}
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


def test_the_bare_command_lists_its_commands(capsys):
    with pytest.raises(SystemExit, match="0"):
        main([])
    assert "run or continue a job's inversion" in " ".join(capsys.readouterr().out.split())


def test_derive(folder, capsys):
    def printed(*arguments):
        assert main(["derive", *map(str, arguments)]) == 0
        return capsys.readouterr().out

    assert "vp: -2*p_adj*d_tt(p)/vp**3" in printed("acoustic")
    assert r"\frac{\partial \chi}{\partial vp}" in printed(
        f"{folder}/physics.py:system", "--format", "latex"
    )
    assert "Q:" in printed("viscoacoustic", "--ndim", 1, "--band", 5, 50)
    assert "int adjoint(" in printed(folder / "job.toml", "--format", "c")


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("field_refraction_refrapy/1.dat", [], "24 traces"),
        ("field_refraction_refrapy/field_example_02.sgt", [], "207 picks"),
        ("field_refraction_refrapy/field_example_02_topography.txt", [], "a table"),
        ("field_gpr/FILE____032.DZT", [], "1040 traces"),
        ("segy_segyio/small-lsb.su", [], "25 traces"),
        ("seam/seam100.hh", [], "(438, 121)"),
        ("marmousi2/marmousi_II_marine.vp", ["--shape", "500", "174"], "(500, 174)"),
    ],
)
def test_info_and_plot(name, flags, words, tmp_path, capsys):
    arguments, picture = [str(data_file(name)), *flags], tmp_path / "picture.png"
    assert main(["info", *arguments]) == 0
    assert words in capsys.readouterr().out
    assert main(["plot", *arguments, "-o", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in fails(capsys, "plot", *arguments, "-o", picture)


def test_first_arrivals_in_a_gradient():
    """In v = v0 + g z, the time over an offset x is 2 / g * asinh(g x / 2 v0)."""
    model = fw.Model({"vp": np.tile(400 + 40.0 * np.arange(60), (130, 1))}, 1.0)
    offsets = np.array([7.5, 31.0, 110.3])
    receivers = np.c_[4.4 + offsets, np.zeros(3)]
    found = first_arrivals(model, "vp", np.tile([4.4, 0], (3, 1)), receivers)
    np.testing.assert_allclose(found, np.arcsinh(40 * offsets / 800) / 20, rtol=0.01)
