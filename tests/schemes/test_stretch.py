"""Rows that grow with depth."""

import lamb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import OptionError, ResolutionWarning
from symfwi.modeling.discretise import faces_of
from symfwi.schemes.staggered.surface.mapping import DepthMap, row_heights

quietly = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def soil_on_rock(rock=900.0, peak=20):
    """Soil that turns to rock from 2 to 10 m down, on cells of 0.5 x 0.25 m."""
    vs = np.interp(0.25 * np.indices((90, 100))[1], (2, 10), (200.0, rock))
    model = fw.Model({"vp": 2 * vs, "vs": vs, "rho": 1900.0}, (0.5, 0.25))
    source = fw.Source("vz", (5, 0), fw.ricker(peak, 1e-3, 300))
    receivers = fw.Receivers("vz", model.drape([15.0, 25.0, 40.0]))
    return model, fw.Survey(fw.Shot(source, receivers), 1e-3, 300)


def solver(stretch, **boundaries):
    boundaries = {"top": "free"} | boundaries
    return fw.Solver(eq.elastic(), space=fw.Staggered(stretch=stretch), boundaries=boundaries)


@quietly
@pytest.mark.parametrize("degrees", [0, 25])
def test_lambs_problem_on_the_ground_and_in_the_tall_rows(degrees):
    errors = lamb.errors(4.0, degrees, 400.0, [0, 100], 1e-3, 420, space=fw.Staggered(stretch=2.5))
    assert max(errors) < 0.02


def test_soil_on_rock_has_the_same_waves_for_less_work():
    case = soil_on_rock()
    even, grown = solver(None), solver(4)
    assert misfit(grown.simulate(*case)[0]["vz"], even.simulate(*case)[0]["vz"]) < 0.03
    work = [np.prod(plan.shape) * plan.steps for plan in (s.plan(*case) for s in (even, grown))]
    assert work[1] < 0.45 * work[0]


@quietly
@pytest.mark.parametrize("seed", range(6))
def test_the_time_step_is_stable_wherever_the_fast_rock_begins(seed):
    random = np.random.default_rng(seed)
    x, row = np.indices((50, 90))
    ground = seed % 2 * (8 + 6 * np.sin(x / random.uniform(3, 8)))
    vs = np.where(row - ground < [0, 3, 6, 10, 20, 40][seed], 200.0, random.uniform(400, 1500))
    values = {"vp": random.uniform(1.5, 5) * vs, "vs": vs, "rho": 1900.0}
    model = fw.Model(values, (0.75, 0.25), elevation=-0.25 * ground[:, 0])
    # White noise stirs the shortest waves, which are the first to grow.
    source = fw.Source("vz", model.drape(15.0), np.r_[random.normal(size=20), np.zeros(580)])
    survey = fw.Survey(fw.Shot(source, fw.Receivers("vz", model.drape([20.0]))), 5e-4, 600)
    shape = solver(6).plan(model, survey).shape
    assert solver(6).space.least_shape(model, faces_of(solver(6), model)) == shape
    (trace,) = np.abs(solver(6).simulate(model, survey)[0]["vz"])
    assert trace[500:].max() < trace[:200].max()


def test_rows_that_are_too_tall_for_their_waves_bring_a_warning():
    case = soil_on_rock(rock=200.0)
    with pytest.warns(ResolutionWarning):
        points = solver(8).plan(*case).points_per_wavelength
    # The deep rows are now as tall as four cells are wide.
    assert points == pytest.approx(solver(2).plan(*case).points_per_wavelength / 4, rel=0.1)


@given(stretch=st.floats(1, 20))
def test_rows_grow_gently_and_a_depth_is_found_in_its_row(stretch):
    heights = row_heights(np.arange(80), stretch)
    assert heights[0] == 1 and heights[-1] == pytest.approx(stretch, rel=0.01)
    assert np.diff(np.log(heights)).max() < 0.151
    rows = DepthMap(np.zeros(12), 80, (), 3, None, stretch)
    found = rows.row_at(np.c_[np.full(80, 5.0), rows.nodes[5]])
    assert found == pytest.approx(np.arange(80), abs=1e-4)


@pytest.mark.parametrize(
    ("boundaries", "need"),
    [({"top": "absorbing"}, "free or rigid top"), ({"bottom": "rigid"}, "absorbing bottom")],
)
def test_what_cannot_be_stretched_is_refused(boundaries, need):
    with pytest.raises(OptionError, match=need):
        solver(2, **boundaries).plan(*soil_on_rock())


@pytest.mark.parametrize("stretch", [0.5, np.nan, "2"])
def test_a_stretch_is_a_factor_of_one_or_more(stretch):
    with pytest.raises(OptionError, match="1 or more"):
        fw.Staggered(stretch=stretch)
