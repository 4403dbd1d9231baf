"""The water and the wavelet, from the direct wave and the floor's echo in the nearest traces."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from symfwi.errors import OptionError, SurveyError
from symfwi.io.shots.records import Records
from symfwi.starting.sea.floor import REFLECTION, Window, echo_depth, fitted
from symfwi.starting.sea.images import USUAL_SPEED, Sea
from symfwi.starting.sea.near import FEWEST_TRACES, NearShot
from symfwi.starting.surface_waves.spreads import sampled_shots

# The speeds of cold fresh water, of the sea and of warm brine, in m/s.
_SPEEDS = (1400.0, USUAL_SPEED, 1570.0)
# So many shots are sounded, and so many of those settle what all have in common.
_MOST_SHOTS, _COMMON_SHOTS = 40, 5
# The direct wave's stack reaches this fraction of any other. The lobes of its ringing do not.
_CLEAR = 0.4
# Receivers lie on the floor if they are this many times deeper than the sources, and this many
# metres: no streamer is towed there.
_ON_FLOOR = (3.0, 50.0)
_BY_RECEIVERS = "that of the receivers"


@dataclass(frozen=True)
class Sounding:
    """What the nearest traces show.

    Attributes:
        sea: The water's speed, its surface, and the kind of source.
        floor: Rows of x and depth, in metres.
        origin: Where the depth came from.
        pulse: When the wavelet is strongest, in seconds on the records.
        wavelet: The shots' median one, w of `p_tt / v² - ∇²p = w δ`, on samples of `dt` seconds.
        unexplained: The fraction of the direct wave's energy that its closed form leaves.
        rivals: The least that they leave with the other "surface", and the other "point_sources".
    """

    sea: Sea
    floor: NDArray
    origin: str
    pulse: float
    wavelet: NDArray
    dt: float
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
    few = slice(None, None, 1 + (len(shots) - 1) // _COMMON_SHOTS)
    pulse = _pulse_time(shots)
    seas = [Sea(USUAL_SPEED, *kind) for kind in itertools.product([True, False], repeat=2)]
    floor, origin = _known_floor(records, depth)
    middles = [_middle(shot) for shot in shots]
    if floor is None:
        first = _first_sea(shots[few], seas, pulse)
        depths = _echo_depths(shots, shots[few], first, pulse)
    else:
        depths = np.interp(middles, *floor.T)

    early = [Window(shot, pulse, at, whole=False) for shot, at in zip(shots[few], depths[few])]
    fits = {kind: _best_speed(early, kind) for kind in seas}
    unexplained, sea = min(fits.values(), key=lambda fit: fit[0])
    rivals = {
        "surface": min(fit[0] for kind, fit in fits.items() if kind.surface != sea.surface),
        "point_sources": min(
            fit[0] for kind, fit in fits.items() if kind.point_sources != sea.point_sources
        ),
    }

    windows = [Window(shot, pulse, at, whole=True) for shot, at in zip(shots, depths)]
    echoes = np.array([window.best_floor(sea, floor is not None) for window in windows])
    wavelets = [window.match(sea, *echo).wavelet for window, echo in zip(windows, echoes)]
    if floor is None:
        floor = np.c_[middles, echoes[:, 1]]
    wavelet = np.median(wavelets, axis=0)
    return Sounding(sea, floor, origin, pulse, wavelet, shots[0].dt, unexplained, rivals)


def _near_shots(records: Records, period: float, dt: float) -> list[NearShot]:
    """Those that can be sounded, in their order along the line."""
    indices = sampled_shots(records, records.components[0], _MOST_SHOTS)
    shots = [NearShot.of(records, index, USUAL_SPEED, period, dt) for index in indices]
    usable = sorted((shot for shot in shots if shot), key=_middle)
    if not usable:
        raise SurveyError(
            f"No shot has {FEWEST_TRACES} live hydrophones away from its source, which it takes to "
            "find the water's depth and the wavelet. Check the positions, or give --geometry."
        )
    # The direct wave soon fades, so shots off the end of a spread say little.
    reach = 2 * np.median([shot.offsets.min() for shot in usable]) + USUAL_SPEED * period
    return [shot for shot in usable if shot.offsets.min() <= reach]


def _middle(shot: NearShot) -> float:
    """Where the steepest echoes touch the floor."""
    return float(shot.source[0] + shot.receivers[:FEWEST_TRACES, 0].mean()) / 2


def _pulse_time(shots: Sequence[NearShot]) -> float:
    """The first clear peak of the traces' stack along the direct wave, in seconds."""
    total = np.zeros(shots[0].traces.shape[1])
    for shot in shots:
        advance = np.exp(2j * np.pi * np.outer(shot.offsets / USUAL_SPEED, shot.frequencies))
        stack = shot.offsets @ (shot.spectra(shot.traces) * advance)
        envelope = np.abs(shot.analytic(stack))[: len(total)]
        total += envelope / envelope.max()
    peaks, _ = signal.find_peaks(np.r_[0, total, 0], height=_CLEAR * total.max())
    return shots[0].dt * float(peaks[0] - 1)


def _known_floor(records: Records, depth: float | None) -> tuple[NDArray | None, str]:
    spreads = [spread for shot in records.receivers for spread in shot.values()]
    receivers = np.unique(np.vstack(spreads), axis=0)
    if depth is not None:
        if depth < records.sources[:, 1].max():
            raise OptionError(f"--water-depth {depth:g} lies above the sources. Give it in metres.")
        return np.array([[0.0, depth]]), "as you gave it"
    towed = max(_ON_FLOOR[0] * np.median(records.sources[:, 1]), _ON_FLOOR[1])
    if np.median(receivers[:, 1]) > towed:
        return receivers, _BY_RECEIVERS
    return None, "by the reflection of its floor"


def _first_sea(shots: Sequence[NearShot], seas: Sequence[Sea], pulse: float) -> Sea:
    """That whose direct wave fits best, with its speed, while the floor is still unknown."""

    def residuals(sea: Sea) -> NDArray:
        parts = []
        for shot in shots:
            waves = sea.direct(shot.source, shot.receivers, shot.frequencies)
            ends = pulse + shot.offsets / USUAL_SPEED + shot.period / 2
            parts.append(shot.match(waves, pulse, ends).residuals)
        return np.concatenate(parts)

    def best(sea: Sea) -> tuple[float, Sea]:
        fit = fitted(lambda trial: residuals(replace(sea, speed=trial[0])), _SPEEDS)
        return fit.cost, replace(sea, speed=float(fit.x[0]))

    return min(map(best, seas), key=lambda fit: fit[0])[1]


def _echo_depths(
    shots: Sequence[NearShot], few: Sequence[NearShot], sea: Sea, pulse: float
) -> NDArray:
    """The floor under each shot. A few shots say how far down the search may begin."""
    probes = [depth for shot in few if (depth := echo_depth(shot, sea, pulse, 0.0))]
    if 2 * len(probes) <= len(few):
        raise SurveyError(
            "No reflection of the sea floor stands out behind the direct wave. Give "
            "--water-depth, in metres or 0 on land; and check the positions."
        )
    soundings = [(_middle(shot), echo_depth(shot, sea, pulse, min(probes) / 2)) for shot in shots]
    x, depths = np.transpose([pair for pair in soundings if pair[1]])
    depths = ndimage.median_filter(depths, 3, mode="nearest")
    return np.interp([_middle(shot) for shot in shots], x, depths)


def _best_speed(windows: Sequence[Window], sea: Sea) -> tuple[float, Sea]:
    """The fraction of the windows that the best speed leaves, and the sea with that speed."""

    def residuals(trial: NDArray) -> NDArray:
        water = replace(sea, speed=trial[0])
        return np.concatenate([at.match(water, trial[1], at.depth).residuals for at in windows])

    fit = fitted(residuals, _SPEEDS, REFLECTION)
    return float(2 * fit.cost / len(windows)), replace(sea, speed=float(fit.x[0]))
