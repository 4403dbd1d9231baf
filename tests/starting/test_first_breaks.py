"""First breaks against closed forms, and against what people picked on two real lines."""

from functools import partial

import numpy as np
import pytest
from arrival_lines import (
    against,
    hammer_line,
    land,
    made,
    misses,
    on_line,
    records_of,
    refraction_line,
    ricker,
    two_layers,
    uniform,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import symfwi as fw
from symfwi.errors import OptionError, PickWarning, SurveyError


def check(records, firsts, period, share=0.9):
    """Most traces are picked, to a tenth of a period, and their errors cover what they miss."""
    picks = fw.first_breaks(records)
    missed = np.abs(misses(picks, firsts))
    assert len(missed) >= share * sum(map(len, firsts))
    assert np.median(missed) < 0.1 * period
    assert np.quantile(missed, 0.9) < 0.2 * period
    assert np.mean(missed < 3 * picks.errors) > 0.85
    assert np.median(picks.errors) < 0.15 * period
    return picks


def test_the_hammer_line_agrees_with_its_published_picks():
    records, published = hammer_line()
    picks = fw.first_breaks(records)
    differences = np.abs(against(picks, published))
    assert len(differences) >= 0.85 * 1858
    assert np.median(differences) < 1e-3
    assert np.quantile(differences, 0.9) < 3e-3
    late = {name[4:9]: zero for name, zero in picks.time_zero.items() if abs(zero) > 3e-3}
    known = {"00006": 0.070, "00008": 0.070, "00009": 0.061, "00025": 0.068}
    assert late == pytest.approx(known, abs=1e-3)


def test_the_refraction_line_agrees_with_its_published_picks():
    records, published = refraction_line()
    differences = np.abs(against(fw.first_breaks(records), published))
    assert len(differences) >= 0.85 * 207
    assert np.median(differences) < 2e-3


@pytest.mark.parametrize(
    "options", [{"noise": 0}, {"noise": 0.3}, {"samples": 5}, {"samples": 150}], ids=str
)
def test_a_weak_head_wave_is_picked_before_strong_ground_roll(options):
    picks = check(*land(**options))
    assert not any(picks.time_zero.values())


def test_geophones_beyond_the_crossover_keep_the_soil_s_delay():
    receivers = on_line(25.0 * np.arange(24))
    sources = on_line(25 * np.arange(-0.5, 24, 6))
    picks = check(*made(sources, receivers, two_layers, 0.02), 0.02)
    assert not any(picks.time_zero.values())
    assert "give time_zero=" in picks.describe()


def test_trigger_errors_are_found_either_way():
    late = {2: 0.05, 5: 0.004, 7: -0.008}
    picks = check(*land(late=late))
    found = {int(name): zero for name, zero in picks.time_zero.items() if zero}
    assert found == pytest.approx(late, abs=5e-4)


@pytest.mark.parametrize("delay", [0.1, -0.01])
def test_a_delay_of_all_shots_is_found_or_given(delay):
    records, firsts, period = land(late=dict.fromkeys(range(9), delay))
    picks = check(records, firsts, period, share=0.75)
    assert picks.time_zero["4"] == pytest.approx(delay, abs=0.1 * period)
    stated = fw.first_breaks(records, time_zero=delay + 0.002)
    assert np.median(misses(stated, firsts)) == pytest.approx(-0.001, abs=5e-4)


def test_bad_traces_are_left_out_and_reversed_ones_kept():
    records, firsts, period = land(noise=0.05)

    def spoilt(shot, gather):
        traces = gather["p"].copy()
        traces[[5, 6, 30]] *= -1
        traces[[11, 40]] = 0
        traces[20] = np.random.default_rng(shot).normal(size=records.nt)
        traces[25] += np.sin(2 * np.pi * 50 * records.dt * np.arange(records.nt))
        return {"p": (np.clip(traces, -0.5, 0.5) + 3) * (shot != 3)}

    picks = check(records.map(spoilt), firsts, period, share=0.75)
    shots, rows = picks.traces.T
    assert 3 not in shots
    assert not np.isin(rows, [11, 20, 40]).any()
    reversed_ = np.isin(rows, [5, 6, 30])
    assert reversed_.sum() > 20
    assert np.median(np.abs(misses(picks, firsts)[reversed_])) < 0.1 * period


def test_a_head_wave_that_fades_is_not_replaced_by_the_ground_roll():
    def fading(source, receivers):
        direct, (times, sizes, period), roll = two_layers(source, receivers)
        near = np.linalg.norm(receivers - source, axis=1) < 45
        return [(direct[0], direct[1] * near, 1), (times, sizes * near, period), roll]

    sources, receivers = on_line([1.0, 95.0]), on_line(np.arange(0, 96, 2.0))
    picks = fw.first_breaks(made(sources, receivers, fading, 0.02)[0])
    assert 40 < picks.offsets.max() < 50


def test_radar_across_boreholes():
    z = np.arange(1, 9, 0.5)
    late = dict.fromkeys(range(len(z)), 3e-8) | {4: 5e-8}
    wave = partial(uniform, speed=1e8)
    line = made(np.c_[0 * z, z], np.c_[0 * z + 4, z], wave, 1e-8, samples=20, late=late)
    check(*line, 1e-8)


def test_a_streamer_with_a_delayed_wavelet():
    sources = on_line(200.0 * np.arange(5), 8)
    streamers = [on_line(x + 150 + 40 * np.arange(70), 10) for x in sources[:, 0]]

    def at_sea(source, receivers):
        return two_layers(source, receivers, 1500, 2400, 300, 0.03)[:2]

    line = made(sources, streamers, at_sea, 0.1, samples=25, wavelet=ricker, noise=0.1)
    check(*line, 0.1)


def test_receivers_on_a_map():
    x = 5.0 * np.arange(8)
    receivers = np.stack(np.meshgrid(x, x, [0.0]), axis=-1).reshape(-1, 3)
    sources = receivers[::9] + np.array([1, 2, 0])
    check(*made(sources, receivers, two_layers, 0.02, noise=0.1, late={3: 0.015}), 0.02)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(-7, 1), st.integers(-20, 20), st.sampled_from([-1, 1]), st.randoms())
def test_picks_know_no_unit_nor_the_order_of_channels(time_power, size_power, sign, random):
    records = land()[0][3:6]
    order = np.array(random.sample(range(48), 48))
    gathers = [sign * 10.0**size_power * gather["p"][order] for gather in records]
    spreads = [records.receivers[0]["p"][order]] * 3
    other = fw.first_breaks(
        records_of(records.sources, spreads, gathers, records.dt * 10.0**time_power)
    )
    picks = fw.first_breaks(records)
    scaled = fw.io.Picks(
        other.points, other.sources, other.receivers, other.times / 10.0**time_power
    )
    differences = against(scaled, picks)
    assert len(differences) >= len(picks.times) - 3
    assert np.quantile(np.abs(differences), 0.95) < 1e-5


def test_records_without_arrivals_are_refused():
    records = land()[0][:3]
    with pytest.raises(SurveyError, match="constant"):
        fw.first_breaks(records.map(lambda _, gather: {"p": 0 * gather["p"]}))
    noise = np.random.default_rng(0).normal(size=(3, 48, records.nt))
    with pytest.raises((SurveyError, PickWarning), match=r"trusted|nothing to pick|were picked"):
        fw.first_breaks(records.map(lambda shot, _: {"p": noise[shot]}))
    with pytest.raises(SurveyError, match="shot 0 has 48 NaN"):
        fw.first_breaks(records.map(lambda _, gather: {"p": gather["p"][:, :1] * np.nan}))
    with pytest.raises(SurveyError, match="Expected Records"):
        fw.first_breaks([records[0]])
    with pytest.raises(OptionError, match="Choose from 'p'"):
        fw.first_breaks(records, component="vz")
    with pytest.raises(OptionError, match="time in seconds"):
        fw.first_breaks(records, time_zero="auto")
