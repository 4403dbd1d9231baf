"""Preprocessing, against closed forms."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hankel2
from support import apply_response, data_file, misfit

import symfwi as fw
from symfwi import Mute, io
from symfwi import processing as pr
from symfwi.data.records import check_records
from symfwi.errors import OptionError, SurveyError

DT, NT = 0.001, 1000
T = DT * np.arange(NT)


def packet(t, frequency):
    """A wave packet with a narrow band."""
    return np.exp(-(((t - 0.5) / 0.1) ** 2)) * np.cos(2 * np.pi * frequency * t)


def test_bandpass_has_the_stated_gain_and_no_phase():
    spike = np.zeros(4001)
    spike[2000] = 1
    response = np.fft.rfft(np.fft.ifftshift(pr.bandpass(spike, DT, (10, 60))))[1:]
    f = np.fft.rfftfreq(4001, DT)[1:]
    np.testing.assert_allclose(response, 1 / (1 + (10 / f) ** 8) / (1 + (f / 60) ** 8), atol=1e-9)
    assert np.abs(response.imag).max() < 1e-12


def test_bandpass_neither_wraps_nor_rings_at_an_offset():
    late = fw.ricker(30, DT, NT, delay=0.95)
    assert np.abs(pr.bandpass(late, DT, (15, 60))[:300]).max() < 1e-5
    assert np.abs(pr.bandpass(np.full(NT, 1e3), DT, (5, None))).max() < 1e-9
    np.testing.assert_allclose(pr.bandpass(np.full(NT, 1e3), DT, (0, 50)), 1e3)


@given(ratio=st.floats(0.2, 6), share=st.floats(0, 0.7))
def test_resampling_keeps_the_band(ratio, share):
    frequency = share * 0.5 / (DT * max(ratio, 1))
    found = pr.resample(packet(T, frequency), DT, ratio * DT)
    times = ratio * DT * np.arange(len(found))
    assert times[-1] - 1e-8 <= T[-1] < times[-1] + ratio * DT
    np.testing.assert_allclose(found, packet(times, frequency), atol=1e-4)


@given(frequency=st.floats(135, 500))
def test_resampling_does_not_alias(frequency):
    assert np.abs(pr.resample(packet(T, frequency), DT, 4 * DT)).max() < 1e-4


@pytest.mark.parametrize(
    "wave, speed, tolerance",
    [("single-velocity", 2000, 0.005), ("direct", None, 0.02), ("reflected", 2000, 0.02)],
)
def test_a_point_source_becomes_a_line_source(wave, speed, tolerance):
    wavelet, paths = fw.ricker(30, DT, NT), np.array([600.0, 1000.0, 1500.0])
    point = [fw.ricker(30, DT, NT, delay=0.05 + r / 2000) / (4 * np.pi * r) for r in paths]
    # A reflection's path is longer than its offset, which therefore must not matter.
    offsets = 0 * paths if wave == "reflected" else paths
    found = pr.correct_spreading(point, DT, offsets, wave=wave, speed=speed, delay=0.05)
    for trace, r in zip(found, paths):
        line = apply_response(wavelet, DT, lambda w, r=r: -0.25j * hankel2(0, w * r / 2000))
        assert misfit(trace, line) < tolerance


def test_the_half_integration_is_causal():
    bump = np.exp(-(((T - 0.8) / 0.005) ** 2))
    found = pr.correct_spreading(bump, DT, 1.0, wave="single-velocity", speed=0.5)
    assert np.abs(found[:750]).max() < 1e-5 * found.max()
    assert found[-1] == pytest.approx(bump.sum() * DT / np.sqrt(T[-1] - 0.8), rel=1e-3)


def test_dead_traces_are_told_from_distant_ones():
    traces = np.random.default_rng(0).normal(size=(24, 200)) * 0.4 ** np.arange(24)[:, None]
    assert not pr.dead_traces(traces).any()
    traces[3], traces[4], traces[10], traces[23] = 0, 7.1, 1e-4 * traces[10], 1e-4 * traces[23]
    assert np.flatnonzero(pr.dead_traces(traces)).tolist() == [3, 4, 10, 23]
    assert pr.dead_traces(np.zeros((2, 5))).all()


@given(power=st.integers(-300, 300))
def test_balance(power):
    traces = np.array([[3.0, -3.0], [0, 0], [4, 4]]) * 10.0**power
    np.testing.assert_allclose(pr.balance(traces), [[1, -1], [0, 0], [1, 1]])
    expected = np.array([[3, -3], [0, 0], [4, 4]]) / np.sqrt(12.5)
    np.testing.assert_allclose(pr.balance(traces, by="shot"), expected)


def test_mutes_follow_their_lines():
    options = {"top": (0.1, 1000), "bottom": (0.6, np.inf), "near": 50, "far": 300, "taper": 0.02}
    kept = pr.mute(np.ones((4, NT)), DT, [10, 100, -200, 400], **options)
    assert not kept[[0, 3]].any()
    for row, start in zip(kept[1:], (200, 300)):
        assert not row[: start - 20].any() and not row[621:].any()
        np.testing.assert_allclose(row[start:601], 1)
        np.testing.assert_allclose(row[[start - 10, 610]], 0.5)
    assert pr.mute(np.ones(NT), DT, 100, top=(0.1, 1000), taper=0).argmax() == 200


@pytest.fixture(scope="module")
def line():
    return io.read_records(data_file("field_refraction_refrapy/*.dat"), component="vz")


def test_processed_records_are_records(line):
    window = {"bottom": (0.1, 300), "near": 5}
    options = {"band": (5, 60), "dt": 0.002, "duration": 0.5, "mute": window, "balance": True}
    done = pr.process(line, spreading="direct", drop={"3.dat": [2]}, **options)
    assert isinstance(done, io.Records) and (done.dt, done.nt, done.names) == (
        0.002,
        251,
        line.names,
    )
    check_records(done[:2], done[:2].survey("vz", np.zeros(251)))
    offsets = 5.0 * np.arange(24) - 27.5
    expected = pr.bandpass(pr.correct_spreading(line[1]["vz"], line.dt, offsets), line.dt, (5, 60))
    expected = pr.mute(pr.resample(expected, line.dt, 0.002)[:, :251], 0.002, offsets, **window)
    expected[2] = 0
    found = pickle.loads(pickle.dumps(done.select(["3.dat"])))[0]["vz"]
    np.testing.assert_allclose(found, pr.balance(expected), atol=1e-5)
    assert np.flatnonzero(~found.any(axis=1)).tolist() == [2, 5, 6]
    assert "band=(5, 60)" in done.describe()


def test_dead_traces_come_out_as_exact_zeros(line):
    def spoil(index, gather):
        gather["vz"][8], gather["vz"][15] = 3.3, 1e-5 * gather["vz"][15]
        return gather

    assert not any(pr.dead_traces(shot["vz"]).any() for shot in line)
    done = pr.process(line.map(spoil), spreading="direct", band=(0, 60), dt=0.002, balance="shot")
    assert np.flatnonzero(~done[2]["vz"].any(axis=1)).tolist() == [8, 15]
    np.testing.assert_array_equal(pr.process(line)[4]["vz"], line[4]["vz"])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"band": (60, 5)}, "must rise"),
        ({"band": (5, 20, 60)}, "pair"),
        ({"mutes": [(0.1, 300)]}, r"like \[Mute"),
        ({"offset": (50, 5)}, "Swap them"),
        ({"offset": (5, 50), "mute": {"near": 5}}, "says the same"),
        ({"band": (5, 400), "dt": 0.002}, "250 Hz"),
        ({"dt": 2}, "seconds"),
        ({"dt": 1e-9}, "seconds"),
        ({"duration": 500}, "longer than"),
        ({"spreading": "reflected"}, "needs speed="),
        ({"spreading": "diret"}, "Did you mean 'direct'"),
        ({"mute": {"botom": (0, 300)}}, "Did you mean 'bottom'"),
        ({"mute": {"top": (0, -300)}}, "positive"),
        ({"balance": "rms"}, "unknown"),
        ({"drop": {0: [24]}}, "0 to 23"),
    ],
)
def test_bad_options_are_refused_before_any_shot_is_read(line, options, message):
    with pytest.raises(OptionError, match=message):
        pr.process(line.map(lambda index, gather: pytest.fail("a shot was read")), **options)


def test_bad_traces_are_refused():
    with pytest.raises(SurveyError, match=r"NaN.*\(1, 0\)"):
        pr.bandpass([[0, 1], [np.nan, 1]], DT, (1, 2))
    with pytest.raises(SurveyError, match="one offset each"):
        pr.mute(np.ones((3, 5)), DT, [1, 2])


def test_both_forms_of_a_mute_and_of_a_band_agree(line):
    older = {"top": (0.02, 3000), "bottom": (0.1, 300), "taper": 0.01, "near": 10, "far": 80}
    mutes = [Mute(3000, 0.01, taper=0.01), Mute(300, 0.11, "before", 0.01)]
    expected = pr.process(line, mute=older, band=(None, 60))[3]["vz"]
    found = pr.process(line, mutes=mutes, offset=(10, 80), band=60)[3]["vz"]
    assert 0.1 < np.mean(expected != 0) < 0.5
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
