"""A reversed polarity is named only on evidence that a cycle skip cannot give."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import data_file

import symfwi as fw
from symfwi.errors import MismatchWarning
from symfwi.inversion.mismatch import timing
from symfwi.inversion.mismatch.evidence import Evidence
from symfwi.inversion.mismatch.leniency import Leniency
from symfwi.inversion.mismatch.summary import summarise
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.problem.options import Options
from symfwi.inversion.problem.settle import settled_stages
from symfwi.inversion.problem.weights import ShotWeights
from symfwi.jobs.setup import Setup

DT, NT, FREQUENCY = 1e-3, 300, 25.0
OFFSETS = np.array([10.0, 11.0, 12.0, 13.0])


def arrivals(delay=0.0, phase=0.0):
    """A short wave at each offset, later by some periods and turned by some degrees."""
    periods = FREQUENCY * (DT * np.arange(NT) - 0.1 - OFFSETS[:, None] / 1000) - delay
    return np.exp(-((periods / 0.6) ** 2)) * np.cos(2 * np.pi * periods + np.radians(phase))


def verdict(odd_shot):
    """What the check says of three sound shots and a fourth."""
    wavelet = fw.ricker(FREQUENCY, DT, NT)
    shot = fw.Shot(fw.Source("p", 0.0, wavelet), fw.Receivers("p", OFFSETS))
    survey = fw.Survey([shot] * 4, DT, NT)
    weights = ShotWeights({"p": np.ones(len(OFFSETS))}, {})
    summaries = {
        index: summarise({"p": arrivals()}, {"p": observed}, weights, DT)
        for index, observed in enumerate([arrivals()] * 3 + [odd_shot])
    }
    stages = settled_stages(Options(), fw.equations.acoustic(1), survey)
    return " ".join(timing.polarity(Evidence(summaries, survey), Leniency(stages, survey, 0)))


@pytest.mark.parametrize("delay", [-0.15, 0, 0.15])
def test_a_reversed_shot_that_comes_on_time_is_named(delay):
    assert "polarity of shot 3 is reversed" in verdict(-arrivals(delay))


@pytest.mark.parametrize(("delay", "phase"), [(0.35, 180), (-0.35, 180), (0.4, 150), (0.5, 0)])
def test_a_late_or_early_shot_whose_phase_has_turned_is_not(delay, phase):
    assert not verdict(arrivals(delay, phase))


@pytest.mark.slow
def test_the_hammer_line_has_no_reversed_shot(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "field-data.md").read_text()
    (job,) = [text for text in re.findall(r"```toml\n(.*?)```", page, re.S) if "hammer/" in text]
    shared = 'wavelets = { method = "estimate", shared = true }'
    (tmp_path / "hammer").symlink_to(data_file("field_hammer_pyrefra"))
    (tmp_path / "job.toml").write_text(re.sub(r"(?m)^wavelets = .*", shared, job))
    inversion = Setup(tmp_path / "job.toml").inversion
    task, (stage,) = inversion.task, inversion.stages
    assert stage.wavelets.shared
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        objective = StageObjective(task, stage, task.start, task.survey, last=True)
        objective.begin(gradient=False, warn=True)
    assert not [str(item.message) for item in caught if item.category is MismatchWarning]
