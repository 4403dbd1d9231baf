"""`symfwi invert`: run or continue a job's inversion, and fill its folder."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from symfwi.errors import OptionError
from symfwi.inversion.restart.folder import LOCK_FILE, STATE_FILE, locked
from symfwi.inversion.result import Interrupted, Iteration, Result
from symfwi.inversion.review import Review, review
from symfwi.jobs import report
from symfwi.jobs.folder import JOB_FILE, VERSIONS_FILE, RunFolder
from symfwi.jobs.setup import Setup
from symfwi.modeling.parallel import ranks

_REPORT = "report.html"
_TABLES = ("history.csv", "shots.csv", "wavelets.csv")
_MODELS = ("model.h5", "model-start.h5", "model-stage-*.h5")
_OWN = (STATE_FILE, JOB_FILE, VERSIONS_FILE, _REPORT, *_MODELS, *_TABLES)
# The most shots whose gathers a report shows.
_SHOWN = 4

# More sections for the report, from the result.
Appendix = Callable[[Result], Sequence[str]]


def invert(setup: Setup, output: Path, overwrite: bool, appendix: Appendix | None = None) -> None:
    """A folder that holds this inversion's state is continued; `overwrite` starts it afresh."""
    folder = RunFolder.claimed(output, overwrite or (output / LOCK_FILE).exists())
    # The report needs the true model, whose faults should not wait until the end.
    inversion, _ = setup.inversion, setup.truth
    if overwrite and output.exists() and ranks.is_first():
        _clear(output, setup)
    elif not overwrite and (output / _REPORT).exists() and not (output / STATE_FILE).exists():
        RunFolder.claimed(output, overwrite=False)

    def keep(result: Result) -> None:
        # Only now is it known that the folder's state, if it has one, is this job's.
        if not (output / JOB_FILE).exists():
            folder.model("model-start.h5", setup.model)
            folder.provenance(setup.job)
        names = [field.name for field in dataclasses.fields(Iteration)]
        folder.table("history.csv", names, map(dataclasses.astuple, result.history))
        for number, model in enumerate(result.stages, 1):
            if not (output / (name := f"model-stage-{number}.h5")).exists():
                folder.model(name, model)

    try:
        result = inversion.run(output=output, callback=keep, progress=True)
    except Interrupted:
        raise KeyboardInterrupt("the same command continues from the last iteration") from None
    if ranks.from_first((output / _REPORT).exists()):
        print(f"This inversion is finished; see {output / _REPORT}. --overwrite runs it again.")
        return
    with locked(output):
        keep(result)
        folder.model("model.h5", result.model)
        print("Comparing the first and the last model's traces with the data", flush=True)
        found = review(inversion, result, _SHOWN)
        _write_tables(folder, setup, result, found)
        more = appendix(result) if appendix else ()
        folder.text(_REPORT, report.page(setup, result, found, more))
    for label, (before, after) in found.totals(result.held_out).items():
        print(f"The misfit of the {label} shots is {after / (before or 1):.3f} of the start's.")
    print(f"Wrote {output / 'model.h5'} and {output / _REPORT}")


def _clear(output: Path, setup: Setup) -> None:
    """Remove an earlier run's files, unless this one starts from them."""
    paths, job = [path for pattern in _OWN for path in output.glob(pattern)], repr(setup.job)
    for path in (path for path in paths if repr(os.path.abspath(path)) in job):
        raise OptionError(
            f"The job reads {path}, which --overwrite would remove. Copy it elsewhere, or choose "
            "another folder with --output."
        )
    with locked(output):
        for path in paths:
            path.unlink(missing_ok=True)


def _write_tables(folder: RunFolder, setup: Setup, result: Result, found: Review) -> None:
    rows = (
        (k, name, k in result.held_out, *found.misfits[:, k])
        for k, name in enumerate(setup.records.names)
    )
    folder.table("shots.csv", ["shot", "name", "held_out", "first_misfit", "last_misfit"], rows)
    wavelets = [own[0] for own in found.wavelets]
    header = ["time", *(f"shot_{k}" for k in range(len(wavelets)))]
    folder.table("wavelets.csv", header, zip(setup.recorded.times, *wavelets))
