"""Priors whose weight comes from the data, and the one that keeps first breaks."""

import numpy as np
import pytest
from arrival_lines import between, on_line
from hypothesis import given
from hypothesis import strategies as st
from problems import blob, remaining, sound
from scipy import constants

import symfwi as fw
from symfwi.inversion.priors import Proportional
from symfwi.priors import FirstBreaks, Tikhonov, TotalVariation

AUTOMATIC = [TotalVariation("auto"), *(Tikhonov("auto", order) for order in range(3))]


def with_bump(spacing, scale=1.0):
    """A smooth body that doubles the speed, and its start."""
    count = round(400 / spacing)
    x, z = spacing * (0.5 + np.indices((count, count)))
    start = fw.Model({"vp": np.full(x.shape, 2000.0 * scale)}, spacing)
    bump = np.exp(-((x - 200) ** 2 + (z - 200) ** 2) / 60**2)
    return start.replace(vp=start["vp"] * (1 + bump)), start


@pytest.mark.parametrize("prior", AUTOMATIC)
@given(spacing=st.sampled_from([2.0, 5.0, 8.0]), scale=st.sampled_from([1e-14, 1e-3, 1.0]))
def test_neither_spacing_nor_units_change_an_automatic_prior(prior, spacing, scale):
    penalty = Proportional(prior, wavelength=100.0)
    expected, _ = penalty(*with_bump(4.0))
    assert penalty(*with_bump(spacing, scale))[0] == pytest.approx(expected, rel=0.02)


def test_the_contrasts_of_the_start_cost_nothing():
    start = fw.Model({"vs": np.where(np.indices((9, 9))[1] < 3, 0.0, 2000.0)}, 1.0)
    value, gradient = Proportional(TotalVariation("auto"), 5.0)(start, start)
    assert abs(value) < 1e-15 and not gradient["vs"].any()


def errors_left(true, start, noise, priors, **options):
    solver, _, _, survey = sound()
    observed = solver.simulate(true, survey)
    observed = fw.add_noise(observed, 1 / noise, coloured=True) if noise else observed
    options |= {"iterations": 8, "progress": False}
    results = (fw.invert(solver, start, survey, observed, priors=p, **options) for p in priors)
    return [remaining(result, true, start, "vp") for result in results]


def test_automatic_total_variation_spares_a_strong_contrast():
    _, true, uniform, _ = sound()
    # The rock lies below the stations, where the data would not notice its loss.
    rock = 2500.0 * (np.indices(true.shape)[1] >= 38)
    true, start = (model.replace(vp=model["vp"] + rock) for model in (true, uniform))
    plain, fixed, automatic = errors_left(true, start, 0, [[], TotalVariation(), AUTOMATIC[0]])
    assert automatic < 1.02 * plain < 0.8 * fixed


@pytest.mark.slow
def test_automatic_priors_hold_noise_back():
    start = sound()[2]
    true = start.replace(vp=2000 + 150 * (blob(start.shape, (18, 22), 8) > 0.4))
    priors = [[], AUTOMATIC[0], AUTOMATIC[2]]
    plain, *held = errors_left(true, start, 0.2, priors, bands=[8, 16, None])
    assert max(held) < 0.7 * plain


def across(speed, error):
    """Picks between two holes 40 m apart, in uniform ground."""
    left, right = (on_line(np.arange(5.0, 36, 10), x)[:, ::-1] for x in (5.0, 45.0))
    return between(left, right, lambda a, b: np.linalg.norm(b - a, axis=1) / speed, error)


def test_first_breaks_cost_their_squared_residuals_in_errors():
    picks = across(1000.0, 1e-2)
    start = fw.Model({"vp": np.full((51, 41), 1000.0)}, 1.0)
    residuals = picks.offsets * (1 / 900 - 1 / 1000) / 1e-2
    value, _ = FirstBreaks(picks, weight=2)(start.replace(vp=0.9 * start["vp"]), start)
    assert value == pytest.approx(2 * np.mean(9 * np.log1p(residuals**2 / 9)), rel=1e-2)


@pytest.mark.parametrize(
    ("name", "value", "speed"),
    [("vp", 1e3, 1e3), ("vs", 1e3, 1e3), ("epsilon", 9 * constants.epsilon_0, constants.c / 3)],
)
def test_first_breaks_against_finite_differences(name, value, speed):
    prior = FirstBreaks(across(1.05 * speed, 1 / speed))
    start = fw.Model({name: np.full((51, 41), value)}, 1.0, elevation=np.linspace(-3, 0, 51))
    change = 0.01 * value * blob(start.shape, (20, 15), 12)
    ahead, behind = (prior(start.replace({name: value + s * change}), start)[0] for s in (1, -1))
    slope = np.sum(prior(start, start)[1][name] * change)
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=0.02)
