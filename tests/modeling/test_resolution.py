"""The warning about long paths, against the errors that runs really have."""

import re

import closed_forms
import numpy as np
import pytest
from support import misfit

import symfwi as fw
from symfwi.errors import ResolutionWarning

SOUND = fw.equations.acoustic(1)


def line(spacing, distance=4800.0, dt=2e-3, duration=2.9):
    nt = round(duration / dt)
    model = fw.Model({"vp": 1800.0}, spacing, shape=(round(5400 / spacing),))
    source = fw.Source("p", 300.0, fw.ricker(15, dt, nt))
    return model, fw.Survey(fw.Shot(source, fw.Receivers("p", [400.0, 300 + distance])), dt, nt)


@pytest.mark.parametrize(
    ("options", "spacing", "dt", "words"),
    [
        (
            {},
            12.0,
            2e-3,
            "order 4 slows it on cells of 12 m .numerical dispersion.. Use a higher order",
        ),
        (
            {"space": fw.Staggered(8, warp=False)},
            9.0,
            2e-3,
            "leapfrog's time steps .* shorter survey.dt",
        ),
        ({"space": fw.Staggered(16), "time": "rk4"}, 15.0, 6e-3, "rk4's time steps of 0.006 s"),
    ],
)
def test_it_names_the_cause_and_the_size_of_the_error(options, spacing, dt, words):
    model, survey = line(spacing, dt=dt)
    with pytest.warns(ResolutionWarning, match=f"runs 4800 m.*{words}.*accuracy=") as caught:
        (traces,) = fw.Solver(SOUND, **options).simulate(model, survey)
    assert caught[0].filename == __file__
    (exact,) = closed_forms.pressure(survey[0].sources[0].wavelet, dt, 1800, [[4800]])
    predicted = float(re.search(r"(\d+)% off", str(caught[0].message))[1]) / 100
    assert predicted == pytest.approx(misfit(traces["p"][1], exact), rel=0.2)


@pytest.mark.filterwarnings("error::symfwi.errors.ResolutionWarning")
def test_it_is_silent_where_the_traces_are_sound():
    solver = fw.Solver(SOUND)
    solver.check(*line(12.0, distance=600.0))
    # The far receiver records nothing.
    solver.check(*line(12.0, duration=0.6))
    solver.replace(space=fw.Staggered(8)).check(*line(12.0))
    # The slow rock lies behind the receivers.
    model, survey = line(12.0)
    solver.check(model.replace(vp=np.where(model.coordinates[0] < 5200, 4000, 1800)), survey)
