"""Time zero from shots in air, whose waves travel at the speed of light."""

from __future__ import annotations

import numpy as np
from scipy import constants, stats

from symfwi.data.onsets import find_onsets
from symfwi.data.units import with_unit
from symfwi.io import Traces
from symfwi.jobs.planning.boreholes.hanging import has_depths, logged_depths
from symfwi.jobs.planning.draft import Draft

# The onsets' speed is that of light within this fraction. No ground comes so near it.
_TOLERANCE = 0.15
_FEWEST = 3


def is_in_air(traces: Traces) -> bool:
    """Whether a file holds no gathers, but single traces or waves as fast as light."""
    if not has_depths(traces):
        return False
    shots = len(np.unique(traces.records))
    return shots == len(traces) or (shots == 1 and _time_zero(traces) is not None)


def set_time_zero(files: list[Traces], draft: Draft) -> None:
    """Set `data.delay`, if the logged distances are borne out by the times."""
    zeros = {traces.path.name: _time_zero(traces) for traces in files}
    found = {name: zero for name, zero in zeros.items() if zero is not None}
    if found:
        zero = float(np.mean(list(found.values())))
        reason = f"the shots in air of {', '.join(found)} put time zero at {with_unit(zero, 's')}"
        draft.set("data.delay", float(f"{-zero:.4g}"), reason)
    else:
        draft.doubts.append(
            f"The single traces of {', '.join(zeros)} were left out, and give no time zero: their "
            "onsets do not follow the logged distances at the speed of light. If the antennas "
            "stood still in air, give --time-zero as their onset less their distance over c."
        )


def _time_zero(traces: Traces) -> float | None:
    """The median of t - distance / c, in seconds; None unless t grows with the distance so."""
    fixed, moving = logged_depths([traces])
    onsets = traces.dt * find_onsets(traces.read(slice(None), calibrated=True)).starts
    flights = np.abs(fixed - moving)[np.isfinite(onsets)] / constants.c
    onsets = onsets[np.isfinite(onsets)]
    if len(np.unique(flights)) < _FEWEST:
        return None
    zero = float(np.median(onsets - flights))
    is_straight = (
        np.median(np.abs(onsets - flights - zero)) < _TOLERANCE * flights.std() + traces.dt
    )
    is_light = abs(stats.theilslopes(onsets, flights).slope - 1) < _TOLERANCE
    return zero if is_straight and is_light else None
