"""`symfwi init --data` and `symfwi invert`, as calls."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from symfwi.errors import check_choice
from symfwi.inversion.restart.folder import STATE_FILE, load_result
from symfwi.inversion.result import Result
from symfwi.io import read_model
from symfwi.io.files import PathLike
from symfwi.jobs.clusters import connected
from symfwi.jobs.commands.init_data import init_from_data
from symfwi.jobs.commands.invert import invert
from symfwi.jobs.output.summary import SUMMARY_FILE
from symfwi.jobs.planning.request import Request
from symfwi.jobs.setup import Setup


@dataclass(repr=False)
class JobResult(Result):
    """The `Result` of a job. For one that only migrates, `model` is the image.

    Attributes:
        summary: What `summary.json` holds.
        folder: Where that lies, with the report.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    folder: Path = Path()

    def _notes(self) -> list[str]:
        notes = [f"verdict: {self.summary['verdict']}"] if "verdict" in self.summary else []
        notes += [symptom["finding"] for symptom in self.summary.get("symptoms", [])]
        return [*notes, *super()._notes(), f"report: {self.folder / 'report.html'}"]


def write_job(
    folder: PathLike, data: PathLike | Sequence[PathLike], *, overwrite: bool = False, **flags: Any
) -> Path:
    """Write the job for some records and its page, and return the job's path.

    It is `symfwi init FOLDER --data ...`, and prints what that does.

    Args:
        folder: Where `job.toml` goes, with its starting model, its picks and `job.html`.
        data: The files of the records, or patterns for them.
        overwrite: Replace those files if they exist.
        flags: Those of the command, such as `sources="shots.geo"` or `time_zero=0.01`.

    Returns:
        The path of `job.toml`.

    Example:
        >>> name = "field_ultrasound_arim/contact_notch_aluminium.mat"
        >>> capture = fw.examples.datasets.fetch(name)
        >>> job = fw.write_job("block", capture)
        Read 64 shots of an ultrasound survey...
    """
    for name in flags:
        check_choice("The flag", name, [flag.name for flag in fields(Request)][1:])
    return init_from_data(Path(folder).expanduser(), Request.of(data, **flags), overwrite)


def run_job(job: PathLike, *, output: PathLike | None = None, overwrite: bool = False) -> JobResult:
    """Run or continue a job, and return its result. A finished one is only read.

    It is `symfwi invert JOB`, and prints what that does.

    Args:
        job: The job file.
        output: The folder for the results, in place of `invert` under the job's own `output`.
        overwrite: Start afresh in a folder that holds a run.

    Returns:
        A `JobResult`.

    Example:
        >>> _ = Path("job.toml").write_text('''
        ... system = { name = "acoustic" }
        ... model = { spacing = 10, shape = [40, 30], values = { vp = 2000 } }
        ... source = { field = "p", frequency = 15 }
        ... data = { files = "shots.sgy" }
        ... inversion = { iterations = 3, holdout = 1 }
        ... ''')
        >>> result = fw.run_job("job.toml")
        Records of 4 shots...
        >>> result.summary["explained"]["end"]["held_out"] > 0.99
        True
    """
    setup = Setup(Path(job).expanduser())
    folder = setup.folder("invert") if output is None else Path(output).expanduser()
    with connected(setup):
        invert(setup, folder, overwrite)
    inverted = (folder / STATE_FILE).exists()
    result = load_result(folder) if inverted else Result(read_model(folder / "image.h5"))
    # Runs that an earlier release finished have no summary.
    path = folder / SUMMARY_FILE
    summary = json.loads(path.read_text("utf-8")) if path.exists() else {}
    return JobResult(**vars(result), summary=summary, folder=folder)
