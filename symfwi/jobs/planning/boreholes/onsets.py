"""First breaks between holes, where a wave's shape changes with the angle of its path."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.onsets import last_quiet_sample
from symfwi.errors import PickWarning, SurveyError
from symfwi.io import Picks, Records
from symfwi.starting.picking.first_breaks import first_breaks_and_period
from symfwi.starting.quality.gathers import load

# An onset is sought from this many periods before a pick to this many after it.
_WINDOW = (1.0, 0.35)
# A shot with less than this fraction of the usual number of picks is picked again by itself.
_FEW = 0.5
_FEWEST_PICKS = 30


def picked(records: Records) -> tuple[Picks, float]:
    """First breaks from the records' own time zero, and their period in seconds."""
    with warnings.catch_warnings(action="ignore", category=PickWarning):
        picks, period = first_breaks_and_period(records, None, 0.0)
        picks = _with_lone_shots(picks, records)
    if len(picks.times) < _FEWEST_PICKS:
        raise SurveyError(
            f"Only {len(picks.times)} traces show a first break, too few for a starting model. "
            "Look at the records with symfwi plot, and check the positions and --time-zero."
        )
    return _sharpened(picks, records, period), period


def shot_of(picks: Picks) -> NDArray:
    """The index of each pick's shot."""
    assert picks.traces is not None
    return picks.traces[:, 0]


def _with_lone_shots(picks: Picks, records: Records) -> Picks:
    """A shot that was fired off time loses its picks, since no other confirms them."""
    counts = np.bincount(shot_of(picks), minlength=len(records))
    for shot in np.flatnonzero(counts < _FEW * np.median(counts)).tolist():
        with contextlib.suppress(SurveyError):
            own, _ = first_breaks_and_period(records.select([shot]), None, 0.0)
            assert own.traces is not None
            parts = (
                picks.select(shot_of(picks) != shot),
                replace(own, traces=np.add(own.traces, [shot, 0])),
            )
            columns = ("sources", "receivers", "times", "errors", "traces")
            joined = {c: np.concatenate([getattr(part, c) for part in parts]) for c in columns}
            picks = replace(picks, **joined)  # type: ignore[arg-type]
    return picks


def _sharpened(picks: Picks, records: Records, period: float) -> Picks:
    """Each pick at one distance behind its trace's onset, which is the usual distance.

    A pick on the first lobe is late where that lobe is broad. The onset is not.
    """
    assert picks.traces is not None
    before, after = (round(periods * period / records.dt) for periods in _WINDOW)
    onsets = np.full(len(picks.times), np.nan)
    for shot in np.unique(shot_of(picks)):
        traces = load(records, shot).traces
        for row in np.flatnonzero(shot_of(picks) == shot):
            trace = traces[picks.traces[row, 1]]
            pick = max(round(picks.times[row] / records.dt), 1)
            first = max(pick - before, 0)
            wave = trace[first : pick + after] - np.median(trace[first:pick])
            if wave.any():
                onsets[row] = records.dt * (first + last_quiet_sample(wave / np.abs(wave).max()))
    clear = np.isfinite(onsets)
    if not clear.any():
        return picks
    lag = np.median((picks.times - onsets)[clear])
    return replace(picks, times=np.where(clear, onsets + lag, picks.times))
