"""The parts of an inversion against their stated formulas.

A test by finite differences passes for any function that agrees with its own gradient, and an
inversion converges with many a wrong factor. These tests fix the values themselves.
"""

import numpy as np
import pytest
import torch
from problems import line
from scipy import signal

import symfwi as fw


def first_misfit(observed, **options):
    solver, _, start, survey = line()
    options |= {"iterations": 0, "progress": False}
    return fw.invert(solver, start, survey, observed, **options).history[0].misfit


def with_residuals(residuals):
    """Data that differ from the starting model's traces by the same residuals in every shot."""
    solver, _, start, survey = line()
    return [{"p": shot["p"] + residuals} for shot in solver.simulate(start, survey)]


def test_priors_count_in_tenths_of_the_mean_and_in_the_smallest_spacing():
    start = fw.Model({"vp": np.full((5, 4), 2000.0)}, (20.0, 10.0))
    ramp = start.replace(vp=2000 + 100.0 * np.indices(start.shape)[0])
    # A step of half a unit spans two of the smallest spacings, and 4 of the 5 rows have one.
    slope, share = 0.5 / 2, 4 / 5
    changes = 0.5 * np.arange(5)
    assert fw.priors.Tikhonov(3.0, 0)(ramp, start)[0] == pytest.approx(3 * np.mean(changes**2))
    assert fw.priors.Tikhonov(3.0, 1)(ramp, start)[0] == pytest.approx(3 * share * slope**2)
    assert fw.priors.Tikhonov(3.0, 2)(ramp, start)[0] == 0
    # Total variation is rounded off by at most a hundredth of a unit.
    variation = fw.priors.TotalVariation(3.0)(ramp, start)[0]
    assert 3 * share * (slope - 0.01) < variation < 3 * share * slope


@pytest.mark.parametrize(("band", "kind"), [(25.0, "lowpass"), ((35.0, None), "highpass")])
def test_a_band_is_a_butterworth_filter_of_order_4_run_both_ways(band, kind):
    survey = line()[3]
    lag = survey.times - survey.times.mean()
    burst = 1e-3 * np.cos(2 * np.pi * 30 * lag) * np.exp(-((lag / 0.06) ** 2))
    frequencies = np.fft.fftfreq(4096, survey.dt)
    design = signal.butter(4, np.ravel(band)[0], kind, analog=True)
    gain = np.abs(signal.freqs(*design, frequencies)[1]) ** 2
    power = np.mean(np.abs(gain * np.fft.fft(burst, 4096)) ** 2)
    traces = len(survey) * len(survey[0].positions["p"])
    found = first_misfit(with_residuals(burst), bands=[band], coarsen=False)
    assert found == pytest.approx(0.5 * survey.dt * traces * power, rel=1e-3)


def test_a_weight_by_sample_multiplies_that_sample_s_square():
    survey, random = line()[3], np.random.default_rng(0)
    shape = len(survey[0].positions["p"]), survey.nt
    residuals = 1e-3 * random.normal(size=shape)
    weights = random.uniform(0, 4, shape)
    expected = 0.5 * survey.dt * len(survey) * np.sum(weights * residuals**2)
    found = first_misfit(with_residuals(residuals), weights={"p": weights})
    assert found == pytest.approx(expected)


def test_adam_takes_the_steps_of_pytorch_s():
    solver, true, start, survey = line()
    observed = solver.simulate(true, survey)
    # With one unknown, the floor under faint gradients is a plain factor of 1.01.
    start = start.replace(vp=2000.0)
    adam = fw.optimizers.Adam(0.002, batch_size=len(survey), momentum=0.6, decay=0.9)
    result = fw.invert(
        solver, start, survey, observed, optimizer=adam, iterations=4, progress=False
    )

    vp = torch.tensor(2000.0, dtype=torch.float64)
    reference = torch.optim.Adam([vp], lr=0.002 * 2000 / 1.01, betas=(0.6, 0.9), eps=0)
    for _ in range(4):
        gradient = solver.gradient(start.replace(vp=float(vp)), survey, observed)[1]
        vp.grad = torch.tensor(gradient["vp"])
        reference.step()
    assert result.model["vp"] - 2000 == pytest.approx(float(vp) - 2000)
