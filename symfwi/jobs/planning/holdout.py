"""Choose the shots on which a result will be judged."""

from __future__ import annotations

import math

import numpy as np

from symfwi.errors import SurveyError
from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft

_SHARE = 1 / 5
_FEWEST_SHOTS = 3
# A shot is spared if its neighbour leaves less than this share of the hole that it would leave.
_SMALLER_HOLE = 0.7


def hold_out(records: Records, draft: Draft) -> list[int]:
    """The indices of the shots to fit. The others are spread among them, and never at an end."""
    if len(records) < _FEWEST_SHOTS:
        raise SurveyError(
            f"The files hold {len(records)} shot(s), and it takes {_FEWEST_SHOTS} to fit some and "
            "judge the result by another. Give --data a pattern for all files of the line."
        )
    along = np.ptp(records.sources, axis=0).argmax()
    order = np.argsort(records.sources[:, along], kind="stable")
    count = math.ceil(_SHARE * len(records))
    evenly = ((np.arange(count) + 0.5) * len(records) / count).astype(int)
    line = records.select(order.tolist())
    held_out = np.sort(order[[_most_dispensable(line, along, place) for place in evenly]])
    draft.set(
        "inversion.holdout",
        [records.names[index] for index in held_out],
        "a fifth of the shots, spread along the line, judge the fit and never enter it",
    )
    return [index for index in range(len(records)) if index not in held_out]


def _most_dispensable(line: Records, axis: int, place: int) -> int:
    """That shot of an ordered line, or one beside it that the fit would miss much less."""
    holes = {
        k: _hole(line, axis, k) for k in (place - 1, place, place + 1) if 0 < k < len(line) - 1
    }
    best = min(holes, key=holes.__getitem__)
    return best if holes[best] < _SMALLER_HOLE * holes[place] else place


def _hole(line: Records, axis: int, place: int) -> float:
    """The gap between a shot's neighbours, over the share of its spread that theirs both span."""
    before, own, after = (
        np.vstack(list(line.receivers[k].values()))[:, axis] for k in (place - 1, place, place + 1)
    )
    first, last = max(before.min(), after.min()), min(before.max(), after.max())
    shared = np.mean((own >= first) & (own <= last))
    gap = line.sources[place + 1, axis] - line.sources[place - 1, axis]
    return float(gap / shared) if shared else math.inf
