"""Tell the kind of a survey from its sampling, its layout and the speeds of its waves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from symfwi.data.onsets import find_onsets
from symfwi.errors import OptionError, SurveyError
from symfwi.io import Picks, Records
from symfwi.io.shots.evidence import Spread
from symfwi.io.traces.codes import PRESSURE
from symfwi.starting.rays.layout import Layout
from symfwi.symbolic.system import System

# No seismograph samples faster than this, in seconds.
_FASTEST_SEISMOGRAPH = 5e-6
# Sound takes more than a record's length to cross a spread that light crosses in it, in m/s.
_FASTER_THAN_SOUND = 1e5
# What a few traces may give for the speed of water, in m/s.
_WATER = (1380.0, 1620.0)
# The waves are measured on this many of the nearest traces, of this many shots.
_NEAR = 12
_SAMPLED = 9


def kind_of(
    records: Records,
    spreads: Sequence[Spread],
    component: str | None,
    system: System | None,
    water_depth: float | None,
) -> str:
    """The name of the recipe. The last three arguments are None where nothing states them."""
    if water_depth is not None and not 0 <= water_depth < np.inf:
        raise OptionError(f"--water-depth {water_depth:g} must be in metres, or 0 on land.")
    ends = _all_traces(records)
    reach = ends.offsets.max() / (records.nt * records.dt)
    if system is not None and "epsilon" in system.parameters:
        return "radar"
    if records.dt < _FASTEST_SEISMOGRAPH:
        return "radar" if reach > _FASTER_THAN_SOUND else "ultrasound"
    if water_depth:
        return "marine"
    if Layout(ends).crosshole:
        return "borehole"
    if water_depth == 0 or component not in (None, "p", "pressure"):
        return "land"
    has_hydrophones = (spreads[0].traces.codes[spreads[0].indices] == PRESSURE).any()
    return "marine" if has_hydrophones or _is_at_sea(records, ends) else "land"


def _is_at_sea(records: Records, ends: Picks) -> bool:
    """At sea no strong wave is slower than sound in water, and the direct one has that speed."""
    first, strongest = _near_speeds(records)
    slowest, fastest = _WATER
    if strongest < slowest:
        return False
    if slowest < first < fastest and strongest < fastest:
        return True
    # Depths may have been written as elevations, so only their being level counts.
    depths = ends.receivers[:, -1]
    is_towed = depths.all() and not np.ptp(depths) and not np.ptp(ends.sources[:, -1])
    if is_towed and (slowest < first < fastest or strongest < fastest):
        return True
    # The sea surface may cancel the direct wave, and a floor's echo is flat at first.
    is_streamer = len(np.unique((ends.receivers - ends.sources)[:, 0].round(1))) < len(depths) / 2
    is_streamer &= len(np.unique(ends.receivers[:, 0])) > len(depths) / len(records)
    if is_towed and is_streamer:
        return True
    if np.isnan(strongest):
        raise SurveyError(
            "No wave stands out near the sources, so nothing tells land from sea. Give "
            "--water-depth, in metres or 0 on land; and check the positions."
        )
    return False


def _near_speeds(records: Records) -> NDArray:
    """The speeds of the onsets and of the strongest wave near the sources; NaN if none shows."""
    slownesses = []
    for shot in range(0, len(records), len(records) // _SAMPLED + 1):
        ((name, traces),) = records[shot].items()
        offsets = np.linalg.norm(records.receivers[shot][name] - records.sources[shot], axis=1)
        rows = np.argsort(offsets)[:_NEAR]
        onsets = find_onsets(traces[rows]).starts
        centred = traces[rows] - np.median(traces[rows], axis=1, keepdims=True)
        peaks = np.abs(signal.hilbert(centred)).argmax(axis=1)
        clear = np.isfinite(onsets)
        if len(np.unique(offsets[rows][clear])) > 2:
            x = offsets[rows][clear]
            slownesses.append([stats.theilslopes(t[clear], x).slope for t in (onsets, peaks)])
    if not slownesses:
        return np.full(2, np.nan)
    return 1 / np.maximum(records.dt * np.median(slownesses, axis=0), 1e-9)


def _all_traces(records: Records) -> Picks:
    """The ends of every trace."""
    spreads = [np.vstack(list(spread.values())) for spread in records.receivers]
    receivers = np.vstack(spreads)
    sources = np.repeat(records.sources, list(map(len, spreads)), axis=0)
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return Picks(points, sources, receivers, np.ones(len(sources)))
