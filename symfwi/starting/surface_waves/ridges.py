"""Follow the modes through an image of beams, and tell which is the fundamental one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, stats

from symfwi.starting.surface_waves.beams import Beams
from symfwi.starting.surface_waves.spreads import PER_OCTAVE

# How often noise alone may pass for a peak.
_FALSE = 0.02
# A peak with less of its frequency's highest power may be a side lobe.
_LOBE = 0.04
# The phase velocity over the group velocity, which is d ln k / d ln f along a mode.
_SLOPES = (0.7, 4.5)
# How far a peak may stray from such a slope, in cycles along a spread.
_STRAY = 0.2
# How many frequencies a ridge may miss, and the fewest that make one.
_GAP = PER_OCTAVE // 8
_FEWEST = PER_OCTAVE // 3
# The cycles along a spread that a ridge must gain, and from which on it counts in full.
_ADVANCE = 2.0
_RESOLVED = 3.0
# With these shares of the strongest one's power, a ridge may be a mode, or is one beyond doubt.
_FAINT = 0.03
_SURE = 0.15
# A ridge ends where it has faded to this fraction of its median power.
_FADED = 0.35
# The least power of a ridge, summed over its frequencies.
_LEAST = 0.5
# The fundamental mode reaches this fraction of a higher mode's lowest velocity.
_SLOWER = 0.4
# The speed of sound in air, from -15 to 40 °C, in m/s.
_AIR = (322.0, 355.0)


@dataclass(frozen=True)
class Ridge:
    """A run of peaks.

    Attributes:
        rows: The index of each one's frequency.
        velocities: In m/s.
        cycles: The wavelengths along a spread. Waves that differ by less than one look alike.
        powers: What each has above the noise.
    """

    rows: NDArray
    velocities: NDArray
    cycles: NDArray
    powers: NDArray

    @property
    def advance(self) -> float:
        """The cycles that it gains. Noise that is the same in all shots gains none."""
        return float(self.cycles[-1] - self.cycles[0])

    @property
    def strength(self) -> float:
        """Its power, summed over the frequencies, less where it is too long to be resolved."""
        return float(self.powers @ np.minimum(self.cycles / _RESOLVED, 1))

    def lies_above(self, other: Ridge) -> bool:
        """Whether it is the higher of two modes.

        It is the faster where both exist, or it sets in faster than the other ended: from one mode
        to the next, the velocity jumps up with frequency.
        """
        _, here, there = np.intersect1d(self.rows, other.rows, return_indices=True)
        if len(here):
            return bool(np.median(other.cycles[there] - self.cycles[here]) > 1)
        lost = self.cycles[0] * (self.velocities[0] / other.velocities[-1] - 1)
        return self.rows[0] > other.rows[0] and lost > _ADVANCE


def follow(beams: Beams, frequencies: NDArray, velocities: tuple[float, float]) -> list[Ridge]:
    """The ridges within some velocities and no longer than the spreads, the strongest first."""
    rows, wavenumbers, powers = _peaks(beams)
    speeds = frequencies[rows] / wavenumbers
    cycles = wavenumbers * beams.length
    free = (speeds >= velocities[0]) & (speeds <= velocities[1]) & (cycles > 1)
    links = _links(rows, cycles)
    ridges: list[Ridge] = []
    while free.any():
        path = _strongest_path(links, np.where(free, powers, -np.inf))
        free[path] = False
        firm = np.flatnonzero(powers[path] >= _FADED * np.median(powers[path]))
        path = path[firm[0] : firm[-1] + 1]
        ridge = Ridge(rows[path], speeds[path], cycles[path], powers[path])
        if ridge.powers.sum() < max(_FAINT * ridges[0].strength if ridges else 0, _LEAST):
            break
        if len(path) >= _FEWEST and ridge.advance > _ADVANCE:
            ridges.append(ridge)
    ridges.sort(key=lambda ridge: -ridge.strength)
    return [ridge for ridge in ridges if not _is_sound(ridge, ridges)]


def fundamental(ridges: list[Ridge]) -> tuple[Ridge, list[Ridge]]:
    """The strongest ridge with no sure one beneath it, and the doubtful ones that are."""
    sure = [ridge for ridge in ridges if ridge.strength >= _SURE * ridges[0].strength]
    lowest = min(sure, key=lambda ridge: sum(ridge.lies_above(other) for other in sure))
    slowest = _SLOWER * lowest.velocities.min()
    plausible = [other for other in ridges if other.velocities.max() > slowest]
    return lowest, [other for other in plausible if lowest.lies_above(other)]


def summit(power: NDArray, columns: NDArray) -> NDArray:
    """The place of each row's peak between the columns, from a parabola through three values."""
    before, at, after = (power[np.arange(len(power)), columns + step] for step in (-1, 0, 1))
    bend = np.minimum(before - 2 * at + after, -np.finfo(float).tiny)
    return columns + np.clip(0.5 * (before - after), bend, -bend) / bend


def _peaks(beams: Beams) -> tuple[NDArray, NDArray, NDArray]:
    """The row, wavenumber and power of each peak that stands above noise and side lobes."""
    power = beams.power
    # The noise is what the strongest wave leaves. Its power in a stack has a gamma distribution.
    highest = power.max(axis=1, keepdims=True)
    noise = beams.chance * np.clip(1 - highest, 0, 1)
    clear = power > noise * stats.gamma.isf(_FALSE, beams.count) / beams.count
    is_peak = clear & (power > _LOBE * highest) & (power == ndimage.maximum_filter(power, (1, 3)))
    is_peak[:, [0, -1]] = False
    rows, columns = np.nonzero(is_peak)
    wavenumbers = beams.wavenumbers[0] * (1 + summit(power[rows], columns))
    return rows, wavenumbers, (power - noise)[rows, columns]


def _links(rows: NDArray, cycles: NDArray) -> list[NDArray]:
    """For each peak, those at lower frequencies from which a mode can lead to it."""
    links = []
    for row, count in zip(rows, cycles):
        earlier = np.arange(*np.searchsorted(rows, [row - _GAP, row]))
        ratios = 2 ** ((row - rows[earlier]) / PER_OCTAVE)
        least, most = (cycles[earlier] * ratios**slope for slope in _SLOPES)
        # A mode cannot cross more of the image in one step than a peak is wide.
        most = np.minimum(most, cycles[earlier] * ratios + 1)
        links.append(earlier[(count > least - _STRAY) & (count < most + _STRAY)])
    return links


def _strongest_path(links: list[NDArray], powers: NDArray) -> NDArray:
    """The linked peaks with the most power in all, by dynamic programming."""
    totals = powers.copy()
    previous = np.full(len(powers), -1)
    for peak, earlier in enumerate(links):
        if len(earlier) and totals[earlier].max() > 0:
            previous[peak] = earlier[totals[earlier].argmax()]
            totals[peak] += totals[previous[peak]]
    path = [int(totals.argmax())]
    while previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    return np.array(path[::-1])


def _is_sound(ridge: Ridge, ridges: list[Ridge]) -> bool:
    """Whether it keeps the speed of sound in air, at higher frequencies than another wave."""
    slow, fast = np.percentile(ridge.velocities, [10, 90])
    higher = any(other.rows[0] < ridge.rows[0] for other in ridges)
    return _AIR[0] < slow and fast < _AIR[1] and higher
