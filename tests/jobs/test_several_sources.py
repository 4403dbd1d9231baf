"""Jobs whose shots have several sources, and jobs that silence a warning."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from job_files import TRUE, edited, fails, line_folder
from support import misfit

import symfwi as fw
from symfwi.cli import main
from symfwi.jobs.setup import Setup

SOURCES = "sources = { first = [20], last = [670], count = 4 }"
PAIR = "[[100], { position = [400], delay = 0.0313, amplitude = -0.5 }]"
SHOTS = f"sources = [[20], {PAIR}, [[250], [600]], [670]]"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return line_folder(tmp_path, monkeypatch)


def in_one_dimension(x, position, delay, times):
    """d'Alembert: (v / 2) times the integral of a 14 Hz Ricker wavelet, at 2000 m/s."""
    lag = times - delay - 1.5 / 14 - np.abs(x - position)[:, None] / 2000
    return 1000 * lag * np.exp(-((np.pi * 14 * lag) ** 2))


def test_a_shot_is_the_sum_of_its_delayed_and_scaled_sources(folder):
    job = edited(folder, (SOURCES, SHOTS), ('"true.txt"', "2000"))
    assert main(["simulate", job]) == 0
    with warnings.catch_warnings(action="ignore", category=fw.errors.FileWarning):
        records = fw.read_records(folder / "results/simulate/p.sgy", ndim=1)
    assert records.sources[:, 0].tolist() == [20, 250, 425, 670]
    x, times = records.receivers[1]["p"][:, 0], records.dt * np.arange(records.nt)
    expected = in_one_dimension(x, 100, 0, times) - in_one_dimension(x, 400, 0.0313, times) / 2
    assert misfit(records[1]["p"], expected) < 0.02


@pytest.mark.parametrize("format", ["segy", "hdf5"])
def test_the_inversion_fires_the_sources_of_the_survey(folder, capsys, format):
    name = "p.sgy" if format == "segy" else "traces.h5"
    more = f"[simulation]\nformat = '{format}'\n"
    job = edited(folder, (SOURCES, SHOTS), ("p.sgy", name), more=more)
    assert main(["simulate", job]) == main(["invert", job]) == 0
    assert "warning" not in capsys.readouterr().err
    found = fw.io.read_model(folder / "results/invert/model.h5")["vp"]
    assert misfit(found - 2000, TRUE - 2000) < 0.5


def test_data_state_their_own_sources_by_position_or_by_offset(folder):
    assert main(["simulate", edited(folder, (SOURCES, SHOTS))]) == 0
    together = (
        f'together = {{ "p.sgy:2" = {PAIR}, "*" = [{{ offset = [-5] }}, {{ offset = [9] }}] }}'
    )
    job = edited(folder, ("[inversion]", f"{together}\nshots = [1, 3]\n[inversion]"))
    setup = Setup(Path(job))
    positions = [[source.position[0] for source in shot.sources] for shot in setup.recorded]
    assert positions == [[100, 400], [665, 679]]
    assert setup.records.sources[:, 0].tolist() == [250, 672]
    modelled = setup.solver.simulate(setup.truth, setup.recorded[:1])
    assert misfit(modelled[0]["p"], setup.records[0]["p"]) < 1e-5


@pytest.mark.parametrize(
    ("shots", "message"),
    [
        ("[[{ delay = 0.1 }]]", "either a position or an offset"),
        ("[[{ offset = [5] }]]", "Here, give a position"),
        ("[[[20], [30, 5]]]", "needs 1 coordinates"),
        ("[[{ position = [20], delay = 30 }]]", "Give it in seconds"),
        ("[[{ position = [20], delay = -1 }]]", "delay"),
        ("[]", "sources is empty"),
    ],
)
def test_a_wrong_group_is_named(folder, capsys, shots, message):
    assert message in fails(capsys, "simulate", edited(folder, (SOURCES, f"sources = {shots}")))


def test_files_of_other_shots_do_not_get_the_groups_of_the_survey(folder, capsys):
    assert main(["simulate", edited(folder)]) == 0
    assert "files hold other shots" in fails(capsys, "check", edited(folder, (SOURCES, SHOTS)))


def test_a_job_can_silence_a_kind_of_warning(folder, capsys):
    coarse = ("frequency = 14", "frequency = 60")
    assert main(["simulate", edited(folder, coarse)]) == 0
    assert "warning" in capsys.readouterr().err
    job = edited(folder, coarse, ("title =", 'quiet = ["ResolutionWarning"]\ntitle ='))
    assert main(["simulate", job, "--overwrite"]) == 0
    assert "warning" not in capsys.readouterr().err
    job = edited(folder, ("title =", 'quiet = ["Resolution"]\ntitle ='))
    assert "Did you mean 'ResolutionWarning'?" in fails(capsys, "check", job)
