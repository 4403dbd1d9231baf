"""What a survey's first arrivals are like, and with that each shot's picks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.evidence import evidence, rises
from symfwi.starting.picking.gather import PERIOD, Gather, early_periods, main_period
from symfwi.starting.picking.refinement import refine
from symfwi.starting.picking.tracking import Moveout, steps_between, track

# This many shots, spread over the survey, show what its first arrivals are like.
_SAMPLED = 8
# An onset needs no neighbours if the amplitude grows by this factor.
_CLEAR = 3.0
# The greatest logarithm of the odds on a first lobe's sign. It leaves room for reversed traces.
_SUREST = 2.0
# The least size of a first lobe, over that of the wave behind it, in the order of preference.
_SHARES = (0.04, 0.08, 0.16, 0.32)
# A lobe that rises within this many samples is no ringing. One that is this much slower than
# another choice is.
_BRISK = 0.3 * PERIOD
_SLOWER = 1.2


class Picker:
    """Picks one component of some records, shot by shot.

    Attributes:
        shots: The indices of the shots that recorded it.
        period: The dominant period of the first arrivals, in seconds.
        moveout: Their usual time against offset.
    """

    def __init__(self, records: Records, component: str) -> None:
        self.records = records
        self._component = component
        self.shots = [k for k, spread in enumerate(records.receivers) if component in spread]
        places = np.linspace(0, len(self.shots) - 1, _SAMPLED).round().astype(int)
        sample = [self.shots[place] for place in np.unique(places)]
        self.period = main_period(records, sample, component)
        # The strongest waves are often surface waves, whose period is not the first arrivals'.
        for _ in range(2):
            onsets = [(gather, *_lone_onsets(gather)) for gather in self._gathers(sample)]
            periods = [early_periods(gather, times)[clear] for gather, times, clear in onsets]
            if not any(map(len, periods)):
                raise SurveyError(
                    f"No wave stands out of the noise on {component!r}, so there is nothing to "
                    "pick. Look at the records, and at their time zero."
                )
            self.period = float(np.median(np.concatenate(periods)))
        gathers = list(self._gathers(sample))
        self.moveout = Moveout([steps_between(each, *_lone_onsets(each)) for each in gathers])
        self._polarity, self._share = self._first_lobe(gathers)

    @property
    def dt(self) -> float:
        """The sampling interval that the picks count in, in seconds."""
        return self.period / PERIOD

    def pick(self) -> list[Breaks]:
        """The picks of each shot that has live traces. One shot is in memory at a time."""
        return [self._pick(each, self._polarity, self._share) for each in self._gathers(self.shots)]

    def _gathers(self, shots: list[int]) -> Iterator[Gather]:
        gathers = (Gather(self.records, shot, self._component, self.period) for shot in shots)
        return (gather for gather in gathers if len(gather.rows))

    def _first_lobe(self, gathers: list[Gather]) -> tuple[float, float]:
        """The logarithm of the odds that it is a peak, and the least share that it must have.

        A weak lobe that only the cleanest traces show would be picked here and missed there, so
        that the signs disagree. And a lobe that is slower than those behind it is the ringing of a
        zero-phase filter. In both cases a greater share is better.
        """
        odds, slowness = [], []
        for share in _SHARES:
            shots = [self._pick(gather, 0.0, share) for gather in gathers]
            signs = np.concatenate([shot.signs for shot in shots])
            odds.append(np.log(((signs > 0).sum() + 1) / ((signs < 0).sum() + 1)))
            lengths = np.concatenate([shot.rises for shot in shots])
            slowness.append(np.median(lengths) if lengths.size else PERIOD)
            if abs(odds[-1]) > _SUREST and slowness[-1] < _BRISK:
                break
        sureness = np.where(np.array(slowness) < _SLOWER * min(slowness), np.abs(odds), -1.0)
        best = int(np.argmax(sureness > sureness.max() - 0.5))
        return float(np.clip(odds[best], -_SUREST, _SUREST)), _SHARES[best]

    def _pick(self, gather: Gather, polarity: float, share: float) -> Breaks:
        path = track(gather, evidence(rises(gather, share / 2)), self.moveout)
        return refine(gather, path, polarity, share)


def _lone_onsets(gather: Gather) -> tuple[NDArray, NDArray]:
    """Each trace's onset by its own evidence, and whether it is clear."""
    rise = rises(gather, _SHARES[0])
    onsets = evidence(rise).argmax(axis=1)
    return onsets, rise[np.arange(len(onsets)), onsets] > _CLEAR
