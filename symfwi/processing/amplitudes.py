"""Find dead traces, balance live ones, and turn a point source into a line source."""

from __future__ import annotations

import statistics

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import OptionError, check_choice
from symfwi.processing.checks import (
    check_positive,
    check_positive_if_given,
    checked_offsets,
    checked_traces,
)

_WAVES = ("direct", "reflected", "single-velocity")
_NEIGHBOURS = 3


def dead_traces(traces: ArrayLike, *, threshold: float = 0.01) -> NDArray:
    """Which traces are constant, or far weaker than their neighbours.

    Args:
        traces: Indexed (trace, time), in the order of the spread.
        threshold: A trace is weak if its standard deviation is below this fraction of the median of
            the three live traces before it, and of that of the three after it.

    Returns:
        True for each dead trace.

    Example:
        >>> fw.processing.dead_traces([wavelet, 0 * wavelet, wavelet]).tolist()
        [False, True, False]
    """
    samples = np.atleast_2d(checked_traces(traces))
    check_positive(threshold=threshold)
    dead = np.ptp(samples, axis=1) == 0
    live = np.flatnonzero(~dead)
    strength = _rms(samples[live] - samples[live].mean(axis=1, keepdims=True))[:, 0]
    for k, index in enumerate(live):
        # Amplitudes fall steeply away from a source, so the weaker side sets the standard.
        before = strength[max(k - _NEIGHBOURS, 0) : k]
        after = strength[k + 1 : k + 1 + _NEIGHBOURS]
        levels = [statistics.median_low(side) for side in (before, after) if len(side)]
        dead[index] = strength[k] < threshold * min(levels, default=0)
    return dead


def balance(traces: ArrayLike, *, by: str = "trace") -> NDArray:
    """Scale each trace, or with `by="shot"` all together, to a root mean square of one.

    Traces of zeros stay so, and do not count.

    Args:
        traces: Indexed (trace, time).
        by: "trace" or "shot".

    Returns:
        The scaled traces, without a unit.

    Example:
        >>> fw.processing.balance([[3.0, -3.0], [0.0, 0.0]]).tolist()
        [[1.0, -1.0], [0.0, 0.0]]
    """
    samples = checked_traces(traces)
    check_choice("by", by, ["trace", "shot"])
    level = _rms(samples)
    if by == "shot" and level.any():
        level = _rms(level[level > 0])
    return samples / np.where(level > 0, level, 1.0)


def correct_spreading(
    traces: ArrayLike,
    dt: float,
    offsets: ArrayLike,
    *,
    wave: str = "direct",
    speed: float | None = None,
    delay: float = 0.0,
) -> NDArray:
    """Turn the records of a point source into those of a line source, for 2D modelling.

    Far from the source, the 2D Green's function is the 3D one times
    `sqrt(pi / omega) * exp(-i pi / 4) * sqrt(2 * r * v)`, for the time factor `exp(i omega t)` and
    a path of length r at speed v. The first part is a convolution with `1 / sqrt(t)`.

    Args:
        traces: Indexed (trace, time).
        dt: The sampling interval, in seconds.
        offsets: The distance from the source to each receiver, in metres.
        wave: How r and v are found. "direct" takes the offset and `v = r / t`, for the factor
            `r * sqrt(2 / t)`. "reflected" takes `r = v * t`, for `v * sqrt(2 * t)`.
            "single-velocity" takes the offset and the speed, for `sqrt(2 * r * v)`.
        speed: v, in m/s. "direct" does without; there it is the largest speed, and keeps the factor
            from raising the noise before the first arrival.
        delay: The time of the wavelet's centre in seconds, from which t is counted.

    Returns:
        The corrected traces, in their unit times metres.

    Example:
        >>> fw.processing.correct_spreading(np.ones((2, 200)), 0.002, offsets=[10, 20]).shape
        (2, 200)
    """
    from scipy import fft

    samples = checked_traces(traces)
    r = checked_offsets(offsets, samples)
    nt = samples.shape[-1]
    check_positive(dt=dt)
    check_positive_if_given(speed=speed)
    check_choice("wave", wave, _WAVES)
    times = dt * np.arange(nt)
    t = times - finite_array(delay, "delay", OptionError)
    if wave == "direct":
        first_arrival = np.maximum(r / (speed or np.inf), dt)
        factor = r * np.sqrt(2 / np.maximum(t, first_arrival))
    elif speed is None:
        raise OptionError(f"The {wave!r} spreading correction needs speed=, in m/s.")
    else:
        path = speed * np.maximum(t, 0) if wave == "reflected" else r
        factor = np.sqrt(2 * speed * path)
    # The tail of 1 / sqrt(t) would wrap around. At complex frequencies it dies out first.
    length = fft.next_fast_len(4 * nt, real=True)
    damping = 12 / (length * dt)
    s = damping + 2j * np.pi * fft.rfftfreq(length, dt)
    spectrum = fft.rfft(samples * np.exp(-damping * times), length) * np.sqrt(np.pi / s)
    return fft.irfft(spectrum, length)[..., :nt] * np.exp(damping * times) * factor


def _rms(samples: NDArray) -> NDArray:
    """The root mean square along time. Scaled first, so that squares stay within range."""
    peak = np.abs(samples).max(axis=-1, keepdims=True, initial=0)
    scaled = samples / np.where(peak > 0, peak, 1.0)
    return peak * np.sqrt(np.mean(scaled**2, axis=-1, keepdims=True))
