"""Traces that hold no wave, or one that their sensor has spoilt."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from symfwi.io.shots.records import Records
from symfwi.starting.picking.first_breaks import chosen_component
from symfwi.starting.picking.gather import main_period
from symfwi.starting.quality.gathers import Shot, load, shots_of
from symfwi.starting.robust import by_offset

# No coupling makes a trace this many times weaker than the ground beside it.
_WEAK = 10.0
# In noise alone, the strongest period has up to this many times the amplitude of a quiet one.
_STEADY = 6.0
# A noisy trace has this many times less contrast than is usual, or this many times more amplitude.
_UNUSUAL = 4.0
# And it correlates less than this with its neighbours.
_ALIKE = 0.6
# A resonance has this fraction of a trace's energy within this fraction of its frequency on either
# side, which is this many times what the neighbours have there. Five times that band adds half at
# most.
_RINGING = 0.25
_NARROW = 0.05
_ALONE = 10.0
_NEIGHBOURS = 4


def faulty_traces(records: Records) -> dict[str, list[NDArray]]:
    """For each shot, which traces are "dead", which are "noisy", and which are "ringing".

    A trace is held against what the survey has at its offset. So far traces that all drown in
    noise are not faulty.
    """
    sample = range(0, len(records), len(records) // 8 + 1)
    period = main_period(records, sample, chosen_component(records, None)) / records.dt
    offsets, levels, contrasts, ringing = [], [], [], []
    for shot in shots_of(records):
        level, contrast = _level_and_contrast(shot, period)
        offsets.append(shot.offsets)
        levels.append(level)
        contrasts.append(contrast)
        ringing.append(_ringing(shot))
    loudness, clearness = _unusual(offsets, levels), _less_trend(offsets, contrasts)
    dead = list(map(_dead, loudness))
    noisy = []
    for number, (contrast, loud, clear) in enumerate(zip(contrasts, loudness, clearness)):
        suspects = (contrast < np.log(_STEADY)) & (np.maximum(loud, -clear) > np.log(_UNUSUAL))
        noisy.append(
            _unlike_others(load(records, number), suspects) if suspects.any() else suspects
        )
    return {
        "dead": dead,
        "ringing": [rings & ~gone for rings, gone in zip(ringing, dead)],
        "noisy": [noise & ~gone & ~rings for noise, gone, rings in zip(noisy, dead, ringing)],
    }


def _level_and_contrast(shot: Shot, period: float) -> NDArray:
    """Logarithms of the amplitude, and of its peak over its quiet parts; NaN for zeros."""
    measures = np.full((2, len(shot.traces)), np.nan)
    # Zeros fill the start of a record that began late.
    traces = shot.traces[shot.live][:, np.argmax(np.diff(shot.traces).any(axis=0)) :]
    power = uniform_filter1d(traces**2, max(round(period), 1))
    peak = power.max(axis=1)
    quiet = np.maximum(np.quantile(power, 0.25, axis=1), 1e-8 * peak)
    measures[:, shot.live] = np.log([power.mean(axis=1), peak / quiet]) / 2
    return measures


def _unusual(offsets: list[NDArray], values: list[NDArray]) -> list[NDArray]:
    """Values less a trend with offset and a constant for each shot (Tukey's median polish)."""
    rest = values
    for _ in range(2):
        rest = _less_trend(offsets, rest)
        rest = [part - np.nanmedian(part) if np.isfinite(part).any() else part for part in rest]
    return rest


def _less_trend(offsets: list[NDArray], values: list[NDArray]) -> list[NDArray]:
    distances, measured = np.concatenate(offsets), np.concatenate(values)
    live = np.isfinite(measured)
    trend = by_offset(distances[live], measured[live], np.median)
    return [part - np.interp(at, *trend) for part, at in zip(values, offsets)]


def _dead(loudness: NDArray) -> NDArray:
    """Runs of weak channels that begin and end with a step. The ground's shadows fade in."""
    dead = np.isnan(loudness)
    live = np.flatnonzero(~dead)
    level = loudness[live]
    edges = np.flatnonzero(np.diff(np.r_[False, level < -np.log(_WEAK), False]))
    for first, end in edges.reshape(-1, 2):
        steps = [level[first - 1] - level[first]] if first else []
        steps += [level[end] - level[end - 1]] if end < len(level) else []
        dead[live[first:end]] = min(steps, default=0) > np.log(_WEAK / 2)
    return dead


def _unlike_others(shot: Shot, suspects: NDArray) -> NDArray:
    """Those that resemble no sound neighbour at any lag. Waves may well fill a whole record."""
    unlike = suspects.copy()
    sound = np.flatnonzero(shot.live & ~suspects)
    norms = np.linalg.norm(shot.traces, axis=1, keepdims=True) + 1e-300
    spectra = np.fft.rfft(shot.traces / norms)
    for row in np.flatnonzero(suspects):
        gaps = np.linalg.norm(shot.receivers[sound] - shot.receivers[row], axis=1)
        others = sound[np.argsort(gaps)[:_NEIGHBOURS]]
        correlations = np.fft.irfft(spectra[others] * spectra[row].conj())
        unlike[row] = np.abs(correlations).max(initial=0) < _ALIKE
    return unlike


def _ringing(shot: Shot) -> NDArray:
    """A loose geophone's resonance, or the hum of the mains."""
    ringing = np.zeros(len(shot.traces), bool)
    live = np.flatnonzero(shot.live)
    if len(live) <= _NEIGHBOURS:
        return ringing
    below = np.cumsum(np.abs(np.fft.rfft(shot.traces[live])) ** 2, axis=1)
    shares, around = (_shares(below, width) for width in (_NARROW, 5 * _NARROW))
    for place, row in enumerate(live):
        narrow = np.flatnonzero(shares[place] > np.maximum(_RINGING, around[place] / 1.5))
        gaps = np.linalg.norm(shot.receivers[live] - shot.receivers[row], axis=1)
        others = shares[np.argsort(gaps, kind="stable")[1 : _NEIGHBOURS + 1, None], narrow]
        # The second greatest, since a neighbour may ring too.
        ringing[row] = (shares[place, narrow] > _ALONE * np.sort(others, axis=0)[-2]).any()
    return ringing


def _shares(below: NDArray, width: float) -> NDArray:
    """The fraction of the energy near each frequency, from its running sum over frequency."""
    bins = np.arange(2, below.shape[1])
    reach = np.ceil(width * bins).astype(int)
    within = below[:, np.minimum(bins + reach, bins[-1])] - below[:, bins - reach - 1]
    return within / below[:, -1:]
