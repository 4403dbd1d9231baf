"""Shots that were fired again at one place, and how they line up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.io.shots.records import Records
from symfwi.starting.quality.gathers import load

# Repeats are lined up to this part of a sample.
_FINER = 8
# A blow that correlates less than this with the first, or less than this fraction of what the best
# one does, is a misfire or was struck in another direction.
_ALIKE = 0.3
_WORSE = 0.6
# One source position is shot into this many spreads at most.
_SPREADS = 8


class Repeats(NamedTuple):
    """Shots at one place, of which the first is the most typical.

    Attributes:
        shots: Their indices.
        lags: How much later than the first each one's waves come, in seconds.
        likeness: Each one's mean correlation with the first there. It is negative for a blow in
            the opposite direction.
    """

    shots: NDArray
    lags: NDArray
    likeness: NDArray

    @property
    def alike(self) -> NDArray:
        """Which are fit to be stacked."""
        sizes = np.abs(self.likeness)
        return np.asarray(sizes > max(_ALIKE, _WORSE * sizes[1:].max()))


def find_repeats(records: Records) -> list[Repeats]:
    """Each group of two or more shots with the same source and receivers."""
    groups: list[list[int]] = []
    for shot, source in enumerate(records.sources):
        gaps = np.linalg.norm(records.sources[[group[0] for group in groups]] - source, axis=1)
        nearest = (groups[place] for place in np.argsort(gaps, kind="stable")[:_SPREADS])
        group = next((group for group in nearest if records.repeats(group[0], shot)), None)
        if group is None:
            groups.append([shot])
        else:
            group.append(shot)
    return [_lined_up(records, np.array(group)) for group in groups if len(group) > 1]


def _lined_up(records: Records, shots: NDArray) -> Repeats:
    """By the peak of the mean of their traces' normalised cross-correlations."""
    length = fft.next_fast_len(2 * records.nt, real=True)
    spectra, live = [], []
    for number in shots:
        shot = load(records, number)
        norms = np.linalg.norm(shot.traces, axis=1, keepdims=True)
        spectra.append(fft.rfft(shot.traces / np.where(norms > 0, norms, 1), length))
        live.append(shot.live)
    lags, likeness = np.zeros((len(shots),) * 2), np.eye(len(shots))
    for i, j in zip(*np.triu_indices(len(shots), 1)):
        product = np.sum(spectra[j] * spectra[i].conj(), axis=0) / max(np.sum(live[i] & live[j]), 1)
        correlation = _FINER * fft.irfft(product, _FINER * length)
        best = np.abs(correlation).argmax()
        lag = records.dt * ((best / _FINER + length / 2) % length - length / 2)
        lags[i, j], lags[j, i] = lag, -lag
        likeness[i, j] = likeness[j, i] = correlation[best]
    # The earliest shot that is about as typical as any lends the stack its name.
    typical = np.abs(likeness).sum(axis=1)
    first = np.argmax(typical > 0.9 * typical.max())
    order = np.r_[first, np.delete(np.arange(len(shots)), first)]
    return Repeats(shots[order], lags[first, order], likeness[first, order])
