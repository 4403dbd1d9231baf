"""`symfwi migrate`: image a job's data in its starting model."""

from __future__ import annotations

from pathlib import Path

from symfwi import plot
from symfwi.inversion.linear import migration
from symfwi.jobs.inversions import build_masks
from symfwi.jobs.keys.reading import section
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup
from symfwi.modeling.options import chosen_parameters


def migrate(setup: Setup, output: Path, overwrite: bool) -> None:
    """Write the image, as the change of each parameter, and its picture."""
    job = setup.job
    solver = setup.solver
    model = setup.model
    survey = setup.recorded
    folder = RunFolder.claimed(output, overwrite)
    with section("inversion"):
        options = {"mask": build_masks(job.inversion, solver, model), **job.migration.stated()}
        names = chosen_parameters(solver.system, job.inversion.parameters)
    image = migration.migrate(solver, model, survey, setup.records, parameters=names, **options)
    folder.provenance(job)
    written = folder.arrays("image", model, image, prefix="change")
    folder.figure("image.png", plot.changes(model, {"image": image}))
    print(f"Wrote {written} and image.png")
