"""Records on a topography, stacked and flipped."""

import pickle

import numpy as np
import pytest
from arrival_lines import on_line, records_of
from hypothesis import given, settings
from hypothesis import strategies as st
from trace_files import build_seg2

from symfwi import io
from symfwi.errors import FileError, OptionError, SurveyError
from symfwi.processing import process

ROWS = np.arange(1, 25, dtype="<f4").reshape(3, 8)


def shot(folder, name="1.dat", rows=ROWS, **keys):
    """A source at x = 0, and receivers at 10, 20 and 30 m."""
    return build_seg2(folder / name, rows, keys)


@pytest.mark.parametrize(
    "text",
    [
        "0 100\n40 104\n",
        "x y\n40 104\n0 100\n",
        "Distance (ft);Elevation (ft)\n0;328,084\n131,2336;341,2073\n",
        "0 0 100\n40 0 104\n",
        "1 0 100\n2 20 102\n3 40 104\n",
        "1 0 0 100\n2 20 0 102\n3 40 0 104\n",
        "0 500000 6000000 100\n40 500024 6000032 104\n",
        "chainage,easting,northing,elevation\n0,500000,6000000,100\n40,500024,6000032,104\n",
        "x easting northing height\n0 500000 6000000 100\n40 500024 6000032 104\n",
        "2\n#x y\n0 100\n40 104\n1\n#s g t\n1 2 0.1\n",
    ],
)
def test_every_form_of_a_topography_gives_the_same_ground(tmp_path, text):
    (tmp_path / "ground.txt").write_text(text)
    records = io.read_records(shot(tmp_path), topography=tmp_path / "ground.txt")
    assert records.sources[0] == pytest.approx([0, -100], abs=1e-3)
    assert records.receivers[0]["p"][:, 1] == pytest.approx([-101, -102, -103], abs=1e-3)


def test_stations_on_a_map_meet_a_topography_on_that_map(tmp_path):
    places = [f"{5e5 - 6 * k} {6e6 + 8 * k}" for k in range(4)]
    file = shot(tmp_path, SOURCE_LOCATION=places[0], RECEIVER_LOCATION=places[1:])
    ground = {
        "easting": [5e5 - 24, 5e5 + 6],
        "northing": [6e6 + 32, 6e6 - 8],
        "elevation": [54, 49],
    }
    assert io.read_records(file, topography=ground).receivers[0]["p"][:, 1] == pytest.approx(
        [-51, -52, -53]
    )
    with pytest.raises(FileError, match="Add a column named distance"):
        io.read_records(shot(tmp_path), topography=ground)


def test_a_buried_source_stays_buried_and_the_ground_is_level_beyond_its_table(tmp_path):
    ground = {"x": [0, 20], "elevation": [100, 102]}
    records = io.read_records(shot(tmp_path, SOURCE_LOCATION="0 0 -2"), topography=ground)
    assert records.sources[0].tolist() == [0, -98]
    assert records.receivers[0]["p"][:, 1].tolist() == [-101, -102, -102]
    assert "level at 1 stations" in records.describe()
    with pytest.raises(FileError, match="Give both from one origin"):
        io.read_records(shot(tmp_path), topography={"x": [1000, 1040], "elevation": [1, 2]})
    (tmp_path / "map.txt").write_text("0 500000 6000000\n40 500024 6000032\n")
    with pytest.raises(FileError, match="no ground lies at 6000032 m"):
        io.read_records(shot(tmp_path), topography=tmp_path / "map.txt")
    with pytest.raises(FileError, match="needs the columns x and elevation"):
        io.read_records(shot(tmp_path), topography={"x": [0, 40]})


def test_a_stack_is_the_mean_of_the_live_traces(tmp_path):
    files = [shot(tmp_path, f"{k}.dat", k * ROWS) for k in (1, 2, 3)]
    files.append(shot(tmp_path, "4.dat", SOURCE_LOCATION=5))
    records = process(io.read_records(files), drop={"1.dat": [0]})
    stacked = pickle.loads(pickle.dumps(records.stacked([["3.dat", 0]])))
    assert stacked.names == ["2.dat", "3.dat", "4.dat"]
    assert np.array_equal(stacked[1]["p"], ROWS * [[3], [2], [2]])
    for groups, message in (([[0, 3]], "differ"), ([[0, 1], [1, 2]], "twice"), ([0, 1], "a list")):
        with pytest.raises(SurveyError, match=message):
            records.stacked(groups)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(every=st.sets(st.integers(0, 2)), own=st.sets(st.integers(0, 2)) | st.booleans())
def test_flips_multiply(every, own):
    spread = [{"p": np.c_[[1.0, 2, 3], [0, 0, 0]]}] * 2
    places = {"names": ["a", "b"], "sources": np.zeros((2, 2)), "receivers": spread}
    records = io.Records([{"p": ROWS}.copy] * 2, dt=1, nt=8, **places)
    flipped = process(
        records, flip={"*": list(every), "b": own if isinstance(own, bool) else list(own)}
    )
    shared = np.where(np.isin(range(3), list(every)), -1, 1)[:, None]
    mine = np.where(own if isinstance(own, bool) else np.isin(range(3), list(own))[:, None], -1, 1)
    assert np.array_equal(flipped[0]["p"], shared * ROWS)
    assert np.array_equal(flipped[1]["p"], shared * mine * ROWS)
    with pytest.raises(OptionError, match="flip needs a list of receivers from 0 to 2"):
        process(records, flip={"*": [3]})


def test_remembered_shots_are_read_once_and_pickle_without_their_samples():
    reads = []
    plain = records_of([(0, 0)], [on_line([1.0, 2.0])], [np.ones((2, 5))], 1e-3)
    records = plain.map(lambda index, gather: reads.append(index) or gather).remembered()
    records[0]["p"][:] = 0
    assert records[0]["p"].all() and reads == [0]

    records = plain.remembered()
    before = pickle.dumps(records)
    assert np.array_equal(pickle.loads(before)[0]["p"], records[0]["p"])
    assert pickle.dumps(records) == before
