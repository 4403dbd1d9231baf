"""Trace files, against published sums, segyio, ObsPy and files built from the standards."""

import shutil
import struct
import warnings

import numpy as np
import pytest
import segyio
from support import data_file
from trace_files import ROWS, WIDTHS, build_seg2, build_segy

from symfwi import io
from symfwi.errors import FileError, OptionError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import obspy

F3, SMALL = (414, 75, 4e-3, 780251, 48166349), (25, 50, 4e-3, 4025.30585, 4025.30585)
# Traces, samples, interval, sum and sum of magnitudes, as published with the files.
PUBLISHED = {
    "segy_judi/unit_test_shot_records_2.segy": (240, 501, 2e-3, 529.399829, 55834.5649),
    "segy_obspy/00001034.sgy_first_trace": (1, 2001, 2e-3, -5.23964339e-09, 3.18282677e-07),
    "segy_obspy/1.sgy_first_trace": (1, 8000, 250e-6, -26121, 14833777),
    "segy_obspy/1.su_first_trace": (1, 8000, 250e-6, -26121, 14833777),
    **{f"segy_segyio/Format{k}.sgy": F3 for k in ("1lsb", "1msb", "2msb", "5lsb", "5msb", "6msb")},
    "segy_segyio/Format8lsb.sgy": (414, 75, 4e-3, -19749, 1624711),
    "segy_segyio/delay-scalar.sgy": (1, 251, 4e-3, 31375, 31375),
    "segy_segyio/f3.sgy": F3,
    "segy_segyio/multi-text.sgy": (1, 1, 4e-3, 0, 0),
    "segy_segyio/rotated-small-rev2.sgy": SMALL,
    "segy_segyio/shot-gather.sgy": (61, 25, 1e-3, 8987.49973, 8987.49973),
    "segy_segyio/small-lsb.sgy": SMALL,
    "segy_segyio/small-lsb.su": (25, 50, None, 4025.30585, 4025.30585),
    "segy_segyio/small.sgy": SMALL,
    "segy_segyio/stanzas-unknown-count.sgy": (6, 4, 1e-3, 52.920352, None),
    "seg2_obspy/20180307_031245000.0.seg2": (1, 2048, 125e-6, -7848, 74157876),
    "field_gpr/WARR_XLINE00.DT1": (164, 1900, 0.4e-9, -39916442, None),
    "field_gpr/FILE____032.DZT": (1040, 512, 48e-9 / 512, 17379314697, None),
    **{
        f"field_refraction_refrapy/{k}.dat": (24, 4000, 250e-6, *sums)
        for k, sums in {
            1: (14089478.8, 2.40538467e09),
            3: (23511599.8, 2.69702964e09),
            4: (-5567159.72, 3.0641346e09),
            5: (-7715577.31, 2.72013909e09),
            6: (-1769454.21, 3.60374686e09),
            7: (-22799179, 4.18822567e09),
            8: (-44137631.5, 3.68681647e09),
            9: (-16116501.7, 3.03873653e09),
            10: (-57974816, 3.57998831e09),
        }.items()
    },
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_files_read_to_their_published_values_by_content(name, tmp_path):
    count, nt, dt, total, magnitude = PUBLISHED[name]
    shutil.copy(data_file(name), tmp_path / "nameless")
    shutil.copy(data_file("field_gpr/WARR_XLINE00.HD"), tmp_path / "nameless.hd")
    traces = io.read_traces(tmp_path / "nameless")
    assert traces.samples.shape == (len(traces), traces.nt) == (count, nt)
    assert traces.samples.sum(dtype=float) == pytest.approx(total, rel=5e-9, abs=0)
    if magnitude:
        assert np.abs(traces.samples).sum(dtype=float) == pytest.approx(magnitude, rel=5e-9, abs=0)
    if dt:
        assert traces.dt == pytest.approx(dt, rel=1e-12, abs=0)
    assert f"{count} traces of {nt} samples" in io.describe(tmp_path / "nameless")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name, format",
    [
        ("segy_obspy/00001034.sgy_first_trace", "SEGY"),
        ("segy_obspy/1.su_first_trace", "SU"),
        ("seg2_obspy/20180307_031245000.0.seg2", "SEG2"),
        ("field_refraction_refrapy/7.dat", "SEG2"),
    ],
)
def test_every_sample_agrees_with_obspy(name, format):
    expected = np.array([trace.data for trace in obspy.read(data_file(name), format)])
    np.testing.assert_array_equal(io.read_traces(data_file(name)).samples, expected)


def test_samples_and_positions_agree_with_segyio():
    traces = io.read_traces(path := data_file("segy_segyio/Format1lsb.sgy"))
    with segyio.open(path, ignore_geometry=True, endian="little") as file:
        np.testing.assert_array_equal(traces.samples, file.trace.raw[:])
        np.testing.assert_array_equal(traces.records, file.attributes(9)[:])
        np.testing.assert_array_equal(traces.sources[:, 1], file.attributes(77)[:] / 10)
        np.testing.assert_allclose(traces.times, file.samples / 1e3)


def test_delays_and_descriptions():
    delays = {
        "segy_segyio/delay-scalar.sgy": 1.0,
        "segy_obspy/1.su_first_trace": -0.1,
        "seg2_obspy/20180307_031245000.0.seg2": -0.01,
        "field_gpr/WARR_XLINE00.DT1": -34.07 * 0.4e-9,
    }
    for name, delay in delays.items():
        assert io.read_traces(data_file(name)).delay == pytest.approx(delay, rel=1e-12, abs=0)
    words = {
        "segy_segyio/f3.sgy": ["int16, big-endian", "EBCDIC", "462 samples do not fit"],
        "segy_segyio/rotated-small-rev2.sgy": ["revision 2", "EBCDIC", "1 extra headers"],
        "segy_obspy/00001034.sgy_first_trace": ["IBM float, little-endian", "ASCII"],
        "segy_segyio/stanzas-unknown-count.sgy": ["3 extended text headers"],
        "field_gpr/WARR_XLINE00.HD": ["start at 0 m", "says 0.6 m"],
    }
    for name, expected in words.items():
        text = io.describe(data_file(name))
        assert [word for word in expected if word not in text] == []


def test_a_missing_or_contradictory_interval_is_asked_for(tmp_path):
    clash = build_segy(tmp_path / "a.sgy", ROWS, fields=[(117, "H", 2000)])
    assert "says dt = 0.001 s, the traces 0.002 s" in io.describe(clash)
    for path in (clash, data_file("segy_segyio/small-lsb.su")):
        with pytest.raises(FileError, match="dt="):
            io.read_records(path)
        assert io.read_traces(path, dt=0.004).dt == 0.004


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [2, 3, 7, 8, 9, 10, 11, 12, 15, 16])
def test_integer_formats_reach_both_ends_of_their_range(tmp_path, order, code):
    width, signed = WIDTHS.get(code, 4), code < 10
    half = 2 ** (8 * width - 1)
    values = [-half, -1, 1, half - 1] if signed else [0, 1, half, 2 * half - 1]
    name = "big" if order == ">" else "little"
    row = b"".join(value.to_bytes(width, name, signed=signed) for value in values)
    traces = io.read_traces(build_segy(tmp_path / "a", [row], code, order))
    assert traces.samples.tolist() == [list(map(float, values))]


def test_revision_2_fields_and_rubbish_in_their_place(tmp_path):
    binary = [(3501, "B", 2), (3221, "H", 0), (3269, "I", 4), (3273, "d", 0.25), (3507, "I", 2)]
    binary += [(3521, "Q", 3700), (3513, "Q", 3), (3529, "i", 1)]
    path = build_segy(tmp_path / "a", ROWS, binary=binary, between=bytes(100), extra=2)
    path.write_bytes(path.read_bytes() + b" " * 3200)
    traces = io.read_traces(path)
    assert traces.dt == 0.25e-6 and traces.samples.ravel().tolist() == list(range(1, 13))
    old = build_segy(tmp_path / "b", ROWS, binary=[(3505, "h", 77), (3269, "I", 9), (3507, "I", 2)])
    np.testing.assert_array_equal(io.read_traces(old).samples, traces.samples)


def test_scalars_feet_depths_and_moved_fields(tmp_path):
    fields = [(71, "h", [-100, 10, 0]), (69, "h", -10), (73, "i", 500), (81, "i", 700)]
    fields += [(41, "i", 30), (45, "i", 100), (49, "i", 25), (17, "i", 8), (181, "f", 1.5)]
    path = build_segy(tmp_path / "a", ROWS, binary=[(3255, "h", 2)], fields=fields)
    traces = io.read_traces(path)
    np.testing.assert_allclose(traces.sources / 0.3048, [[x, 0, -7.5] for x in (5, 5000, 500)])
    np.testing.assert_allclose(traces.receivers / 0.3048, [[x, 0, -3] for x in (7, 7000, 700)])
    places = {"record": 17, "receiver_x": (181, "float32"), "coordinate_scalar": None}
    moved = io.read_traces(path, headers=places, units="m", vertical="depth")
    assert moved.records.tolist() == [8] * 3 and moved.receivers.tolist() == [[1.5, 0, 3]] * 3
    for wrong, message in [({"recrd": 17}, "Did you mean 'record'"), ({"record": 239}, "1 to 240")]:
        with pytest.raises(OptionError, match=message):
            io.read_traces(path, headers=wrong)
    with pytest.raises(OptionError, match="channel= does not apply"):
        io.read_traces(path, channel=1)


def test_angles_are_not_taken_for_metres(tmp_path):
    path = build_segy(tmp_path / "a", ROWS, fields=[(89, "h", 2), (81, "i", [1, 2, 3])])
    assert io.read_traces(path).receivers is None
    with pytest.raises(FileError, match="geometry="):
        io.read_records(path)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nt", [100, 257, 1028])
def test_su_byte_order_is_found_even_if_the_length_reads_both_ways(tmp_path, order, nt):
    samples = np.random.default_rng(0).normal(size=(3, nt)).astype(order + "f4")
    header = bytes(114) + struct.pack(order + "2H", nt, 500) + bytes(122)
    (tmp_path / "a").write_bytes(b"".join(header + row.tobytes() for row in samples))
    traces = io.read_traces(tmp_path / "a")
    assert (traces.format, traces.dt) == ("su", 500e-6)
    np.testing.assert_array_equal(traces.samples, samples)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code, kind", [(1, "i2"), (2, "i4"), (4, "f4"), (5, "f8")])
def test_seg2_in_other_encodings_and_in_feet(tmp_path, order, code, kind):
    samples = np.array([-300, 1, 2, 30000], order + kind)
    keys = {"SOURCE_LOCATION": 10, "RECEIVER_LOCATION": "20 5 100"}
    path = build_seg2(tmp_path / "a", [samples], keys, {"UNITS": "FEET"}, code, order)
    traces = io.read_traces(path)
    assert traces.samples[0].tolist() == obspy.read(path, "SEG2")[0].data.tolist() == list(samples)
    np.testing.assert_allclose(traces.receivers / 0.3048, [[20, 5, -100]])


def test_reading_some_traces_and_naming_a_bad_one(tmp_path):
    rows = [*ROWS, np.array([1, 2, np.nan, 4], ">f4").tobytes()]
    traces = io.read_traces(path := build_segy(tmp_path / "a", rows))
    whole = np.arange(1, 13).reshape(3, 4)
    for index in (1, [2, 0, 2], slice(0, 3, 2), []):
        np.testing.assert_array_equal(traces.read(index), whole[index])
    np.testing.assert_array_equal(traces.read(-4), whole[0])
    with pytest.raises(FileError, match=r"trace 3 .* sample 2"):
        traces.read([0, 3])
    with pytest.raises(OptionError, match="traces 0 to 3"):
        traces.read([4])
    with pytest.raises(FileError, match=r"trace 0 .* infinity"):
        io.read_traces(build_segy(tmp_path / "b", [b"\x7f\xff\xff\xff"], code=1)).read(0)
    build_segy(path, ROWS)
    with pytest.raises(FileError, match="has changed"):
        traces.read(0)


def test_dead_auxiliary_and_mixed_traces(tmp_path):
    spread = (81, "i", [10, 20, 30])
    path = build_segy(tmp_path / "a", ROWS, fields=[spread, (29, "h", [1, 2, 4])])
    assert io.read_records(path)[0]["p"].tolist() == [[1, 2, 3, 4], [0, 0, 0, 0]]
    path = build_segy(tmp_path / "b", ROWS, fields=[spread, (29, "h", [12, 14, 12])])
    with pytest.raises(FileError, match="code="):
        io.read_records(path)
    both = io.read_records({"vz": path, "vx": path}, code={"vz": 12, "vx": 14})
    assert both[0]["vz"][:, 0].tolist() == [1, 9] and both.receivers[0]["vx"].tolist() == [[20, 0]]


def test_each_trace_is_aligned_by_its_own_delay(tmp_path):
    def pulse(t):
        return np.exp(-(((t - 0.05) / 0.004) ** 2))

    tenths = [0, 10, 3, 7]
    rows = [pulse(d * 1e-4 + 1e-3 * np.arange(100)).astype(">f4").tobytes() for d in tenths]
    fields = [(109, "h", tenths), (215, "h", -10), (81, "i", [1, 2, 3, 4])]
    records = io.read_records(path := build_segy(tmp_path / "a", rows, fields=fields))
    np.testing.assert_allclose(records[0]["p"], [pulse(1e-3 * np.arange(100))] * 4, atol=1e-4)
    for delay in (0.02, -0.02, -0.0204):
        records = io.read_records(path, delay=delay)
        expected = pulse(1e-3 * np.arange(records.nt) - delay)
        assert records.nt == int(100 + delay * 1e3 + 1e-9)
        np.testing.assert_allclose(records[0]["p"][0], expected, atol=1e-4)
    with pytest.raises(FileError, match="ends before t = 0"):
        io.read_records(path, delay=-1.0)


def test_radar_geometry_and_zero_level(tmp_path):
    wide = io.read_records(data_file("field_gpr/WARR_XLINE00.DT1"), antennas="warr", component="Ey")
    assert len(wide) == 1 and wide.nt == 1865
    np.testing.assert_allclose(wide.receivers[0]["Ey"][:, 0], 0.1 * np.arange(164), atol=1e-5)
    profile = io.read_records(path := data_file("field_gpr/FILE____032.DZT"))
    stored = np.fromfile(path, "<u2", offset=1024).reshape(1040, 512)
    assert profile.sources[50].tolist() == [1, 0]
    np.testing.assert_array_equal(profile[7]["p"][0], np.r_[0, 0, stored[7, 2:] - 32768.0])
    # Two channels alternate trace by trace, behind a header for each.
    head = bytearray(path.read_bytes()[:1024])
    head[52] = 2
    (tmp_path / "two").write_bytes(2 * head + stored[:6].tobytes())
    np.testing.assert_array_equal(
        io.read_traces(tmp_path / "two", channel=2).samples, stored[1:6:2]
    )
    with pytest.raises(OptionError, match="2 channels"):
        io.read_traces(tmp_path / "two")


def test_the_pre_trigger_of_a_summit_recorder_lies_before_the_shot(tmp_path):
    path = data_file("field_hammer_pyrefra/Rec_00001.seg2")
    traces = io.read_traces(path)
    assert traces.delay == -0.2 and "positive DELAY" in traces.describe()
    assert io.read_traces(path, delay=0.1).delay == 0.1
    (tmp_path / "other").write_bytes(path.read_bytes().replace(b"SUMMIT X One", b"Another make"))
    assert io.read_traces(tmp_path / "other").delay == 0.2
