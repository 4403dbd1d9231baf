"""An inversion's figures for other programs, and the traces from which anyone can check them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from symfwi.data.survey import Receivers, Shot, Survey
from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.verdict import Verdict
from symfwi.io.traces.writing import trace_writer
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.pick_fit import PickFit

SUMMARY_FILE = "summary.json"
_TRACE_FILES = ("held-out-observed.h5", "held-out-modelled.h5")
FILES = (SUMMARY_FILE, *_TRACE_FILES)
_VERSION = 1


def summary_of(
    fit: Review, names: Sequence[str], verdict: Verdict, picks: Mapping[str, PickFit]
) -> dict[str, Any]:
    """What summary.json holds. `names` are those of all shots."""
    yardstick = fit.yardstick
    return {
        "format": "symfwi-summary",
        "version": _VERSION,
        "explained": {"start": fit.explained(fit.start), "end": fit.explained(fit.end)},
        "band": list(yardstick.band),
        "offsets": list(yardstick.offsets),
        "window": list(yardstick.window),
        "held_out": [names[index] for index in fit.task.held_out],
        "live_traces": fit.end.census.live,
        "kept_traces": fit.end.census.kept,
        "broken_conditions": fit.broken,
        "verdict": verdict.grade,
        "symptoms": [
            asdict(found) | {"serious": bool(found.serious)} for found in verdict.symptoms
        ],
        "picks_rms": {"start": picks["start"].rms, "end": picks["result"].rms} if picks else None,
    }


def write_summary(folder: RunFolder, summary: dict[str, Any]) -> None:
    folder.text(SUMMARY_FILE, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def write_held_out(folder: RunFolder, fit: Review) -> None:
    """The held-out traces that count, and no others, as the last model's figure compares them."""
    survey, compared = fit.task.survey, fit.end.pairs
    indices = [index for index in fit.task.held_out if index in compared.kept]
    if not indices:
        return
    shots = []
    for index in indices:
        positions = survey[index].positions
        kept = {name: rows for name, rows in compared.kept[index].items() if rows.any()}
        receivers = [Receivers(name, positions[name][rows]) for name, rows in kept.items()]
        shots.append(Shot(survey[index].sources, receivers))
    held_out = Survey(shots, survey.dt, survey.nt)
    with ExitStack() as stack:
        observed, modelled = (
            stack.enter_context(trace_writer(folder.file(name), held_out, overwrite=True))
            for name in _TRACE_FILES
        )
        for number, index in enumerate(indices):
            pairs = compared[index]
            observed(number, pairs.gather(pairs.observed))
            modelled(number, pairs.gather(pairs.modelled))
