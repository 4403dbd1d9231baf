"""Record a release for the tests of the promises: `python -m promises.record`, run in tests/."""

import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import symfwi as fw

from . import command_surface, python_surface, runs
from .shared import PULSE, STORED, line_model, line_solver, line_survey

JOB = """\
[system]
name = "acoustic"
ndim = 1

[solver]
dtype = "float64"
storage = "full"
max_speed = 3000
workers = 1

[model]
spacing = 4
shape = [33]
values = { vp = 2000 }

[source]
field = "p"
file = "wavelet.csv"

[data]
files = "shots.sgy"

[inversion]
bands = [50, inf]
iterations = 3
bounds = { vp = [1800, 2400] }
mask = { x = [8, inf] }
mutes = [{ speed = 4000 }]
priors = [{ name = "tikhonov", weight = 0.01 }]
holdout = 1
"""
# The command, killed while it saves the second step of the second stage.
KILLED = """
import itertools, os, runpy, signal, numpy
calls, save = itertools.count(), numpy.savez
def save_or_die(file, **arrays):
    if next(calls) == 7:
        os.kill(os.getpid(), signal.SIGKILL)
    save(file, **arrays)
numpy.savez = save_or_die
runpy.run_module("symfwi", run_name="__main__")
"""


def write_list(path, entries):
    """JSON with an entry on each line."""
    lines = ",\n".join(json.dumps(entry) for entry in entries)
    path.write_text(f"[\n{lines}\n]\n", encoding="utf-8")


def record_surface(release, scratch):
    # The keys are listed from the package's own schema; their test needs only the command.
    from symfwi.jobs.keys.schema import Job

    names = python_surface.surface(python_surface.specimens(scratch))
    write_list(release / "names.json", names.items())
    write_list(release / "commands.json", command_surface.command_lines().items())
    write_list(release / "job-keys.json", command_surface.job_keys(Job.model_json_schema()))
    write_list(release / "equations.json", runs.printed_equations().items())


def faster(model):
    """A model with a bump of 5 % in vp."""
    along = np.linspace(0, np.pi, model["vp"].size).reshape(model.shape)
    return model.replace(vp=model["vp"] * (1 + 0.05 * np.sin(along) ** 2))


def record_run(run, folder, scratch):
    folder.mkdir(parents=True)
    given = run()
    shots = given["solver"].simulate(faster(given["model"]), given["survey"])
    traces = {name: np.float32([shot[name] for shot in shots]) for name in shots[0]}
    np.savez(folder / "observed.npz", **traces)

    def keep(result):
        latest = result.history[-1]
        if latest.iteration == 1:
            shutil.copy(scratch / "state.npz", folder / f"stage-{latest.stage + 1}.npz")

    fw.invert(**runs.arguments(run, folder), output=scratch, callback=keep)
    shutil.copy(scratch / "state.npz", folder / "finished.npz")


def record_job(folder, scratch):
    scratch.mkdir()
    (scratch / "job.toml").write_text(JOB)
    # SEG-Y holds whole microseconds.
    survey = fw.Survey(line_survey().shots, 0.002, len(PULSE))
    np.savetxt(scratch / "wavelet.csv", np.column_stack([survey.times, PULSE]), delimiter=",")
    observed = line_solver().simulate(faster(line_model()), survey)
    fw.write_traces(scratch / "shots.sgy", survey, observed)
    subprocess.run([sys.executable, "-c", KILLED, "invert", scratch / "job.toml"], check=False)
    shutil.copytree(scratch, folder)
    resolved = folder / "results/invert/resolved.toml"
    resolved.write_text(resolved.read_text().replace(str(scratch), "../.."))
    (folder / "results/invert/versions.json").write_text(json.dumps({"symfwi": fw.__version__}))
    subprocess.run([sys.executable, "-m", "symfwi", "invert", scratch / "job.toml"], check=True)
    shutil.copy(scratch / "results/invert/state.npz", folder / "finished.npz")


def main():
    release = STORED / f"release-{fw.__version__}"
    release.mkdir()
    warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        record_surface(release, scratch)
        for run in runs.CONTINUED + runs.RECOGNISED:
            record_run(run, release / "runs" / run.__name__, scratch / run.__name__)
        record_job(release / "killed-job", scratch / "job")


if __name__ == "__main__":
    main()
