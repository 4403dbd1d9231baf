"""Each option is defined once, and a misfit or an optimiser can be added from outside."""

import inspect
import tomllib
from dataclasses import dataclass, fields

import numpy as np
import pytest
from problems import line

import symfwi as fw
from symfwi.data.digests import digest
from symfwi.discrete.boundaries.protocol import BOUNDARIES
from symfwi.errors import JobError
from symfwi.inversion.misfits.protocol import MISFITS, TraceMisfit
from symfwi.inversion.optimizers.line_search import line_search
from symfwi.inversion.optimizers.protocol import OPTIMIZERS, Optimizer
from symfwi.inversion.problem.options import Options, Scope, option_names
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.restart.labels import label
from symfwi.jobs.keys import inversion as inversion_keys
from symfwi.jobs.keys.reading import read_job
from symfwi.jobs.output.folder import resolved
from symfwi.jobs.setup import Setup
from symfwi.schemes.protocol import SCHEMES

DEFAULTS = {option.name: option.default for option in fields(Options)}
WINDOWS = ["band", "time", "offset"]


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def test_invert_takes_and_describes_every_option():
    assert keywords(fw.invert) == DEFAULTS
    for name in inspect.signature(fw.invert).parameters:
        assert f"\n    {name}: " in inspect.getdoc(fw.invert)


def test_a_stage_has_the_options_that_it_may_override():
    expected = {*WINDOWS, *option_names(Scope.STAGE)}
    assert {field.name: field.default for field in fields(fw.Stage)} == dict.fromkeys(expected)
    assert {field.name for field in fields(Settings)} == expected
    assert inversion_keys.Stage.model_fields.keys() == expected


def test_an_objective_has_all_options_but_those_of_the_steps():
    of_the_steps = {
        "bands",
        "stages",
        "iterations",
        "optimizer",
        "batches",
        "widen",
        "smoothing",
        "patience",
    }
    names = set(option_names(Scope.STAGE, Scope.INVERSION)) - of_the_steps
    expected = {name: DEFAULTS[name] for name in names} | dict.fromkeys(WINDOWS)
    assert keywords(fw.Objective) == expected | {"misfit": "l2"}


def test_a_job_has_every_option_that_decides_the_result():
    expected = {name: DEFAULTS[name] for name in option_names(Scope.STAGE, Scope.INVERSION)}
    in_toml = {"misfit": "l2", "bounds": {}, "mutes": [], "priors": [], "masks": {}}
    assert dict(inversion_keys.Inversion()) == expected | in_toml


@dataclass(frozen=True)
class Scaled(TraceMisfit):
    gain: float = 1.0

    def measure(self, simulated, observed, dt, weights):
        value, derivative = fw.misfits.L2().measure(simulated, observed, dt, weights)
        return self.gain * value, self.gain * derivative


@dataclass(frozen=True)
class Plain(Optimizer):
    stride: float = 1.0

    def __post_init__(self):
        self.require("stride", self.stride > 0, "positive")

    def step(self, search, point):
        downhill = -search.precondition(point.gradient)
        return line_search(search.objective, point, self.stride * downhill)


@pytest.fixture
def registered():
    MISFITS.register("scaled")(Scaled)
    OPTIMIZERS.register("plain")(Plain)
    yield
    del MISFITS._kinds["scaled"], OPTIMIZERS._kinds["plain"]


def test_invert_finds_kinds_from_outside_by_name(registered):
    solver, true, start, survey = line()
    problem = solver, start, survey, solver.simulate(true, survey)
    options = {"iterations": 1, "progress": False}
    result = fw.invert(*problem, misfit="scaled", optimizer="plain", **options)
    # The first step of steepest descent is the same.
    assert result.model == fw.invert(*problem, optimizer="steepest", **options).model
    assert result.history[1].misfit < result.history[0].misfit


JOB = """
system = { name = "acoustic", ndim = 1 }
solver = { dtype = "float64", storage = "full", max_speed = 3000, workers = 1 }
model = { file = "start.h5" }
source = { field = "p", frequency = 16 }
data = { files = "traces.h5" }

[inversion]
iterations = 1
misfit = { name = "scaled", gain = 3 }
stages = [{ optimizer = { name = "plain", stride = 0.5 } }, { optimizer = "plain" }]
"""


def test_a_job_finds_them_too_with_their_keys(registered, tmp_path):
    solver, true, start, survey = line()
    wavelet = fw.ricker(16, survey.dt, survey.nt)
    shots = [fw.Shot(fw.Source("p", s.sources[0].position, wavelet), s.receivers) for s in survey]
    survey = fw.Survey(shots, survey.dt, survey.nt)
    fw.write_model(tmp_path / "start.h5", start)
    fw.write_traces(tmp_path / "traces.h5", survey, solver.simulate(true, survey))
    path = tmp_path / "job.toml"
    path.write_text(JOB)
    setup = Setup(path)
    kinds = [(stage.misfit, stage.optimizer) for stage in setup.inversion.stages]
    assert kinds == [(Scaled(3), Plain(0.5)), (Scaled(3), Plain())]
    result = setup.inversion.run(output=tmp_path / "run", callback=None, progress=False)
    assert result.history[-1].misfit < result.history[0].misfit
    table = tomllib.loads(resolved(setup.job))["inversion"]
    assert table["misfit"] == {"name": "scaled", "gain": 3}

    for old, new, words in [
        ("gain = 3", "gian = 3", "line 10: .*mean 'gain'"),
        ("gain = 3", "gain = 'x'", "line 10: .*must be a number"),
        ("stride = 0.5", "stride = -1", "line 11: .*must be positive"),
    ]:
        path.write_text(JOB.replace(old, new))
        with pytest.raises(JobError, match=words):
            read_job(path)


def test_the_correlation_has_two_names():
    assert fw.misfits.Correlation is fw.misfits.NormalisedCorrelation
    assert MISFITS["correlation"] is MISFITS["normalised-correlation"] is fw.misfits.Correlation


def test_a_renamed_class_keeps_its_digest(registered):
    values = [fw.CPML(4), fw.Wall("p"), fw.Sponge(9.0), fw.Mute(300), fw.Wavelets("estimate")]
    values += [fw.priors.Tikhonov(), fw.priors.TotalVariation()]
    for registry in (SCHEMES, BOUNDARIES, MISFITS, OPTIMIZERS):
        values += [kind() for kind in registry.values()]
    before = [digest(value, label) for value in values]
    assert len(set(before)) == len(set(values))
    names = {type(value): (type(value).__name__, type(value).__qualname__) for value in values}
    try:
        for kind in names:
            kind.__name__ = kind.__qualname__ = "Renamed"
        assert [digest(value, label) for value in values] == before
    finally:
        for kind in names:
            kind.__name__, kind.__qualname__ = names[kind]


def test_a_new_option_with_a_default_changes_no_digest():
    @dataclass(frozen=True)
    class Later(fw.Staggered):
        novelty: str = "off"

    def stored(scheme):
        return digest(scheme, lambda _: label(fw.Staggered))

    assert stored(Later(6)) == digest(fw.Staggered(6), label) != stored(Later(6, novelty="on"))


def test_an_attribute_beside_the_stated_ones_changes_no_digest():
    shot = fw.Shot(fw.Source("p", 5.0, np.ones(3)), fw.Receivers("p", [1.0]))
    before = digest(shot)
    for part in (shot, shot.sources[0], shot.receivers[0]):
        part.cached = 1
    assert digest(shot) == before
