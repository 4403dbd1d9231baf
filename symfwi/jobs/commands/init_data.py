"""`symfwi init --data`: write the job for some records, and a page that shows why."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path

from symfwi.data.units import counted, duration, with_unit
from symfwi.errors import JobError, OptionError, SymfwiWarning
from symfwi.inversion.driver.review import rate_start
from symfwi.inversion.driver.timing import expected_seconds
from symfwi.io.files import atomic
from symfwi.jobs.commands.conclusion import bullet
from symfwi.jobs.output.job_page import job_page
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.jobs.setup import Setup
from symfwi.modeling.parallel.blas import one_blas_thread
from symfwi.modeling.parallel.workers import available_cores
from symfwi.plot.style import band_label

_JOB = "job.toml"
_PAGE = "job.html"
# The keys whose reasons the terminal gets.
_MAIN_KEYS = {
    "system.name": "physics",
    "data.delay": "time zero",
    "data.stack": "repeats",
    "data.processing.drop": "dropped",
    "data.processing.flip": "reversed",
    "model.file": "start",
}


def init_from_data(folder: Path, request: Request, overwrite: bool) -> Path:
    """Write the job into a folder, and return its path. It gets there only if it can be built."""
    job = folder / _JOB
    _check_free([job, folder / _PAGE], overwrite)
    draft = Draft()
    records, kind = open_survey(request, draft)
    article = "an" if kind[0] in "aeiou" else "a"
    print(f"Read {len(records)} shots of {article} {kind} survey. Measuring them", flush=True)
    first = request.data[0]
    title = f"The {kind} survey in {(first if first.is_dir() else first.parent).name}"
    draft.set("title", title, "heads the job's page and the report")
    # The searches for a start take many small matrices, which threads only slow down.
    with one_blas_thread():
        findings = RECIPES[kind](request, records, draft)
    _check_free([folder / name for name in draft.attachments], overwrite)
    with tempfile.TemporaryDirectory(prefix="symfwi-job-") as scratch:
        draft.write(Path(scratch, _JOB))
        setup = Setup(Path(scratch, _JOB))
        with setup.noting_warnings():
            _build(setup)
        _publish(draft, Path(scratch), folder)
        _print_choices(setup, draft)
        print(f"Wrote {job}. Trying its starting model", flush=True)
        try:
            _explain(setup, draft, findings, folder)
        except Exception as problem:
            message = f"The job is whole, but has no page. {type(problem).__name__}: {problem}"
            warnings.warn(message, SymfwiWarning, stacklevel=2)
    print(f"Next:\n  symfwi invert {job}")
    return job


def _check_free(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise OptionError(f"{path} exists. Choose another folder, or pass --overwrite.")


def _inverts(setup: Setup) -> bool:
    return not getattr(setup.job.migration, "only", False)


def _build(setup: Setup) -> None:
    """Raise what would stop a run."""
    try:
        _ = setup.inversion if _inverts(setup) else setup.recorded
    except JobError as problem:
        raise JobError(
            f"The job for these records would not run, so none was written. {problem}"
        ) from problem


def _publish(draft: Draft, scratch: Path, folder: Path) -> None:
    """No file is replaced until all are written, and the job comes last."""
    with ExitStack() as stack:
        job = stack.enter_context(atomic(folder / _JOB, True))
        job.write_text(draft.text(folder), encoding="utf-8")
        for name in draft.attachments:
            shutil.copyfile(scratch / name, stack.enter_context(atomic(folder / name, True)))
    # An earlier job's page would describe the wrong one.
    (folder / _PAGE).unlink(missing_ok=True)


def _print_choices(setup: Setup, draft: Draft) -> None:
    choices = dict(draft.choices())
    lines = {label: choices[key].reason for key, label in _MAIN_KEYS.items() if key in choices}
    lines["physics"] = f"{setup.job.system.name}: {lines.get('physics', '')}"
    model, survey = setup.model, setup.recorded
    cells = " x ".join(map(str, model.shape))
    lines["grid"] = f"{cells} cells of {with_unit(min(model.spacing), 'm')}"
    lines["records"] = f"{len(survey)} shots of {with_unit(survey.nt * survey.dt, 's')}"
    if _inverts(setup):
        stages = setup.inversion.stages
        lines["records"] += f", of which {len(setup.inversion.task.held_out)} are held out"
        first, last = band_label(stages[0].band), band_label(stages[-1].band)
        lines["stages"] = f"{len(stages)}, from {first} up to {last}"
    for label, line in lines.items():
        print(f"  {label:10}{line}")


def _explain(setup: Setup, draft: Draft, findings: Findings, folder: Path) -> None:
    """Time the job and rate its start, print both, and write the page."""
    start = None
    with setup.noting_warnings():
        if _inverts(setup):
            seconds = expected_seconds(setup.inversion)
            start = rate_start(setup.inversion, 2)
        else:
            plan = setup.solver.plan(setup.model, setup.recorded)
            # An iteration costs two gradients, and the illumination one more.
            seconds = (2 * setup.job.migration.iterations + 1) * plan.seconds
    cores = counted(available_cores(), "core")
    outlook = f"Expect the run to take about {duration(seconds)} on {cores}."
    if start is not None and setup.inversion.task.held_out:
        share = start.fit(setup.inversion.task.held_out).explained
        outlook = f"The starting model explains {share:.0%} of the held-out shots. {outlook}"
    doubts = list(dict.fromkeys([*draft.doubts, *findings.doubts]))
    if doubts:
        print("Doubts:", *map(bullet, doubts), sep="\n")
    print(outlook, flush=True)
    doubts += setup.warnings
    text = job_page(
        setup, draft, findings, folder=folder, start=start, doubts=doubts, outlook=outlook
    )
    with atomic(folder / _PAGE, True) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")
    print(f"Wrote {folder / _PAGE}, which shows the evidence.")
