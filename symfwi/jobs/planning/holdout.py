"""Choose the shots on which a result will be judged."""

from __future__ import annotations

import math

import numpy as np

from symfwi.errors import SurveyError
from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft

_SHARE = 1 / 5
_FEWEST_SHOTS = 3


def hold_out(records: Records, draft: Draft) -> list[int]:
    """The indices of the shots to fit. The others lie evenly among them, and never at an end."""
    if len(records) < _FEWEST_SHOTS:
        raise SurveyError(
            f"The files hold {len(records)} shot(s), and it takes {_FEWEST_SHOTS} to fit some and "
            "judge the result by another. Give --data a pattern for all files of the line."
        )
    along = np.ptp(records.sources, axis=0).argmax()
    order = np.argsort(records.sources[:, along], kind="stable")
    count = math.ceil(_SHARE * len(records))
    held_out = np.sort(order[((np.arange(count) + 0.5) * len(records) / count).astype(int)])
    draft.set(
        "inversion.holdout",
        [records.names[index] for index in held_out],
        "a fifth of the shots, spread along the line, judge the fit and never enter it",
    )
    return [index for index in range(len(records)) if index not in held_out]
