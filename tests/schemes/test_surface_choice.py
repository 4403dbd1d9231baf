"""Which surface a model gets on the staggered grid, as its plan says."""

import numpy as np
import pytest

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import OptionError

SHAPE = (30, 40)
SLOPE = -3.0 * np.arange(30)
CLIFF = np.where(np.arange(30) < 15, 0.0, -80.0)
WATER = np.where(np.arange(40) < 5, 0.0, np.full(SHAPE, 1400.0))


def plan(system=eq.elastic, field="vz", vs=1400.0, elevation=None, top="free", space=None):
    values = {"vp": 2500.0, "vs": vs, "rho": 2000.0}
    model = fw.Model(values, 10.0, shape=SHAPE, elevation=elevation)
    source = fw.Source(field, (100, 200), fw.ricker(6, 2e-3, 200))
    survey = fw.Survey(fw.Shot(source, fw.Receivers(field, [(200, 200)])), 2e-3, 200)
    return fw.Solver(system(), boundaries={"top": top}, space=space).plan(model, survey)


@pytest.mark.parametrize(
    ("case", "surface"),
    [
        ({}, "fitted"),
        ({"elevation": SLOPE}, "fitted"),
        ({"system": eq.acoustic, "field": "p", "elevation": SLOPE}, "fitted"),
        ({"system": eq.acoustic, "field": "p"}, "image"),
        ({"vs": WATER}, "image"),
        ({"elevation": CLIFF}, "image"),
        ({"space": fw.Staggered(2)}, "image"),
        ({"space": fw.Staggered(surface="image"), "elevation": SLOPE}, "image"),
        ({"top": "absorbing"}, None),
    ],
)
def test_the_plan_names_the_surface(case, surface):
    found = plan(**case)
    assert found.surface == surface
    assert (f"{surface} surface" in str(found)) == (surface is not None)


def test_an_unknown_surface_is_refused_with_the_choices():
    with pytest.raises(OptionError, match=r"fitted.*image"):
        fw.Staggered(surface="vacuum")
