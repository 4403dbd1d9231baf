"""The commands that lead to a starting model, and a job that takes its start from the data."""

from pathlib import Path

import numpy as np
import pytest
from arrival_lines import land

import symfwi as fw
from symfwi import io
from symfwi.cli import main
from symfwi.errors import JobError
from symfwi.jobs.setup import Setup

JOB = """
system = { name = "acoustic" }
source = { field = "p", frequency = 15 }
data = { files = "line.h5", processing = { mute = { top = [0.2, 500] }, drop = { 0 = [9] } } }
inversion = { holdout = [4] }
[model]
from_data = true
"""


@pytest.fixture(autouse=True)
def line(tmp_path, monkeypatch):
    """Soil of 400 m/s on rock of 1800 m/s, and ground roll of 160 m/s."""
    monkeypatch.chdir(tmp_path)
    records = land(samples=20)[0]
    fw.write_traces("line.h5", records.survey("p", np.zeros(records.nt)), records)


def job(more=""):
    name = fw.read_records("line.h5").names[0]
    Path("job.toml").write_text(JOB.replace("{ 0 =", f'{{ "{name}" =') + more)
    return Setup(Path("job.toml"))


def check_speeds(model):
    column = model["vp"][model.shape[0] // 2]
    soil, rock = np.interp([1, 14], model.coordinates[1], column)
    assert (soil, rock) == pytest.approx((400, 1800), rel=0.2)


def test_from_files_to_picks_to_a_model(capsys):
    assert main(["pick", "line.h5"]) == 0
    assert "of 432 traces were picked" in capsys.readouterr().out
    assert main(["tomography", "results/pick/picks.csv", "--spacing", "1"]) == 0
    model = fw.read_model("results/tomography/model.h5")
    assert model.spacing == (1, 1)
    check_speeds(model)
    assert len(io.read_picks("results/tomography/fit.csv").times) > 400
    assert {path.name for path in Path("results").glob("*/*.png")} == {
        "picks.png",
        "tomography.png",
    }
    assert main(["pick", "line.h5"]) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_from_a_job_to_a_curve_to_a_profile():
    job("[dispersion]\nvelocities = [100, 300]\nfrequencies = [15, 45]")
    assert main(["dispersion", "job.toml"]) == 0
    curve = fw.DispersionCurve.read("results/dispersion/curve.csv")
    assert np.median(curve.velocities) == pytest.approx(160, rel=0.02)
    assert curve.frequencies.max() <= 45
    assert main(["profile", "results/dispersion/curve.csv"]) == 0
    assert fw.read_model("results/profile/profile.h5")["vs"][1] == pytest.approx(
        160 / 0.93, rel=0.05
    )
    assert Path("results/profile/profile.png").exists()


def test_a_job_starts_from_its_unmuted_data_without_the_held_out_shots():
    setup = job("spacing = 1\norigin = [-4, 0]\nshape = [106, 20]")
    assert setup.model.shape == (106, 20)
    check_speeds(setup.model)
    picks = setup.start_from_data.picks
    assert np.unique(picks.sources[:, 0]).tolist() == [1, 13, 25, 37, 61, 73, 85, 97]
    assert [0, 9] not in picks.traces.tolist()
    setup.all_arrivals.picks.write("own.sgt")
    own = job("spacing = 1\n[picks]\nfile = 'own.sgt'").arrivals.picks
    assert len(np.unique(own.sources, axis=0)) == 8


def test_an_inversion_begins_at_that_start_and_reports_its_steps():
    start = job("spacing = 2").model
    text = Path("job.toml").read_text()
    Path("job.toml").write_text(text.replace("holdout = [4]", "holdout = [4], iterations = 1"))
    assert main(["invert", "job.toml"]) == 0
    found = fw.read_model("results/invert/model.h5")
    assert np.median(found["vp"] / start["vp"]) == pytest.approx(1, rel=0.05)
    assert "Their tomography." in Path("results/invert/report.html").read_text()


def test_the_start_command_writes_a_model_that_a_job_can_name(capsys):
    assert main(["start", "line.h5", "--system", "acoustic", "--spacing", "1"]) == 0
    assert "vp, " in Path("results/start/origins.txt").read_text()
    check_speeds(fw.read_model("results/start/model.h5"))
    assert main(["start", "line.h5", "--overwrite"]) == 1
    assert "--system" in capsys.readouterr().err
    job()
    assert main(["start", "job.toml", "--overwrite", "--spacing", "1"]) == 1
    assert "Leave out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("origin = [0, 0]", "Give spacing and shape"),
        ("mesh = 'a.msh'", "on a grid"),
        ("[picks]\nfile = 'a.sgt'\ntime_zero = 0.0", "cannot go with file"),
        ("[picks]\nfile = 'a.sgt'", r"\[picks\] .*does not exist"),
    ],
)
def test_a_job_s_mistakes_are_named(more, words):
    with pytest.raises(JobError, match=words):
        _ = job(more).model
