"""What an inversion must know of every observed shot, found in one reading where the shots run."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import GatherReader, Observed, gathers, on_demand
from symfwi.modeling.runs.survey_run import SurveyRun


@dataclass(frozen=True)
class Inventory:
    """For each shot and component, which traces hold data; and a digest of all samples."""

    live: list[dict[str, NDArray]]
    digest: str


def take_inventory(run: SurveyRun, observed: Observed) -> Inventory:
    """Read and check each shot. Arrays that are in memory already stay in this process."""
    gathers(observed, run.survey)

    def inspection(index: int) -> partial[tuple[dict[str, NDArray], bytes]]:
        return partial(_inspected, GatherReader(observed, run.survey, index))

    inspected = run.each(inspection) if on_demand(observed) else SurveyRun.each(run, inspection)
    live, digests = zip(*inspected)
    if not any(map(_has_data, live)):
        # No trace is dead where silence is the goal.
        live = tuple(map(_all_live, live))
    return Inventory(list(live), hashlib.sha256(b"".join(digests)).hexdigest()[:32])


def _inspected(record: GatherReader) -> tuple[dict[str, NDArray], bytes]:
    """A shot's live traces and its digest. Restart states hold that, so its recipe must stay."""
    gather = record()
    digest = hashlib.sha256()
    for name in sorted(gather):
        digest.update(f"{name}{gather[name].shape}".encode())
        digest.update(np.ascontiguousarray(gather[name], "<f8").data)
    live = {name: np.asarray(traces.any(axis=1)) for name, traces in gather.items()}
    return live, digest.digest()


def _has_data(live: dict[str, NDArray]) -> bool:
    return any(rows.any() for rows in live.values())


def _all_live(live: dict[str, NDArray]) -> dict[str, NDArray]:
    return {name: np.ones_like(rows) for name, rows in live.items()}
