"""`symfwi gradient` and `symfwi tune`, which both look at the first stage of a job's inversion."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from symfwi import plot
from symfwi.errors import JobError
from symfwi.inversion import tuning
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.jobs.keys.reading import section
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup


def gradient(setup: Setup, output: Path, overwrite: bool) -> None:
    """Write the gradient of the first stage's misfit, on the model's own cells."""
    folder = RunFolder.claimed(output, overwrite)
    objective = _first_stage(setup, coarsen=False)
    if not objective.unknowns.free:
        raise JobError("[inversion] The first stage has no parameters. Name one, for its gradient.")
    point = objective.begin(warn=True)
    arrays = objective.unknowns.arrays(point.gradient)
    folder.provenance(setup.job)
    written = folder.arrays("gradient", setup.model, arrays, prefix="gradient")
    folder.figure("gradient.png", plot.gradient(setup.model, arrays))
    print(f"The misfit is {point.value:.6g}. Wrote {written} and gradient.png")


def tune(setup: Setup, output: Path, overwrite: bool) -> None:
    """Search for the first stage's learning rate and batch size."""
    folder = RunFolder.claimed(output, overwrite)
    objective = _first_stage(setup, coarsen=True)
    with section("inversion"):
        search = tuning.search(objective, objective.settings.optimizer, **setup.job.tuning.stated())
    folder.provenance(setup.job)
    rows = [(trial.learning_rate, trial.batch_size, trial.validation) for trial in search.trials]
    folder.table("trials.csv", ["learning_rate", "batch_size", "validation"], rows)
    best = search.best
    print(
        f"Wrote {output / 'trials.csv'}. The best of {len(rows)} trials is\n"
        f'optimizer = {{ name = "{type(best).__name__.lower()}", learning_rate = '
        f"{best.learning_rate:.3g}, batch_size = {best.batch_size} }}"
    )


def _first_stage(setup: Setup, *, coarsen: bool) -> StageObjective:
    task = setup.inversion.task
    stage = setup.inversion.stages[0]
    stage = replace(stage, coarsen=stage.coarsen and coarsen)
    return StageObjective(task, stage, task.start, task.survey, last=True)
