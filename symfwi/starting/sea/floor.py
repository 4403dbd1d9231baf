"""The depth of the floor under one shot, by fitting its echo behind the direct wave."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from symfwi.starting.sea.images import USUAL_SPEED, Sea
from symfwi.starting.sea.near import Match, NearShot

# The floor's reflection coefficient: that of mud, of usual sediment and of rock.
REFLECTION = (0.02, 0.3, 0.8)
# Out to this many depths of water, the floor reflects much as it does straight down.
_STEEP = 1.0
# The floor's echo leaves less than this fraction of what the direct wave does.
_ECHO = 0.7
# A window ends this many periods after the echo's pulse, before the rock has much say.
_TAIL = 0.5
# A pulse has all but passed after this many periods.
_PULSE = 1.5


class Window:
    """A shot's direct wave, with the `whole` echo of a floor at about a `depth` or its overlap.

    `pulse` is when the wavelet is strongest, in seconds.
    """

    def __init__(self, shot: NearShot, pulse: float, depth: float, *, whole: bool) -> None:
        self.depth = depth
        self._pulse = pulse
        if whole:
            shot = shot.within(_STEEP * depth)
        times = shot.echo_times(depth, USUAL_SPEED) + _TAIL * shot.period
        if not whole:
            direct, width = shot.offsets / USUAL_SPEED, _PULSE * shot.period
            times = np.clip(times - width, direct, direct + width)
        self._ends = pulse + times
        self._shot = shot.until(self._ends.max() + 4 * shot.period)

    def match(self, sea: Sea, reflection: float, depth: float) -> Match:
        """The wavelet for a floor with this coefficient and depth."""
        shot = self._shot
        where = (shot.source, shot.receivers, shot.frequencies)
        waves = sea.direct(*where) + reflection * sea.echo(*where, depth)
        return shot.match(waves, self._pulse, self._ends)

    def left_by_echo(self, sea: Sea) -> float:
        """The fraction that a weak or a strong echo leaves of what the direct wave alone would."""
        alone, *with_echo = (
            self.match(sea, reflection, self.depth).unexplained for reflection in (0, 0.12, 0.35)
        )
        return min(with_echo) / alone if alone else 1.0

    def best_floor(self, sea: Sea, is_known: bool) -> NDArray:
        """The coefficient, and the depth within a quarter of the echo's cycle from its guess."""
        leeway = sea.speed * self._shot.period * (1e-6 if is_known else 1 / 8)
        depths = self.depth + leeway * np.array([-1, 0, 1])
        return fitted(lambda trial: self.match(sea, *trial).residuals, REFLECTION, depths).x


def echo_depth(shot: NearShot, sea: Sea, pulse: float, least: float) -> float | None:
    """The shallowest depth below `least` whose echo explains much, in metres; if any does."""
    wavelength = sea.speed * shot.period
    least = max(least, shot.source[1], shot.receivers[:, 1].max())
    best, share = None, _ECHO
    for depth in np.arange(least, sea.speed * (shot.times[-1] - pulse) / 2, wavelength / 12):
        left = Window(shot, pulse, depth, whole=True).left_by_echo(sea)
        if left < share:
            best, share = float(depth), left
        if best is not None and depth > best + wavelength / 2:
            break
    return best


def fitted(residuals: Callable[[NDArray], NDArray], *ranges: ArrayLike) -> optimize.OptimizeResult:
    """Least squares for unknowns that each have a lowest, a first and a highest value."""
    low, first, high = np.array(ranges, float).T
    scale = high - low
    return optimize.least_squares(residuals, first, bounds=(low, high), x_scale=scale, ftol=1e-3)
