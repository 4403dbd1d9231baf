"""The transforms that take leapfrog's error in time out of the traces."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import misfit

import symfwi as fw
from symfwi.modeling.time.dispersion import trace_warp, wavelet_warp


@given(
    build=st.sampled_from([wavelet_warp, trace_warp]),
    samples=st.integers(2, 700),
    ratio=st.sampled_from([1.0, 1 / 2, 1 / 3, 1 / 7]),
)
def test_each_has_its_transpose(build, samples, ratio):
    warp = build(samples, ratio)
    random = np.random.default_rng(samples)
    series = random.normal(size=(warp.inputs, 2))
    warped = warp.forward(series)
    probe = warped + random.normal(size=warped.shape)
    returned = np.sum(series * warp.transposed(probe))
    assert returned == pytest.approx(np.sum(warped * probe), rel=1e-12)


@given(frequency=st.floats(15, 40))
def test_an_oscillator_keeps_its_phase(frequency):
    """u'' + ω² u = f has the response sin(ω t) / ω, which leapfrog makes too fast."""
    dt, nt = 2e-3, 1000
    omega = 2 * np.pi * frequency
    force = fw.ricker(20, dt, nt, delay=0.1)
    exact = dt * np.convolve(force, np.sin(omega * dt * np.arange(nt)) / omega)[:nt]
    # The response starts with a kink, for which Euler and Maclaurin correct the sum.
    exact += dt**2 / 12 * force
    back = trace_warp(nt, 1.0)

    def leapfrog(force):
        force = np.pad(force, (0, back.inputs))
        u = np.zeros(back.inputs)
        for n in range(1, back.inputs - 1):
            u[n + 1] = 2 * u[n] - u[n - 1] + dt**2 * (force[n] - omega**2 * u[n])
        return u

    assert misfit(leapfrog(force)[:nt], exact) > 0.1
    corrected = back.forward(leapfrog(wavelet_warp(nt, 1.0).forward(force)))
    assert misfit(corrected, exact) < 1e-4
