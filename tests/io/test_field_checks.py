"""Time zero and source positions, held against the traces."""

import ast
import re
import tomllib
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import data_file

import symfwi as fw
from symfwi import io
from symfwi.cli import main
from symfwi.data.onsets import find_onsets
from symfwi.errors import FileError, FileWarning
from symfwi.jobs.setup import Setup

MISTIMED = {"Rec_00006.seg2": 0.070, "Rec_00008.seg2": 0.070}
MISTIMED |= {"Rec_00009.seg2": 0.061, "Rec_00025.seg2": 0.068}
LINE = np.column_stack([np.arange(0.0, 240, 5), np.zeros(48)])
# Each layout's shots, as a source and its receivers, in units of a tenth of a wavelength or so.
LAYOUTS = {
    "split": [((x, 0), LINE) for x in np.linspace(2.5, 232.5, 6)],
    "off-end": [((x, 0), LINE) for x in (-150, -40, -5, 117.5, 240, 300)],
    "towed": [((x, 3), LINE + np.array([x + 60, 4])) for x in range(0, 120, 20)],
    "crosshole": [((90, z), LINE[:, ::-1]) for z in range(10, 240, 40)],
    "sea floor": [((x, 0), LINE + np.array([0, 120])) for x in range(10, 240, 40)],
}


def write(path, shots, *, frequency=25, speed=800, lag=1.5, late=None, noise=0.0, spoil=None):
    """Direct and head waves of a Ricker wavelet that peaks `lag` periods after its shot."""
    dt, nt = 0.05 / frequency, 500
    rng, data, planned = np.random.default_rng(0), [], []
    for index, (source, receivers) in enumerate(shots):
        offsets = np.linalg.norm(receivers - source, axis=1)
        times = np.minimum(offsets / speed, (40 + offsets / 4) / speed)
        times += lag / frequency + (late or {}).get(index, 0)
        phase = (np.pi * frequency * (dt * np.arange(nt) - times[:, None])) ** 2
        traces = (1 - 2 * phase) * np.exp(-phase) / np.sqrt(1 + offsets[:, None])
        traces += noise * np.abs(traces).max() * rng.normal(size=traces.shape)
        data.append({"p": spoil(traces, offsets) if spoil else traces})
        planned.append(fw.Shot(fw.Source("p", source, np.zeros(nt)), fw.Receivers("p", receivers)))
    io.write_traces(path, fw.Survey(planned, dt, nt), data, overwrite=True)
    return path


def doubts(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        io.read_records(*arguments, **options)
    assert all(item.category is FileWarning and item.filename == __file__ for item in caught)
    return [str(item.message) for item in caught]


def suggestion(message):
    """The delay that a message suggests, which must be the same in both of its forms."""
    python, job = re.search(r"delay=(\S.*) in read_records, or (.*) under", message).groups()
    assert ast.literal_eval(python) == tomllib.loads(job)["delay"]
    return ast.literal_eval(python)


def hammer_line():
    folder = data_file("field_hammer_pyrefra")
    return folder, {"sources": folder / "shots.geo", "receivers": folder / "receivers.geo"}


@given(
    start=st.integers(20, 300),
    period=st.floats(12, 60),
    scale=st.sampled_from([1e-30, 1, -1e25]),
    bias=st.floats(-3, 3),
)
def test_the_onset_of_a_damped_sine(start, period, scale, bias):
    cycles = np.maximum(np.arange(900) - start, 0) / period
    wave = np.sin(2 * np.pi * cycles) * np.exp(-cycles)
    noise = np.random.default_rng(start).normal(size=900)
    ringing = np.sin(np.arange(900) / 3)
    found = find_onsets(scale * (bias + np.array([wave + 0.003 * noise, noise, ringing, 0 * wave])))
    assert abs(found.starts[0] - start) <= 1
    assert found.periods[0] == pytest.approx(period, rel=0.1, abs=0)
    assert np.isnan(found.starts[1:]).all()


@given(
    layout=st.sampled_from(list(LAYOUTS)),
    suffix=st.sampled_from([".sgy", ".su", ".h5"]),
    lag=st.floats(1, 4),
    speed=st.floats(400, 6000),
    noise=st.sampled_from([0, 0.003, 0.03, 0.3, 30]),
)
def test_sound_records_bring_no_warning(tmp_path, layout, suffix, lag, speed, noise):
    path = write(tmp_path / f"a{suffix}", LAYOUTS[layout], lag=lag, speed=speed, noise=noise)
    assert doubts(path) == []


@pytest.mark.parametrize("fault", ["dead", "ringing", "spike", "faint and late"])
def test_faulty_channels_by_the_source_bring_no_warning(tmp_path, fault):
    def spoil(traces, offsets):
        nearest = offsets.argsort()[:2]
        samples = np.arange(traces.shape[1])
        traces[nearest] = {
            "dead": 0,
            "ringing": 9 * np.sin(samples / 2),
            "spike": 50.0 * (samples == 300),
            "faint and late": 1e-4 * np.roll(traces[nearest], 200, axis=1),
        }[fault]
        return traces

    assert doubts(write(tmp_path / "a.sgy", LAYOUTS["split"], noise=0.002, spoil=spoil)) == []


def test_sound_public_data_bring_no_warning():
    assert doubts(data_file("field_refraction_refrapy/*.dat")) == []
    assert doubts(data_file("segy_judi/unit_test_shot_records_2.segy")) == []
    assert doubts(data_file("field_gpr/WARR_XLINE00.DT1"), antennas="warr") == []
    assert doubts(data_file("field_gpr/FILE____032.DZT")) == []


@pytest.mark.parametrize("layout", ["split", "towed"])
@pytest.mark.parametrize("scale", [1, 2e5], ids=["seismic", "radar"])
def test_a_mistriggered_shot_is_named_and_mended(tmp_path, layout, scale):
    medium = {"frequency": 25 * scale, "speed": 800 * scale, "lag": 3, "noise": 0.002}
    path = write(tmp_path / "a.h5", LAYOUTS[layout], late={4: 0.16 / scale}, **medium)
    (message,) = doubts(path)
    delay = suggestion(message)
    assert delay == {"a.h5:5": pytest.approx(-0.16 / scale, rel=0.05, abs=0)}
    assert doubts(path, delay=delay) == []


@pytest.mark.parametrize("shots", [[2], range(6)], ids=["one", "all"])
def test_a_record_that_starts_after_the_nearest_waves(tmp_path, shots):
    late = dict.fromkeys(shots, -0.2)
    path = write(tmp_path / "a.su", LAYOUTS["split"], speed=150, lag=1, late=late, noise=0.001)
    (message,) = doubts(path)
    assert set(re.findall(r"a\.su:(\d)", message)) == {str(shot + 1) for shot in shots}
    assert "s early" in message and "s late" not in message


@pytest.mark.parametrize("error", [0.06, 0.4, -0.05])
def test_a_wrong_delay_of_a_whole_line(error):
    files = data_file("field_refraction_refrapy/*.dat")
    (message,) = doubts(files, delay=error)
    assert ("late" if error > 0 else "early") in message and "10.dat" in message
    assert abs(suggestion(message)) <= 0.003


def test_a_suggestion_keeps_the_delays_that_were_given():
    files = data_file("field_refraction_refrapy/*.dat")
    (message,) = doubts(files, delay={"3.dat": 0.001, "4.dat": 0.04, "7.dat": -0.04})
    near_zero = pytest.approx(0, abs=0.005)
    assert suggestion(message) == {"3.dat": 0.001, "4.dat": near_zero, "7.dat": near_zero}


def test_sources_and_channels_in_the_wrong_place(tmp_path):
    path = write(tmp_path / "a.sgy", LAYOUTS["split"], noise=0.002)
    places = [source[0] for source, _ in LAYOUTS["split"]]
    places[1] += 60
    (message,) = doubts(path, sources={"x": places})
    assert "in a.sgy:2. They lie at (50, 0, 0) m" in message and "sources=" in message
    (message,) = doubts(path, receivers={"x": LINE[::-1, 0]})
    assert all(f"a.sgy:{shot}" in message for shot in (1, 2, 5, 6))


def test_a_damaged_shot_does_not_stop_the_others(tmp_path):
    path = write(tmp_path / "a.su", LAYOUTS["split"], late={3: 0.3})
    words = np.fromfile(path, "<f4")
    words[100] = np.nan
    words.tofile(path)
    with pytest.warns(FileWarning, match="a.su:4"):
        records = io.read_records(path)
    assert records[1]["p"].any()
    with pytest.raises(FileError, match="NaN"):
        records[0]


def test_no_samples_are_kept(tmp_path):
    peaks = []
    for count in (6, 24):
        path = write(tmp_path / "a.su", LAYOUTS["split"] * (count // 6))
        tracemalloc.start()
        io.read_records(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Headers take some bytes for each trace, and samples would take 2000.
    assert (peaks[1] - peaks[0]) / (18 * len(LINE)) < 300


def test_a_job_allows_for_its_own_wavelet_and_depths(tmp_path):
    write(tmp_path / "a.sgy", LAYOUTS["split"], lag=8)
    job = """system.name = "acoustic"
        model = { spacing = 5, shape = [49, 30], values.vp = 800 }
        source = { field = "p", frequency = 25, delay = 0.32 }
        data = { files = "a.sgy", shots = [1, 2], source_depth = 0 }"""
    (path := tmp_path / "job.toml").write_text(job)
    assert Setup(path).records.names == ["a.sgy:2", "a.sgy:3"]
    path.write_text(job.replace(", delay = 0.32", ""))
    with pytest.warns(FileWarning, match="late in a.sgy:2, a.sgy:3"):
        assert len(Setup(path).records) == 2


def test_the_hammer_line_matches_its_picks_but_for_the_shots_that_are_named():
    folder, tables = hammer_line()
    with pytest.warns(FileWarning) as caught:
        records = io.read_records(folder / "*.seg2", component="vz", **tables)
    (message,) = (str(item.message) for item in caught)
    assert set(re.findall(r"Rec_\d+\.seg2", message)) == set(MISTIMED)
    expected = {name: -0.2 - error for name, error in MISTIMED.items()}
    assert suggestion(message) == pytest.approx(expected, abs=0.002)
    assert sum("Summit X One" in note for note in records.notes) == 1

    mended = io.read_records(folder / "*.seg2", component="vz", delay=suggestion(message), **tables)
    picks = np.loadtxt(folder / "picks.dat")
    gaps = {True: [], False: []}
    for index, name in enumerate(records.names):
        _, channels, times, *_ = picks[picks[:, 0] == index + 1].T
        traces = (mended if name in MISTIMED else records)[index]["vz"][channels.astype(int) - 1]
        gaps[name in MISTIMED].extend(records.dt * find_onsets(traces).starts - times)
    for group in gaps.values():
        assert np.isfinite(group).mean() > 0.5 and np.nanmedian(np.abs(group)) <= 0.003


def test_the_hammer_lines_station_numbers_are_not_taken_for_metres(capsys):
    folder, _ = hammer_line()
    misplaced, mistimed = doubts(folder / "Rec_0002[3-8].seg2")
    assert all(f"Rec_0002{k}.seg2" in misplaced for k in (3, 5, 6, 7, 8))
    assert list(suggestion(mistimed)) == ["Rec_00025.seg2"]
    assert main(["info", str(folder / "Rec_00025.seg2")]) == 0
    said = capsys.readouterr().out
    assert "Summit X One" in said and "sources=" in said and '"Rec_00025.seg2": -0.26' in said
    assert main(["info", str(folder / "Rec_00001.seg2")]) == 0
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.slow
def test_the_manuals_job_inverts_the_hammer_line(tmp_path, capsys):
    page = Path(__file__).parents[2] / "docs" / "field-data.md"
    (job,) = re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
    (tmp_path / "hammer").symlink_to(hammer_line()[0])
    (path := tmp_path / "job.toml").write_text(job)
    assert main(["invert", str(path)]) == 0
    assert "warning" not in capsys.readouterr().err
    run = tmp_path / "results" / "invert"
    misfits = io.read_table(run / "history.csv", columns=["misfit"])["misfit"]
    assert misfits[-1] < misfits[0]
    assert "Summit X One" in (run / "report.html").read_text()
    assert Setup(run / "resolved.toml").job.data == Setup(path).job.data

    path.write_text(re.sub(r"\[data\.delay\].*?\n\n", "", job, flags=re.DOTALL))
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr()
    assert said.out.count("Summit X One") == 1
    assert list(suggestion(said.err)) == ["Rec_00009.seg2", "Rec_00025.seg2"]
