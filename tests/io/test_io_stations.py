"""Station tables, delays by shot, and kinds of sensors."""

import pickle

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

import symfwi as fw
from symfwi import io
from symfwi.errors import FileError, FileWarning, OptionError

X = [0.0, 2.5, 5.25]


def write(path, shots=2, **fields):
    """Shots into three channels, with no positions. Each sample holds its own index."""
    receivers = fw.Receivers("p", np.zeros((3, 2)))
    survey = fw.Survey([fw.Shot(fw.Source("p", (0, 0), np.zeros(20)), receivers)] * shots, 0.01, 20)
    data = [{"p": np.tile(np.arange(20.0), (3, 1))}] * shots
    io.write_traces(path, survey, data, overwrite=True)
    with segyio.open(str(path), "r+", ignore_geometry=True) as file:
        for name, values in fields.items():
            for header, value in zip(file.header, values * shots):
                header[getattr(segyio.TraceField, name)] = value
    return path


def receivers_of(folder, text, **options):
    (table := folder / "receivers.txt").write_text(text)
    path = write(folder / "a.sgy")
    records = io.read_records(path, sources={"x": [1, 4]}, receivers=table, ndim=3, **options)
    assert records.sources.tolist() == [[1, 0, 0], [4, 0, 0]]
    np.testing.assert_array_equal(records.receivers[0]["p"], records.receivers[1]["p"])
    return records.receivers[0]["p"].T.tolist()


@pytest.mark.parametrize(
    "text, z",
    [
        ("1 0 0 10\n2 2.5 0 11\n3 5.25 0 12", [-10, -11, -12]),
        ("7\t0\t0\t0.\n9\t2.5\t0\t0\n8\t5.25\t0\t0", [0, 0, 0]),
        ("0\n2.5\n5.25", [0, 0, 0]),
        ("101 0\n102 2.5\n103 5.25", [0, 0, 0]),
        ("0 0\n2.5 0\n5.25 0", [0, 0, 0]),
        ("1 0 0\n2 2.5 0\n3 5.25 0", [0, 0, 0]),
        ("0 0 10\n2.5 0 11\n5.25 0 12", [-10, -11, -12]),
        ("G1 0 0 10\nG2 2.5 0 11\nG3 5.25 0 12", [-10, -11, -12]),
        ("Station;Elevation (m);X (m)\n1;10;0\n2;11;2,5\n3;12;5,25", [-10, -11, -12]),
        ("# station x y z\n1 0 0 0\n2 2.5 0 0\n3 5.25 0 0", [0, 0, 0]),
        ("x,depth\n0,1\n2.5,2\n5.25,3", [1, 2, 3]),
        ("receiver_x,receiver_z\n0,1\n2.5,2\n5.25,3", [1, 2, 3]),
        ("x,elevation,depth\n0,10,1\n2.5,10,2\n5.25,10,3", [-9, -8, -7]),
        ("channel,x\n3,5.25\n1,0\n4,99\n2,2.5", [0, 0, 0]),
    ],
)
def test_the_forms_of_a_station_table(tmp_path, text, z):
    assert receivers_of(tmp_path, text) == [X, [0, 0, 0], z]


def test_which_way_a_column_z_points(tmp_path):
    rows = "1 0 0 10\n2 2.5 0 11\n3 5.25 0 12"
    assert receivers_of(tmp_path, rows, vertical="depth")[2] == [10, 11, 12]
    assert receivers_of(tmp_path, f"no x y z\n{rows}", vertical="elevation")[2] == [-10, -11, -12]
    with pytest.warns(FileWarning, match="read as an elevation"):
        assert receivers_of(tmp_path, f"no x y z\n{rows}")[2] == [-10, -11, -12]
    with pytest.warns(FileWarning, match="'hoehe' was not used"):
        receivers_of(tmp_path, f"no x y hoehe\n{rows}")


@pytest.mark.parametrize(
    "text, message",
    [
        ("0\n2.5", "2 rows for 3 channels"),
        ("0 10\n2.5 11\n5.25 12", "more than one way"),
        ("1 0 10\n2 2.5 11\n3 5.25 12", "more than one way"),
        ("1 10.1\n2 10.2\n3 10.4", "more than one way"),
        ("0 0 10 1\n2.5 0 11 1\n5.25 0 12 1", "more than one way"),
        ("station,elevation\n1,0\n2,0\n3,0", "named x"),
        ("x,z,depth\n1,0,0\n2,0,0\n3,0,0", "remove z"),
        ("x,easting\n1,0\n2,0\n3,0", "two columns for x"),
        ("x;elevation\n1;1 m\n2;1 m\n3;1 m", "holds words"),
        ("Station no. x y depth\n1 0 0 1\n2 2 0 1\n3 4 0 1", "line 1.*does not fit"),
        ("channel,x\n1,0\n2,1\n4,2", "no row for channel 3"),
        ("channel,x\n1,0\n2,1\n2,2", "twice"),
    ],
)
def test_a_doubtful_station_table_is_refused(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        receivers_of(tmp_path, text)


def test_shots_take_their_rows_in_the_order_of_the_files(tmp_path):
    for name in ("9.sgy", "10.sgy"):
        write(tmp_path / name)
    files, line = tmp_path / "*.sgy", {"x": X}
    records = io.read_records(files, sources={"x": [7, 7, 3, 1]}, receivers=line)
    assert records.names == ["9.sgy:1", "9.sgy:2", "10.sgy:1", "10.sgy:2"]
    assert records.sources[:, 0].tolist() == [7, 7, 3, 1]
    with pytest.raises(FileError, match="3 rows for 4 shots"):
        io.read_records(files, sources=line, receivers=line)
    with pytest.raises(OptionError, match="columns by name"):
        io.read_records(files, sources=np.zeros((4, 2)), receivers=line)


@pytest.mark.parametrize("listed", [[0, 5.25], X])
def test_a_table_may_list_the_auxiliary_channels(tmp_path, listed):
    path = write(tmp_path / "a.sgy", TraceIdentificationCode=[1, 4, 1])
    records = io.read_records(path, receivers={"x": listed})
    assert records.receivers[1]["p"][:, 0].tolist() == [0, 5.25]


@given(first=st.integers(-4, 4), others=st.integers(-4, 4))
def test_delays_by_shot(tmp_path, first, others):
    traces = io.read_traces(write(tmp_path / "a.sgy", shots=3, GroupX=[1, 2, 3]))
    records = io.read_records(traces, delay={"a.sgy:2": 0.01 * first, "*": 0.01 * others})
    assert records.nt == 20 + min(first, others) and not traces.delays.any()
    for shot, delay in zip(pickle.loads(pickle.dumps(records)), [others, first, others]):
        assert shot["p"][2].tolist() == np.maximum(np.arange(records.nt) - delay, 0).tolist()


def test_delays_that_cannot_be_used(tmp_path):
    path = write(tmp_path / "a.sgy", shots=12, GroupX=[1, 2, 3])
    with pytest.raises(OptionError, match=r"'a\.sgy:13'.* to 'a\.sgy:12'\. Did you mean"):
        io.read_records(path, delay={"a.sgy:13": 0.1})
    with pytest.raises(OptionError, match=r"names 3, which is no shot"):
        io.read_records(path, delay={3: 0.1})
    with pytest.raises(OptionError, match="time in seconds"):
        io.read_records(path, delay={"a.sgy:1": np.nan})
    with pytest.raises(FileError, match="ends before t = 0"):
        io.read_records(path, delay={"a.sgy:1": -270})
    with pytest.warns(FileWarning, match="cut to the shortest"):
        io.read_records(path, delay={"a.sgy:1": -0.15})


@pytest.mark.parametrize("codes", [[27, 28, 29], [12, 33, 33], [39, 40, 2]])
def test_kinds_of_sensors_are_not_merged(tmp_path, codes):
    path = write(tmp_path / "a.sgy", GroupX=[1, 2, 3], TraceIdentificationCode=codes)
    with pytest.raises(FileError, match=rf"codes {codes[0]}, {codes[1]}.*code="):
        io.read_records(path)
    assert len(io.read_records(path, code=codes[0])[0]["p"]) == 1


def test_kinds_of_sensors_in_several_files_or_beside_unnamed_ones(tmp_path):
    for name, codes in {"a": [12] * 3, "b": [14] * 3, "c": [1, 11, 1], "d": [0, 1, 2]}.items():
        write(tmp_path / f"{name}.sgy", GroupX=[1, 2, 3], TraceIdentificationCode=codes)
    with pytest.raises(FileError, match=r"b\.sgy.* codes 12, 14"):
        io.read_records(tmp_path / "[ab].sgy")
    with pytest.warns(FileWarning, match="codes 1, 11"):
        io.read_records(tmp_path / "c.sgy")
    assert len(io.read_records(tmp_path / "d.sgy")[0]["p"]) == 3
