"""Source wavelets."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.errors import SurveyError


def ricker(frequency: float, dt: float, nt: int, *, delay: float | None = None) -> NDArray:
    """The Ricker wavelet `(1 - 2a) * exp(-a)`, with `a = (pi * frequency * (t - delay))**2`.

    Args:
        frequency: The peak frequency, in Hz.
        dt: The sampling interval, in seconds.
        nt: The number of samples.
        delay: The time of the peak, in seconds. The default is `1.5 / frequency`.

    Returns:
        The `nt` samples, with a peak of 1.

    Example:
        >>> int(fw.ricker(15, dt=0.002, nt=200).argmax())
        50
    """
    if not (is_positive(frequency) and is_positive(dt) and is_count(nt)):
        raise SurveyError(f"frequency={frequency!r}, dt={dt!r} and nt={nt!r} must be positive.")
    peak = 1.5 / frequency if delay is None else delay
    a = (np.pi * frequency * (dt * np.arange(nt) - peak)) ** 2
    return (1 - 2 * a) * np.exp(-a)
