"""Writing records, and reading them back as shots with their geometry."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from support import data_file

import symfwi as fw
from symfwi import io
from symfwi.errors import FileError, FileWarning, SurveyError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import obspy


def example(ndim=2, fields=("p",), dt=0.002, nt=30, size=5000.0, seed=0, counts=(3, 5, 2)):
    """A survey at random positions, and random data for it."""
    rng = np.random.default_rng(seed)
    shots = [
        fw.Shot(
            fw.Source("p", rng.uniform(-size, size, ndim), np.zeros(nt)),
            fw.Receivers(fields, rng.uniform(-size, size, (count, ndim))),
        )
        for count in counts
    ]
    data = [{k: rng.normal(size=(n, nt)).astype("f4") for k in fields} for n in counts]
    return fw.Survey(shots, dt, nt), data


def assert_same(records, survey, data, tolerance):
    assert (len(records), records.dt, records.nt) == (len(survey), survey.dt, survey.nt)
    for index, shot in enumerate(survey):
        assert np.abs(records.sources[index] - shot.sources[0].position).max() <= tolerance
        assert records[index].keys() == shot.positions.keys()
        for name, positions in shot.positions.items():
            assert np.abs(records.receivers[index][name] - positions).max() <= tolerance
            np.testing.assert_array_equal(records[index][name], data[index][name])


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".h5"])
@settings(max_examples=15)
@given(
    ndim=st.integers(1, 3),
    micro=st.integers(1, 32767),
    nt=st.integers(1, 600),
    size=st.sampled_from([1.0, 5e3, 2e6]),
    counts=st.lists(st.integers(1, 4), min_size=1, max_size=3),
)
def test_round_trip(tmp_path, suffix, ndim, micro, nt, size, counts):
    survey, data = example(ndim, dt=micro / 1e6, nt=nt, size=size, seed=nt, counts=counts)
    io.write_traces(path := tmp_path / f"a{suffix}", survey, data, overwrite=True)
    records = io.read_records(path.rename(tmp_path / "nameless"), ndim=ndim)
    assert_same(records, survey, data, 0 if suffix == ".h5" else 5.01e-4)


@pytest.mark.parametrize("suffix, format", [(".sgy", "SEGY"), (".su", "SU")])
def test_segyio_and_obspy_read_what_is_written(tmp_path, suffix, format):
    survey, data = example(3, ("vx", "vz"))
    io.write_traces(path := tmp_path / f"a{suffix}", survey, data, component="vz")
    samples = np.concatenate([shot["vz"] for shot in data])
    places = [[*s.sources[0].position, *at] for s in survey for at in s.positions["vz"]]
    expected = np.array(places) * [1, 1, -1, 1, 1, -1]
    opener, endian = (segyio.open, "big") if format == "SEGY" else (segyio.su.open, "little")
    with opener(str(path), ignore_geometry=True, endian=endian) as file:
        np.testing.assert_array_equal(file.trace.raw[:], samples)
        np.testing.assert_allclose(file.samples, 1e3 * survey.times)
        found = [
            [h[b] / -h[69 if b < 50 else 71] for b in (73, 77, 45, 81, 85, 41)] for h in file.header
        ]
        assert file.attributes(9)[:].tolist() == [1] * 3 + [2] * 5 + [3] * 2
    np.testing.assert_allclose(found, expected, atol=5.1e-5, rtol=0)
    stream = obspy.read(path, format, unpack_trace_headers=True)
    np.testing.assert_array_equal([trace.data for trace in stream], samples)
    for trace, row in zip(stream, expected):
        h = trace.stats[format.lower()].trace_header
        across = -h.scalar_to_be_applied_to_all_coordinates
        up = -h.scalar_to_be_applied_to_all_elevations_and_depths
        source = h.source_coordinate_x / across, h.surface_elevation_at_source / up
        receiver = h.group_coordinate_y / across, h.receiver_group_elevation / up
        np.testing.assert_allclose([*source, *receiver], row[[0, 2, 4, 5]], atol=5.1e-5, rtol=0)
        assert trace.stats.delta == 0.002


def test_hdf5_holds_what_segy_cannot(tmp_path):
    rng, nt = np.random.default_rng(1), 40000
    deep, flat = fw.Receivers("Ey", [[1, 2.5]]), fw.Receivers(["Hx", "Hz"], [[1, 0], [2, 0]])
    source = fw.Source("Ey", (0.1234567, 0), np.zeros(nt))
    survey = fw.Survey([fw.Shot(source, flat), fw.Shot(source, [flat, deep])], 0.37e-9, nt)
    data = [{k: rng.normal(size=(len(v), nt)) for k, v in s.positions.items()} for s in survey]
    io.write_traces(path := tmp_path / "radar.h5", survey, data)
    assert io.identify(path) == "symfwi-traces"
    assert_same(records := io.read_records(path), survey, data, 0)
    assert_same(records, records.survey("Ey", np.zeros(nt)), data, 0)
    assert io.read_records(path, component="Hz").components == ["Hz"]
    with pytest.raises(FileError, match="no component 'p'"):
        io.read_records(path, component="p")
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(FileError, match=r"version 2 .* Upgrade"):
        io.read_traces(path)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"dt": 1.5e-6}, "whole microseconds"),
        ({"dt": 0.04}, "whole microseconds"),
        ({"nt": 32768}, "32767 samples"),
        ({"fields": ("vx", "vz")}, "component="),
        ({"size": 1e7}, "millimetre"),
    ],
)
def test_what_segy_cannot_hold_is_refused(tmp_path, options, message):
    with pytest.raises(FileError, match=rf"{message}.*\.h5"):
        io.write_traces(tmp_path / "a.sgy", *example(**options))
    assert not list(tmp_path.iterdir())


def test_simultaneous_sources_are_not_lost_silently(tmp_path):
    sources = [fw.Source("p", (x, 0), np.zeros(4)) for x in (1, 2)]
    survey = fw.Survey(fw.Shot(sources, fw.Receivers("p", [[5, 0]])), 0.001, 4)
    with pytest.raises(FileError, match="several places"):
        io.write_traces(tmp_path / "a.su", survey, [{"p": np.ones((1, 4))}])
    io.write_traces(tmp_path / "a.h5", survey, [{"p": np.ones((1, 4))}])
    with pytest.warns(FileWarning, match="several places"):
        io.read_records(tmp_path / "a.h5")


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".h5"])
def test_a_file_is_never_lost_or_half_written(tmp_path, suffix):
    survey, data = example()
    io.write_traces(path := tmp_path / f"a{suffix}", survey, data)
    before = path.read_bytes()
    with pytest.raises(FileError, match="overwrite=True"):
        io.write_traces(path, survey, data)
    data[2]["p"][1, 7] = np.nan
    with pytest.raises(SurveyError, match=r"shot 2 .* \(1, 7\)"):
        io.write_traces(path, survey, data, overwrite=True)
    data[2]["p"] = np.full((2, 30), 1e300)
    with pytest.raises(FileError, match="range of float32"):
        io.write_traces(path, survey, data, overwrite=True)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@settings(max_examples=8)
@given(order=st.permutations(range(10)))
def test_unsorted_traces_find_their_shots(tmp_path, order):
    survey, data = example()
    io.write_traces(path := tmp_path / "a.su", survey, data, overwrite=True)
    np.fromfile(path, "u1").reshape(10, -1)[list(order)].tofile(path)
    assert_same(io.read_records(path), survey, data, 5.1e-5)


def test_a_file_for_each_component(tmp_path):
    survey, data = example(fields=("vx", "vz"))
    paths = {name: tmp_path / f"{name}.sgy" for name in ("vx", "vz")}
    for name, path in paths.items():
        io.write_traces(path, survey, data, component=name)
    assert_same(io.read_records(paths), survey, data, 5.1e-5)
    io.write_traces(paths["vz"], survey[::-1], data[::-1], component="vz", overwrite=True)
    with pytest.raises(FileError, match="same order"):
        io.read_records(paths)


def test_records_are_shared_pickled_moved_and_selected(tmp_path):
    survey, data = example(nt=5000)
    for suffix in (".sgy", ".h5"):
        io.write_traces(path := tmp_path / f"a{suffix}", survey, data)
        traces = io.read_traces(path)
        assert traces.samples.nbytes == 200_000
        records = io.read_records(traces)
        assert len(pickle.dumps(records)) < 10_000
        assert_same(pickle.loads(pickle.dumps(records)), survey, data, 5.1e-5)
        with ThreadPoolExecutor(4) as pool:
            for index, gather in enumerate(pool.map(records.__getitem__, [0, 1, 2] * 10)):
                np.testing.assert_array_equal(gather["p"], data[index % 3]["p"])
    assert_same(records[1:], survey[1:], data[1:], 0)
    assert_same(records.select(["a.h5:3", 0]), survey[::-2], data[::-2], 0)
    moved = records.moved(sources=np.ones((3, 2)), receivers=lambda at: at * [1, 0])
    shot = moved.survey("vz", np.arange(3)[:, None] * np.ones(5000))[2]
    assert shot.sources[0].position.tolist() == [1, 1] and shot.sources[0].wavelet[0] == 2
    np.testing.assert_array_equal(shot.positions["p"], survey[2].positions["p"] * [1, 0])
    assert_same(records, survey, data, 0)
    with pytest.raises(SurveyError, match="shape"):
        records.moved(receivers=lambda at: at[:1])


def test_the_refraction_line_matches_its_picks():
    folder = data_file("field_refraction_refrapy")
    records = io.read_records(folder / "*.dat", component="vz")
    assert records.names == [f"{k}.dat" for k in (1, 3, 4, 5, 6, 7, 8, 9, 10)]
    picks = io.read_picks(folder / "field_example_02.sgt")
    assert records.sources[:, 0].tolist() == np.unique(picks.sources[:, 0]).tolist()
    assert records.receivers[3]["vz"][:, 0].tolist() == list(range(60, 180, 5))
    one_shot = 14089478.8 * 4.2704e-5 / 5  # the stored sum, DESCALING_FACTOR and STACK
    assert records[0]["vz"].sum(dtype=float) == pytest.approx(one_shot, rel=1e-5)


def test_depths_stored_as_elevations():
    records = io.read_records(
        data_file("segy_judi/unit_test_shot_records_2.segy"), vertical="depth"
    )
    assert records.sources.tolist() == [[100, 20], [1100, 20]]
    assert records[1]["p"].shape == (120, 501) and records.receivers[0]["p"][0].tolist() == [50, 50]


@settings(max_examples=8)
@given(azimuth=st.floats(0, 360))
def test_map_coordinates_are_projected_onto_a_line(tmp_path, azimuth):
    start, turn = np.array([5e5, 7.6e6]), np.radians(azimuth)
    ahead, aside = np.array([np.sin(turn), np.cos(turn)]), np.array([np.cos(turn), -np.sin(turn)])
    along, off = np.array([0, 100, 100, 200]), np.array([0, 2, -2, 0])
    points = np.c_[start + np.outer(along, ahead) + np.outer(off, aside), [1, 2, 3, 4]]
    shot = fw.Shot(fw.Source("p", points[0], [0]), fw.Receivers("p", points[1:]))
    path = tmp_path / "a.h5"
    io.write_traces(path, fw.Survey(shot, 1, 1), [{"p": np.ones((3, 1))}], overwrite=True)
    stated = io.read_records(path, ndim=2, line=[start - 10 * ahead, start + 1e3 * ahead])
    np.testing.assert_allclose(stated.receivers[0]["p"], [[110, 2], [110, 3], [210, 4]], atol=1e-6)
    fitted = io.read_records(path, ndim=2)
    offsets = fitted.receivers[0]["p"][:, 0] - fitted.sources[0, 0]
    np.testing.assert_allclose(np.abs(offsets), along[1:], atol=1e-6)
    assert "fitted line" in fitted.describe() and "2.000 m off" in fitted.describe()
    with pytest.warns(FileWarning, match="ndim=3"):
        io.read_records(path, ndim=2, line=[start, start + aside])


def test_geometry_from_a_table(tmp_path):
    survey, data = example(counts=(2, 2))
    io.write_traces(path := tmp_path / "a.sgy", survey, data)
    table = tmp_path / "geometry.csv"
    rows = ["2;2;5,5;40;-1", "1;1;0;10;1", "2;1;5,5;30;0", "1;2;0;20;2", "9;1;0;0;0"]
    header = "Record;Channel;Source X (m);Receiver X (m);Receiver Elevation"
    table.write_text("\n".join(["Line 7", header, *rows]), encoding="utf-16")
    records = io.read_records(path, geometry=table)
    assert records.sources[:, 0].tolist() == [0, 5.5]
    assert records.sources[1, 1] == pytest.approx(survey[1].sources[0].position[1], abs=1e-4)
    assert [s["p"].tolist() for s in records.receivers] == [
        [[10, -1], [20, -2]],
        [[30, 0], [40, 1]],
    ]
    in_order = io.read_records(path, geometry={"gx": [1, 2, 3, 4], "receiver_depth": [7] * 4})
    assert in_order.receivers[1]["p"].tolist() == [[3, 7], [4, 7]]
    faults = {
        "no row for record 2, channel 2": [header, *rows[1:]],
        "twice": [header, *rows, rows[0]],
        "Did you mean 'receiver_x'": [header.replace("Receiver X", "Reciever X"), *rows],
        "needs a header": rows,
        "holds words": ["sx;gx", *["1;2 m"] * 4],
        "1 rows for 4 traces": ["sx,gx", "1,2"],
    }
    for message, lines in faults.items():
        table.write_text("\n".join(lines))
        with pytest.raises(FileError, match=message):
            io.read_records(path, geometry=table)


def test_files_that_do_not_belong_together(tmp_path):
    for name, options in {"a": {}, "b": {"dt": 0.004}, "c": {"nt": 20}}.items():
        io.write_traces(tmp_path / f"{name}.su", *example(**options))
    with pytest.raises(FileError, match=r"every 0\.004 s"):
        io.read_records(tmp_path / "[ab].su")
    with pytest.warns(FileWarning, match="cut to the shortest"):
        assert io.read_records(tmp_path / "[ac].su").nt == 20
    with pytest.raises(FileError, match="No file matches"):
        io.read_records(tmp_path / "*.sgy")
    with pytest.raises(FileError, match="one end of each trace"):
        io.read_records(data_file("segy_segyio/f3.sgy"))
    with pytest.raises(FileError, match=r"is zero.*geometry="):
        io.read_records(data_file("segy_segyio/small.sgy"))
