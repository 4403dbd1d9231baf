"""What a few traces of a shot say about when and where it was fired."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.onsets import find_onsets
from symfwi.io.traces.base import Traces

# How many traces are read next to a point, and how many more across the spread.
_NEAR = 8
_ACROSS = 12
# How many samples of each are looked at. Only continuous recordings have more.
_LONGEST = 2**17
# The fewest traces that make a case. One or two may be faulty channels.
_WITNESSES = 3
# No P wave is slower than that in loose, dry soil, in m/s.
SLOWEST_SPEED = 100.0
# Loose soil on bedrock, or water beside air for radar, is up to this many times slower.
_CONTRAST = 10.0


@dataclass(frozen=True, eq=False)
class Spread:
    """One component of a shot, as its headers have it. Positions are (x, y, z) in metres."""

    name: str
    component: str
    traces: Traces
    indices: NDArray
    source: NDArray
    receivers: NDArray

    @property
    def delay(self) -> float:
        """The time of the first sample, in seconds."""
        return float(self.traces.delays[self.indices].min())


@dataclass(frozen=True)
class Timing:
    """When a shot was fired, by its nearest traces. Times are in seconds on the headers' clock.

    Attributes:
        offset: The distance to the nearest trace that has an onset, in metres.
        onset: That trace's onset.
        travel: The time that the wave took to get there, at the speed of its moveout.
        longest_travel: The time that it could have taken through slow ground.
        rise: When the nearest traces reach half their peak.
        period: Their dominant period.
        direct: Whether the onsets run away from the source as a direct wave's do. Those of a
            reflection, or of a source far from the line, are flat at first.
    """

    offset: float
    onset: float
    travel: float
    longest_travel: float
    rise: float
    period: float
    direct: bool

    @property
    def fired(self) -> float:
        """The onset at zero offset."""
        return self.onset - self.travel

    @property
    def earliest(self) -> float:
        """The earliest that the shot can have been fired."""
        earliest = self.onset - self.longest_travel
        return earliest if self.direct else min(earliest, 0.0)


@dataclass(frozen=True)
class Evidence:
    """A shot's timing, and the receiver that it was fired at if that is far from its source."""

    timing: Timing | None = None
    elsewhere: NDArray | None = None


@dataclass(frozen=True)
class _Arrivals:
    """The traces that show a wave, out of those that were read. Times are in seconds."""

    positions: NDArray
    periods: NDArray
    onsets: NDArray
    rises: NDArray
    strengths: NDArray


def examine(spread: Spread) -> Evidence:
    """Read up to 28 traces of a shot: next to its source, across it, and next to the strongest."""
    if len(spread.indices) <= _WITNESSES:
        return Evidence()
    order = _by_distance(spread.receivers, spread.source)
    across = np.linspace(0, len(order) - 1, _ACROSS).round().astype(int)
    rows = np.union1d(order[:_NEAR], across)
    arrivals = _read(spread, rows)
    if len(arrivals.onsets) < _WITNESSES:
        return Evidence()
    strongest = arrivals.positions[arrivals.strengths.argmax()]
    reach = _distances(spread.receivers[order[_WITNESSES]], spread.source)
    if _distances(strongest, spread.source) > reach:
        beside = _by_distance(spread.receivers, strongest)[:_NEAR]
        arrivals = _read(spread, np.union1d(rows, beside))
    elsewhere = _elsewhere(arrivals, spread.source)
    if elsewhere is None:
        return Evidence(_timing(arrivals, spread.source))
    # Beyond the end of the spread, nothing tells how far away the source was.
    towards = spread.receivers[_by_distance(spread.receivers, elsewhere)[:_NEAR]] - elsewhere
    within = (towards @ towards.T < 0).any()
    return Evidence(_timing(arrivals, elsewhere) if within else None, elsewhere)


def _read(spread: Spread, rows: NDArray) -> _Arrivals:
    traces = spread.traces
    indices = spread.indices[rows]
    onsets = find_onsets(traces.read(indices, calibrated=True)[:, :_LONGEST])
    # A channel without a sensor picks up a faint copy of the trigger, or of its neighbours.
    faint = _faint(onsets.strengths, spread.receivers[rows], spread.source)
    live = np.isfinite(onsets.rises) & ~faint
    return _Arrivals(
        spread.receivers[rows][live],
        traces.dt * onsets.periods[live],
        (traces.delays[indices] + traces.dt * onsets.starts)[live],
        (traces.delays[indices] + traces.dt * onsets.rises)[live],
        onsets.strengths[live],
    )


def _faint(strengths: NDArray, positions: NDArray, source: NDArray) -> NDArray:
    """Which traces are a hundred times weaker than two others next to the source."""
    near = _by_distance(positions, source)[:_NEAR]
    faint = np.zeros(len(strengths), bool)
    faint[near] = strengths[near] < 0.01 * np.sort(strengths[near])[-2]
    return faint


def _elsewhere(arrivals: _Arrivals, source: NDArray) -> NDArray | None:
    """The earliest receiver, if several are both earlier and stronger than all by the source."""
    order = _by_distance(arrivals.positions, source)
    near = order[:_WITNESSES]
    others = order[_WITNESSES:]
    # Where a record begins within the wave, the onset came before the rise.
    onsets = np.where(np.isnan(arrivals.onsets), arrivals.rises, arrivals.onsets)
    earlier = onsets[others] < onsets[near].min()
    earlier &= arrivals.rises[others] < arrivals.rises[near].min()
    stronger = arrivals.strengths[others] > arrivals.strengths[near].max()
    # Across boreholes all paths are about as long, and the source's radiation decides the rest.
    offsets = _distances(arrivals.positions, source)
    farther = offsets[others] > 2 * offsets[near[0]]
    dominant = arrivals.strengths[others] > 10 * arrivals.strengths[near].max()
    witnesses = others[earlier & stronger & (farther | dominant)]
    if len(witnesses) < _WITNESSES - 1:
        return None
    period = np.median(arrivals.periods[near])
    if onsets[witnesses].min() > onsets[near].min() - period / 4:
        return None
    return arrivals.positions[witnesses[arrivals.rises[witnesses].argmin()]]


def _timing(arrivals: _Arrivals, source: NDArray) -> Timing | None:
    order = _by_distance(arrivals.positions, source)
    rise = float(np.median(arrivals.rises[order[:_WITNESSES]]))
    order = order[np.isfinite(arrivals.onsets[order])]
    if len(order) < _WITNESSES:
        return None
    offsets = _distances(arrivals.positions[order], source)
    onsets = arrivals.onsets[order]
    period = float(np.median(arrivals.periods[order[:_NEAR]]))
    # The moveout is measured over as long a way as it is carried back, if the spread allows.
    count = max(2 * _WITNESSES, np.searchsorted(offsets, 2 * offsets[0]) + 1)
    slowness = _slowness(offsets[:count], onsets[:count])
    farther = _slowness(offsets[count - 1 :], onsets[count - 1 :])
    # One channel that is out of line with the next two does not set the time.
    fired = onsets[:_WITNESSES] - slowness * offsets[:_WITNESSES]
    in_line = np.abs(fired - np.median(fired)) <= period / 4
    nearest = in_line.argmax()
    offset = float(offsets[nearest])
    direct = slowness > 0 and slowness >= farther / 4 and offsets[-1] >= 2 * offset
    # Only receivers that lead away from the source lie in the ground that the wave came through.
    # The nearest two may lie on either side of it.
    last = min(count, len(order)) - 1
    steps = _distances(arrivals.positions[order[:2]], arrivals.positions[order[last]])
    leading_away = (offsets[last] - offsets[:2] > 0.8 * steps).any()
    slowest = 1 / SLOWEST_SPEED
    if direct and leading_away:
        slowest = min(_CONTRAST * slowness, slowest)
    return Timing(
        offset=offset,
        onset=float(onsets[nearest]),
        travel=offset * slowness,
        longest_travel=offset * max(slowest, 1.5 * slowness),
        rise=rise,
        period=period,
        direct=bool(direct),
    )


def _slowness(offsets: NDArray, onsets: NDArray) -> float:
    """The median slope between pairs of traces (Theil, 1950) in s/m, or zero if it is negative."""
    steps = np.subtract.outer(offsets, offsets)
    # The two sides of a split spread have nearly the same offsets, and say nothing of the slope.
    apart = steps > 0.1 * steps.max(initial=0)
    if not apart.any():
        return 0.0
    slopes = np.subtract.outer(onsets, onsets)[apart] / steps[apart]
    return max(float(np.median(slopes)), 0.0)


def _distances(points: NDArray, centre: NDArray) -> NDArray:
    return np.linalg.norm(points - centre, axis=-1)


def _by_distance(points: NDArray, centre: NDArray) -> NDArray:
    return np.argsort(_distances(points, centre), kind="stable")
