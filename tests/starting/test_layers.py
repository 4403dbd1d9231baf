"""Flat layers that fit the wavefield near each shot, against sites of another method."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from layered_sites import Site, _compliance, as_records, shoot
from scipy.special import j0

import symfwi as fw
from symfwi.errors import SurveyError
from symfwi.starting.layers.response import Response
from symfwi.starting.layers.search import Sounding, soundings
from symfwi.starting.layers.section import section
from symfwi.starting.layers.spreads import _SLOWEST, Spreads
from symfwi.starting.layers.stack import Stack

STACK = Stack(*map(np.array, ([2.0, 4], [350.0, 700, 1800], [150.0, 280, 600], [20.0] * 3)))
SITE = Site(STACK.thickness, STACK.vp, STACK.vs, STACK.rho, q=20.0, reference=30.0)


@pytest.mark.parametrize("frequency", [12.0, 30.0, 60.0])
def test_the_response_is_that_of_propagator_matrices(frequency):
    offsets = np.linspace(3, 25, 12)
    # The bound that `Spreads` would take from the soil's Rayleigh wave.
    slowest = _SLOWEST * 140.0
    found = Response(np.array([frequency]), 6.0, offsets, slowest, 30.0)(STACK)[0]
    k = np.arange(0.001, 16, 0.002)
    kernel = _compliance(SITE, 2 * np.pi * frequency - 6j, k) * np.exp(-((k / 9) ** 8))
    expected = j0(np.outer(offsets, k)) @ (kernel * k) * 0.002
    assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected)


def test_first_arrivals_are_the_direct_wave_and_then_head_waves():
    two = Stack(np.array([5.0]), np.array([300.0, 500]), np.ones(2), np.ones(2))
    expected = [10 / 300, 100 / 500 + 2 * 5 * 0.8 / 300]
    assert two.first_arrivals(np.array([10.0, 100])) == pytest.approx(expected)


@given(factor=st.floats(0.5, 2))
def test_a_scaled_stack_has_the_same_times_at_scaled_offsets(factor):
    offsets = np.array([1.0, 10, 40])
    scaled = Stack.of(STACK.scaled(factor).logarithms)
    assert scaled.first_arrivals(factor * offsets) == pytest.approx(STACK.first_arrivals(offsets))


def test_a_section_follows_the_ground_and_blends_its_stacks():
    grid = fw.Model({}, (1.0, 0.25), shape=(41, 60), elevation=-0.125 * np.arange(41))
    places = [Sounding(0.0, STACK, 1), Sounding(40.0, STACK.scaled(1.21), 1)]
    vs = section(places, grid)["vs"]
    assert vs[0, [4, 12, 40]] == pytest.approx([150, 280, 600])
    assert vs[20, [14, 22, 50]] == pytest.approx([165, 308, 660])
    # A cell across a contact has the mean compliance.
    assert vs[0, 8] == pytest.approx(np.mean(np.array([150.0, 280]) ** -2) ** -0.5)


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
@pytest.mark.parametrize("component", ["vx", "vz"])
def test_the_true_stack_explains_both_sides_of_a_shot(component):
    grid = fw.Model({}, (0.4, 0.2), shape=(110, 80))
    values = section([Sounding(0.0, STACK, 1)], grid)
    model = grid.replace(vp=values["vp"], vs=values["vs"], rho=STACK.rho[0])
    x = 22 + np.r_[-20:-3:1.5, 3.5:21:1.5]
    source = fw.Source("vz", (22, 0), fw.ricker(28, 1e-3, 400))
    survey = fw.Survey(fw.Shot(source, fw.Receivers(component, model.drape(x))), 1e-3, 400)
    data = fw.Solver(fw.equations.elastic(), boundaries={"top": "free"}).simulate(model, survey)
    spreads = Spreads(as_records(data, 1e-3, [(22.0, 0.0)], x), component, (15, 50))
    true = replace(STACK, quality=np.full(3, 1e3))
    left, wrongly = (np.sum(spreads.residuals(s) ** 2) for s in (true, true.scaled(1.3)))
    assert left < 0.1 and wrongly > 0.3


def test_shots_with_few_traces_are_refused():
    with pytest.raises(SurveyError, match="live traces on one side"):
        Spreads(shoot(SITE, [-2.0], np.arange(4.0), 30), "vz", (12, 50))


@pytest.fixture(scope="module")
def noisy_line():
    """Three shots, whose wavelet sets in after some 25 ms and peaks at 50 ms."""
    records = shoot(SITE, [-2.0, 17.0, 48.0], 2.0 * np.arange(24), 30, snr=10)
    return records, fw.first_breaks(records)


def test_a_delay_that_no_soil_explains_is_removed_however_few_the_picks(noisy_line):
    _, picks = noisy_line
    assert all(0.02 < zero < 0.035 for zero in picks.time_zero.values())


@pytest.mark.slow
def test_the_search_finds_the_soil_under_a_noisy_line(noisy_line):
    records, picks = noisy_line
    first = round(picks.time_zero["0"] / records.dt)
    data = [{"vz": gather["vz"][:, first:]} for gather in records]
    spreads = Spreads(
        as_records(data, records.dt, records.sources, 2.0 * np.arange(24)), "vz", (12, 55)
    )
    # This noise hides the first lobe from the picker, so the search is given the true times.
    found = soundings(spreads, replace(picks, times=STACK.first_arrivals(picks.offsets)))
    for sounding in found:
        stack = sounding.stack
        site = Site(stack.thickness, stack.vp, stack.vs, stack.rho)
        for depth in (1.5, 3, 6):
            assert site.average_vs(depth) == pytest.approx(SITE.average_vs(depth), rel=0.06)
    by_the_truth = 1 - np.sum(spreads.residuals(STACK) ** 2)
    assert np.mean([sounding.explained for sounding in found]) > 0.95 * by_the_truth
