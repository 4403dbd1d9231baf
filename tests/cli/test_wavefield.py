"""`symfwi plot JOB`."""

import numpy as np
import pytest
from PIL import Image

from symfwi.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    return tmp_path


@pytest.mark.slow
def test_the_waves_spread_from_the_shot_that_was_asked_for(folder):
    def middle(number):
        assert main(["plot", "job.toml", "--record", str(number), "--overwrite"]) == 0
        with Image.open("job.gif") as film:
            assert film.n_frames == 60
            silent = np.asarray(film.convert("L"), float)
            film.seek(14)
            change = np.abs(np.asarray(film.convert("L"), float) - silent)[60:].sum(axis=0)
        return change @ np.linspace(0, 1, len(change)) / change.sum()

    assert middle(1) < 0.35 < 0.55 < middle(8)
    assert main(["plot", "job.toml", "-o", "waves.png"]) == 0
    assert {path.name for path in folder.iterdir()} == {
        "job.gif",
        "waves.png",
        "job.toml",
        "true_vp.npy",
    }


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("job.toml --record 99", "no record 99"),
        ("job.toml --field vz", "'vz'"),
        ("job.toml -o waves.avi", ".gif"),
        ("job.toml --dt 0.002", "only --record and --field"),
        ("true_vp.npy --field p", "is no job"),
    ],
)
def test_mistakes_are_named_before_anything_runs(folder, capsys, words, complaint):
    assert main(["plot", *words.split()]) == 1
    assert complaint in capsys.readouterr().err
    assert len(list(folder.iterdir())) == 2
