"""Whether a yardstick takes in enough of the data for its explained fraction to mean much.

A narrow band, a few near traces or a window on the early arrivals are all easy to fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.data.units import with_unit
from symfwi.inversion.appraisal.share import Pairs
from symfwi.inversion.appraisal.wavelet import unit_norm
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.problem.bands import Band

_OCTAVES = 2
_KEPT = 2 / 3
# An arrival is in the window if its taper leaves this much of it.
_INSIDE = 0.5
# Corners that were rounded for a job may miss two octaves by this much.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Census:
    """What some shots' records hold, and how much of it counts. Those of shots add up.

    Attributes:
        live: The traces that are not dead.
        kept: Those of them that count.
        cut: Those of these whose strongest arrival lies outside the window.
        spectrum: The sum of the live traces' amplitude spectra, each at unit norm.
        neighbours: At each frequency, the summed products of such traces at neighbouring receivers,
            and the summed energy of those pairs.
    """

    live: int = 0
    kept: int = 0
    cut: int = 0
    spectrum: NDArray | float = 0.0
    neighbours: NDArray | float = 0.0

    @staticmethod
    def of(record: Gather, in_band: Gather, pairs: Pairs) -> Census:
        """That of one shot, from its processed traces before and after the stage's filter."""
        traces = np.concatenate(list(record.values()), dtype=float)
        whole = pairs.rows(in_band)
        strongest = np.arange(len(whole)), np.abs(whole).argmax(axis=1)
        cut = np.abs(pairs.observed[strongest]) < _INSIDE * np.abs(whole[strongest])
        live = np.asarray(traces.any(axis=1))
        spectra = fft.rfft(unit_norm(traces))
        adjacent = np.flatnonzero(live[:-1] & live[1:])
        this, following = spectra[adjacent], spectra[adjacent + 1]
        energy = (np.abs(this) ** 2 + np.abs(following) ** 2) / 2
        neighbours = np.sum([np.real(this * following.conj()), energy], axis=1)
        counts = int(live.sum()), len(whole), int(cut.sum())
        return Census(*counts, np.abs(spectra).sum(axis=0), neighbours)

    def __add__(self, other: Census) -> Census:
        return Census(
            self.live + other.live,
            self.kept + other.kept,
            self.cut + other.cut,
            self.spectrum + other.spectrum,
            self.neighbours + other.neighbours,
        )

    def peak(self, survey: Survey) -> float:
        """The frequency at which the mean spectrum is highest, in Hz."""
        return int(np.argmax(self.spectrum)) / (survey.nt * survey.dt)

    def coherence(self, band: Band, survey: Survey) -> float:
        """How alike neighbouring traces are in a band: 0 for noise, and 1 for long waves alone."""
        passed = band._response(fft.rfftfreq(survey.nt, survey.dt)) ** 2
        products, energy = np.asarray(self.neighbours) @ passed
        return float(products / energy) if energy else 1.0


def broken_conditions(yardstick: Yardstick, census: Census, survey: Survey) -> list[str]:
    """A sentence for each condition that the yardstick does not meet."""
    low, high = yardstick.band
    octaves = math.log2(high / low)
    peak = census.peak(survey)
    broken = []
    if octaves < _OCTAVES - _ROUNDING:
        broken.append(f"The band spans {math.floor(10 * octaves) / 10} octaves, and not two.")
    if not low <= peak <= high:
        broken.append(f"The band misses the peak of the mean spectrum, at {with_unit(peak, 'Hz')}.")
    if census.kept < _KEPT * census.live:
        broken.append(
            f"Only {census.kept} of the {census.live} live traces count, which is less than two "
            "thirds."
        )
    if census.cut:
        broken.append(
            f"The window or a mute cuts off the strongest arrival in {census.cut} of the "
            f"{census.kept} traces."
        )
    return broken
