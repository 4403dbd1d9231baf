"""Stages that take only the band and the offsets that their model nearly fits."""

from dataclasses import replace

import numpy as np
import pytest
from problems import line, remaining

import symfwi as fw

pytestmark = pytest.mark.filterwarnings(
    "ignore::symfwi.errors.CycleSkipWarning", "ignore::symfwi.errors.MismatchWarning"
)


def run(speed, stages, **options):
    """From a uniform start. The truth is near 2000 m/s, and the waves near 20 Hz."""
    solver, true, start, survey = line()
    start = start.replace(vp=np.full(70, speed))
    observed = solver.simulate(true, survey)
    result = fw.invert(solver, start, survey, observed, stages=stages, progress=False, **options)
    return result, remaining(result, true, start, "vp")


def reach(result, stage):
    return np.abs(result.lags[stage].offsets).max()


def test_a_near_start_gets_all_offsets():
    result, _ = run(2000.0, [fw.Stage(band=30)] * 2, iterations=0, widen=True)
    assert reach(result, 0) == reach(result, 1) > 600


def test_a_far_start_gets_those_within_half_a_period_and_the_last_stage_all():
    result, _ = run(1600.0, [fw.Stage(band=30)] * 2, iterations=0, widen=True)
    # The lag is half a period of 20 Hz at 0.025 s / (1 / 1600 - 1 / 2000) s/m.
    assert 50 < reach(result, 0) < 200
    assert reach(result, 1) > 600


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_the_band_is_lowered_if_even_the_near_offsets_are_skipped():
    stages = [fw.Stage(band=30, offset=(100, 200))] * 2
    # At 120 m this start lags by 13 ms, which is a quarter period of 19 Hz.
    result, _ = run(1650.0, stages, iterations=0, widen=True)
    assert result.history[0].band < 25
    assert result.history[-1].band == 30
    # A lag of 20 ms is too much for any band that the wavelet fills, so none is given up.
    result, _ = run(1500.0, stages, iterations=0, widen=True)
    assert result.history[0].band == 30


def test_widening_avoids_a_skipped_cycle():
    stages = [fw.Stage(band=40, coarsen=False)] * 3
    _, skipped = run(1550.0, stages, iterations=6)
    _, widened = run(1550.0, stages, iterations=6, widen=True)
    assert widened < 0.1 and skipped > 0.5


def test_a_continued_run_takes_the_same_offsets_and_filters(tmp_path):
    def stop(result):
        if len(result.history) == 7:
            raise StopIteration

    stages = [fw.Stage(band=30)] * 3
    options = {"iterations": 3, "widen": True, "coupling": True, "holdout": [2]}
    whole, _ = run(1600.0, stages, **options)
    run(1600.0, stages, output=tmp_path, callback=stop, **options)
    continued, _ = run(1600.0, stages, output=tmp_path, **options)
    assert continued.model == whole.model
    timeless = [[replace(row, seconds=0) for row in r.history] for r in (continued, whole)]
    assert timeless[0] == timeless[1]
