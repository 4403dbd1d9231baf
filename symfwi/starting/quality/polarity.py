"""Channels, traces and shots whose sign is the opposite of the others'."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.starting.picking.first_breaks import chosen_component
from symfwi.starting.picking.gather import Gather
from symfwi.starting.quality import likeness
from symfwi.starting.quality.likeness import Arrivals, Links, joined

# A group of traces is reversed if the votes on the links that leave it add up to less than this,
# and to less than this fraction of their sizes.
_SUM = -3.0
_SHARE = -0.6
# Shots differ more than a shot's traces do, and its own wavelet makes up for one that is missed.
_SHOT_SHARE = -0.8
# A single trace is if they add up to less than this, and its phase steps to less than this.
_SINGLE_SUM = -2.0
_SINGLE_STEPS = -0.5

# From each link's lower and higher group and its vote, and the number of groups, to the sums of
# the votes that leave some ranges of groups, and those ranges.
Cut = Callable[[NDArray, NDArray, NDArray, int], tuple[NDArray, NDArray]]


def reversed_traces(records: Records, picks: Picks, period: float) -> list[NDArray]:
    """For each shot, which traces have the sign of the minority.

    The picks and the period are those of `first_breaks_and_period` on these records.
    """
    component = chosen_component(records, None)
    spreads = [spread[component] for spread in records.receivers]
    counts = list(map(len, spreads))
    starts = np.cumsum([0, *counts])
    along = int(np.ptp(np.vstack(spreads), axis=0).argmax())
    arrivals, steps = [], []
    for shot, first in enumerate(starts[:-1]):
        gather = Gather(records, shot, component, period)
        times = _picked(gather, picks, picks.time_zero.get(records.names[shot], 0.0))
        arrivals.append(likeness.first_arrivals(gather, times, first, along))
        steps.append(likeness.by_phase_steps(gather, first, along))

    signs = _within_shots(joined(list(map(likeness.within_shot, arrivals))), joined(steps), spreads)
    order = np.argsort(records.sources[:, along], kind="stable")
    between = _between_shots([arrivals[shot] for shot in order])
    signs = _turned(signs, between, np.repeat(np.argsort(order), counts), _runs, share=_SHOT_SHARE)
    return np.split(signs < 0, starts[1:-1])


def _picked(gather: Gather, picks: Picks, time_zero: float) -> NDArray:
    """The sample of each trace's pick, or NaN."""
    assert picks.traces is not None
    own = picks.traces[:, 0] == gather.shot
    by_row = dict(zip(picks.traces[own, 1], (picks.times[own] + time_zero) / gather.dt))
    return np.array([by_row.get(row, np.nan) for row in gather.rows])


def _within_shots(arrivals: Links, steps: Links, spreads: list[NDArray]) -> NDArray:
    """Each trace's sign. A cable's fault stays with its channels, and a geophone's at its place."""
    links = joined([arrivals, steps])
    channels = np.concatenate([np.arange(len(spread)) for spread in spreads])
    places = np.unique(np.vstack(spreads), axis=0, return_inverse=True)[1].ravel()
    plantings = np.unique(np.c_[places, channels], axis=0, return_inverse=True)[1].ravel()
    signs = _turned(np.ones(len(channels)), links, channels, _runs)
    for groups in (places, plantings):
        signs = _turned(signs, links, groups, _each)
    suspects = _turned(signs, links, np.arange(len(signs)), _each, _SINGLE_SUM) != signs
    votes = steps.votes * signs[steps.one] * signs[steps.other]
    confirmed = _each(steps.one, steps.other, votes, len(signs))[0] < _SINGLE_STEPS
    return np.where(suspects & confirmed, -signs, signs)


def _between_shots(shots: list[Arrivals]) -> Links:
    """From each shot to the next few along the line."""
    links: list[Links] = []
    for step in range(1, likeness.REACH + 1):
        links += map(likeness.between_shots, shots, shots[step:])
    return joined(links)


def _turned(
    signs: NDArray,
    links: Links,
    groups: NDArray,
    cut: Cut,
    limit: float = _SUM,
    share: float = _SHARE,
) -> NDArray:
    """The traces' signs after turning the groups that most disagree, one after another."""
    count = groups.max() + 1
    ends = np.sort([groups[links.one], groups[links.other]], axis=0)
    apart = ends[0] != ends[1]
    low, high = ends[:, apart]
    votes = (links.votes * signs[links.one] * signs[links.other])[apart]
    sizes, _ = cut(low, high, np.abs(votes), count)
    turns = np.ones(count)
    while True:
        sums, ranges = cut(low, high, votes * turns[low] * turns[high], count)
        sums = np.where(sums < share * sizes, sums, 0)
        if sums.min() >= limit:
            break
        turns[slice(*ranges[sums.argmin()])] *= -1
    return signs * turns[groups] * (-1 if turns[groups].mean() < 0 else 1)


def _each(low: NDArray, high: NDArray, votes: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """The `Cut` around each single group."""
    sums = np.bincount(low, votes, count) + np.bincount(high, votes, count)
    return sums, np.arange(count)[:, None] + [0, 1]


def _runs(low: NDArray, high: NDArray, votes: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """The `Cut` around each run of groups, such as a section of a cable, by a summed-area table."""
    table = np.zeros((count + 1, count + 1))
    np.add.at(table, (low + 1, high + 1), votes)
    table = (table + table.T).cumsum(axis=0).cumsum(axis=1)
    first, end = np.triu_indices(count + 1, 1)
    among = table[end, end] - 2 * table[first, end] + table[first, first]
    return table[end, -1] - table[first, -1] - among, np.c_[first, end]
