"""The water and the wavelet, from the direct wave and the floor's echo in the nearest traces."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, optimize, signal

from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.starting.sea.images import Sea
from symfwi.starting.sea.near import FEWEST_TRACES, Match, NearShot
from symfwi.starting.surface_waves.spreads import sampled_shots

# The speeds of cold fresh water and of warm brine, and the usual one, in m/s.
_USUAL_SPEED = 1500.0
_SPEEDS = (1400.0, _USUAL_SPEED, 1570.0)
# Out to this many depths of water, the floor reflects much as it does straight down.
_STEEP = 1.0
# So many shots are sounded, and so many of those settle what all have in common.
_MOST_SHOTS, _COMMON_SHOTS = 40, 5
# An arrival reaches this share of the strongest one. The lobes of a wavelet's ringing do not.
_CLEAR = 0.4
# The floor's echo leaves less than this share of what the direct wave does.
_ECHO = 0.7
# A window ends this many periods after its last wave's pulse, before the rock has much say.
_TAIL = 0.5
# Receivers lie on the floor if they are this many times deeper than the sources, and this many
# metres: no streamer is towed there.
_ON_FLOOR = (3.0, 50.0)
_BY_RECEIVERS = "that of the receivers"
# The floor's reflection coefficient: that of mud, of usual sediment and of rock.
_REFLECTION = (0.02, 0.3, 0.8)

Item = TypeVar("Item")


@dataclass(frozen=True)
class Sounding:
    """What the nearest traces show.

    Attributes:
        sea: The water's speed, its surface, and the kind of source.
        floor: Rows of x and depth, in metres.
        origin: Where the depth came from.
        reflection: The floor's coefficient.
        pulse: When the wavelet is strongest, in seconds on the records.
        wavelet: The shots' mean one, w of `p_tt / v² - ∇²p = w δ`, on samples of `dt` seconds.
        likeness: The median correlation of a shot's wavelet with that.
        unexplained: The share of the traces' energy that these waves leave, up to the echo.
        rivals: The least that they leave with the other "surface", and the other "point_sources".
    """

    sea: Sea
    floor: NDArray
    origin: str
    reflection: float
    pulse: float
    wavelet: NDArray
    dt: float
    likeness: float
    unexplained: float
    rivals: dict[str, float]

    @property
    def on_floor(self) -> bool:
        """Whether the receivers lie there."""
        return self.origin == _BY_RECEIVERS

    def depth(self, x: NDArray) -> NDArray:
        """That of the floor, in metres."""
        return np.interp(x, *self.floor.T)


def sound(records: Records, peak: float, high: float, depth: float | None = None) -> Sounding:
    """Fit the waves of four seas: with and without a surface, from point and line sources.

    Args:
        records: Hydrophones in 2D, with z = 0 at the sea's surface.
        peak: The frequency at which the records are strongest, in Hz.
        high: The highest one that they hold.
        depth: The water's, in metres, if it is known.
    """
    shots = _near_shots(records, 1 / peak, max(1 / (2.6 * high), records.dt))
    pulse = _pulse_time(shots)
    seas = [Sea(_USUAL_SPEED, *kind) for kind in itertools.product([True, False], repeat=2)]
    depths, origin = _known_depths(shots, depth)
    is_known = depths is not None
    if depths is None:
        first = min(seas, key=lambda sea: _direct_misfit(_few(shots), sea, pulse))
        depths = _echo_depths(shots, first, pulse)
    early = [_Window(shot, pulse, guess, False) for shot, guess in _few(list(zip(shots, depths)))]
    fits = [_best_speed(early, sea) for sea in seas]
    unexplained, sea = min(fits, key=lambda fit: fit[0])
    windows = [_Window(shot, pulse, guess, True) for shot, guess in zip(shots, depths)]
    floors = np.array([window.best_floor(sea, is_known) for window in windows])
    reflection, depths = np.median(floors[:, 0]), floors[:, 1]
    wavelets = np.array([w.match(sea, *floor).wavelet for w, floor in zip(windows, floors)])
    mean = np.median(wavelets, axis=0)
    likeness = wavelets @ mean / np.linalg.norm(wavelets, axis=1) / np.linalg.norm(mean)
    rivals = {
        name: min(left for left, other in fits if getattr(other, name) != getattr(sea, name))
        for name in ("surface", "point_sources")
    }
    floor = _floor(records, shots, depths, origin)
    return Sounding(
        sea, floor, origin, reflection, pulse, mean, shots[0].dt, np.median(likeness), unexplained, rivals
    )


class _Window:
    """A shot's direct wave, with the `whole` echo of a floor at about a `depth` or its overlap."""

    def __init__(self, shot: NearShot, pulse: float, depth: float, whole: bool) -> None:
        self.depth = depth
        self._pulse = pulse
        if whole:
            shot = shot.within(_STEEP * depth)
        times = shot.echo_times(depth, _USUAL_SPEED) + _TAIL * shot.period
        if not whole:
            direct = shot.offsets / _USUAL_SPEED
            times = np.clip(times - 1.5 * shot.period, direct, direct + 1.5 * shot.period)
        self._ends = pulse + times
        self._shot = shot.until(self._ends.max() + 4 * shot.period)

    def match(self, sea: Sea, reflection: float, depth: float) -> Match:
        shot = self._shot
        where = (shot.source, shot.receivers, shot.frequencies)
        waves = sea.direct(*where) + reflection * sea.echo(*where, depth)
        return shot.match(waves, self._pulse, self._ends)

    def left_by_echo(self, sea: Sea) -> float:
        """The share that the echo leaves of what the direct wave alone would."""
        alone, *with_echo = (
            np.sum(self.match(sea, reflection, self.depth).residuals ** 2)
            for reflection in (0, 0.12, 0.35)
        )
        return min(with_echo) / alone

    def best_floor(self, sea: Sea, is_known: bool) -> NDArray:
        """The coefficient, and the depth within a quarter of the echo's cycle from its guess."""
        leeway = sea.speed * self._shot.period * (1e-6 if is_known else 1 / 8)
        depths = self.depth + leeway * np.array([-1, 0, 1])
        return _fitted(lambda trial: self.match(sea, *trial).residuals, _REFLECTION, depths).x


def _near_shots(records: Records, period: float, dt: float) -> list[NearShot]:
    indices = sampled_shots(records, records.components[0], _MOST_SHOTS)
    shots = [NearShot.of(records, index, _USUAL_SPEED, period, dt) for index in indices]
    usable = sorted((shot for shot in shots if shot), key=_middle)
    if not usable:
        raise SurveyError(
            f"No shot has {FEWEST_TRACES} live hydrophones away from its source, which it takes to "
            "find the water's depth and the wavelet. Check the positions, or give --geometry."
        )
    # The direct wave soon fades, so shots off the end of a spread say little.
    reach = 2 * np.median([shot.offsets.min() for shot in usable]) + _USUAL_SPEED * period
    return [shot for shot in usable if shot.offsets.min() <= reach]


def _pulse_time(shots: Sequence[NearShot]) -> float:
    """The first clear peak of the traces' stack along the direct wave, in seconds."""
    total = np.zeros(shots[0].traces.shape[1])
    for shot in shots:
        advance = np.exp(2j * np.pi * np.outer(shot.offsets / _USUAL_SPEED, shot.frequencies))
        stack = (shot.offsets @ (shot.spectra(shot.traces) * advance)) / shot.offsets.sum()
        envelope = np.abs(shot.analytic(stack))[: len(total)]
        total += envelope / envelope.max()
    return shots[0].dt * _first_peak(total)


def _first_peak(envelope: NDArray) -> int:
    peaks, _ = signal.find_peaks(np.r_[0, envelope, 0], height=_CLEAR * envelope.max())
    return int(peaks[0]) - 1


def _direct_match(shot: NearShot, sea: Sea, pulse: float) -> Match:
    ends = pulse + shot.offsets / sea.speed + 2 * _TAIL * shot.period
    return shot.match(sea.direct(shot.source, shot.receivers, shot.frequencies), pulse, ends)


def _direct_misfit(shots: Sequence[NearShot], sea: Sea, pulse: float) -> float:
    return sum(np.sum(_direct_match(shot, sea, pulse).residuals ** 2) for shot in shots)


def _known_depths(shots: Sequence[NearShot], depth: float | None) -> tuple[NDArray | None, str]:
    if depth is not None:
        return np.full(len(shots), depth), "as you gave it"
    below = np.array([np.median(shot.receivers[:, 1]) for shot in shots])
    sources = np.median([shot.source[1] for shot in shots])
    if np.median(below) > max(_ON_FLOOR[0] * sources, _ON_FLOOR[1]):
        return below, _BY_RECEIVERS
    return None, "by the echo of its floor"


def _echo_depths(shots: Sequence[NearShot], sea: Sea, pulse: float) -> NDArray:
    """The floor under each shot. A few shots say how far down the search may begin."""
    highest = min(_echo_depth(shot, sea, pulse, 0.0) for shot in _few(shots))
    depths = [_echo_depth(shot, sea, pulse, highest / 2) for shot in shots]
    return ndimage.median_filter(depths, 3, mode="nearest")


def _echo_depth(shot: NearShot, sea: Sea, pulse: float, least: float) -> float:
    """The shallowest depth whose echo explains much of what the direct wave leaves."""
    wavelength = sea.speed * shot.period
    least = max(least, shot.source[1], shot.receivers[:, 1].max())
    most = sea.speed * (shot.times[-1] - pulse) / 2
    shares: dict[float, float] = {}
    for depth in np.arange(least, max(most, least + wavelength), wavelength / 12):
        shares[depth] = _Window(shot, pulse, depth, True).left_by_echo(sea)
        best = min(shares, key=shares.__getitem__)
        if shares[best] < _ECHO and depth > best + wavelength / 2:
            break
    return float(best)


def _few(items: Sequence[Item]) -> Sequence[Item]:
    return items[:: 1 + (len(items) - 1) // _COMMON_SHOTS]


def _best_speed(windows: Sequence[_Window], sea: Sea) -> tuple[float, Sea]:
    """The share of the windows that the best speed leaves, and the sea with that speed."""

    def residuals(trial: NDArray) -> NDArray:
        water = replace(sea, speed=trial[0])
        return np.concatenate([w.match(water, trial[1], w.depth).residuals for w in windows])

    fit = _fitted(residuals, _SPEEDS, _REFLECTION)
    return float(2 * fit.cost / len(windows)), replace(sea, speed=float(fit.x[0]))


def _fitted(residuals: Callable[[NDArray], NDArray], *ranges: ArrayLike) -> optimize.OptimizeResult:
    """Least squares for unknowns that each have a lowest, a first and a highest value."""
    low, first, high = np.transpose(ranges)
    return optimize.least_squares(residuals, first, bounds=(low, high), x_scale=high - low, ftol=1e-3)


def _middle(shot: NearShot) -> float:
    return float(shot.source[0] + shot.receivers[:, 0].mean()) / 2


def _floor(records: Records, shots: Sequence[NearShot], depths: NDArray, origin: str) -> NDArray:
    if origin == _BY_RECEIVERS:
        return np.unique(np.vstack([spread for shot in records.receivers for spread in shot.values()]), axis=0)
    return np.c_[[_middle(shot) for shot in shots], depths]
