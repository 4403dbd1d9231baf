"""Picks are written as .sgt and CSV, and read back as people mend them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symfwi import io
from symfwi.errors import FileError, FileWarning


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    suffix=st.sampled_from([".sgt", ".csv"]),
    ndim=st.sampled_from([2, 3]),
    heights=st.sampled_from([0, 1, -1]),
    unit=st.sampled_from([1e-3, 1e-9]),
    stated=st.booleans(),
    count=st.integers(1, 30),
)
def test_picks_come_back(tmp_path_factory, suffix, ndim, heights, unit, stated, count):
    random = np.random.default_rng(count)
    # Few places along x, so that some stations lie in boreholes.
    sources, receivers = random.integers(1, 5, (2, count, ndim)) * 1.25
    sources[:, -1] *= heights
    receivers[:, -1] *= heights
    receivers[:, 0] += 512_345.678
    times = unit * random.uniform(1, 99, count)
    picks = io.Picks(sources, sources, receivers, times, times / 50 if stated else None)
    path = tmp_path_factory.mktemp("picks") / f"line{suffix}"
    picks.write(path)
    back = io.read_picks(path)
    for name in ("sources", "receivers", "times", *["errors"] * stated):
        np.testing.assert_allclose(getattr(back, name), getattr(picks, name), rtol=1e-11, atol=0)
    assert (back.errors is not None) == stated


def test_the_stored_form_is_pygimli_s_and_replaces_nothing_unasked(tmp_path):
    points = np.array([[0.0, -10.0], [5.0, -12.5]])
    picks = io.Picks(points, points[:1], points[1:], np.array([0.01]), np.array([0.001]))
    picks.write(tmp_path / "a.sgt")
    rows = [line.split("#")[0].split() for line in (tmp_path / "a.sgt").read_text().splitlines()]
    assert rows == [["2"], [], ["0", "10"], ["5", "12.5"], ["1"], [], ["1", "2", "0.01", "0.001"]]
    with pytest.raises(FileError, match="exists already"):
        picks.write(tmp_path / "a.sgt")
    with pytest.raises(FileError, match=r"\.sgt or \.csv"):
        picks.write(tmp_path / "a.txt")


def test_a_table_from_a_spreadsheet(tmp_path):
    (path := tmp_path / "mine.csv").write_text(
        "Shot X;Shot elevation;Geophone X;Geophone elevation;Time (ms);Error (ms);Valid;Remark\n"
        "0;100,5;5;101;12,5;0,5;1;clear\n0;100,5;10;102;99;0,5;0;noisy\n"
    )
    picks = io.read_picks(path)
    assert np.c_[picks.sources, picks.receivers].tolist() == [[0, -100.5, 5, -101]]
    assert [*picks.times, *picks.errors] == pytest.approx([0.0125, 0.0005])


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("0,5,0.01\n0,10,0.02\n", FileError, "header line"),
        ("source_x,receiver_x,t,time\n0,5,1,1\n", FileError, "Rename one"),
        ("source_x,receiver_x,time\n0,5,0.01\n0,6,0.01\n0,7,0.01\n0,10,\n", FileError, "line 5"),
        ("# symfwi-picks version 2\nsource_x,receiver_x,time\n0,5,0.01\n", FileError, "newer"),
        ("source_x,receiver_x,time\n0,5,12\n", FileWarning, r"time \(ms\)"),
    ],
)
def test_doubtful_tables_say_what_to_mend(tmp_path, text, kind, words):
    (path := tmp_path / "mine.csv").write_text(text)
    with pytest.raises(kind, match=words):
        io.read_picks(path)
