"""A header field that changes what the samples mean is applied, or named in a warning."""

import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import data_file
from trace_files import ROWS, build_dt1, build_seg2, build_segy, build_su

from symfwi import io
from symfwi.errors import FileError, FileWarning

CASES = Path(__file__).parent / "segy_files"
STORED = np.arange(1, 13, dtype="<f4").reshape(3, 4)
SPREAD = (81, "i", [10, 20, 30])
REVISION_1, REVISION_2 = (3501, "B", 1), (3501, "B", 2)
EXTENSION = (473, "8s", b"SEG00001")


def calibrated(path, **options):
    return io.read_traces(path, **options).read(slice(None), calibrated=True)


def stored_in(path, start, lengths):
    """Traces of big-endian floats, each behind 240 bytes, filled with zeros to 50 samples."""
    samples = np.zeros((len(lengths), 50))
    for row, nt in zip(samples, lengths):
        row[:nt] = np.fromfile(path, ">f4", nt, offset=start + 240)
        start += 240 + 4 * nt
    assert start == path.stat().st_size
    return samples


def test_offsets_place_receivers_that_have_no_coordinates(tmp_path):
    records = io.read_records(path := CASES / "offsets-only.sgy")
    assert records.sources.tolist() == [[0, 0]] and "offset field" in records.describe()
    assert records.receivers[0]["p"].tolist() == [[x, 0] for x in range(3, 24, 4)]
    np.testing.assert_array_equal(records[0]["p"], stored_in(path, 3600, [50] * 6))
    fields = [(37, "i", [-5, 5, 15]), (73, "i", 1000), (71, "h", -10)]
    path = build_segy(tmp_path / "a", ROWS, binary=[(3255, "h", 2)], fields=fields)
    np.testing.assert_allclose(io.read_traces(path).receivers[:, 0] / 0.3048, [95, 105, 115])
    # One receiver at the origin has coordinates, which its offsets confirm.
    fields = [(37, "i", [-10, -20, -30]), (73, "i", [10, 20, 30])]
    assert not io.read_traces(build_segy(tmp_path / "b", ROWS, fields=fields)).receivers.any()


def test_traces_of_varying_lengths():
    path, lengths = CASES / "varying-lengths.sgy", [50, 45, 40, 35, 30, 25]
    with pytest.warns(FileWarning, match="25 to 50 samples"):
        traces, records = io.read_traces(path), io.read_records(path)
    assert traces.lengths.tolist() == lengths and traces.dt == 0.002
    np.testing.assert_array_equal(traces.samples, stored_in(path, 3600, lengths))
    np.testing.assert_array_equal(records[0]["p"], traces.samples)
    with pytest.raises(FileError, match="no grid"):
        io.read_grid(path)


@pytest.mark.filterwarnings("ignore:.*filled with zeros")
@pytest.mark.parametrize("format", ["segy", "su", "seg2"])
@given(lengths=st.lists(st.integers(1, 70), min_size=1, max_size=5))
def test_any_lengths_are_read_as_their_headers_say(tmp_path, format, lengths):
    # The second list fills the file exactly as three traces of the first length would.
    for own in (lengths, [lengths[0] + 1, lengths[0], lengths[0] + 2]):
        rows = [np.arange(1, nt + 1, dtype=">f4") for nt in own]
        raw, path = [row.tobytes() for row in rows], tmp_path / "a"
        if format == "seg2":
            build_seg2(path, rows, {}, order=">")
        elif format == "su":
            build_su(path, raw)
        else:
            build_segy(path, raw, fields=[(115, "H", own)])
        traces = io.read_traces(path)
        assert (traces.format, traces.lengths.tolist()) == (format, own)
        for row, found in zip(rows, traces.samples):
            assert found.tolist() == [*row, *[0] * (max(own) - len(row))]


def test_extended_text_headers_in_revision_0(tmp_path):
    expected = stored_in(path := CASES / "revision-0-extended.sgy", 10000, [50] * 6)
    np.testing.assert_array_equal(io.read_traces(path).samples, expected)
    np.testing.assert_array_equal(io.read_records(path)[0]["p"], expected)
    # Traces of 400 bytes fill the file with or without a page that is no text.
    rows, fields = [bytes(160)] * 9, [(115, "H", 40)]
    for page in (b"", b"\1" * 3200):
        build_segy(tmp_path / "a", rows, binary=[(3505, "h", 1)], fields=fields, between=page)
        assert len(io.read_traces(tmp_path / "a")) == 9


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("revision", [0x0200, 0x0201, 0x0002, 0x0100])
def test_the_exact_interval_of_the_binary_header(tmp_path, order, revision):
    binary = [(3501, "H", revision), (3217, "H", 62), (3273, "d", 62.5)]
    if revision == 0x0201:
        binary.append((3509, "H", 9))  # the type of survey, which counts no headers
    rows = [row.astype(order + "f4").tobytes() for row in STORED]
    path = build_segy(tmp_path / "a", rows, 5, order, binary, [(117, "H", 62)])
    assert io.read_traces(path).dt == 62.5e-6
    np.testing.assert_array_equal(io.read_traces(path).samples, STORED)


def test_extension_1_replaces_the_standard_header(tmp_path):
    binary = [REVISION_2, (3507, "H", 1), (3217, "H", 62), (3221, "H", 0)]
    fields = [EXTENSION, SPREAD, (71, "h", -10), (117, "H", 62), (240 + 145, "d", 62.5)]
    fields += [(240 + 137, "I", 4), (240 + 17, "q", 2**40), (240 + 113, "d", [1.25, 0, 3.25])]
    fields += [(240 + 41, "d", 7.5), (240 + 49, "d", 2.0), (240 + 57, "d", 0.5)]
    path = build_segy(tmp_path / "a", ROWS, binary=binary, fields=fields, extra=1)
    traces = io.read_traces(path)
    assert traces.dt == 62.5e-6 and traces.records.tolist() == [2**40] * 3
    assert traces.receivers.tolist() == [[x, 0, 7.5] for x in (1.25, 2, 3.25)]
    assert traces.sources.tolist() == [[0, 0, -1.5]] * 3
    np.testing.assert_array_equal(traces.samples, STORED)
    assert io.read_traces(path, headers={"receiver_x": 81}).receivers[:, 0].tolist() == [1, 2, 3]


def test_fewer_extra_headers_than_the_most_and_an_uncounted_trailer(tmp_path):
    binary = [REVISION_2, (3507, "H", 3), (3529, "i", -1), (3513, "Q", 3)]
    fields = [EXTENSION, SPREAD, (240 + 157, "H", 1)]
    path = build_segy(tmp_path / "a", ROWS, binary=binary, fields=fields, extra=1)
    path.write_bytes(path.read_bytes() + b" " * 3200)
    np.testing.assert_array_equal(io.read_traces(path).samples, STORED)
    assert io.read_traces(path).receivers[:, 0].tolist() == [10, 20, 30]


def test_weighting_factor_and_transduction_constant(tmp_path):
    fields = [(169, "h", [0, 1, 3]), (205, "i", 25), (209, "h", -1), (211, "h", 6)]
    weighted = STORED * [[1], [0.5], [0.125]]
    path = build_segy(tmp_path / "a", ROWS, binary=[REVISION_1], fields=fields)
    np.testing.assert_allclose(calibrated(path), 2.5 * weighted)
    assert "Records are in m/s." in io.describe(path)
    path = build_segy(tmp_path / "b", ROWS, fields=fields)
    with pytest.warns(FileWarning, match="transduction"):
        np.testing.assert_allclose(calibrated(path), weighted)
    asked = {"transduction_mantissa": 205}
    np.testing.assert_allclose(calibrated(path, headers=asked), 2.5 * weighted)
    path = build_su(tmp_path / "c", fields=fields)
    with pytest.warns(FileWarning, match="weighting_factor"):
        np.testing.assert_allclose(calibrated(path), STORED)
    np.testing.assert_allclose(calibrated(path, headers={"weighting_factor": 169}), weighted)


@pytest.mark.parametrize(
    "name, fields",
    [
        ("code", [(29, "h", 25)]),
        ("vertical_stack", [(31, "h", [1, 2, 2])]),
        ("offset", [(37, "i", [100, 200, 300])]),
        ("receiver_datum", [(53, "i", 100)]),
        ("receiver_water_depth", [(65, "i", 80)]),
        ("coordinate_scalar", [(71, "h", 82)]),
        ("source_static", [(99, "h", 4)]),
        ("total_static", [(103, "h", -8)]),
        ("lag_b", [(107, "h", 20)]),
        ("mute_end", [(113, "h", 2)]),
        ("gain_constant", [(121, "h", [24, 24, 36])]),
        ("sweep_length", [(125, "h", 1), (131, "h", 8000)]),
        ("low_cut", [(149, "h", [0, 0, 35])]),
        ("weighting_factor", [(169, "h", 999)]),
        ("measurement_unit", [(203, "h", [6, 6, 7])]),
        ("transduction_mantissa", [(205, "i", 5152385)]),
        ("time_scalar", [(109, "h", 5), (215, "h", 20)]),
        ("source_orientation", [(217, "h", 5)]),
        ("source_direction", [(221, "h", 450)]),
    ],
)
def test_a_trace_field_that_is_not_applied_is_named_until_it_is_dropped(tmp_path, name, fields):
    path = build_segy(tmp_path / "a", ROWS, binary=[REVISION_1], fields=[SPREAD, *fields])
    with pytest.warns(FileWarning, match=name):
        assert name in io.read_traces(path).describe()
    np.testing.assert_array_equal(calibrated(path, headers={name: None}), STORED)


@pytest.mark.parametrize(
    "words, binary, fields",
    [
        ("polarity, 2", [(3257, "h", 2)], []),
        ("polarity, 1", [(3257, "h", 1)], [(29, "h", 11)]),
        ("by 180 degrees", [(3259, "h", 5)], []),
        ("AGC", [(3253, "h", 3)], []),
        ("binary gain", [(3251, "h", 2)], []),
        ("not been correlated", [(3249, "h", 1), (3237, "h", 8000)], []),
        ("measurement system", [(3255, "h", 3)], []),
        ("Only offsets", [], [(37, "i", [1, 2, 1]), (9, "i", [1, 1, 2])]),
    ],
)
def test_doubts_about_a_whole_segy_file(tmp_path, words, binary, fields):
    with pytest.warns(FileWarning, match=words):
        io.read_traces(build_segy(tmp_path / "a", ROWS, binary=binary, fields=fields))


def test_a_stanza_that_moves_fields_is_named(tmp_path):
    page = "((SEG: Layout:text/xml))".ljust(3200).encode("cp037")
    path = build_segy(tmp_path / "a", ROWS, binary=[REVISION_2, (3505, "h", 1)], between=page)
    with pytest.warns(FileWarning, match="Layout"):
        io.read_traces(path)


def test_settings_may_differ_between_kinds_of_sensor(tmp_path):
    fields = [(29, "h", [11, 12, 4]), (121, "h", [0, 24, 48]), (103, "h", [0, 0, 9])]
    np.testing.assert_array_equal(
        calibrated(build_segy(tmp_path / "a", ROWS, fields=fields)), STORED
    )


def test_a_moved_field_displaces_the_rare_one_in_its_bytes(tmp_path):
    path = build_segy(tmp_path / "a", ROWS, fields=[(167, "i", 3)])
    np.testing.assert_array_equal(calibrated(path), STORED / 8)
    np.testing.assert_array_equal(calibrated(path, headers={"record": 167}), STORED)


def test_the_axis_of_seismic_unix(tmp_path):
    path = build_su(tmp_path / "a", fields=[(117, "H", 62), (181, "f", 62.5e-6)])
    assert io.read_traces(path).dt == 62.5e-6
    assert io.read_traces(build_su(path, fields=[(181, "f", 1e-3)])).dt == 1e-3
    for name, byte, option in (("d1", 181, "dt"), ("f1", 185, "delay")):
        build_su(path, fields=[(byte, "f", 0.25)])
        with pytest.warns(FileWarning, match=name):
            io.read_traces(path)
        assert getattr(io.read_traces(path, **{option: 0.25}), option) == 0.25


def test_seg2_polarity_stack_datum_and_skew(tmp_path):
    keys = {"POLARITY": [1, -1, 1], "STACK": [1, 2, 4], "DESCALING_FACTOR": 0.5, "DATUM": 100}
    keys |= {"RECEIVER_LOCATION": "10 0 -2", "DELAY": -0.01, "SKEW": [0, 1e-4, 2e-4]}
    traces = io.read_traces(path := build_seg2(tmp_path / "a", STORED, keys, {"UNITS": "FEET"}))
    np.testing.assert_array_equal(traces.samples, STORED)
    np.testing.assert_array_equal(calibrated(path), STORED * [[0.5], [-0.25], [0.125]])
    np.testing.assert_allclose(traces.sources / 0.3048, [[0, 0, -100]] * 3)
    np.testing.assert_allclose(traces.receivers / 0.3048, [[10, 0, -98]] * 3)
    np.testing.assert_allclose(traces.delays, [-0.01, -0.0099, -0.0098])
    keys = {"FIRST_SAMPLE_NO": 8000, "TRIGGER_SAMPLE_NO": 8002}
    assert io.read_traces(build_seg2(path, STORED, {}, keys)).delay == -0.002


@pytest.mark.parametrize(
    "key, values, codes",
    [
        ("RECEIVER", ["VERTICAL_GEOPHONE 6", "SH_HORIZONTAL_GEOPHONE", "HYDROPHONE"], [12, 13, 11]),
        ("RECEIVER", ["sv_horizontal_geophone", "GEOPHONE 1", "GEOPHONE 2"], [14, 1, 1]),
        ("REGISTRATION_DIRECTION", ["X", "Y", "Z"], [14, 13, 12]),
        ("RECEIVER_SPECS", ["ACME vertical 10", "ACME horizontal", "ACME X 4"], [12, 14, 1]),
    ],
)
def test_seg2_sensors_become_identification_codes(tmp_path, key, values, codes):
    path = build_seg2(tmp_path / "a", STORED, {key: values})
    assert io.read_traces(path).codes.tolist() == codes
    assert io.read_records(path, code=codes[0])[0]["p"].tolist() == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    "key, value",
    [
        ("AMPLITUDE_RECOVERY", "AGC 0.1"),
        ("DESCALING_FACTOR", 0),
        ("FIXED_GAIN", ["24 DB", "24 DB", "36 DB"]),
        ("LOW_CUT_FILTER", ["0 0", "0 0", "35 12"]),
        ("POLARITY", "REVERSED"),
        ("RECEIVER", "ACCELEROMETER"),
        ("RECEIVER", ["GEOPHONE", "GEOPHONE", "MICROPHONE"]),
        ("SOURCE_GEOMETRY", "[1/2] 1.5"),
        ("STATIC_CORRECTIONS", "0 0 0.004"),
        ("TRACE_SORT", "CDP_STACK"),
        ("TRACE_TYPE", "PILOT"),
        ("UNITS", "YARDS"),
    ],
)
def test_a_seg2_keyword_that_is_not_applied_is_named(tmp_path, key, value):
    with pytest.warns(FileWarning, match=key):
        found = calibrated(build_seg2(tmp_path / "a", STORED, {key: value}))
    np.testing.assert_array_equal(found, STORED)


def test_dt1_topography_dead_traces_and_time_zero(tmp_path):
    floats = {15: 1e-40, 4: [10, 11, 12], 21: [0, 2, -1], 22: [0, 0, 1]}
    path = build_dt1(tmp_path / "a.DT1", floats, {"POSITION UNITS": "ft", "TIMEZERO AT POINT": 4})
    with pytest.warns(FileWarning, match="adjustment"):
        traces = io.read_traces(path)
    np.testing.assert_allclose(traces.delays, [-2e-9, -3e-9, -1.5e-9])
    np.testing.assert_allclose(traces.sources / 0.3048, [[0, 0, -10], [1, 0, -11], [2, 0, -12]])
    assert calibrated(path, delay=0).sum(axis=1).tolist() == [16, 16, 0]
    with pytest.raises(FileError, match=r"trace 1 .* nt is 20"):
        io.read_traces(build_dt1(path, {3: [16, 20, 16]}))
    build_dt1(path, {2: 0}, {"STARTING POSITION": 5, "FINAL POSITION": 6})
    assert io.read_traces(path).sources[:, 0].tolist() == [5, 5.5, 6]


def test_dt1_positions_in_other_survey_modes(tmp_path):
    crosshole = {"SURVEY MODE": "Transillumination"}
    path = build_dt1(tmp_path / "a.DT1", keys=crosshole)
    with pytest.warns(FileWarning, match="SURVEY MODE = Transillumination"):
        assert io.read_traces(path).sources is None
    assert io.read_traces(path, antennas="cmp").receivers[:, 0].tolist() == [0, 0.5, 1]
    build_dt1(path, {15: 3, 17: [1, 2, 1], 20: [1, 1, 2]}, crosshole)
    traces = io.read_traces(path, vertical="depth")
    assert traces.receivers.tolist() == [[3, 0, 1], [3, 0, 2], [3, 0, 1]]
    assert traces.sources[:, 2].tolist() == [1, 1, 2] and traces.records.tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    "words, floats, keys",
    [
        ("time window of 20", {7: 20}, {}),
        ("topography holds absurd", {4: np.nan}, {}),
        ("GPS", {10: 2.5}, {}),
        ("channels 1 to 2", {23: [1, 2, 1]}, {}),
        ("taken as elevation", {17: 1}, {}),
        ("TIMEZERO AT POINT", {}, {"TIMEZERO AT POINT": None}),
    ],
)
def test_doubts_about_a_dt1_file(tmp_path, words, floats, keys):
    with pytest.warns(FileWarning, match=words):
        io.read_traces(build_dt1(tmp_path / "a.DT1", floats, keys))


def test_the_fields_of_a_dzt_header(tmp_path):
    def patched(offset, kind, value):
        content = bytearray(data_file("field_gpr/FILE____032.DZT").read_bytes()[:4096])
        struct.pack_into("<" + kind, content, offset, value)
        (tmp_path / "a").write_bytes(content)
        return tmp_path / "a"

    assert io.read_traces(patched(22, "f", -5)).delay == -5e-9
    assert io.read_traces(patched(22, "f", 99), delay=-1e-9).delay == -1e-9
    doubtful = {"rhf_position": (22, "f", 99), "rh_zero": (8, "h", 40), "rh_rgain": (42, "H", 22)}
    doubtful |= {"rh_npass": (30, "H", 3), "rh_coordX": (66, "f", 2)}
    for name, edit in doubtful.items():
        with pytest.warns(FileWarning, match=name):
            assert io.read_traces(patched(*edit)).delay == 0
