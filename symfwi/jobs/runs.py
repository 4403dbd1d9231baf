"""What the commands do with a job, but for `invert`."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from symfwi import plot
from symfwi.backend.toolchain import compiler
from symfwi.data.model import Model
from symfwi.data.noise import add_noise, with_noise
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import FileError, JobError, OptionError, check_choice
from symfwi.inversion import tuning
from symfwi.inversion.linear import migration
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.io.traces.writing import check_writable, trace_writer
from symfwi.jobs.clusters import starter
from symfwi.jobs.folder import RunFolder
from symfwi.jobs.inversions import build_masks
from symfwi.jobs.reading import section
from symfwi.jobs.setup import Setup
from symfwi.modeling.options import chosen_parameters

_SUFFIXES = {"segy": "sgy", "su": "su", "hdf5": "h5"}


def check(setup: Setup) -> None:
    """Build everything, read every shot, and say what a run would take."""
    job, solver, model, _ = setup.job, setup.solver, setup.model, setup.truth
    system, (slow, fast) = solver.system, solver.wave_speeds(model)
    print(f"system    fields {', '.join(system.fields)}; parameters {', '.join(system.parameters)}")
    print(f"model     {model.shape} cells of {model.spacing} m, {slow:.4g} to {fast:.4g} m/s")
    compiler.command()
    if job.cluster is not None:
        with section("cluster"):
            starter(job.cluster)
    recorded = job.data is not None and not setup.awaits_simulation
    if job.survey is not None or not recorded:
        _trace_files(setup)
    survey = setup.recorded if recorded else setup.planned
    print(f"survey    {len(survey)} shots, {survey.nt} samples of {survey.dt:g} s")
    print(solver.plan(model, survey, parameters=job.inversion.parameters or None))
    if not recorded:
        print("There are no data yet, so [inversion] has had only its keys checked.")
        return
    print(setup.records.describe())
    for number, stage in enumerate(setup.inversion.stages, 1):
        unknowns = ", ".join(
            [*stage.parameters, *["wavelets"] * (stage.wavelets.method == "invert")]
        )
        print(f"stage {number:<3} {stage.band}: {stage.iterations} iterations for {unknowns}")
    print(f"{setup.path} is ready to run.")


def simulate(setup: Setup, output: Path, overwrite: bool) -> None:
    """Record the shots in the true model, or else in the starting one."""
    table, survey, model = setup.job.simulation, setup.planned, setup.truth or setup.model
    folder, files = RunFolder.claimed(output, overwrite), _trace_files(setup)
    frames = None
    if table.snapshots:
        with section("simulation"):
            frames = setup.solver.snapshots(model, survey, table.snapshots)
    print(f"Modelling {len(survey)} shots", flush=True)
    data: Iterable[Gather] = setup.solver._simulated(model, survey)
    if table.noise:
        data = with_noise(data, **table.noise.stated())
    first = _write_shots(folder, files, survey, data)
    folder.provenance(setup.job)
    folder.figure("model.png", plot.model(model, setup.solver.system.parameters, survey=survey))
    folder.figure("first-shot.png", plot.gather(first, survey))
    if frames is not None:
        folder.figure("snapshots.png", plot.snapshots(model, frames, table.snapshots))
    print(f"Wrote {', '.join(str(output / name) for name in files)}")


def gradient(setup: Setup, output: Path, overwrite: bool) -> None:
    """The misfit of the first stage and its gradient, on the model's own grid."""
    folder, objective = RunFolder.claimed(output, overwrite), _first_stage(setup, coarsen=False)
    if not objective.unknowns.free:
        raise JobError("[inversion] The first stage has no parameters. Name one, for its gradient.")
    point = objective.begin(warn=True)
    arrays = objective.unknowns.arrays(point.gradient)
    folder.provenance(setup.job)
    folder.model("gradient.h5", _beside(setup.model, "gradient", arrays))
    folder.figure("gradient.png", plot.gradient(setup.model, arrays))
    print(f"The misfit is {point.value:.6g}. Wrote {output / 'gradient.h5'} and gradient.png")


def migrate(setup: Setup, output: Path, overwrite: bool) -> None:
    """Image the data in the starting model."""
    job, solver, model, survey = setup.job, setup.solver, setup.model, setup.recorded
    folder = RunFolder.claimed(output, overwrite)
    with section("inversion"):
        options = {"mask": build_masks(job.inversion, solver, model), **job.migration.stated()}
        names = chosen_parameters(solver.system, job.inversion.parameters)
    image = migration.migrate(solver, model, survey, setup.records, parameters=names, **options)
    folder.provenance(job)
    folder.model("image.h5", _beside(model, "change", image))
    folder.figure("image.png", plot.changes(model, {"image": image}))
    print(f"Wrote {output / 'image.h5'} and image.png")


def tune(setup: Setup, output: Path, overwrite: bool) -> None:
    """Search for the first stage's learning rate and batch size."""
    folder, objective = RunFolder.claimed(output, overwrite), _first_stage(setup)
    with section("inversion"):
        found = tuning.search(objective, objective.settings.optimizer, **setup.job.tuning.stated())
    folder.provenance(setup.job)
    rows = [(t.learning_rate, t.batch_size, t.validation) for t in found.trials]
    folder.table("trials.csv", ["learning_rate", "batch_size", "validation"], rows)
    print(
        f"Wrote {output / 'trials.csv'}. The best of {len(rows)} trials is\n"
        f'optimizer = {{ name = "{type(found.best).__name__.lower()}", learning_rate = '
        f"{found.best.learning_rate:.3g}, batch_size = {found.best.batch_size} }}"
    )


def _write_shots(
    folder: RunFolder, files: dict[str, str | None], survey: Survey, data: Iterable[Gather]
) -> Gather:
    """Write each shot to all files as it comes, and return the first."""
    try:
        with ExitStack() as stack:
            writers = []
            for name, component in files.items():
                opened = trace_writer(
                    folder.file(name), survey, component=component, overwrite=True
                )
                writers.append(stack.enter_context(opened))
            for index, gather in enumerate(data):
                if index == 0:
                    first = gather
                for write in writers:
                    write(index, gather)
    except BaseException:
        # Other commands take the folder as a sign that the traces are there.
        with suppress(OSError):
            folder.path.rmdir()
        raise
    return first


def _first_stage(setup: Setup, *, coarsen: bool = True) -> StageObjective:
    task, stage = setup.inversion.task, setup.inversion.stages[0]
    stage = replace(stage, coarsen=stage.coarsen and coarsen)
    return StageObjective(task, stage, task.start, task.survey, last=True)


def _beside(model: Model, prefix: str, arrays: dict[str, np.ndarray]) -> Model:
    """Arrays on a model's grid, under names that no reader takes for velocities."""
    named = {f"{prefix}_{name}": array for name, array in arrays.items()}
    return Model(named, model.spacing, model.origin, shape=model.shape, elevation=model.elevation)


def _trace_files(setup: Setup) -> dict[str, str | None]:
    """The files of `simulate`, each with its component, if they can hold the traces."""
    table, survey = setup.job.simulation, setup.planned
    with section("simulation"):
        check_choice("format", table.format, _SUFFIXES)
        if table.noise:
            add_noise([], **table.noise.stated())
        if table.format == "hdf5":
            return {"traces.h5": None}
        names = survey.components
        if not all(name.isidentifier() for name in names):
            raise OptionError(f"The components {names} cannot name files. Use format = 'hdf5'.")
        try:
            check_writable(survey, names[0])
        except FileError as problem:
            raise FileError(f"{problem} Set format = 'hdf5' for that.") from None
    return {f"{name}.{_SUFFIXES[table.format]}": name for name in names}
