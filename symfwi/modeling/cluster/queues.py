"""Ask a batch queue what has become of dask-jobqueue's jobs, and find their logs."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

# By dask-jobqueue's name of a queue: what lists its unfinished jobs, each line led by a job's id.
_LISTINGS = {
    "slurm": ["squeue", "-h", "-o", "%i %T %r", "-j"],
    "pbs": ["qstat"],
    "sge": ["qstat"],
    "lsf": ["bjobs"],
    "oar": ["oarstat"],
    "moab": ["showq"],
    "htcondor": ["condor_q", "-nobatch"],
}
# What a listing says, with a failing status, when it has nothing to list.
_EMPTY = re.compile(r"Invalid job id|No unfinished job", re.IGNORECASE)
# Slurm's states of a job that is over, and its reasons why a pending job can never start.
_OVER = re.compile(
    r"\b(COMPLETED|COMPLETING|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|BOOT_FAIL|OUT_OF_MEMORY|DEADLINE"
    r"|PREEMPTED|DependencyNeverSatisfied|BadConstraints|InvalidAccount|InvalidQOS"
    r"|PartitionTimeLimit|\w+Max\w+PerJob(Limit)?|launch failed requeued held)\b"
)
_ANSWER_SECONDS = 60
# How much of a log's end is shown, and read.
_LOG_LINES = 15
_LOG_BYTES = 2**13


@dataclass(frozen=True)
class Standing:
    """What a queue says of a job. "queued" covers a running job where the queue cannot tell."""

    state: Literal["queued", "running", "over", "unknown"]
    words: str = ""


def standings(jobs: Sequence[Any]) -> list[Standing]:
    """The standing of each of some submitted jobs of one queue, by one call of its command."""
    command = _LISTINGS.get(jobs[0].config_name)
    if command is None:
        return [Standing("unknown")] * len(jobs)
    if command[0] == "squeue":
        command = [*command, ",".join(job.job_id for job in jobs)]
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_ANSWER_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as problem:
        return [Standing("unknown", f"{command[0]}: {problem}")] * len(jobs)
    if answer.returncode and not _EMPTY.search(answer.stderr + answer.stdout):
        return [Standing("unknown", f"{command[0]}: {answer.stderr.strip()}")] * len(jobs)
    return [_standing(job.job_id, answer.stdout) for job in jobs]


def _standing(job_id: str, listing: str) -> Standing:
    """A job that the listing does not have is over."""
    line = re.search(rf"^[^\d\s]*[ \t]*{re.escape(job_id)}(?!\d)(.*)", listing, re.MULTILINE)
    if line is None:
        return Standing("over")
    words = line[1].strip().removesuffix(" None")
    if _OVER.search(words):
        return Standing("over", words)
    return Standing("running" if "RUNNING" in words else "queued", words)


def log_of(job: Any) -> str:
    """The last lines of a job's logs under their names, or nothing if it has left none."""
    number = re.escape(job.job_id)
    name = re.compile(rf"(?<!\d){number}(\..+)?\.(out|err|stdout|stderr|OU|ER)$|\.[eo]{number}$")
    parts = []
    with contextlib.suppress(OSError):
        for path in sorted(Path(job.log_directory or ".").iterdir()):
            lines = _last_lines(path) if name.search(path.name) else []
            if lines:
                parts.append("\n    ".join([f"{path} ends with:", *lines]))
    return "\n".join(parts)


def _last_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _LOG_BYTES, 0))
        return file.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
