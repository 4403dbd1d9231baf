"""Take leapfrog's error in time out of the traces, at no cost in the time loop.

Leapfrog's difference turns a frequency ω into ω' = (2 / dt) sin(ω dt / 2), in every term and for
every medium. So a run at ω is the true problem at ω'. If the wavelet's spectrum is moved from ω' to
ω before the run, and that of the traces back afterwards, the time step leaves no error (Koene,
Robertsson, Broggini and Andersson, 2018). Only terms without a derivative, such as damping, keep a
factor of cos(ω dt / 2). Both moves are linear, and so have transposes.

Here all times are in steps, and all frequencies in radians per step.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft
from scipy.special import erfc

from symfwi.modeling.time.resampling import Gridding, Instants, SpectralResampling
from symfwi.modeling.time.spectrum import Spectrum

# In ω' dt / 2: the middle and the width of the slope beyond which the traces keep nothing. Below it
# a period has five steps or more, and at 1 leapfrog has no such frequency.
_CUT, _CUT_WIDTH = 0.72, 0.03
# The same for wavelets, whose slope lies above that of the traces.
_WAVELET_CUT = 0.9
# The width of the slope around the samples' Nyquist frequency, as a fraction of it. 0.65 stays
# whole.
_NYQUIST_WIDTH = 0.104
# After this many widths, a slope is down to 1e-6.
_SLOPE_END = 3.4
# Traces are good to 1e-6. Wavelets are few, and must be silent where they are zero.
_FOR_TRACES = Gridding(taps=8, padding=1.5)
_FOR_WAVELETS = Gridding(taps=14, padding=2)
# The steps for which the slope of the traces rings.
_RINGING = 32
# The fraction of a field's power that a picture of it may treat as noise.
_NOISE = 1e-9


def true_frequency(frequency: NDArray) -> NDArray:
    """The frequency ω' whose problem leapfrog solves at ω."""
    return 2 * np.sin(frequency / 2)


def leapfrog_frequency(frequency: NDArray | float) -> NDArray:
    """The inverse of `true_frequency`, and π for those that leapfrog does not have."""
    return 2 * np.arcsin(np.minimum(frequency / 2, 1))


def kept_share(frequency: NDArray) -> NDArray:
    """The fraction of a true frequency's amplitude that the traces keep."""
    return _slope(frequency / 2, _CUT, _CUT_WIDTH)


@lru_cache(maxsize=16)
def wavelet_warp(samples: Instants, steps: Instants) -> SpectralResampling:
    """From a wavelet's samples to what leapfrog must be given at its steps."""
    nyquist = np.pi / samples.interval

    def moved(frequency: NDArray) -> tuple[NDArray, NDArray]:
        source = true_frequency(frequency)
        # As under a windowed sinc, the samples' spectrum fades into its mirror image.
        gain = _slope(source / nyquist, 1, _NYQUIST_WIDTH)
        return source, gain * _slope(source / 2, _WAVELET_CUT, _CUT_WIDTH)

    period = steps.count + 2 * _RINGING
    return SpectralResampling(
        samples, steps, moved, top=np.pi, period=period, gridding=_FOR_WAVELETS
    )


@lru_cache(maxsize=16)
def trace_warp(
    steps: Instants, samples: Instants, order: int, by_wavelets: bool = True
) -> SpectralResampling:
    """From a field at leapfrog's steps to the true samples of a time derivative of it.

    The steps go on for `overrun` after the last sample. A field that is not driven `by_wavelets`
    alone may have frequencies beyond those of the samples.
    """

    def moved(frequency: NDArray) -> tuple[NDArray, NDArray]:
        gain = kept_share(frequency) * (1j * frequency) ** order
        return leapfrog_frequency(frequency), gain

    # No wavelet has higher frequencies than the first.
    in_wavelets = (1 + _SLOPE_END * _NYQUIST_WIDTH) * np.pi / samples.interval
    top = min(in_wavelets if by_wavelets else math.inf, 2 * (_CUT + _SLOPE_END * _CUT_WIDTH))
    # A frequency moves to a later time, by the factor dω / dω', and must not wrap around.
    stretch = 1 / math.sqrt(1 - min(top / 2, _CUT + 2 * _CUT_WIDTH) ** 2)
    period = stretch * steps.count + _RINGING

    # The series ends smoothly, or its cut would ring back into the record.
    fading = overrun(samples.last)
    taper = _slope(np.arange(1, fading + 1) / fading, 0.65, 0.15)
    return SpectralResampling(
        steps, samples, moved, top=top, period=period, gridding=_FOR_TRACES, taper=taper
    )


def instant_weights(
    time: float, first: float, spectrum: Spectrum, dt: float, *, adjoint: bool
) -> tuple[NDArray, NDArray]:
    """The few rows of a run that give the true field at a time, and their weights.

    Row n holds at the time `first + n`. The run is driven by a `spectrum`, and its steps last `dt`
    seconds. The weights w are Wiener's filter for that band, which makes

        Σ wₙ exp(iω tₙ) ≈ exp(iω' time) dω'/dω

    An `adjoint` field has the last factor already, from the transpose of `trace_warp`.
    """
    top = leapfrog_frequency(min(2 * np.pi * dt * spectrum.edge(1e-6, derivative=1), 2 * _CUT))
    # At that frequency, what belongs to the time has passed so much earlier.
    haste = math.ceil(time * (1 - math.cos(top / 2)))
    reach = min(2 * haste + 2, overrun(time) - 2)
    start = max(math.floor(time - first) - haste - reach, 0)
    rows = np.arange(start, math.ceil(time - first) + reach + 1)

    length = 2 * fft.next_fast_len(max(4 * len(rows), 512), real=True)
    frequency = 2 * np.pi * fft.rfftfreq(length)
    true = true_frequency(frequency)
    # A field may be the second derivative of its source, or hold its integral.
    power = spectrum.power_at(true / (2 * np.pi * dt)) * true**4 * kept_share(true)
    power = np.maximum.accumulate(power[::-1])[::-1] / power.max() + _NOISE
    wanted = np.exp(1j * (frequency * (first + start) - true * time))
    wanted *= 1 if adjoint else np.cos(frequency / 2)
    correlation, crossed = fft.irfft([power, power * wanted])[:, : len(rows)]
    return rows, scipy.linalg.solve_toeplitz(correlation, crossed)


def overrun(duration: float) -> int:
    """By how many steps a run must outlast a record of some steps.

    A spike at the record's end also spreads the wrong way in time. It becomes an Airy function of
    the time over (duration / 8)^(1/3).
    """
    return math.ceil(5.5 * (duration / 8) ** (1 / 3)) + 5


def _slope(x: NDArray, middle: float, width: float) -> NDArray:
    """A smooth step down from 1 to 0."""
    return 0.5 * erfc((x - middle) / width)
