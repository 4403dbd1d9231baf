"""The explained share, on traces whose answer is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symfwi as fw
from symfwi.inversion.appraisal.share import Fit, paired
from symfwi.inversion.appraisal.wavelet import fitted_filter, unit_norm
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.problem.bands import Band
from symfwi.inversion.problem.weights import ShotWeights

DT, NT, TRACES = 0.001, 1000, 30
BAND = Band(10, 50)
YARDSTICK = Yardstick((10, 50), (0, TRACES), (0, 1))
DELAYS = np.linspace(0.25, 0.7, TRACES)


def arrivals(delays=DELAYS, frequency=25):
    return BAND.filter(np.array([fw.ricker(frequency, DT, NT, delay=t) for t in delays]), DT)


def fit_of(modelled, observed):
    weights = ShotWeights({"p": np.ones(TRACES)}, {})
    pairs = paired({"p": modelled}, {"p": observed}, weights, DT, YARDSTICK)
    return Fit.of(pairs, {"p": np.arange(TRACES)}, DT, YARDSTICK)


@settings(max_examples=10)
@given(st.floats(-0.06, 0.06), st.integers(-30, 30), st.sampled_from([-1, 1]), st.integers(0, 99))
def test_the_wavelet_and_the_sizes_of_traces_do_not_count(shift, exponent, sign, seed):
    sizes = 10.0 ** np.random.default_rng(seed).uniform(-4, 4, (2, TRACES, 1))
    observed = sign * 10.0**exponent * sizes[0] * np.gradient(arrivals(DELAYS + shift, 20), axis=1)
    assert fit_of(sizes[1] * arrivals(), observed).explained > 0.99


def test_noise_leaves_the_signals_share_of_the_energy():
    noise = BAND.filter(np.random.default_rng(0).normal(size=(TRACES, NT)), DT)
    observed = np.sqrt(0.6) * unit_norm(arrivals()) + np.sqrt(0.4) * unit_norm(noise)
    assert fit_of(arrivals(), observed).explained == pytest.approx(0.6, abs=0.02)


def test_no_trace_gets_a_sign_of_its_own_and_dead_ones_do_not_count():
    observed = arrivals()
    observed[:5] *= -1
    observed[-10:] = 0
    fit = fit_of(arrivals(), observed)
    assert fit.explained == pytest.approx(((15 - 5) / 20) ** 2, rel=1e-3)
    assert fit.offsets.tolist() == list(range(20))


def test_a_silent_model_explains_nothing():
    assert fit_of(np.zeros((TRACES, NT)), arrivals()).explained == 0


def test_the_wavelet_lasts_four_periods_at_most():
    assert YARDSTICK.longest_wavelet == pytest.approx(4 / 30)
    echoing = arrivals() + arrivals(DELAYS + 0.25)
    found = fitted_filter(arrivals(), echoing, np.ones((TRACES, NT)), DT, 4 / 30, 50)
    assert 0.9 * 4 / 30 < np.ptp(found.delays) * DT <= 4 / 30
    assert fit_of(arrivals(), echoing).explained == pytest.approx(0.5, abs=0.02)


def test_the_figure_by_frequency_shows_where_the_data_are_noise():
    noise = Band(35, 50).filter(np.random.default_rng(0).normal(size=(TRACES, NT)), DT)
    shares = fit_of(arrivals(), unit_norm(arrivals()) + 2 * unit_norm(noise)).by_frequency
    assert shares[:4].min() > 0.95 and shares[-1] < 0.1
