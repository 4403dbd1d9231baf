"""Helpers that several test files share."""

import os
from pathlib import Path

import numpy as np
import pytest

import symfwi as fw


def data_file(name):
    """A public data file. Its test is skipped if SYMFWI_DATA is not set."""
    if not os.environ.get("SYMFWI_DATA"):
        pytest.skip("SYMFWI_DATA does not point at the public data")
    return Path(os.environ["SYMFWI_DATA"], name)


def misfit(found, expected):
    """The relative L2 difference, with nothing fitted."""
    return float(np.linalg.norm(np.asarray(found, float) - expected) / np.linalg.norm(expected))


def published(name, times, column=1):
    """A text seismogram of times and values, at other times."""
    table = np.loadtxt(data_file(name))
    return np.interp(times, table[:, 0], table[:, column], left=0.0)


def record(system, model, sources, receivers, dt, nt, order=4, **options):
    """The traces of one shot."""
    solver = fw.Solver(system, **{"space": fw.Staggered(order)} | options)
    return solver.simulate(model, fw.Survey([fw.Shot(sources, receivers)], dt, nt))[0]


def ricker_integral(frequency, dt, nt, delay):
    """The wavelet whose velocity response is the displacement response to a Ricker wavelet."""
    t = dt * np.arange(nt) - delay
    return t * np.exp(-((np.pi * frequency * t) ** 2))


def apply_response(wavelet, dt, response):
    """A wavelet under a frequency response, for the time factor exp(+iωt)."""
    length = 8 * len(wavelet)
    omega = 2 * np.pi * np.fft.rfftfreq(length, dt)
    gain = np.r_[0, response(omega[1:])]
    return np.fft.irfft(np.fft.rfft(wavelet, length) * gain, length)[: len(wavelet)]
