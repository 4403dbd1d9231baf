"""The lags that tell cycle skipping: against known delays, and in an inversion's result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import invert, line

import symfwi as fw
from symfwi.errors import CycleSkipWarning, OptionError
from symfwi.inversion.objective.skipping import lags_between

DT, NT = 0.004, 1000
TIMES = DT * np.arange(NT)
# A Ricker wavelet's mean frequency, under its power spectrum, is 1.064 times its peak.
PERIOD = 1 / (1.064 * 8)


def pulses(*arrivals):
    """Forty equal traces, with a wavelet for each pair of a time and a size."""
    return np.tile(sum(size * fw.ricker(8, DT, NT, delay=time) for time, size in arrivals), (40, 1))


def noisy(traces, snr, seed=0):
    return fw.add_noise([{"p": traces}], snr, coloured=True, seed=seed)[0]["p"]


@given(periods=st.floats(-8, 8), size=st.sampled_from([1e-15, 1, 1e8]))
def test_a_delay_is_measured_in_periods(periods, size):
    lags = lags_between(pulses((2 + periods * PERIOD, size)), noisy(pulses((2, 1)), 3))
    assert lags == pytest.approx(periods, abs=0.15)


@pytest.mark.parametrize("refraction", [1.0, 3.0])
@pytest.mark.parametrize(("periods", "skipped"), [(0.2, False), (-1, True), (1.5, True)])
def test_a_direct_wave_that_fits_hides_no_weak_arrival(refraction, periods, skipped):
    size = 0.15 if refraction < 2 else 0.5
    modelled = pulses((2, 1), (refraction + periods * PERIOD, size))
    lags = lags_between(modelled, noisy(pulses((2, 1), (refraction, size)), 20))
    assert np.mean(np.abs(lags) > 0.5) == skipped


def test_no_alarm_for_ringing_wrong_sizes_or_reflections_that_the_start_lacks():
    ringing = np.tile(np.sin(50 * TIMES) * np.exp(-(((TIMES - 2) / 0.6) ** 2)), (40, 1))
    for modelled, observed in (
        (ringing, noisy(ringing, 1)),
        (pulses((1, 0.1), (2, 1)), noisy(pulses((1, 0.25), (2, 1)), 20)),
        (pulses((1, 1)), noisy(pulses((1, 1), (1.8, 0.6), (2.5, -0.8)), 5)),
    ):
        assert np.mean(np.abs(lags_between(modelled, observed)) <= 0.5) >= 0.95


def test_noise_and_silence_have_no_lag():
    noise = np.random.default_rng(0).normal(size=(40, NT))
    assert np.isnan(lags_between(pulses((2, 1)), noise)).all()
    assert np.isnan(lags_between(pulses((2, 1)), 0 * noise)).all()


def test_each_stage_keeps_its_lags(tmp_path):
    solver, _, start, survey = line()
    true = start.replace(vp=start["vp"] * 1.3)
    stages = [fw.Stage(band=4, iterations=0), fw.Stage(iterations=0)]
    with pytest.warns(CycleSkipWarning, match="all frequencies") as caught:
        result = invert(solver, true, start, survey, stages=stages, output=tmp_path)
    assert len(caught) == 1 and result.lags[0].skipped < 0.15 < result.lags[1].skipped
    lags = fw.load_result(tmp_path).lags[1]
    delays = np.abs(lags.offsets) * (1 / 2000 - 1 / 2600)
    frequency = np.median(lags.periods[delays > 0.01] / delays[delays > 0.01])
    assert 16 < frequency < 20
    assert lags.periods == pytest.approx(frequency * delays, abs=0.15)
    titles = [axes.get_title() for axes in fw.plot.lags(result.lags).axes]
    assert titles[1] == f"stage 2: {lags.skipped:.0%} skipped"
    with pytest.raises(OptionError, match=r"result\.lags"):
        fw.plot.lags(result)
