"""A specimen's speed and thickness, and the pulse with its delay, from an array's capture.

A pulse's time is that of its envelope's peak. With the delay d, the n-th echo of a wall at the
depth h comes at

    t = d + √(x² + (2 n h)²) / v

and the lateral wave, which runs along the surface, at that for n = 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from symfwi.errors import OptionError
from symfwi.starting.specimen.capture import Capture, coherence

# From rubber to ceramics, in m/s.
_SPEEDS = np.geomspace(1000, 13000, 260)
# Around a first guess, speeds are tried in steps of 0.1 %.
_AROUND = np.linspace(0.92, 1.08, 161)
# A wave is there if its phases agree this well along its curve.
_COHERENT = 0.7
# A pulse reaches this many periods to either side of its peak.
HALF_PULSE = 3.0
# No echo counts within this many periods of the record's start.
_DEAD = 8.0
# A pulse begins, and a ring-down ends, at this fraction of the echo's height.
_FAINT = 0.1
# So many of the strongest echoes are tried for the back wall.
_CANDIDATES = 6
# Surface waves run at about half the speed of the pressure wave, within these shares of it.
SURFACE_WAVE, _FASTEST_SURFACE_WAVE = 0.42, 0.55


class Measured(NamedTuple):
    """A value, and where it came from."""

    value: float
    origin: str


class Echo(NamedTuple):
    """A level wall's, by its time at zero offset, the pulse's delay, and the speed."""

    time: float
    delay: float
    speed: float

    def curve(self, capture: Capture) -> NDArray:
        return self.delay + np.hypot(capture.offsets / self.speed, self.time - self.delay)

    def clear(self, capture: Capture) -> NDArray:
        """The pairs at which no surface wave arrives with it."""
        earliest, latest = (
            self.delay + capture.offsets / (share * self.speed)
            for share in (_FASTEST_SURFACE_WAVE, SURFACE_WAVE)
        )
        times, reach = self.curve(capture), HALF_PULSE * capture.period / 2
        return capture.near | (times < earliest - reach) | (times > latest + reach)


@dataclass(frozen=True)
class Specimen:
    """What a capture shows, in SI units.

    Attributes:
        speed: That of the pressure wave.
        delay: When the pulse leaves the elements, on the records.
        thickness: The back wall's depth, or None if no level wall shows.
        lags: Times from the pulse's peak.
        pulse: The analytic signal of an echo at those.
        quiet: When the elements have rung down, on the records.
    """

    speed: Measured
    delay: Measured
    thickness: float | None
    lags: NDArray
    pulse: NDArray
    quiet: float


def examine(
    capture: Capture, speed: float | None, nominal: float | None, fired: float | None
) -> Specimen:
    """A `speed` is taken as it is, and a `nominal` one only where none can be measured well.

    `fired` is when the pulse set in, if that is known.
    """
    wall = _back_wall(capture)
    guess = speed or (wall.speed if wall else nominal)
    if guess is None:
        raise OptionError(
            "No level back wall shows in the capture, so its echo cannot tell the speed of sound. "
            "Give that with --speed, in m/s."
        )
    lateral = _lateral_wave(capture, guess)
    lags = capture.times[1] * np.arange(-_reach(capture), _reach(capture) + 1)
    pulse = _pulse(capture, wall, lags)
    rise = -float(lags[np.argmax(np.abs(pulse) > _FAINT * np.abs(pulse).max())])
    if fired is not None:
        delay = Measured(fired + rise, "the time that you gave, and the pulse's rise")
    elif wall and (repeated := _delay_by_second_echo(capture, wall)) is not None:
        delay = Measured(repeated, "the back wall's first and second echo")
    elif lateral:
        delay = Measured(lateral[1], "the lateral wave")
    else:
        delay = Measured(rise, "an assumed start of the pulse at t = 0")
    if wall:
        wall = _refined(capture, wall, delay.value)
    if speed:
        found = Measured(speed, "as you gave it")
    elif lateral:
        found = Measured(lateral[0], "that of the lateral wave along the array")
    elif wall and not nominal:
        found = Measured(wall.speed, "from the hyperbola of the back wall's echo")
    else:
        found = Measured(nominal or guess, "as the file states it")
    thickness = found.value * (wall.time - delay.value) / 2 if wall else None
    return Specimen(found, delay, thickness, lags, pulse, _ring_down(capture, wall, delay.value))


def _reach(capture: Capture) -> int:
    return round(HALF_PULSE * capture.period / capture.times[1])


def _back_wall(capture: Capture) -> Echo | None:
    """The strongest echo that is a level wall's, as if the pulse had no delay."""
    envelope = np.abs(capture.signals[capture.near].mean(axis=0))
    peaks, _ = signal.find_peaks(envelope, distance=2 * _reach(capture))
    peaks = peaks[capture.times[peaks] > _DEAD * capture.period]
    for peak in peaks[np.argsort(-envelope[peaks])][:_CANDIDATES]:
        echo, agreement = _best_speed(capture, Echo(capture.times[peak], 0.0, 0.0), _SPEEDS)
        if agreement > _COHERENT:
            return _refined(capture, echo, 0.0)
    return None


def _best_speed(
    capture: Capture, echo: Echo, speeds: NDArray, pairs: NDArray | slice = slice(None)
) -> tuple[Echo, float]:
    """The echo that stacks best, and the coherence along it; zero at the speeds' ends."""
    trials = [echo._replace(speed=float(speed)) for speed in speeds]
    values = capture.at(np.array([trial.curve(capture) for trial in trials]))[:, pairs]
    best = np.abs(values.sum(axis=1)).argmax()
    return trials[best], float(coherence(values[best])) * (0 < best < len(speeds) - 1)


def _refined(capture: Capture, echo: Echo, delay: float) -> Echo:
    """The same echo for another delay, which keeps its curvature."""
    guess = echo.speed * np.sqrt((echo.time - echo.delay) / (echo.time - delay))
    echo = Echo(echo.time, delay, guess)
    clear = echo.clear(capture)
    echo = echo._replace(time=echo.time + capture.peak(echo.curve(capture), 1, clear)[0])
    return _best_speed(capture, echo, guess * _AROUND, clear)[0]


def _delay_by_second_echo(capture: Capture, first: Echo) -> float | None:
    """The second comes a delay sooner than twice the first, if the record holds it."""
    delay = _DEAD * capture.period / 2
    # The delay lies within the dead time. A second look has the curve that the first has found.
    for periods in (_DEAD / 2 + 1, 1):
        second = Echo(
            2 * first.time - delay, delay, first.speed * np.sqrt(first.time / (first.time - delay))
        )
        lag, agreement = capture.peak(second.curve(capture), periods, second.clear(capture))
        delay -= lag
        if not agreement or delay >= first.time / 2:
            return None
    return delay if agreement > _COHERENT else None


def _lateral_wave(capture: Capture, guess: float) -> tuple[float, float] | None:
    """Its speed and its time at zero offset, from the pairs at which it leads the surface wave."""
    lead = capture.offsets / guess * (1 / (_FASTEST_SURFACE_WAVE) - 1)
    far = lead > 1.5 * HALF_PULSE * capture.period
    # Its phase must turn by some cycles along those pairs, to tell the speed within 1 %.
    if not far.any() or np.ptp(capture.offsets[far]) < 4 * guess * capture.period:
        return None
    middle = _DEAD * capture.period / 2
    lag, _ = capture.peak(middle + capture.offsets / guess, _DEAD / 2 + 1, far)
    centre = capture.offsets[far].mean()
    speeds = guess * _AROUND
    times = middle + lag + centre / guess + (capture.offsets - centre) / speeds[:, None]
    agreement = coherence(capture.at(times)[:, far])
    best = agreement.argmax()
    if agreement[best] < _COHERENT or best in (0, len(speeds) - 1):
        return None
    later, _ = capture.peak(times[best], 1, far)
    return float(speeds[best]), float(times[best, 0] + later - capture.offsets[0] / speeds[best])


def _pulse(capture: Capture, wall: Echo | None, lags: NDArray) -> NDArray:
    """The wall's echo, or without one a Gaussian pulse of the dominant period."""
    if wall is None:
        return np.exp(2j * np.pi * lags / capture.period - (lags / capture.period) ** 2)
    stack = capture.at(wall.curve(capture) + lags[:, None]).mean(axis=1)
    return stack * signal.windows.tukey(len(lags), 0.6)


def _ring_down(capture: Capture, wall: Echo | None, delay: float) -> float:
    """When the near pairs first fall to a fraction of the wall's echo, or to their usual level."""
    level = np.median(np.abs(capture.signals[capture.near]), axis=0)
    level = ndimage.maximum_filter1d(level, _reach(capture))
    begun = capture.times > delay + HALF_PULSE * capture.period
    loud = _FAINT * np.interp(wall.time, capture.times, level) if wall else 0.0
    calm = begun & (level < max(loud, 3 * np.median(level)))
    quiet = float(capture.times[calm.argmax()])
    return min(quiet, (delay + wall.time) / 2) if wall else quiet
