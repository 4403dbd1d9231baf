"""Tell the kind of a survey from its sampling, its layout and the speeds of its waves."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from symfwi.errors import OptionError, PickWarning, SurveyError
from symfwi.io import Picks, Records
from symfwi.io.shots.evidence import Spread
from symfwi.io.traces.codes import PRESSURE
from symfwi.starting.picking.first_breaks import first_breaks
from symfwi.starting.properties.site import all_traces
from symfwi.starting.quality.gathers import shots_of
from symfwi.starting.rays.layout import Layout
from symfwi.symbolic.system import System

# No seismograph samples faster than this, in seconds.
_FASTEST_SEISMOGRAPH = 5e-6
# Sound takes more than a record's length to cross a spread that light crosses in it, in m/s.
_FASTER_THAN_SOUND = 1e5
# In m/s. Nothing in water is slower than the first, while ground roll is, unless P waves exceed the
# second. Onsets that are faster than the third come from below.
_GROUND_ROLL = 1200.0
_ROCK = 2100.0
_ECHO = 7000.0
# Two measures of one wave's speed agree within this factor.
_LEEWAY = 1.2
# Energy is followed over this many traces on each side of a source, and onsets over this many,
# in this many shots.
_NEAR = 12
_NEAREST = 4
_SAMPLED = 6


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
    ends = all_traces(records)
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
    sample = records[:: len(records) // _SAMPLED + 1]
    strongest = _energy_speed(sample)
    if strongest < _GROUND_ROLL:
        return False
    first = _onset_speed(sample)
    if _GROUND_ROLL < first < _ROCK:
        return True
    # Depths may have been written as elevations, so only their being level counts.
    depths = ends.receivers[:, -1]
    if depths.all() and not np.ptp(depths) and not np.ptp(ends.sources[:, -1]):
        # The sea surface may cancel the direct wave. But on rock, no wave outruns the first.
        moves = any(not np.array_equal(*pair) for pair in pairwise(_spreads(records)))
        return moves or not (_ROCK <= first < _ECHO and strongest < _LEEWAY * first)
    if np.isnan(first):
        raise SurveyError(
            "No wave stands out near the sources, so nothing tells land from sea. Check the "
            "positions, and give --water-depth: in metres, or 0 on land."
        )
    return False


def _energy_speed(records: Records) -> float:
    """How fast the strongest waves leave the sources, by the lags between traces' envelopes."""
    slopes = []
    for shot in shots_of(records):
        across = shot.receivers[:, 0] - records.sources[shot.number, 0]
        for rows in _sides(np.where(shot.live, across, np.nan), _NEAR):
            energy = np.abs(signal.hilbert(shot.traces[rows])) ** 2
            correlations = signal.fftconvolve(energy[2:], energy[:-2, ::-1], axes=1)
            lags = records.dt * (correlations.argmax(axis=1) - (records.nt - 1))
            slopes += list(lags / (shot.offsets[rows[2:]] - shot.offsets[rows[:-2]]))
    return _speed(slopes)


def _onset_speed(records: Records) -> float:
    """That of the nearest first breaks."""
    try:
        with warnings.catch_warnings(action="ignore", category=PickWarning):
            picks = first_breaks(records, time_zero=0.0)
    except SurveyError:
        return np.nan
    assert picks.traces is not None
    slopes = []
    for shot in range(len(records)):
        own = picks.select(picks.traces[:, 0] == shot)
        for rows in _sides((own.receivers - own.sources)[:, 0], _NEAREST):
            times, offsets = own.times[rows], own.offsets[rows]
            slopes += list((times[2:] - times[:-2]) / (offsets[2:] - offsets[:-2]))
    return _speed(slopes)


def _sides(across: NDArray, count: int) -> Iterator[NDArray]:
    """The nearest traces on each side of a source that has three, by their signed distances."""
    for side in (across > 0, across < 0):
        rows = np.flatnonzero(side)
        rows = rows[np.unique(np.abs(across[rows]), return_index=True)[1]][:count]
        if len(rows) >= 3:
            yield rows


def _speed(slopes: list[float]) -> float:
    """From the median, since few pairs of traces straddle a jump to another wave; NaN for none."""
    return 1 / max(float(np.median(slopes)), 1e-9) if slopes else np.nan


def _spreads(records: Records) -> list[NDArray]:
    return [np.vstack(list(spread.values())) for spread in records.receivers]
