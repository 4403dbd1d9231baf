"""Whether two traces have the same sign.

Ground roll may change its sign from one geophone to the next, so no two whole traces are compared.
Each comparison is a link between two traces, with a vote from -1 for opposite to 1 for alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from symfwi.starting.picking.gather import PERIOD, Gather, windows

# Arrivals are compared over these samples from their picks, and at these shifts.
_COMPARED = np.arange(-3 * PERIOD // 4, PERIOD)
_SHIFTS = np.arange(-5 * PERIOD // 8, 5 * PERIOD // 8 + 1)
_LAGS = np.arange(_COMPARED[0] + _SHIFTS[0], _COMPARED[-1] + _SHIFTS[-1] + 1)
# Even clean neighbours differ by this fraction of their energy.
_UNLIKE = 0.03
# Each trace's first arrival is linked to this many beyond it, and this many to another shot.
REACH = 3
_BETWEEN_SHOTS = 24
# Steps in offset are even if they differ by less than this fraction.
_EVEN = 0.2


class Links(NamedTuple):
    """Pairs of traces, which are counted through all shots, and the vote on each pair."""

    one: NDArray
    other: NDArray
    votes: NDArray


class Arrivals(NamedTuple):
    """Some of a shot's traces along the line: their numbers, signed offsets and first waves."""

    traces: NDArray
    offsets: NDArray
    waves: NDArray


def joined(parts: list[Links]) -> Links:
    """All the links of some sets."""
    none = Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    return Links(*map(np.concatenate, zip(none, *parts)))


def first_arrivals(gather: Gather, times: NDArray, first: int, along: int) -> Arrivals:
    """A reversed trace may have no pick, so one beside a picked trace takes its time from there.

    Args:
        gather: The shot.
        times: The sample of each trace's pick, or NaN.
        first: The number of the trace at its first receiver.
        along: The axis that the receivers follow.
    """
    order, offsets = _along_the_line(gather, along)
    times = times[order]
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < REACH:
        return Arrivals(np.zeros(0, int), np.zeros(0), np.zeros((0, len(_LAGS))))
    times = np.interp(offsets, offsets[known], times[known])
    near = np.abs(np.arange(len(order))[:, None] - known).min(axis=1) <= 1
    waves = windows(gather.waves, times[near], _LAGS, order[near])
    return Arrivals(first + gather.rows[order[near]], offsets[near], waves)


def within_shot(shot: Arrivals) -> Links:
    """Links on one side of the source, since horizontal motion changes its sign there."""
    one, other = np.triu_indices(len(shot.traces), 1)
    linked = (other - one <= REACH) & (shot.offsets[one] * shot.offsets[other] > 0)
    one, other = one[linked], other[linked]
    return Links(shot.traces[one], shot.traces[other], _votes(shot.waves[one], shot.waves[other]))


def between_shots(shot: Arrivals, beside: Arrivals) -> Links:
    """Links from some traces to those of another shot that have about the same offset."""
    if not len(beside.traces):
        return joined([])
    one = np.arange(0, len(shot.traces), len(shot.traces) // _BETWEEN_SHOTS + 1)
    other = np.abs(beside.offsets - shot.offsets[one, None]).argmin(axis=1)
    linked = np.abs(beside.offsets[other] - shot.offsets[one]) < np.abs(shot.offsets[one]) / 3
    one, other = one[linked], other[linked]
    votes = _votes(shot.waves[one], beside.waves[other])
    return Links(shot.traces[one], beside.traces[other], votes)


def by_phase_steps(gather: Gather, first: int, along: int) -> Links:
    """Links between whole traces that lie two apart. The arguments are `first_arrivals`'.

    A wave's phase changes as much from one trace to the next as from that to the third, even if it
    is aliased. So with their spectra U, the product U₁ U₂* U₂* U₃ is positive unless U₁ or U₃ is
    reversed. Noise adds products of any phase, which cancel.
    """
    order, offsets = _along_the_line(gather, along)
    if len(order) < 3:
        return joined([])
    spectra = np.fft.rfft(gather.waves[order])
    steps = spectra[1:] * spectra[:-1].conj()
    steps /= np.sqrt(np.abs(steps)) + 1e-300
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
    votes = np.sum(steps[1:] * steps[:-1].conj(), axis=1).real
    gaps = np.diff(offsets)
    linked = (np.abs(np.diff(gaps)) < _EVEN * gaps[1:]) & (offsets[:-2] * offsets[2:] > 0)
    traces = first + gather.rows[order]
    return Links(traces[:-2][linked], traces[2:][linked], votes[linked])


def _along_the_line(gather: Gather, along: int) -> tuple[NDArray, NDArray]:
    """The order of the traces, and their signed offsets in that order."""
    offsets = gather.receivers[:, along] - gather.source[along]
    order = np.argsort(offsets, kind="stable")
    return order, offsets[order]


def _votes(one: NDArray, other: NDArray) -> NDArray:
    """From what the best shift leaves unexplained, with the same sign and with the opposite."""
    taper = tukey(len(_COMPARED))
    fixed = one[:, _COMPARED - _LAGS[0]] * taper
    moved = other[:, _SHIFTS[:, None] + _COMPARED - _LAGS[0]] * taper
    norms = np.linalg.norm(fixed, axis=1, keepdims=True) * np.linalg.norm(moved, axis=2)
    fits = np.einsum("ik,isk->is", fixed, moved) / (norms + 1e-300)
    same, opposite = (1 + _UNLIKE - np.maximum(c, 0).max(axis=1) ** 2 for c in (fits, -fits))
    return (opposite - same) / (opposite + same)
