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
# No echo counts within this many periods of the record's start, and no peak below this share.
_DEAD = 8.0
_FAINT = 0.1
# Surface waves run at about half the speed of the pressure wave, and no slower than this share.
SURFACE_WAVE = 0.42


class Measured(NamedTuple):
    """A value, and where it came from."""

    value: float
    origin: str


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
    echo, guess = _back_wall(capture)
    guess = speed or guess or nominal
    if guess is None:
        raise OptionError(
            "No level back wall shows in the capture, so its echo cannot tell the speed of sound. "
            "Give that with --speed, in m/s."
        )
    lateral = _lateral_wave(capture, guess)
    period = _wall_period(capture, echo, guess) if echo else None
    lags = capture.times[1] * np.arange(-_reach(capture), _reach(capture) + 1)
    pulse = _pulse(capture, echo, guess, lags)
    rise = -float(lags[np.argmax(np.abs(pulse) > _FAINT * np.abs(pulse).max())])
    if fired is not None:
        delay = Measured(fired + rise, "the time that you gave, and the pulse's rise")
    elif echo and period:
        delay = Measured(echo - period, "the back wall's first and second echo")
    elif lateral:
        delay = Measured(lateral[1], "the lateral wave")
    else:
        delay = Measured(rise, "an assumed start of the pulse at t = 0")
    if speed:
        found = Measured(speed, "as you gave it")
    elif lateral:
        found = Measured(lateral[0], "that of the lateral wave along the array")
    elif nominal or not echo:
        found = Measured(nominal or guess, "as the file states it")
    else:
        fitted, _ = _hyperbola(capture, echo, delay.value, guess * _AROUND)
        found = Measured(fitted, "from the hyperbola of the back wall's echo")
    thickness = found.value * (echo - delay.value) / 2 if echo else None
    return Specimen(found, delay, thickness, lags, pulse, _ring_down(capture, echo, delay.value))


def _reach(capture: Capture) -> int:
    return round(HALF_PULSE * capture.period / capture.times[1])


def _curve(capture: Capture, echo: float, delay: float, speeds: NDArray | float) -> NDArray:
    """The times of a wall's echo by (speed, pair), from its time at zero offset."""
    return delay + np.hypot(capture.offsets / np.asarray(speeds)[..., None], echo - delay)


def _hyperbola(capture: Capture, echo: float, delay: float, speeds: NDArray) -> tuple[float, float]:
    """The speed whose curve stacks best, and the coherence along it; zero at the range's end."""
    values = capture.at(_curve(capture, echo, delay, speeds))
    best = np.abs(values.sum(axis=1)).argmax()
    return float(speeds[best]), float(coherence(values[best])) * (0 < best < len(speeds) - 1)


def _back_wall(capture: Capture) -> tuple[float | None, float | None]:
    """The time at zero offset and the rough speed of the strongest echo that is a level wall's."""
    envelope = np.abs(capture.signals[capture.near].mean(axis=0))
    envelope[capture.times < _DEAD * capture.period] = np.inf
    peaks, _ = signal.find_peaks(envelope, distance=2 * _reach(capture))
    peaks = peaks[np.isfinite(envelope[peaks])]
    for peak in peaks[np.argsort(-envelope[peaks])][:6]:
        speed, agreement = _hyperbola(capture, capture.times[peak], 0.0, _SPEEDS)
        if agreement > _COHERENT:
            return _peak(capture, _curve(capture, capture.times[peak], 0.0, speed), 1)[
                0
            ] + capture.times[peak], speed
    return None, None


def _peak(
    capture: Capture, curve: NDArray, periods: float, pairs: NDArray | slice = slice(None)
) -> tuple[float, float]:
    """The lag of a stack's peak behind a curve, within some periods; and its coherence."""
    lags = capture.period * np.linspace(-periods, periods, 1 + round(24 * periods))
    values = capture.at(curve + lags[:, None])[:, pairs]
    envelope = np.abs(values.sum(axis=1))
    best = envelope.argmax()
    if best in (0, len(lags) - 1):
        return float(lags[best]), 0.0
    before, top, after = envelope[best - 1 : best + 2]
    shift = (before - after) / (2 * (before - 2 * top + after))
    return float(lags[best] + shift * (lags[1] - lags[0])), float(coherence(values[best]))


def _wall_period(capture: Capture, echo: float, speed: float) -> float | None:
    """The time between the wall's first two echoes, if the record holds the second."""
    # The second comes a delay sooner than twice the first, and no delay exceeds the dead time.
    middle = 2 * echo - _DEAD * capture.period / 2
    lag, agreement = _peak(capture, _curve(capture, middle, 0.0, speed), _DEAD / 2 + 1)
    return middle + lag - echo if agreement > _COHERENT else None


def _lateral_wave(capture: Capture, guess: float) -> tuple[float, float] | None:
    """Its speed and its time at zero offset, from the pairs at which it leads the surface wave."""
    lead = capture.offsets / guess * (1 / (1.3 * SURFACE_WAVE) - 1)
    far = lead > 1.5 * HALF_PULSE * capture.period
    # Its phase must turn by some cycles along those pairs, to tell the speed within 1 %.
    if not far.any() or np.ptp(capture.offsets[far]) < 4 * guess * capture.period:
        return None
    middle = _DEAD * capture.period / 2
    lag, _ = _peak(capture, middle + capture.offsets / guess, _DEAD / 2 + 1, far)
    centre = capture.offsets[far].mean()
    speeds = guess * _AROUND
    times = middle + lag + centre / guess + (capture.offsets - centre) / speeds[:, None]
    agreement = coherence(capture.at(times)[:, far])
    best = agreement.argmax()
    if agreement[best] < _COHERENT or best in (0, len(speeds) - 1):
        return None
    later, _ = _peak(capture, times[best], 1, far)
    return float(speeds[best]), float(times[best, 0] + later - capture.offsets[0] / speeds[best])


def _pulse(capture: Capture, echo: float | None, speed: float, lags: NDArray) -> NDArray:
    """The wall's echo, or without one a Gaussian pulse of the dominant period."""
    if echo is None:
        return np.exp(2j * np.pi * lags / capture.period - (lags / capture.period) ** 2)
    stack = capture.at(_curve(capture, echo, 0.0, speed) + lags[:, None]).mean(axis=1)
    return stack * signal.windows.tukey(len(lags), 0.6)


def _ring_down(capture: Capture, echo: float | None, delay: float) -> float:
    """When the near pairs first fall to a share of what comes later."""
    level = np.median(np.abs(capture.signals[capture.near]), axis=0)
    level = ndimage.maximum_filter1d(level, _reach(capture))
    begun = capture.times > delay + HALF_PULSE * capture.period
    loud = _FAINT * np.interp(echo, capture.times, level) if echo else 0.0
    calm = begun & (level < max(loud, 3 * np.median(level)))
    quiet = float(capture.times[calm.argmax()])
    return min(quiet, (delay + echo) / 2) if echo else quiet
