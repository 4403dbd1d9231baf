"""Each misfit against finite differences, and against what it must give for a known delay."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import symfwi as fw
from symfwi import misfits
from symfwi.errors import OptionError

DT, NT = 0.004, 300
TIMES = DT * np.arange(NT)


def pulses(delays, sizes=1.0):
    return np.array([fw.ricker(8, DT, NT, delay=d) for d in delays]) * np.reshape(sizes, (-1, 1))


@pytest.mark.parametrize("name", misfits.__all__)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1e-14, 1.0, 1e9]))
def test_adjoint_source(name, seed, scale):
    random, misfit = np.random.default_rng(seed), getattr(misfits, name)()
    # One trace is faint enough to be fading out, and one has no weight.
    sizes = scale * np.r_[random.uniform(0.2, 2, 3), 3e-4]
    simulated, observed = (
        {"p": pulses(random.uniform(0.3, 0.8, 4), sizes) + 1e-3 * sizes[:, None] * noise}
        for noise in random.normal(size=(2, 4, NT))
    )
    weights = {"p": np.array([1.0, 0.0, 2.5, 1.0])}
    _, derivative = misfit(simulated, observed, DT, weights)
    change = sizes[:, None] * random.uniform(0.5, 1, (4, NT)) * np.sign(derivative["p"])
    step = 1e-9 if name == "L1" else 1e-7
    ahead, behind = (
        misfit({"p": simulated["p"] + h * change}, observed, DT, weights)[0] for h in (step, -step)
    )
    slope = np.sum(derivative["p"] * change)
    assert (ahead - behind) / (2 * step) == pytest.approx(slope, rel=1e-5, abs=0)


@pytest.mark.parametrize("name", misfits.__all__)
def test_silence_and_agreement(name):
    misfit, traces = getattr(misfits, name)(), {"p": pulses([0.4, 0.6], [1, 0])}
    silence = {"p": np.zeros((2, NT))}
    for pair in ((traces, silence), (silence, traces), (silence, silence)):
        value, derivative = misfit(*pair, DT)
        assert np.isfinite(value)
        assert np.isfinite(derivative["p"]).all()
    assert misfit(traces, traces, DT)[0] == pytest.approx(0, abs=1e-20)


@given(delay=st.floats(-0.3, 0.3), size=st.floats(0.01, 100))
def test_traveltime_and_transport_measure_a_delay_of_any_length(delay, size):
    pair = {"p": pulses([0.6 + delay], size)}, {"p": pulses([0.6])}
    assert misfits.Traveltime()(*pair, DT)[0] == pytest.approx(delay**2 / 2, rel=1e-5, abs=1e-16)
    assert misfits.Transport()(*pair, DT)[0] == pytest.approx(delay**2 / 2, rel=5e-3, abs=1e-6)


@given(delay=st.floats(-0.2, 0.2), size=st.sampled_from([-50, 0.01, 1]))
def test_the_adaptive_misfit_measures_the_delay_of_several_arrivals(delay, size):
    def arrivals(shift):
        return pulses([0.45 + shift]) - 0.8 * pulses([0.7 + shift])

    value, _ = misfits.Adaptive()({"p": size * arrivals(delay)}, {"p": arrivals(0)}, DT)
    assert value == pytest.approx(delay**2 / 2, rel=1e-4, abs=1e-12)


def test_the_adaptive_misfit_is_that_of_a_known_filter():
    """Warner and Guasch's, for data whose band is so wide that nothing is damped."""
    spike = np.eye(NT)[[100]]
    taps = np.random.default_rng(0).normal(size=21)
    filtered = np.convolve(spike[0], taps, "same")[None]
    lags = DT * np.arange(-10, 11)
    value, _ = misfits.Adaptive()({"p": filtered}, {"p": spike}, DT)
    assert value == pytest.approx(0.5 * np.sum((lags * taps) ** 2) / np.sum(taps**2), rel=1e-5)


@given(turn=st.floats(-3, 3))
def test_the_instantaneous_phase_ignores_the_envelope(turn):
    observed = {"p": (np.hanning(NT) * np.cos(150 * TIMES))[None]}
    simulated = {"p": (np.hanning(NT) * np.exp(TIMES) * np.cos(150 * TIMES + turn))[None]}
    value, _ = misfits.InstantaneousPhase(level=1e-3)(simulated, observed, DT)
    assert value == pytest.approx(NT * DT * (1 - np.cos(turn)), rel=0.04, abs=2e-3)


def test_wavenumber_amplitudes_lead_to_the_velocity_where_least_squares_does_not():
    def ground_roll(speed, delay=0.2):
        return {"p": pulses(delay + np.arange(40, 136, 4.0) / speed)}

    misfit = misfits.FrequencyWavenumber()
    assert misfit(ground_roll(250, 0.33), ground_roll(250), DT)[0] < 1e-12
    for speeds in (np.linspace(250, 160, 20), np.linspace(250, 600, 20)):
        for kind, rises in ((misfit, True), (misfits.L2(), False)):
            values = [kind(ground_roll(speed), ground_roll(250), DT)[0] for speed in speeds]
            assert (np.diff(values) > 0).all() == rises


@pytest.mark.parametrize(
    ("kind", "option"),
    [("Adaptive", "damping"), ("InstantaneousPhase", "level"), ("FrequencyWavenumber", "window")],
)
def test_a_bad_option_is_named(kind, option):
    with pytest.raises(OptionError, match=option):
        getattr(misfits, kind)(0)


def test_transport_between_gaussians_of_two_widths():
    """The squared distance of two normal densities is that of their means plus their widths'."""
    a, b = ({"p": np.sqrt(norm.pdf(TIMES, *p))[None]} for p in ((0.5, 0.05), (0.6, 0.09)))
    assert misfits.Transport()(a, b, DT)[0] == pytest.approx((0.1**2 + 0.04**2) / 2, rel=0.01)


def test_amplitude_misfits_by_their_definitions():
    a, b = pulses([0.5, 0.6], [1, 3]), pulses([0.52, 0.6])

    def value(misfit):
        return misfit({"p": a}, {"p": b}, DT)[0]

    assert value(misfits.L2()) == pytest.approx(0.5 * DT * np.sum((a - b) ** 2))
    assert value(misfits.L1()) == pytest.approx(DT * np.abs(a - b).sum())
    assert value(misfits.Huber(1e3)) == pytest.approx(value(misfits.L2()))
    slope = 1e-6 * np.sqrt(np.mean(b**2))
    assert value(misfits.Huber(1e-6)) == pytest.approx(slope * value(misfits.L1()), rel=1e-4)
    assert value(misfits.Correlation()) == pytest.approx(
        1 - np.corrcoef(a[0], b[0])[0, 1], rel=1e-4
    )
    with pytest.raises(OptionError, match="threshold"):
        misfits.Huber(0)


def test_an_envelope_ignores_the_phase():
    bell = np.exp(-(((TIMES - 0.6) / 0.1) ** 2))
    sine, cosine = ({"p": (bell * f(150 * TIMES))[None]} for f in (np.sin, np.cos))
    assert misfits.Envelope()(sine, cosine, DT)[0] < 1e-12
    half = misfits.Envelope()({"p": 2 * sine["p"]}, cosine, DT)[0]
    assert half == pytest.approx(0.5 * DT * np.sum(bell**2), rel=1e-3)


@given(snr=st.floats(0.1, 1e3), coloured=st.booleans(), seed=st.integers(0, 99))
def test_noise_has_the_stated_ratio(snr, coloured, seed):
    data = [{"p": pulses([0.4, 0.6], [1, 30]), "v": 1e-9 * pulses([0.5])}]
    for per, axis in (("gather", None), ("trace", 1)):
        (noisy,) = fw.add_noise(data, snr, per=per, coloured=coloured, seed=seed)
        for name, clean in data[0].items():
            ratio = np.linalg.norm(clean, axis=axis) / np.linalg.norm(
                noisy[name] - clean, axis=axis
            )
            np.testing.assert_allclose(ratio, snr)
    again = fw.add_noise(data, snr, per="trace", coloured=coloured, seed=seed)
    assert np.array_equal(again[0]["p"], noisy["p"])
    power = np.abs(np.fft.rfft(noisy["p"] - data[0]["p"])) ** 2
    assert (power[:, 50:].sum() < 1e-3 * power.sum()) == coloured


@given(strength=st.floats(1e-3, 1e3), ratio=st.floats(0.2, 5))
def test_shape_and_size_sees_the_ratio_of_two_traces_and_not_the_source(strength, ratio):
    observed = {"p": pulses([0.4, 0.6], [1, 1])}
    simulated = {"p": strength * pulses([0.4, 0.6], [1, ratio])}
    value, _ = misfits.ShapeAndSize(weight=1)(simulated, observed, DT)
    assert value == pytest.approx(2 * (np.hypot(1, np.log(ratio) / 2) - 1), abs=1e-5)
