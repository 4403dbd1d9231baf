"""MALÅ's radar files and MATLAB's arrays, against published positions and files written here."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import hilbert
from scipy.spatial import KDTree
from support import data_file

from symfwi import io
from symfwi.errors import FileError, FileWarning, OptionError

RAD = {
    "SAMPLES": 8,
    "FREQUENCY": 2000.0,
    "DISTANCE FLAG": 1,
    "DISTANCE INTERVAL": 0.25,
    "ANTENNA SEPARATION": 0.5,
    "TIMEWINDOW": 4.0,
    "LAST TRACE": 5,
    "START POSITION": 2.0,
}
SAMPLES = np.arange(40).reshape(5, 8) - 20


def mala(folder, suffix=".rd3", runs=None, **changes):
    keys = RAD | {key.replace("_", " "): value for key, value in changes.items()}
    (folder / "line.RAD").write_text("".join(f"{key}:{value}\r\n" for key, value in keys.items()))
    (SAMPLES.astype("<i2") if suffix == ".rd3" else (10**5 * SAMPLES).astype("<i4")).tofile(
        folder / f"line{suffix}"
    )
    if runs:
        (folder / "line.tlf").write_text("#First trace  Last trace  First pos\r\n" + runs)
    return folder / f"line{suffix}"


@pytest.mark.parametrize(("suffix", "gain"), [(".rd3", 1), (".rd7", 10**5)])
def test_a_profile_opens_by_its_header_or_its_samples(tmp_path, suffix, gain):
    for path in (mala(tmp_path, suffix), tmp_path / "line.RAD"):
        traces = io.read_traces(path)
        assert (traces.format, traces.dt) == ("mala", pytest.approx(0.5e-9))
        np.testing.assert_array_equal(traces.samples, gain * SAMPLES)
        np.testing.assert_array_equal(traces.sources[:, 0], 1.75 + 0.25 * np.arange(5))
        np.testing.assert_array_equal(traces.receivers[:, 0], 2.25 + 0.25 * np.arange(5))


def test_antennas_hang_below_the_tops_of_their_holes(tmp_path):
    path = mala(tmp_path, runs="0 2 0.0 1.0 0.5\r\n3 4 1.0 0.0 0.8\r\n")
    assert io.read_traces(path).sources is None
    traces = io.read_traces(path, holes=[(0, 10), (3, 12)])
    assert traces.records.tolist() == [1, 1, 1, 2, 2]
    assert traces.sources[:, 2].tolist() == [-9.5, -9.5, -9.5, -9.2, -9.2]
    assert traces.receivers.tolist() == [[3, 0, z] for z in (-12, -11.5, -11, -11, -12)]


@pytest.mark.parametrize(
    ("files", "options", "error", "words"),
    [
        ({"LAST_TRACE": 6}, {}, FileError, "LAST TRACE:6, but line.rd3 has 5"),
        ({"SAMPLES": 7}, {}, FileError, "cut short, or its header is wrong"),
        ({"runs": "0 2 0 1 0.5\n"}, {}, FileError, "must list the traces 0 to 4"),
        ({"runs": "0 4 0 1\n"}, {}, FileError, "has 4 columns"),
        ({"runs": "0 4 0 1 0\n"}, {"holes": [0, 3]}, OptionError, "takes two points"),
        ({}, {"holes": [(0, 0), (3, 0)]}, OptionError, "needs line.tlf"),
    ],
)
def test_a_radar_survey_that_does_not_add_up_is_refused(tmp_path, files, options, error, words):
    with pytest.raises(error, match=words):
        io.read_traces(mala(tmp_path, **files), **options)


def test_a_missing_partner_and_a_doubtful_window_are_named(tmp_path):
    path = mala(tmp_path, TIMEWINDOW=8)
    with pytest.warns(FileWarning, match="TIMEWINDOW is 8 ns, but FREQUENCY makes it 4"):
        io.read_traces(path)
    header = (tmp_path / "line.RAD").rename(tmp_path / "other.rad")
    with pytest.raises(FileError, match=r"Copy line\.rad"):
        io.read_traces(path)
    with pytest.raises(FileError, match=r"Copy other\.rd3"):
        io.read_traces(header)


def test_the_crosshole_antennas_are_where_the_published_picks_have_them():
    picks = np.loadtxt(data_file("field_crosshole_radar/t0102_tt.dat"))
    holes = [(0.25, 2.96, 0.13 - 0.665), (0, 0, -0.665)]
    traces = io.read_traces(data_file("field_crosshole_radar/t0102.rd3"), holes=holes)
    assert (len(traces), traces.nt) == (2068, 550)
    # The picks' own trace numbers do not follow the file, which has every second run upwards.
    pairs = np.hstack([traces.sources, traces.receivers]) * [1, 1, -1, 1, 1, -1]
    distances, nearest = KDTree(pairs).query(picks[:, :6])
    assert distances.max() < 0.02
    assert len(set(nearest)) == len(picks)
    # In both directions, the strongest trace of a run is about level with the transmitter.
    for record in (2, 3, 44, 45):
        (run,) = np.nonzero(traces.records == record)
        strongest = run[traces.samples[run].std(axis=1).argmax()]
        assert abs(traces.receivers[strongest, 2] - traces.sources[strongest, 2]) < 2


def save_7_3(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@given(st.lists(st.integers(2, 6), min_size=2, max_size=3), st.booleans())
def test_an_array_has_the_size_that_matlab_shows(tmp_path_factory, size, is_hdf5):
    path = tmp_path_factory.mktemp("matlab") / "any.name"
    array = np.random.default_rng(0).normal(size=size)
    if is_hdf5:
        save_7_3(path, {"shots/vz": array, "dt": 0.5})
    else:
        scipy.io.savemat(path, {"shots": {"vz": array}, "dt": 0.5, "by": "me"}, appendmat=False)

    traces = pickle.loads(pickle.dumps(io.read_traces(path, dt=0.5)))
    for trace, shot, receiver in zip(traces.samples, traces.records, traces.channels):
        np.testing.assert_array_equal(trace, np.atleast_3d(array)[:, receiver - 1, shot - 1])
    assert len(traces) == np.prod(size[1:])
    order = "xz" if len(size) == 2 else "xyz"
    grid = io.read_grid(path, dataset="shots/vz", order=order)
    np.testing.assert_array_equal(grid.values, array)


def test_a_matrix_asks_which_axis_is_depth(tmp_path):
    scipy.io.savemat(tmp_path / "vp.mat", {"vp": 1500.0 + SAMPLES})
    with pytest.warns(FileWarning, match="order='zx' if its rows are depths"):
        io.read_grid(tmp_path / "vp.mat")
    assert io.read_grid(tmp_path / "vp.mat", order="zx").shape == (8, 5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tx": [1, 3]}, "tx must give an element"),
        ({"rx": [1]}, "rx must give an element"),
        ({"time": [0, 1, 3]}, "time must rise evenly"),
    ],
)
def test_a_capture_that_does_not_add_up_is_refused(tmp_path, change, words):
    array = {"el_xc": [0, 1e-3], "el_yc": [0, 0], "el_zc": [0, 0]}
    capture = {"time_data": np.ones((3, 2)), "time": [0, 1, 2], "tx": [1, 1], "rx": [1, 2]}
    scipy.io.savemat(tmp_path / "a.mat", {"exp_data": capture | {"array": array} | change})
    with pytest.raises(FileError, match=words):
        io.read_traces(tmp_path / "a.mat")


def test_a_cut_matlab_file_is_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": SAMPLES}, do_compression=True)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(FileError, match="cut short or damaged"):
        io.read_traces(path)


def test_the_capture_has_its_back_wall_at_40_mm():
    traces = io.read_traces(data_file("field_ultrasound_arim/contact_notch_aluminium.mat"))
    assert (len(traces), traces.nt, len(np.unique(traces.records))) == (2080, 750, 64)
    assert np.ptp(traces.receivers[:, 0]) == pytest.approx(63 * 0.3e-3)
    echoes = np.abs(hilbert(traces.samples[traces.records == traces.channels].mean(axis=0)))
    depths = 6320 * traces.times / 2
    assert depths[np.argmax(echoes * (depths > 0.025))] == pytest.approx(0.04, abs=1.5e-3)
