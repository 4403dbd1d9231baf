"""Make sure that MPI ranks are about to do the same, before they exchange any numbers.

Every check is the same exchange of messages. So ranks that have come to different checks still
meet there, and all raise an error, where they would otherwise wait for each other for ever.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import Any

from symfwi.data.digests import digest
from symfwi.errors import ClusterError


def check_alike(comm: Any, parts: Mapping[str, Any]) -> None:
    """Raise on all ranks if some of the named parts differ, or if a rank has reported a failure."""
    digests = {label: digest(value) for label, value in parts.items()}
    reports = _exchanged(comm, digests)
    for rank, report in enumerate(reports):
        if isinstance(report, str):
            raise ClusterError(f"Rank {rank} failed, and the ranks share each shot: {report}")
    if any(report.keys() != digests.keys() for report in reports):
        differing = ["the calls that they make"]
    else:
        differing = []
        for label, expected in digests.items():
            if any(report[label] != expected for report in reports):
                differing.append(label)
    if differing:
        raise ClusterError(
            f"The ranks differ in {', '.join(differing)}, but they share each shot. Give all the "
            "same inputs, seed any random numbers, and use nodes of one kind."
        )


@contextlib.contextmanager
def together(comm: Any, parts: Mapping[str, Any]) -> Iterator[None]:
    """A block without exchanges, which ends in `check_alike`. Its error becomes one on all."""
    try:
        yield
    except Exception as problem:
        # The other ranks wait in their check, and hear of it there.
        _exchanged(comm, str(problem))
        raise
    check_alike(comm, parts)


def finish(*requests: Any) -> None:
    """Wait for messages. MPI's own wait spins, which starves a rank that shares the core."""
    for request in requests:
        while not request.Test():
            os.sched_yield()


def _exchanged(comm: Any, report: dict[str, str] | str) -> list[Any]:
    """Every rank's report. One short message shows that they are the same, as is usual."""
    sent = digest(report).encode()
    received = bytearray(len(sent) * comm.size)
    finish(comm.Iallgather(sent, received))
    return [report] if received == sent * comm.size else comm.allgather(report)
