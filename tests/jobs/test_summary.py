"""summary.json and the held-out traces, read as an outsider would."""

import json

import h5py
import numpy as np
import pytest
from job_files import edited, line_folder

import symfwi as fw
from symfwi.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Drawing the report would take most of these tests' time."""
    monkeypatch.setattr("symfwi.jobs.commands.invert.report", lambda *_: "")
    return line_folder(tmp_path, monkeypatch)


def inverted(folder, *edits, more=""):
    job = edited(folder, *edits, more=more)
    assert main(["simulate", job]) == main(["invert", job]) == 0
    run = folder / "results/invert"
    return run, json.loads((run / "summary.json").read_text(), parse_constant=pytest.fail)


def test_an_outsider_gets_the_same_share_from_the_held_out_traces(folder, capsys):
    stage = "stages = [{ band = [5, 24], offset = [60, 500], time = [0.02, 0.45] }]"
    run, summary = inverted(folder, ("bands = [8, inf]", stage), more="holdout = [1, 2]\n")
    unit = []
    for name in ("observed", "modelled"):
        with h5py.File(run / f"held-out-{name}.h5") as file:
            samples = file["samples"][()]
            offsets = np.abs(file["receiver"][()] - file["source"][()])
        unit.append(samples / np.linalg.norm(samples, axis=1, keepdims=True))
        assert offsets.min() >= 60 and offsets.max() <= 500
        assert not samples[:, :10].any() and not samples[:, 226:].any()
    share = np.sum(unit[0] * unit[1], axis=1).mean() ** 2
    explained = summary["explained"]
    assert explained["end"]["held_out"] == pytest.approx(share, rel=1e-12)
    assert explained["start"]["held_out"] < share and explained["start"]["fitted"] < 0.999
    assert f"held-out shots: {share:.1%}" in capsys.readouterr().out
    limits = [summary[key] for key in ("band", "offsets", "window")]
    assert limits == [[5, 24], [60, 500], [0.02, 0.45]]
    records = fw.read_records(folder / "results/simulate/p.sgy")
    assert summary["held_out"] == list(records.names[1:3])
    assert len(fw.read_records(run / "held-out-modelled.h5")) == 2


def test_open_ends_are_finite_and_no_held_out_shots_leave_no_traces(folder):
    run, summary = inverted(folder, ("ns = 3", "ns = 1"))
    low, high = summary["band"]
    assert 0 < low < 14 / 2 < 2 * 14 < high < 250
    assert summary["window"] == [0, pytest.approx(259 * 0.002)]
    assert summary["explained"]["end"]["held_out"] is None
    assert summary["held_out"] == summary["broken_conditions"] == []
    assert not list(run.glob("held-out*"))


def test_each_broken_condition_is_named(folder, capsys):
    stage = "stages = [{ band = [20, 30], offset = [0, 200], time = [0, 0.17] }]"
    _, summary = inverted(folder, ("bands = [8, inf]", stage), ("ns = 3", "ns = 0"))
    printed = " ".join(capsys.readouterr().out.split())
    expected = ("0.5 octaves", "misses the peak", "two thirds", "strongest arrival")
    for words, sentence in zip(expected, summary["broken_conditions"], strict=True):
        assert words in sentence and sentence in printed


def test_the_wavelet_of_several_sources_is_that_of_their_shot(folder):
    first = "{ position = [20], delay = 0.031, amplitude = -2 }"
    sources = f"[[{first}, {{ position = [60], delay = 0.05 }}], [300], [670]]"
    edits = [("{ first = [20], last = [670], count = 4 }", sources), ("ns = 3", "ns = 0")]
    run, _ = inverted(folder, *edits)
    _, *wavelets = np.loadtxt(run / "wavelets.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(wavelets, [fw.ricker(14, 0.002, 260)] * 3, atol=1e-3)
