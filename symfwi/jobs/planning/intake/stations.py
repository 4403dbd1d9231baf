"""Where the sources and receivers stood, and whether the traces bear that out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from symfwi.errors import FileError, OptionError, SurveyError
from symfwi.io import Records, Traces, identify, read_table
from symfwi.io.shots.evidence import Spread, examine
from symfwi.io.shots.topography import read_topography
from symfwi.io.text.positions import names_an_end
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.intake.files import listed
from symfwi.jobs.planning.request import Request

_ASK = (
    "Give the positions in metres: --sources with a row for each shot and --receivers with one for "
    "each channel, or --geometry with one for each trace."
)
_TABLES = {
    "sources": "the position of each shot, in the order of the files",
    "receivers": "the position of each channel",
}
# If more than this fraction of the shots lie elsewhere than stated, no position can be trusted.
_MISPLACED = 0.2
# A section cannot stand for a layout in which this fraction of the offsets shrink by this fraction.
_MANY = 0.25
_SHRUNK = 0.1
# This many shots, spread over the survey, are held against their traces.
_SAMPLED = 40


def set_tables(request: Request, files: Sequence[Traces], draft: Draft) -> None:
    """Enter the request's tables. A --geometry that names no source or receiver is the ground."""
    for name, reason in _TABLES.items():
        if getattr(request, name) is not None:
            draft.set(f"data.{name}", getattr(request, name), reason)
    geometry, ground = request.geometry, request.topography
    if geometry is not None and _is_ground(geometry, sum(map(len, files))):
        if ground is not None:
            raise OptionError(
                f"--geometry {geometry.name} has no columns such as source_x and receiver_x, so it "
                "can only give the ground, as --topography does. Leave one of them out."
            )
        geometry, ground = None, geometry
    if geometry is not None:
        draft.set("data.geometry", geometry, "the positions of each trace")
    elif request.sources is None or request.receivers is None:
        _check_headers(request, files)
    if ground is not None:
        heights = read_topography(ground).elevations
        reason = f"puts the stations on the ground, at {heights.min():.1f} to {heights.max():.1f} m"
        draft.set("data.topography", ground, reason)


def check_layout(records: Records, spreads: Sequence[Spread]) -> None:
    """Refuse positions that no survey has, and those that a section cannot hold."""
    for spread in spreads:
        places = len(np.unique(spread.receivers, axis=0))
        if places <= len(spread.receivers) / 2:
            raise SurveyError(
                f"The {len(spread.receivers)} traces of {spread.name} lie at {places} place(s). "
                "If they are several components or repeated shots that no header tells apart, "
                f"save each in a file of its own. Otherwise the positions are missing. {_ASK}"
            )
    true = np.concatenate([np.linalg.norm(s.receivers - s.source, axis=1) for s in spreads])
    flat = [
        np.linalg.norm(shot[spread.component] - source, axis=1)
        for spread, source, shot in zip(spreads, records.sources, records.receivers)
    ]
    shrunk = np.mean(np.concatenate(flat) < (1 - _SHRUNK) * true)
    if shrunk > _MANY:
        raise SurveyError(
            f"The stations do not lie along one line: on the nearest, {shrunk:.0%} of the offsets "
            f"shrink by more than {_SHRUNK:.0%}. init plans 2D sections, so give --data the shots "
            "of one straight line, or write a 3D job. If the coordinates are wrong, give --sources "
            "and --receivers, or --geometry."
        )


def check_against_traces(spreads: Sequence[Spread]) -> None:
    """Refuse positions that are station numbers, or in another order than the files."""
    sample = spreads[:: len(spreads) // _SAMPLED + 1]
    wrong = [spread.name for spread in sample if examine(spread).elsewhere is not None]
    if len(wrong) > max(_MISPLACED * len(sample), 1):
        raise SurveyError(
            f"The earliest and strongest traces lie far from the stated source in {listed(wrong)}. "
            f"The positions may be station numbers, or in another order than the files. {_ASK}"
        )
    if len(spreads) > 1 and not any(
        (spread.source != spreads[0].source).any() for spread in spreads
    ):
        raise SurveyError(f"All {len(spreads)} shots have the same source position. {_ASK}")


def _is_ground(path: Path, traces: int) -> bool:
    if identify(path) == "sgt":
        return True
    table = read_table(path)
    # A table with a row for each trace lacks a header, and will be told so.
    return not any(map(names_an_end, table)) and len(table.array) != traces


def _check_headers(request: Request, files: Sequence[Traces]) -> None:
    for traces in files:
        ends = [getattr(traces, name) for name in _TABLES if getattr(request, name) is None]
        is_missing = any(end is None for end in ends)
        if is_missing or (len(ends) == 2 and not np.any(ends)):
            raise FileError(f"The headers of {traces.path} hold no positions. {_ASK}")
