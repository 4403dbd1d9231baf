"""Faults that were put into synthetic and public lines, and spectra with known answers."""

from functools import cache

import arrival_lines
import layered_sites
import numpy as np
import pytest
from faulty_lines import gathers_of, marked, spoilt, with_gathers
from hypothesis import given, settings
from hypothesis import strategies as st

from symfwi.errors import SurveyError
from symfwi.starting.picking.first_breaks import first_breaks_and_period
from symfwi.starting.quality.clipping import clipped_traces
from symfwi.starting.quality.faults import faulty_traces
from symfwi.starting.quality.length import record_length
from symfwi.starting.quality.polarity import reversed_traces
from symfwi.starting.quality.repeats import find_repeats
from symfwi.starting.quality.spectra import spectra


@cache
def site(seed, channels=32):
    """Every mode of a layered site, with noise."""
    ground, survey = layered_sites.random_site(seed)
    length = survey["receivers"][-1]
    survey |= {"sources": np.linspace(-0.05, 1.05, 6) * length, "snr": 50}
    return layered_sites.shoot(ground, **survey | {"receivers": np.linspace(0, length, channels)})


def turned(records):
    return marked(reversed_traces(records, *first_breaks_and_period(records, None, None)))


def pulses(spectrum, nt=1000, dt=0.004, noise=0.0, speed=1500.0, seed=0):
    """Six shots of one wave with this amplitude spectrum, from 1 s on, in white noise."""
    receivers = arrival_lines.on_line(np.arange(100, 2500, 50.0))
    frequencies = np.fft.rfftfreq(nt, dt)
    phases = np.exp(-2j * np.pi * frequencies * (1 + receivers[:, :1] / speed))
    waves = np.fft.irfft(spectrum(frequencies) * phases, nt)
    random = np.random.default_rng(seed)
    gathers = [waves + noise * waves.std() * random.normal(size=waves.shape) for _ in range(6)]
    return arrival_lines.records_of(np.zeros((6, 2)), [receivers] * 6, gathers, dt)


def ricker(frequencies, peak=10.0):
    return (frequencies / peak) ** 2 * np.exp(1 - (frequencies / peak) ** 2)


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_each_fault_is_found_and_no_other_trace(seed):
    line = spoilt(site(seed), seed, ["dead", "dead1", "noisy", "ringing", "clipped"])
    found = {kind: marked(marks) for kind, marks in faulty_traces(line.records).items()}
    assert found["dead"] == line.faults["dead"] | line.faults["dead1"]
    assert found["noisy"] == line.faults["noisy"]
    assert found["ringing"] == line.faults["ringing"]
    assert marked(clipped_traces(line.records)) == line.faults["clipped"]


def test_a_shadow_that_fades_in_is_not_dead():
    records = site(0)
    shadow = 10 ** -np.clip((np.arange(32) - 22) / 4, 0, 2)
    gathers = gathers_of(records)
    gathers[0] *= shadow[:, None]
    assert not marked(faulty_traces(with_gathers(records, gathers))["dead"])


def test_traces_of_one_size_or_of_few_counts_are_not_clipped():
    records = arrival_lines.land()[0]
    scaled = [gather / np.abs(gather).max(axis=1, keepdims=True) for gather in gathers_of(records)]
    assert not marked(clipped_traces(with_gathers(records, scaled)))
    assert not marked(clipped_traces(with_gathers(records, [np.round(5 * g) for g in scaled])))


@pytest.mark.parametrize(("level", "is_spoilt"), [(0.4, True), (0.85, False)])
def test_a_clipped_trace_is_kept_while_it_keeps_its_shape(level, is_spoilt):
    records = arrival_lines.land()[0][:2]
    gathers = gathers_of(records)
    top = level * np.abs(gathers[0][20]).max()
    gathers[0][20] = np.clip(gathers[0][20], -top, top)
    assert marked(clipped_traces(with_gathers(records, gathers))) == (
        {(0, 20)} if is_spoilt else set()
    )


def test_channels_a_cable_a_trace_and_a_shot_are_turned_back():
    records = site(0)
    signs = np.ones((6, 32))
    signs[:, [3, 20, 21, 22, 23, 24, 25]] *= -1
    signs[1, 13] *= -1
    signs[3] *= -1
    gathers = [sign[:, None] * gather for sign, gather in zip(signs, gathers_of(records))]
    assert turned(with_gathers(records, gathers)) == marked(signs < 0)


def test_aliased_ground_roll_is_not_taken_for_reversed_traces():
    sources, receivers = (
        arrival_lines.on_line(x) for x in ([1, 21, 41, 61], np.arange(0, 62, 2.6))
    )
    records, _ = arrival_lines.made(sources, receivers, arrival_lines.two_layers, 0.02)
    far = records[0]["p"][5:10]
    assert np.sum(far[1:] * far[:-1]) < -0.3 * np.sum(far**2)
    assert not turned(records)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(lag=st.floats(-0.2, 0.2), sign=st.sampled_from([-1, 1]))
def test_a_repeat_is_lined_up_within_a_part_of_a_sample(lag, sign):
    first = pulses(ricker, noise=0.3)
    again = pulses(lambda f: sign * ricker(f) * np.exp(-2j * np.pi * f * lag), noise=0.3, seed=1)
    misfire = np.random.default_rng(0).normal(size=first[0]["p"].shape)
    (repeats,) = find_repeats(with_gathers(first, [first[0]["p"], again[0]["p"], misfire], [0] * 3))
    assert repeats.shots.tolist() == [0, 1, 2]
    assert repeats.lags[1] == pytest.approx(lag, abs=first.dt / 8)
    assert np.sign(repeats.likeness[1]) == sign
    assert repeats.alike.tolist() == [True, True, False]


def test_the_spectra_are_those_of_a_ricker_wavelet_and_of_white_noise():
    found = spectra(pulses(ricker, noise=0.5))
    assert found.peak == pytest.approx(10, abs=0.5)
    inside = (found.frequencies >= found.low) & (found.frequencies <= found.high)
    assert found.signal[inside] == pytest.approx(ricker(found.frequencies[inside]), abs=0.04)
    # By Parseval's theorem, the noise has half the root mean square of the wave's spectrum.
    level = 0.5 * np.sqrt(np.mean(ricker(found.frequencies) ** 2))
    assert np.median(found.noise) == pytest.approx(level, rel=0.15)
    assert ricker(np.array([found.low, found.high])) == pytest.approx(np.sqrt(2) * level, rel=0.25)


@pytest.mark.parametrize("noise", [0.02, 0.3, 1.0])
def test_a_band_that_holds_only_noise_is_not_usable(noise):
    def cut(frequencies):
        return ricker(frequencies, 6.0) * np.clip(frequencies - 3, 0, 1)

    assert 3 <= spectra(pulses(cut, noise=noise)).low < 4


def test_noise_alone_has_no_band():
    with pytest.raises(SurveyError, match="At no frequency"):
        spectra(pulses(ricker, noise=1e3))


@pytest.mark.parametrize("far", [1000, 2450])
def test_a_record_ends_soon_after_the_wave_at_the_farthest_offset(far):
    records = pulses(ricker, noise=0.2)
    gathers = gathers_of(records)
    length = record_length(with_gathers(records, gathers), (3, 25), (0, far))
    assert 0.05 < length - (1 + far / 1500) < 0.2
    with pytest.raises(SurveyError, match="No live trace"):
        record_length(records, (3, 25), (3000, 4000))
