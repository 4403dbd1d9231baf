"""`symfwi migrate`: image a job's data in its starting model."""

from __future__ import annotations

from pathlib import Path

from symfwi import plot
from symfwi.inversion.linear import migration
from symfwi.jobs.inversions import build_masks
from symfwi.jobs.keys.reading import section
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.output.image_report import write_image_report
from symfwi.jobs.setup import Setup
from symfwi.modeling.options import chosen_parameters


def migrate(setup: Setup, output: Path, overwrite: bool) -> None:
    """Write the image, as the change of each parameter, and its picture."""
    with setup.noting_warnings():
        _migrate(setup, output, overwrite)


def _migrate(setup: Setup, output: Path, overwrite: bool) -> None:
    job = setup.job
    solver = setup.solver
    model = setup.model
    survey = setup.recorded
    folder = RunFolder.claimed(output, overwrite)
    with section("inversion"):
        options = {
            "mask": build_masks(job.inversion, solver, model),
            **job.migration.stated("only"),
        }
        names = chosen_parameters(solver.system, job.inversion.parameters)
    image = migration.migrate(solver, model, survey, setup.records, parameters=names, **options)
    folder.provenance(job)
    written = folder.arrays("image", model, image, prefix="change")
    if job.migration.only and model.ndim == 2 and model.cells.mesh is None:
        write_image_report(setup, folder, next(iter(image.values())))
        print(f"Wrote {written}, image.png and report.html")
    else:
        folder.figure("image.png", plot.changes(model, {"image": image}))
        print(f"Wrote {written} and image.png")
