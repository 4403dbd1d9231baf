"""What `init --data` does after a recipe, and the Python calls. A small recipe stands in."""

import re

import numpy as np
import pytest
from arrival_lines import between
from job_files import Markup, fails
from layered_sites import random_site, shoot

import symfwi as fw
from symfwi.errors import OptionError, SymfwiWarning
from symfwi.jobs.commands import init_data
from symfwi.jobs.output import job_page, page
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.holdout import hold_out
from symfwi.jobs.setup import Setup

START = fw.Model({"vp": np.tile(2000 + 20.0 * np.arange(16), (40, 1))}, 20.0)


@pytest.fixture
def data(tmp_path, monkeypatch):
    wavelet = fw.ricker(8, 0.004, 150)
    spread = fw.Receivers("p", [(x, 20.0) for x in range(30, 780, 40)])
    shots = [fw.Shot(fw.Source("p", (x, 20.0), wavelet), spread) for x in range(80, 780, 150)]
    survey = fw.Survey(shots, 0.004, 150)
    solver = fw.Solver(fw.equations.acoustic(), boundaries={"all": fw.CPML(width=8)})
    traces = solver.simulate(START.replace(vp=1.04 * START["vp"]), survey)
    fw.write_traces(tmp_path / "line.h5", survey, fw.add_noise(traces, 10))
    monkeypatch.setattr(init_data, "open_survey", opened)
    monkeypatch.setattr(init_data, "RECIPES", {"toy": recipe})
    return tmp_path / "line.h5"


def opened(request, draft):
    draft.set("data.files", list(request.data), "the records")
    return fw.read_records(list(request.data)), "toy"


def recipe(request, records, draft):
    fitted = records.select(hold_out(records, draft))
    sources = np.repeat(fitted.sources, len(fitted.receivers[0]["p"]), axis=0)
    receivers = np.vstack([spread["p"] for spread in fitted.receivers])
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    times = np.linalg.norm(sources - receivers, axis=1) / 2100
    picks = fw.io.Picks(points, sources, receivers, times)
    prior = {"name": "first-breaks", "file": draft.attach("picks.sgt", picks.write)}
    start = draft.attach("start.h5", lambda path: fw.write_model(path, START))
    keys = {
        "system.name": "acoustic",
        "solver.boundaries": {"all": {"width": 8}},
        "model.file": start,
        "source.field": "p",
        "source.frequency": 8,
        "inversion.priors": [prior],
        "inversion.bounds": {"vp": [request.speed or 1500, 3000]},
    }
    for key, value in keys.items():
        draft.set(key, value, f"the reason for <{key}>")
    draft.stage("all at once", band=[3, 15], iterations=2, coarsen=False)
    draft.doubts.append("A doubt of the draft's.")
    return Findings(records=records, picks=picks, doubts=["A doubt of the recipe's."])


def test_from_files_to_a_judged_model_in_two_calls(data, tmp_path, capsys):
    job = fw.write_job(tmp_path / "site", data)
    printed = capsys.readouterr().out
    shown = Markup(tmp_path / "site/job.html")
    outlook = re.search(
        r"The starting model explains (\d+)% .* Expect the run to take about \d.*", printed
    )
    for words in (outlook[0], "the draft's.", "the recipe's.", "the reason for <model.file>"):
        assert words in printed and words in shown.text
    assert f"The toy survey in {tmp_path.name}" in shown.text
    assert [tag for tag, _ in shown.tags].count("img") == 9

    result = fw.run_job(job)
    assert result.folder == tmp_path / "site/results/invert"
    assert result.model == fw.read_model(result.folder / "model.h5") != START
    explained, picks = result.summary["explained"], result.summary["picks_rms"]
    assert round(100 * explained["start"]["held_out"]) == int(outlook[1])
    assert explained["end"]["held_out"] > explained["start"]["held_out"]
    assert picks["end"] < picks["start"]
    report = Markup(result.folder / "report.html").text
    verdict = f"A {result.summary['verdict']} result."
    assert verdict in capsys.readouterr().out
    places = [report.index(words) for words in (verdict, "The model", "modelled traces", "Rays")]
    assert places == sorted(places)
    tolerance = fw.read_model(result.folder / "tolerance.h5")["tolerance_vp"]
    assert 0 < 3 * tolerance[20, 2] < tolerance[20, -1] <= 1
    assert fw.run_job(job).summary == result.summary


def test_a_job_that_would_not_run_is_not_written(data, tmp_path, capsys):
    folder = tmp_path / "site"
    folder.mkdir()
    (folder / "job.toml").write_text("mine")
    assert "--overwrite" in fails(capsys, "init", folder, "--data", data)
    line = fails(capsys, "init", folder, "--data", data, "--speed", 2200, "--overwrite")
    assert "none was written" in line and "outside its bounds" in line
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"job.toml": "mine"}
    with pytest.raises(OptionError, match="sources"):
        fw.write_job(folder, data, source="shots.geo")


def test_a_page_that_fails_does_not_lose_the_job(data, tmp_path, monkeypatch):
    monkeypatch.setattr(init_data, "expected_seconds", lambda _: 1 / 0)
    with pytest.warns(SymfwiWarning, match="has no page. ZeroDivisionError"):
        job = fw.write_job(tmp_path / "site", data)
    assert {path.name for path in job.parent.iterdir()} == {"job.toml", "picks.sgt", "start.h5"}


def test_a_figure_that_fails_does_not_lose_the_page():
    with pytest.warns(SymfwiWarning, match="'Models' could not be drawn"):
        section = page.section("Models", (page.paragraph(str(1 / k)) for k in (4, 0)))
    assert "0.25" in section and "ZeroDivisionError" in section
    assert page.section("Nothing", ()) == ""


def test_a_line_on_a_solid_shows_its_dispersion(tmp_path):
    site, survey = random_site(0)
    records = shoot(site, **survey | {"sources": [-5.0, -2.0], "snr": 30})
    line = records.survey("vz", np.ones(records.nt))
    fw.write_traces(tmp_path / "line.h5", line, list(records))
    (tmp_path / "job.toml").write_text(
        f"""
        system.name = "elastic"
        source = {{ field = "vz", frequency = {survey["peak"]} }}
        data.files = "line.h5"
        [model]
        spacing = 1
        origin = [-10, 0]
        shape = [{round(survey["receivers"][-1]) + 20}, 20]
        values = {{ vp = 600, vs = 300, rho = 1800 }}
        """
    )
    setup = Setup(tmp_path / "job.toml")
    picks = between(records.sources, records.receivers[0]["vz"], lambda a, b: (b - a)[:, 0] / 600)
    (shown,) = job_page._dispersion(setup, Findings(records=setup.records, picks=picks))
    assert shown.startswith("<figure><img")
