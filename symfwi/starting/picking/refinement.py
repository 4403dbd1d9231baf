"""The onset of each trace's first lobe, which its neighbours must confirm."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.gather import PERIOD, Gather, windows
from symfwi.starting.picking.lobes import LAGS, Lobes, find_lobes
from symfwi.starting.picking.tracking import best_path
from symfwi.starting.robust import station_interval

# Neighbours are compared over these lags from the rough pick, and at these shifts.
_COMPARED = np.arange(-PERIOD // 2, 3 * PERIOD // 4)
_SHIFTS = np.arange(-0.375 * PERIOD, 0.38 * PERIOD, 0.5)
# They are alike above this correlation. Half a period away any wave resembles its opposite, so a
# reversed trace must correlate better by this factor.
_ALIKE = 0.8
_REVERSED = 1.25
# Even clean neighbours differ by this fraction of their amplitude, and this fraction of their
# energy.
_UNLIKE_AMPLITUDE = 0.03
_UNLIKE_ENERGY = 0.02
# The score of a trace that takes none of its lobes. That of a lobe is at least one more.
_NO_LOBE = -6.0
# The amplitude must grow by this factor at a pick; by twice that if few neighbours confirm it.
_GROWTH = 2.0
_CONFIRMING = 3
# A pick with a greater error, in samples, is left out.
_VAGUE = PERIOD / 6


def refine(gather: Gather, path: NDArray, polarity: float, share: float) -> Breaks:
    """The onsets near a rough curve, on the traces that can be trusted.

    Each trace is stacked with the neighbours that resemble it, so that a lobe under the noise
    shows. The lobes are then chosen for all traces together. Each neighbour votes with its own
    onset and its delay against the trace.

    Args:
        gather: The traces.
        path: A sample near the onset, for each.
        polarity: The logarithm of the odds that a first lobe is a peak and not a trough.
        share: The least size of a first lobe, over that of the wave behind it.
    """
    neighbours = gather.neighbours
    shifts, likeness = _compare(gather, path, np.column_stack([gather.parents, neighbours]))
    to_parents = shifts[:, 0], np.abs(likeness[:, 0])
    shifts = shifts[:, 1:]
    alike = np.sign(likeness[:, 1:]) * (np.abs(likeness[:, 1:]) > _ALIKE)
    lobes = _stacked_lobes(gather, path, shifts, alike, share)
    chosen = _choose(gather, lobes, polarity, *to_parents)
    found = chosen >= 0
    lags, signs, ratios, rises = (np.append(part, 0)[chosen] for part in lobes[1:5])

    votes = np.ma.array(lags[neighbours] - shifts, mask=(alike == 0) | ~found[neighbours])
    agreed = np.ma.median(votes, axis=1)
    spread = 1.5 * np.ma.median(np.abs(votes - agreed[:, None]), axis=1).filled(PERIOD)
    # Noise moves an onset by its fraction of the lobe's rise. Where that is little, and the votes
    # differ, the wave truly changes from trace to trace, and each keeps its own onset.
    blur = PERIOD / 4 / np.maximum(ratios, 1)
    own = found * spread**2 / (spread**2 + (10 * blur) ** 2 + 1e-30)
    times = path + own * lags + (1 - own) * agreed.filled(0)
    errors = np.sqrt((1 - own) * spread**2 + blur**2 + 1)

    growth, peaks = _growth(gather, times)
    usual = np.median(growth[neighbours], axis=1)
    confirmed = (votes.count(axis=1) >= _CONFIRMING) & (np.minimum(1.3 * growth, usual) > _GROWTH)
    breaks = Breaks(
        shot=gather.shot,
        source=gather.source,
        interval=min(station_interval(gather.receivers), gather.offsets.max()),
        rows=gather.rows,
        receivers=gather.receivers,
        offsets=gather.offsets,
        times=times,
        errors=errors,
        signs=signs,
        rises=rises,
        strongest=peaks > 0.7,
    )
    return breaks.select(found & (errors < _VAGUE) & (confirmed | (growth > 2 * _GROWTH)))


def _compare(gather: Gather, path: NDArray, others: NDArray) -> tuple[NDArray, NDArray]:
    """At which lag from their own path some other traces best match each one, and how well.

    The correlation is negative if one of the two was wired the other way round.
    """
    traces = np.arange(len(path))[:, None]
    shifted = windows(gather.waves, path[:, None] + _SHIFTS, _COMPARED, traces) * tukey(
        len(_COMPARED)
    )
    shifted /= np.linalg.norm(shifted, axis=-1, keepdims=True) + 1e-300
    own = shifted[:, len(_SHIFTS) // 2]
    fits = np.stack([np.einsum("ik,isk->is", own, shifted[column]) for column in others.T], axis=1)
    best = np.argmax(np.maximum(fits, -fits / _REVERSED), axis=-1)
    return _SHIFTS[best], np.take_along_axis(fits, best[..., None], -1)[..., 0]


def _stacked_lobes(
    gather: Gather, path: NDArray, shifts: NDArray, signs: NDArray, share: float
) -> Lobes:
    """Traces count by their signal over their noise's variance, which gives the clearest sum."""
    neighbours = gather.neighbours
    main, details = (
        windows(waves, path[neighbours] + shifts, LAGS, neighbours)
        for waves in (gather.waves, gather.details)
    )
    signal = main[..., (LAGS >= 0) & (LAGS < PERIOD)].std(axis=-1)
    noise = main[..., LAGS < -PERIOD // 2].std(axis=-1) + _UNLIKE_AMPLITUDE * signal + 1e-30
    weights = signs * signal / noise**2
    main, details = (np.einsum("ij,ijk->ik", weights, part) for part in (main, details))
    # The details count as far as they grow at the onset (Wiener's filter).
    recorded = (LAGS < -PERIOD // 2) & (path[:, None] + LAGS >= 0)
    before = (recorded * details**2).sum(axis=1) / np.maximum(recorded.sum(axis=1), 1)
    after = np.mean(details[:, np.abs(LAGS) < PERIOD // 2] ** 2, axis=1)
    stacks = main + np.maximum(1 - before / (after + 1e-300), 0)[:, None] * details
    background = np.linalg.norm(weights * gather.background[neighbours], axis=1)
    return find_lobes(stacks, path[:, None] + LAGS >= 0, background, share)


def _choose(
    gather: Gather, lobes: Lobes, polarity: float, shifts: NDArray, likeness: NDArray
) -> NDArray:
    """The index of each trace's first lobe, or -1.

    The more a trace resembles its parent, the more it costs to begin with another lobe: for half
    a period, as much as the energy that they share over that in which they differ.
    """
    columns = np.rint(lobes.onsets - LAGS[0]).astype(int)
    gains = np.full((len(shifts), len(LAGS)), _NO_LOBE)
    gains[lobes.rows, columns] = np.maximum(lobes.scores + polarity * lobes.signs / 2, _NO_LOBE + 1)
    indices = np.full(gains.shape, -1)
    indices[lobes.rows, columns] = np.arange(len(columns))
    costs = likeness**2 / (1 - likeness**2 + _UNLIKE_ENERGY) / (PERIOD / 2)
    leeways = np.full(len(shifts), PERIOD // 16)
    path = best_path(gains, gather.parents, np.rint(-shifts).astype(int), leeways, costs)
    return indices[np.arange(len(path)), path]


def _growth(gather: Gather, times: NDArray) -> tuple[NDArray, NDArray]:
    """On each trace alone, the amplitude after a time over that before, and the peak after it."""
    wave = windows(gather.waves, times, LAGS)
    recorded = (LAGS < 0) & (times[:, None] + LAGS >= 0)
    missing = np.maximum(PERIOD - recorded.sum(axis=1), 0)
    energy = (recorded * wave**2).sum(axis=1) + missing * gather.background**2
    before = np.sqrt(energy / (recorded.sum(axis=1) + missing))
    after = wave[:, (LAGS >= 0) & (LAGS < 1.5 * PERIOD)]
    return after.std(axis=1) / (before + 1e-30), np.abs(after).max(axis=1)
