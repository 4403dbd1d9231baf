"""An inversion that a release began continues, to the result that the release would have had."""

import shutil
import tomllib

import numpy as np
import pytest
from support import misfit

import symfwi as fw

from . import runs
from .shared import STORED, command, listed, releases

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def stored(pattern):
    paths = sorted(STORED.glob(f"release-*/runs/{pattern}"))
    return [pytest.param(path, id="/".join(path.parts[-4:])) for path in paths]


def folder_with(state, folder):
    folder.mkdir()
    shutil.copy(state, folder / "state.npz")
    return folder


def arguments_of(state):
    return runs.arguments(getattr(runs, state.parent.name), state.parent)


def assert_same_end(found, expected, stopped):
    """The same steps from where a run was stopped, but for the round-off of another processor."""

    def steps(result):
        return [(row.stage, row.iteration, row.evaluations, row.shots) for row in result.history]

    assert len(stopped.history) < len(expected.history)
    assert found.history[: len(stopped.history)] == stopped.history
    assert steps(found) == steps(expected)
    for row, wanted in zip(found.history, expected.history):
        assert row.misfit == pytest.approx(wanted.misfit, rel=1e-6)
        assert wanted.validation is None or row.validation == pytest.approx(wanted.validation)
    before = stopped.model["vp"]
    assert misfit(found.model["vp"] - before, expected.model["vp"] - before) < 1e-6
    assert misfit(found.wavelets, np.array(expected.wavelets)) < 1e-6
    assert found.held_out == expected.held_out


@pytest.mark.parametrize("state", stored("*/stage-*.npz"))
def test_a_stopped_run_ends_where_the_release_ended(state, tmp_path):
    expected = fw.load_result(folder_with(state.with_name("finished.npz"), tmp_path / "finished"))
    folder = folder_with(state, tmp_path / "stopped")
    stopped = fw.load_result(folder)
    assert_same_end(fw.invert(**arguments_of(state), output=folder), expected, stopped)


# For each run, a change of its own options to the solver or to `invert`.
CHANGES = {
    "toolbox": {"mutes": fw.Mute(4000, delay=2**-8)},
    "own_functions": {"priors": ()},
    "mesh_model": {"space": fw.DG(2)},
    "free_surface": {"space": fw.Staggered(6)},
    "defaults": {"space": fw.Staggered(6)},
    "topography": {"boundaries": {"top": "free", "bottom": fw.CPML(4)}},
    "own_equation": {"adjoint": "discrete"},
    "summation_by_parts": {"space": fw.SBP(2)},
    "triangles": {"boundaries": {"top": "free", "bottom": fw.Sponge(16.0)}},
    "given_mesh": {"boundaries": {"shore": "rigid"}},
}


@pytest.mark.parametrize("state", stored("*/finished.npz"))
def test_the_same_call_takes_the_folder_and_another_is_refused(state, tmp_path):
    folder = folder_with(state, tmp_path / "run")
    arguments = arguments_of(state)
    before = fw.load_result(folder)
    result = fw.invert(**arguments, output=folder)
    assert result.history == before.history
    assert result.model == before.model

    change = CHANGES[state.parent.name]
    if not change.keys() <= arguments.keys():
        change = {"solver": arguments["solver"].replace(**change)}
    with pytest.raises(fw.errors.RestartError, match=next(iter(change))):
        fw.invert(**arguments | change, output=folder)


@releases
def test_the_built_in_systems_read_as_a_restart_knows_them(release):
    present = runs.printed_equations()
    for name, text in listed(release, "equations.json"):
        assert present[name] == text, name


@releases
def test_a_killed_job_continues(release, tmp_path):
    project = shutil.copytree(release / "killed-job", tmp_path / "project")
    expected = fw.load_result(folder_with(project / "finished.npz", tmp_path / "finished"))
    output = project / "results/invert"
    stopped = fw.load_result(output)

    changed = project / "changed.toml"
    changed.write_text((project / "job.toml").read_text().replace("2400", "2500"))
    status, printed = command("invert", changed)
    assert status == 1
    assert "bounds" in printed

    status, printed = command("invert", project / "job.toml")
    assert status == 0, printed
    result = fw.load_result(output)
    assert_same_end(result, expected, stopped)
    assert fw.read_model(output / "model.h5") == result.model
    assert fw.read_model(output / "model-stage-1.h5") == stopped.stages[0]
    assert (output / "report.html").is_file()


@releases
def test_a_job_has_the_defaults_that_it_had(release, tmp_path):
    def keys(table, prefix=""):
        """The values by dotted key, without the paths."""
        found = {}
        for key, value in table.items():
            if isinstance(value, dict):
                found |= keys(value, f"{prefix}{key}.")
            elif isinstance(value, list) and value and isinstance(value[0], dict):
                found |= keys(dict(enumerate(value)), f"{prefix}{key}.")
            elif key not in ("output", "file", "files"):
                found[f"{prefix}{key}"] = value
        return found

    project = shutil.copytree(release / "killed-job", tmp_path / "project")
    status, printed = command("gradient", project / "job.toml")
    assert status == 0, printed
    released = keys(tomllib.loads((project / "results/invert/resolved.toml").read_text()))
    present = keys(tomllib.loads((project / "results/gradient/resolved.toml").read_text()))
    assert {key: present.get(key) for key in released} == released
