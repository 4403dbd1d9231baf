"""Traces, channels and shots whose sign is the opposite of the others'.

Ground roll may change its sign from one geophone to the next, so only first arrivals are compared.
Each comparison is a link between two traces, with a vote from -1 for opposite to 1 for alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.starting.picking.first_breaks import chosen_component
from symfwi.starting.picking.gather import PERIOD, Gather, windows

# Arrivals are compared over these samples from their picks, and at these shifts.
_COMPARED = np.arange(-3 * PERIOD // 4, PERIOD)
_SHIFTS = np.arange(-5 * PERIOD // 8, 5 * PERIOD // 8 + 1)
_LAGS = np.arange(_COMPARED[0] + _SHIFTS[0], _COMPARED[-1] + _SHIFTS[-1] + 1)
# Even clean neighbours differ by this share of their energy.
_UNLIKE = 0.03
# Each trace is linked to this many beyond it, and each shot likewise.
_REACH = 3
# A group is reversed if the mean vote of its links is below this, and their sum below that.
_MEAN = -0.35
_SUM = -2.5


class Links(NamedTuple):
    """Pairs of traces, which are counted through all shots, and the vote on each pair."""

    one: NDArray
    other: NDArray
    votes: NDArray


class _Arrivals(NamedTuple):
    """A shot's traces along the line: their numbers, signed offsets and waves at `_LAGS`."""

    traces: NDArray
    offsets: NDArray
    waves: NDArray


def reversed_traces(records: Records, picks: Picks, period: float) -> list[NDArray]:
    """For each shot, which traces have the sign of the minority.

    The picks and the period are those of `first_breaks_and_period` on these records.
    """
    component = chosen_component(records, None)
    spreads = [spread[component] for spread in records.receivers]
    counts = list(map(len, spreads))
    starts = np.cumsum([0, *counts])
    along = int(np.ptp(np.vstack(spreads), axis=0).argmax())
    shots = [
        _arrivals(Gather(records, shot, component, period), records, picks, starts[shot], along)
        for shot in range(len(records))
    ]
    links = _joined([_within(shot) for shot in shots])
    channels = np.concatenate(list(map(np.arange, counts)))
    places = np.unique(np.vstack(spreads), axis=0, return_inverse=True)[1].ravel()
    # A fault of the cable stays with its channel, and one of a geophone with its place.
    signs = _signs(links, channels, np.ones(starts[-1]), runs=True)
    for groups in (places, places * max(counts) + channels, np.arange(starts[-1])):
        signs = _signs(links, groups, signs, runs=False)

    order = np.argsort(records.sources[:, along], kind="stable")
    pairs = [(a, b) for step in range(1, _REACH + 1) for a, b in zip(order, order[step:])]
    between = _joined([_between(shots[a], shots[b]) for a, b in pairs])
    signs = _signs(between, np.repeat(np.argsort(order), counts), signs, runs=True)
    return np.split(signs < 0, starts[1:-1])


def _picked(gather: Gather, records: Records, picks: Picks) -> NDArray:
    """The sample of each trace's pick, or NaN."""
    assert picks.traces is not None
    own = picks.traces[:, 0] == gather.shot
    times = picks.times[own] + picks.time_zero.get(records.names[gather.shot], 0.0)
    by_row = dict(zip(picks.traces[own, 1], times / gather.dt))
    return np.array([by_row.get(row, np.nan) for row in gather.rows])


def _arrivals(gather: Gather, records: Records, picks: Picks, first: int, along: int) -> _Arrivals:
    """A reversed trace may have no pick, so a trace near picked ones takes its time from them."""
    offsets = gather.receivers[:, along] - gather.source[along]
    order = np.argsort(offsets, kind="stable")
    times = _picked(gather, records, picks)[order]
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < _REACH:
        return _Arrivals(np.zeros(0, int), np.zeros(0), np.zeros((0, len(_LAGS))))
    times = np.interp(offsets[order], offsets[order][known], times[known])
    near = np.abs(np.arange(len(order))[:, None] - known).min(axis=1) <= 1
    rows = order[near]
    waves = windows(gather.waves, times[near], _LAGS, rows)
    return _Arrivals(first + gather.rows[rows], offsets[rows], waves)


def _within(shot: _Arrivals) -> Links:
    """Links on one side of the source, since horizontal motion changes its sign there."""
    one, other = np.triu_indices(len(shot.traces), 1)
    linked = (other - one <= _REACH) & (shot.offsets[one] * shot.offsets[other] > 0)
    one, other = one[linked], other[linked]
    return Links(shot.traces[one], shot.traces[other], _votes(shot.waves[one], shot.waves[other]))


def _between(shot: _Arrivals, beside: _Arrivals) -> Links:
    """Links from some traces to those of another shot that have about the same offset."""
    one = np.arange(0, len(shot.traces) * bool(len(beside.traces)), len(shot.traces) // 24 + 1)
    other = np.array([np.abs(beside.offsets - x).argmin() for x in shot.offsets[one]], int)
    linked = np.abs(beside.offsets[other] - shot.offsets[one]) < np.abs(shot.offsets[one]) / 3
    one, other = one[linked], other[linked]
    return Links(
        shot.traces[one], beside.traces[other], _votes(shot.waves[one], beside.waves[other])
    )


def _votes(one: NDArray, other: NDArray) -> NDArray:
    """From what the best shift leaves unexplained, with the same sign and with the opposite."""
    taper = tukey(len(_COMPARED))
    fixed = one[:, _COMPARED - _LAGS[0]] * taper
    moved = other[:, _SHIFTS[:, None] + _COMPARED - _LAGS[0]] * taper
    norms = np.linalg.norm(fixed, axis=1, keepdims=True) * np.linalg.norm(moved, axis=2)
    fits = np.einsum("ik,isk->is", fixed, moved) / (norms + 1e-300)
    same, opposite = (1 + _UNLIKE - np.maximum(c, 0).max(axis=1) ** 2 for c in (fits, -fits))
    return (opposite - same) / (opposite + same)


def _joined(parts: list[Links]) -> Links:
    none = Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    return Links(*map(np.concatenate, zip(none, *parts)))


def _signs(links: Links, groups: NDArray, signs: NDArray, *, runs: bool) -> NDArray:
    """The traces' signs after turning the groups that most disagree, one after another.

    With `runs`, groups with consecutive numbers may turn together, as a section of a cable does.
    """
    count = groups.max() + 1
    ends = np.sort([groups[links.one], groups[links.other]], axis=0)
    apart = ends[0] != ends[1]
    low, high = ends[:, apart]
    votes = (links.votes * signs[links.one] * signs[links.other])[apart]
    turned = np.ones(count)
    cut = _cut_by_runs if runs else _cut_by_groups
    numbers, _ = cut(low, high, np.ones(len(votes)), count)
    while True:
        sums, spans = cut(low, high, votes * turned[low] * turned[high], count)
        sums = np.where(sums < _MEAN * numbers, sums, 0)
        if sums.min() >= _SUM:
            break
        turned[slice(*spans[sums.argmin()])] *= -1
    return signs * turned[groups] * (-1 if turned[groups].mean() < 0 else 1)


def _cut_by_groups(
    low: NDArray, high: NDArray, votes: NDArray, count: int
) -> tuple[NDArray, NDArray]:
    """The sum over the links that leave each group, and its first and its end."""
    sums = np.bincount(low, votes, count) + np.bincount(high, votes, count)
    return sums, np.arange(count)[:, None] + [0, 1]


def _cut_by_runs(
    low: NDArray, high: NDArray, votes: NDArray, count: int
) -> tuple[NDArray, NDArray]:
    """The same for every run of groups: the links of its members, less those among them."""
    table = np.zeros((count + 1, count + 1))
    np.add.at(table, (low + 1, high + 1), votes)
    table = (table + table.T).cumsum(axis=0).cumsum(axis=1)
    first, end = np.triu_indices(count + 1, 1)
    among = table[end, end] - 2 * table[first, end] + table[first, first]
    return table[end, -1] - table[first, -1] - among, np.c_[first, end]
