"""How closely picks should be fitted."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.io.picks.picks import Picks
from symfwi.starting.robust import scatter

# Rays on a grid are no better than this fraction of the usual time, so no error is taken as
# smaller.
_PRECISION = 1e-3
# Neighbouring picks share part of their errors. The whole variance is taken as this many times
# the part that differs between them.
_SHARED = 2.0
# Stated errors are often bounds, two standard deviations or so. χ² is never taken below this.
_LEAST_CHI2 = 0.4


def pick_errors(picks: Picks) -> NDArray:
    """The stated errors in seconds, or else one for all picks from their scatter."""
    least = _PRECISION * np.median(picks.times[picks.times > 0])
    stated = np.zeros(len(picks.times)) if picks.errors is None else picks.errors
    if stated.any():
        usual = np.median(stated[stated > 0])
    else:
        usual = np.sqrt(_SHARED) * _unevenness(picks, np.ones(len(stated)))
    return np.maximum(np.where(stated > 0, stated, usual), least)


def expected_chi2(picks: Picks, errors: NDArray) -> float:
    """One, or less if the picks are much smoother than their stated errors allow."""
    if picks.errors is None:
        return 1.0
    return float(np.clip(_SHARED * _unevenness(picks, errors) ** 2, _LEAST_CHI2, 1))


def _unevenness(picks: Picks, units: NDArray) -> float:
    """The picks' standard deviation in some units, from the line through each one's neighbours."""
    _, order = np.unique(np.hstack([picks.sources, picks.receivers]), axis=0, return_index=True)
    sources, times = picks.sources[order], picks.times[order]
    middle = 1 + np.flatnonzero((sources[:-2] == sources[2:]).all(axis=1))
    if not middle.size:
        return 0.0
    gaps = np.linalg.norm(np.diff(picks.receivers[order], axis=0), axis=1)
    share = gaps[middle - 1] / (gaps[middle - 1] + gaps[middle])
    kinks = times[middle] - (1 - share) * times[middle - 1] - share * times[middle + 1]
    return scatter(kinks / np.sqrt(1 + share**2 + (1 - share) ** 2) / units[order][middle])
