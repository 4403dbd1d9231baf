"""The transforms that take leapfrog's error in time out of traces and snapshots."""

import closed_forms
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import misfit, record

import symfwi as fw
from symfwi.modeling.time.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
# Waves in 1D are rich in low frequencies, of which the default layer echoes some.
DEEP = fw.CPML(40, alpha=5.0)
RATIOS = st.sampled_from([3.1, 1.0, 8 / 9, 1 / 3, 1 / 7])


@given(samples=st.integers(2, 700), ratio=RATIOS, order=st.integers(0, 2))
def test_each_has_its_transpose(samples, ratio, order):
    timeline = Timeline(ratio, 1.0, samples, warped=True)
    random = np.random.default_rng(samples)
    maps = timeline.samples_to_steps(0.5), timeline.steps_to_samples(0.5, order)
    for warp, inputs in zip(maps, (samples, timeline.steps)):
        series = random.normal(size=(2, inputs))
        warped = warp.forward(series)
        probe = warped + random.normal(size=warped.shape) * warped.std()
        returned = np.sum(series * warp.transposed(probe))
        assert returned == pytest.approx(np.sum(warped * probe), rel=1e-12)


@given(samples=st.integers(100, 700), ratio=st.sampled_from([1 / 3, 1 / 7]))
def test_a_spike_comes_back_within_the_band_of_the_samples(samples, ratio):
    timeline = Timeline(ratio, 1.0, samples, warped=True)
    spike = np.arange(samples) == samples // 2
    at_steps = timeline.samples_to_steps(0.5).forward(spike.astype(float))
    assert misfit(timeline.steps_to_samples(0.5, 0).forward(at_steps), spike) < 1e-3


@given(frequency=st.floats(15, 40), stride=st.sampled_from([1, 2, 4]))
def test_an_oscillator_keeps_its_phase_to_the_last_sample(frequency, stride):
    """u'' + ω² u = f has the response sin(ω t) / ω, which leapfrog makes too fast."""
    dt, interval = 2e-3, 1e-3 * stride
    nt = round(2 / interval)
    omega = 2 * np.pi * frequency
    fine = fw.ricker(20, 1e-4, 20000, delay=0.1)
    turning = np.exp(1j * omega * 1e-4 * np.arange(len(fine)))
    exact = (1e-4 * turning * np.cumsum(fine / turning)).imag[:: 10 * stride] / omega

    def leapfrog(warped):
        timeline = Timeline(dt, interval, nt, warped=warped)
        force = timeline.samples_to_steps(0.0).forward(fine[:: 10 * stride])
        u = np.zeros(timeline.steps + 2)
        for n in range(1, timeline.steps + 1):
            u[n + 1] = 2 * u[n] - u[n - 1] + dt**2 * (force[n - 1] - omega**2 * u[n])
        return timeline.steps_to_samples(1.0, 0).forward(u[2:])

    assert misfit(leapfrog(warped=False), exact) > 0.1
    assert np.abs(leapfrog(warped=True) - exact).max() < 5e-4 * np.abs(exact).max()


def long_line(nt=1500):
    """A Ricker wavelet of 15 Hz that runs for 40 wavelengths."""
    dt = 2e-3
    wavelet = fw.ricker(15, dt, nt)
    model = fw.Model({"vp": 1800.0}, 6.0, shape=(901,))
    shot = fw.Shot(fw.Source("p", 300.0, wavelet), fw.Receivers("p", [5100.0]))
    return model, fw.Survey([shot], dt, nt), wavelet


def test_the_default_is_right_after_forty_wavelengths():
    dt, nt = 2e-3, 1450
    wavelet = fw.ricker(15, dt, nt)
    model = fw.Model({"vp": 1800.0}, 9.0, shape=(560, 161))
    shot = fw.Source("p", (90, 720), wavelet), fw.Receivers("p", [(4890, 720)])
    exact = closed_forms.pressure(wavelet, dt, 1800, [(4800, 0)])

    def error(space):
        return misfit(
            record(fw.equations.acoustic(), model, *shot, dt, nt, space=space)["p"], exact
        )

    assert error(fw.Staggered(8)) < 0.01
    assert error(fw.Staggered(8, warp=False)) > 0.3


def test_snapshots_are_right_too():
    model, survey, wavelet = long_line()
    solver = fw.Solver(fw.equations.acoustic(1), space=fw.Staggered(8), boundaries=DEEP)
    samples = [0, 60, 700, 1499]
    frames = solver.snapshots(model, survey, survey.times[samples])["p"]
    offsets = model.coordinates[0][::3, None] - 300.0
    exact = closed_forms.pressure(wavelet, survey.dt, 1800, offsets).T[samples]
    assert misfit(frames[:, ::3], exact) < 1e-3


def test_adjoint_snapshots_are_the_waves_of_the_reversed_residuals():
    model, survey, wavelet = long_line()
    solver = fw.Solver(fw.equations.acoustic(1), space=fw.Staggered(8), boundaries=DEEP)
    observed = [{"p": wavelet[None, ::-1]}]

    def of_data(simulated, data, dt):
        return 0.0, {"p": -dt * data["p"]}

    frames = solver.adjoint_snapshots(model, survey, observed, survey.times[[799]], misfit=of_data)
    (frame,) = frames.values()
    offsets = model.coordinates[0][::3, None] - 5100.0
    exact = closed_forms.pressure(wavelet, survey.dt, 1800, offsets)[:, 700]
    assert misfit(frame[0, ::3], exact) < 1e-3


def test_attenuating_waves_gain_as_much():
    model, survey, _ = long_line()
    model = model.replace(rho=1000.0, Q=100.0)
    system = fw.equations.viscoacoustic(1, band=(3, 50))

    def traces(**options):
        return fw.Solver(system, **options).simulate(model, survey)[0]["p"]

    exact = traces(space=fw.Staggered(8), time="rk4", max_speed=8000)
    assert misfit(traces(space=fw.Staggered(8)), exact) < 0.01
    assert misfit(traces(space=fw.Staggered(8, warp=False)), exact) > 0.2
