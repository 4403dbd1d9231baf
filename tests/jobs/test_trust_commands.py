"""`symfwi resolution` and `symfwi uncertainty`."""

import shutil

import numpy as np
from job_files import edited, line_folder

import symfwi as fw
from symfwi.cli import main
from symfwi.jobs.commands import trust


def test_both_add_their_pictures_to_the_report_within_the_inversions_work(
    tmp_path, monkeypatch, capsys
):
    folder = line_folder(tmp_path, monkeypatch)
    more = "[simulation]\nnoise = { snr = 1 }\n"
    more += "[uncertainty]\nprior_std = { vp = 80 }\nprior_length = 60\n"
    job = edited(folder, ("iterations = 3", "iterations = 12"), more=more)
    assert main(["simulate", job]) == 0
    assert main(["resolution", job]) == 1
    assert "Run symfwi invert first" in capsys.readouterr().err
    assert main(["invert", job]) == 0
    results = folder / "results"
    before = (results / "invert/report.html").read_text()

    made = []
    make = trust._Appraisal.probing
    monkeypatch.setattr(trust._Appraisal, "probing", lambda *a: made.append(make(*a)) or made[-1])
    runs = []
    for name in ("forward", "transposed"):
        run = getattr(trust.Probing, name)
        monkeypatch.setattr(trust.Probing, name, lambda *a, run=run: runs.append(1) or run(*a))
    assert main(["resolution", job]) == main(["uncertainty", job]) == 0
    assert "linearised" in capsys.readouterr().out
    result = fw.load_result(results / "invert")
    assert np.array_equal(made[0].model["vp"], result.model["vp"])
    assert 0 < 4 * len(runs) < result.history[-1].shots

    std = fw.read_model(results / "uncertainty/uncertainty.h5")
    assert np.all(std["std_vp_prior"] == 80) and np.median(std["std_vp"]) < 60
    lengths = fw.read_model(results / "resolution/resolution.h5")["resolution_vp_length_x"]
    assert np.all((lengths > 10) & (lengths <= 700))
    assert (results / "resolution/resolution-vp.png").exists()

    # A second run replaces its own section, also in a folder of another name.
    assert main(["uncertainty", job]) == 1
    moved = shutil.move(results / "invert", tmp_path / "elsewhere")
    assert main(["uncertainty", job, "--overwrite", "--inversion", str(moved)]) == 0
    report = (tmp_path / "elsewhere/report.html").read_text()
    assert report.count("<h2>Uncertainty</h2>") == report.count("<h2>Resolution</h2>") == 1
    assert report.count("<img") == before.count("<img") + 2
