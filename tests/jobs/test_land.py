"""The job that `init --data` writes for a land line."""

import json
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from job_files import Markup, fails
from layered_sites import Site, as_records, shoot
from support import data_file

import symfwi as fw
from symfwi.cli import main
from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.holdout import hold_out
from symfwi.jobs.planning.land.ground import shortest_wave
from symfwi.jobs.planning.land.start import through_the_ground
from symfwi.jobs.planning.land.window import choose_window

SITE = Site(*map(np.array, ([3.0], [420.0, 1200], [190.0, 450], [1700.0, 2000])))


def line_of(sources, spreads):
    """Records with nothing but their stations."""
    return Records(
        [{"vz": np.ones((len(x), 4))}.copy for x in spreads],
        dt=1e-3,
        nt=4,
        names=[str(k) for k in range(len(sources))],
        sources=np.c_[sources, np.zeros(len(sources))],
        receivers=[{"vz": np.c_[x, np.zeros(len(x))]} for x in spreads],
    )


def held_out(records):
    return sorted(set(range(len(records))) - set(hold_out(records, Draft())))


@given(gaps=st.lists(st.floats(0.5, 50), min_size=3, max_size=40))
def test_a_fifth_of_the_shots_are_held_out_and_none_at_an_end(gaps):
    shots = held_out(line_of(np.cumsum(gaps), [np.arange(5.0)] * len(gaps)))
    assert len(gaps) / 5 <= len(shots) < len(gaps) / 5 + 1
    assert shots[0] > 0 and shots[-1] < len(gaps) - 1
    assert np.diff([0, *shots, len(gaps)]).max() <= 7


def test_a_shot_at_the_joint_of_two_spreads_is_not_held_out():
    sources, left, right = 10.0 * np.arange(5), np.arange(30.0), np.arange(20.0, 50)
    assert held_out(line_of(sources, [left] * 5)) == [2]
    assert held_out(line_of(sources, [left] * 3 + [right] * 2)) == [1]


def written(path, records):
    spread = fw.Receivers(records.components[0], records.receivers[0][records.components[0]])
    shots = [fw.Shot(fw.Source("vz", at, np.zeros(records.nt)), spread) for at in records.sources]
    fw.write_traces(path, fw.Survey(shots, records.dt, records.nt), list(records))
    return path


@pytest.mark.parametrize("peak", [15, 40])
def test_the_last_stage_takes_in_what_the_explained_share_asks_for(tmp_path, peak):
    records = shoot(SITE, [-3.0, 21, 50], 2.0 * np.arange(24), peak, snr=10)
    draft = Draft()
    draft.set("data.files", written(tmp_path / "line.h5", records), "the records")
    window = choose_window(records, draft)
    traces = np.vstack([shot["vz"] for shot in records])
    spectrum = np.abs(np.fft.rfft(traces / np.linalg.norm(traces, axis=1)[:, None])).mean(axis=0)
    low, high = window.band
    assert 4 * low <= high and 2 * low < spectrum.argmax() / (records.nt * records.dt) < high
    offsets = np.abs(records.sources[:, :1] - 2.0 * np.arange(24)).ravel()
    kept = (offsets >= window.offsets[0]) & (offsets <= window.offsets[1])
    assert 2 / 3 <= kept.mean() < 0.8
    assert records.dt * np.abs(traces[kept]).argmax(axis=1).max() < window.duration


def test_the_shortest_wave_is_no_longer_than_the_dispersion_curve_has_it():
    vs = np.where(np.indices((4, 120))[1] < 30, *SITE.vs)
    frequencies = np.array([20.0, 35, 60])
    found = [shortest_wave(fw.Model({"vs": vs}, 0.1), f) for f in frequencies]
    shares = found / (SITE.phase_velocities(frequencies) / frequencies)
    # Too short a guess only makes the grid finer than it need be.
    assert shares.min() > 0.5 and shares.max() < 1.05


def test_picks_of_the_air_wave_are_left_out_unless_the_ground_is_as_slow():
    receivers = np.c_[np.arange(1.0, 11), np.zeros(10)]
    points = np.vstack([(0, 0), receivers])
    times = np.r_[receivers[:3, 0] / 340, receivers[3:, 0] / 900]
    picks = fw.io.Picks(points, 0 * receivers, receivers, times)
    assert through_the_ground(picks).offsets.min() == 4
    assert len(through_the_ground(picks.select(picks.offsets < 5)).times) == 4


def test_a_system_without_shear_waves_is_refused(tmp_path, capsys):
    path = written(tmp_path / "line.h5", shoot(SITE, [-3.0, 21, 50], 2.0 * np.arange(24), 30))
    command = ["init", tmp_path / "job", "--data", path, "--system", "acoustic_first_order"]
    assert "has no shear waves" in fails(capsys, *command)


@pytest.mark.slow
def test_a_line_of_love_waves(tmp_path):
    x, z = 0.3 * np.indices((190, 50))
    true = fw.Model({"vs": np.where(z < 2.5 + x / 40, 190.0, 380), "rho": 1900.0}, 0.3, (-4, 0))
    receivers, sources = 2.0 * np.arange(24), np.c_[np.linspace(-1, 47, 5), np.zeros(5)]
    spread, wavelet = fw.Receivers("vy", true.drape(receivers)), fw.ricker(30, 1e-3, 450)
    survey = fw.Survey([fw.Shot(fw.Source("vy", at, wavelet), spread) for at in sources], 1e-3, 450)
    data = fw.Solver(fw.equations.sh(), boundaries={"top": "free"}).simulate(true, survey)
    records = as_records(fw.add_noise(data, 50), 1e-3, sources, receivers)
    job = fw.write_job(tmp_path / "site", written(tmp_path / "line.h5", records))
    assert tomllib.loads(job.read_text())["system"]["name"] == "sh"
    explained = fw.run_job(job).summary["explained"]
    start, end = (explained[when]["held_out"] for when in ("start", "end"))
    assert end > 0.98 and 1 - end < 0.1 * (1 - start)


@pytest.mark.slow
def test_six_shots_of_the_hammer_line_from_their_files_to_a_report(tmp_path, capsys):
    folder = data_file("field_hammer_pyrefra")
    chosen = slice(9, 21, 2)
    table = tmp_path / "shots.geo"
    table.write_text("\n".join((folder / "shots.geo").read_text().splitlines()[chosen]))
    files = map(str, sorted(folder.glob("*.seg2"))[chosen])
    stations = ["--sources", str(table), "--receivers", str(folder / "receivers.geo")]
    assert main(["init", str(tmp_path), "--data", *files, *stations]) == 0
    assert re.search(r"Expect the run to take about \d", capsys.readouterr().out)

    # Of the stages, a few iterations of the last have to do.
    job = tmp_path / "job.toml"
    keys, *_, last = job.read_text().split("[[inversion.stages]]")
    short = re.sub(r"iterations = \d+", "iterations = 4", last)
    job.write_text(f"{keys}[[inversion.stages]]{short}")
    assert main(["invert", str(job)]) == 0

    results = tmp_path / "results/invert"
    summary = json.loads((results / "summary.json").read_text())
    assert not summary["broken_conditions"] and len(summary["held_out"]) == 2
    first, last = (summary["explained"][when]["held_out"] for when in ("start", "end"))
    assert 0.5 < first < last
    assert summary["picks_rms"]["end"] < 2e-3
    assert f"{100 * last:.0f}" in Markup(results / "report.html").text
