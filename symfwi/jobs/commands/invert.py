"""`symfwi invert`: run or continue a job's inversion, and fill its folder."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from symfwi.errors import OptionError
from symfwi.inversion.driver.review import review
from symfwi.inversion.restart.folder import LOCK_FILE, STATE_FILE, locked
from symfwi.inversion.result import Interrupted, Iteration, Result
from symfwi.jobs.commands import conclusion
from symfwi.jobs.commands.migrate import migrate
from symfwi.jobs.output.folder import JOB_FILE, VERSIONS_FILE, RunFolder, model_file
from symfwi.jobs.output.report import report
from symfwi.jobs.setup import Setup
from symfwi.modeling.parallel import ranks

REPORT = "report.html"
_WARNINGS = "warnings.txt"
_TABLES = ("history.csv", *conclusion.FILES)
_GRIDS = ("model.h5", "model-start.h5", "model-stage-*.h5")
_MESHES = ("model.vtu", "model-start.vtu", "model-stage-*.vtu")
_RUN_FILES = (STATE_FILE, JOB_FILE, VERSIONS_FILE, REPORT, _WARNINGS, *_GRIDS, *_MESHES, *_TABLES)
# The most fitted shots whose gathers a report shows.
_SHOWN = 2

# More sections for the report, from the result.
Appendix = Callable[[Result], Sequence[str]]


def invert(setup: Setup, output: Path, overwrite: bool, appendix: Appendix | None = None) -> None:
    """A folder that holds this inversion's state is continued; `overwrite` starts it afresh."""
    if setup.job.migration.only:
        migrate(setup, output, overwrite)
        return
    folder = RunFolder.claimed(output, overwrite or (output / LOCK_FILE).exists())
    with setup.noting_warnings():
        result = _run(setup, folder, overwrite)
        if ranks.from_first((output / REPORT).exists()):
            print(f"This inversion is finished; see {output / REPORT}. --overwrite runs it again.")
            return
        with locked(output):
            _write_progress(setup, folder, result)
            written = folder.model("model", result.model)
            print("Comparing the first and the last model's traces with the data", flush=True)
            found = conclusion.Conclusion.of(setup, review(setup.inversion, result, _SHOWN))
            found.write(setup, folder)
            sections = appendix(result) if appendix else ()
            warned = _keep_warnings(setup, folder)
            text = report(setup, found.fit, found.verdict, found.picks, warned, sections)
            folder.text(REPORT, text)
    found.show()
    print(f"Wrote {written} and {output / REPORT}")


def _run(setup: Setup, folder: RunFolder, overwrite: bool) -> Result:
    output = folder.path
    inversion = setup.inversion
    # The report needs the true model, whose faults should not wait until the end.
    setup.check_truth()
    if overwrite and output.exists() and ranks.is_first():
        _clear(output, setup)
    elif not overwrite and (output / REPORT).exists() and not (output / STATE_FILE).exists():
        # These are results without a state, which the run would replace.
        RunFolder.claimed(output, overwrite=False)
    print(setup.records.describe(), flush=True)
    try:
        write = partial(_write_progress, setup, folder)
        return inversion.run(output=output, callback=write, progress=True)
    except Interrupted:
        raise KeyboardInterrupt("the same command continues from the last iteration") from None


def _clear(output: Path, setup: Setup) -> None:
    """Remove an earlier run's files, unless this one starts from them."""
    paths: list[Path] = []
    for pattern in _RUN_FILES:
        paths += output.glob(pattern)
    job = repr(setup.job)
    for path in paths:
        if repr(os.path.abspath(path)) in job:
            raise OptionError(
                f"The job reads {path}, which --overwrite would remove. Copy it elsewhere, or "
                "choose another folder with --output."
            )
    with locked(output):
        for path in paths:
            path.unlink(missing_ok=True)


def _write_progress(setup: Setup, folder: RunFolder, result: Result) -> None:
    """Bring the folder up to date after an iteration."""
    # Only now is it known that the folder's state, if it has one, is this job's.
    if not (folder.path / JOB_FILE).exists():
        folder.model("model-start", setup.model)
        folder.provenance(setup.job)
    columns = [field.name for field in dataclasses.fields(Iteration)]
    folder.table("history.csv", columns, map(dataclasses.astuple, result.history))
    for number, model in enumerate(result.stages, 1):
        stem = f"model-stage-{number}"
        if not (folder.path / model_file(stem, model)).exists():
            folder.model(stem, model)
    _keep_warnings(setup, folder)


def _keep_warnings(setup: Setup, folder: RunFolder) -> list[str]:
    """All warnings of the run. A file keeps them, since a continued run does not repeat them."""
    path = folder.path / _WARNINGS
    earlier = path.read_text("utf-8", "replace").splitlines() if path.exists() else []
    warned = list(dict.fromkeys([*earlier, *setup.warnings]))
    if warned != earlier:
        folder.text(_WARNINGS, "\n".join(warned) + "\n")
    return warned
