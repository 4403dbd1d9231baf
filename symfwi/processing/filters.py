"""Band-pass and resample traces."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import is_count
from symfwi.errors import OptionError
from symfwi.processing.checks import check_positive, check_positive_if_given, checked_traces, pair

# This Kaiser-windowed sinc passes 0.8 of the Nyquist frequency and stops all above it, to 1e-4.
_CUTOFF = 0.9
_RADIUS = 30
_BETA = 9.0
_MOST_WEIGHTS = 2**26


def bandpass(
    traces: ArrayLike, dt: float, band: float | tuple[float | None, float | None], *, order: int = 4
) -> NDArray:
    """Filter without shifting phase, with the gain of a Butterworth filter run both ways.

    The gain is `1 / (1 + (low / f)**(2 * order)) / (1 + (f / high)**(2 * order))`: a half at each
    corner. Beyond its ends, a trace is taken to rest at its median, so an offset does not ring.

    Args:
        traces: Indexed (trace, time).
        dt: The sampling interval, in seconds.
        band: A low-pass corner, or the corners `(low, high)`, in Hz. None, or a low corner of 0,
            leaves a side open.
        order: The steepness: each side falls by `12 * order` dB an octave.

    Returns:
        The filtered traces.

    Example:
        >>> hum = np.sin(2 * np.pi * 50 * survey.times)
        >>> bool(abs(fw.processing.bandpass(hum, survey.dt, (5, 20))[100]) < 0.01)
        True
    """
    from scipy import fft

    samples = checked_traces(traces)
    ends = (None, band) if isinstance(band, int | float) else band
    low, high = pair("band", ends, "the low and the high corner, in Hz")
    check_positive(dt=dt)
    check_positive_if_given(low=low or None, high=high)
    corners = [corner for corner in (low, high) if corner]
    if not is_count(order):
        raise OptionError(f"order={order!r} must be a whole number, such as 4.")
    if max(corners, default=0) >= 0.5 / dt or (low and high and low >= high):
        raise OptionError(
            f"band={band!r} must rise, and stay below the Nyquist frequency of {0.5 / dt:g} Hz."
        )
    nt = samples.shape[-1]
    # The padding outlasts the filter's ringing, so that a trace's end stays out of its start.
    ringing = 1.5 * order / (dt * min(corners, default=np.inf))
    length = fft.next_fast_len(nt + math.ceil(min(ringing, 8 * nt)), real=True)
    gain = butterworth(fft.rfftfreq(length, dt), low, high, order)
    rest = np.median(samples, axis=-1, keepdims=True)
    return fft.irfft(fft.rfft(samples - rest, length) * gain, length)[..., :nt] + gain[0] * rest


def butterworth(frequency: NDArray, low: float | None, high: float | None, order: int) -> NDArray:
    """The gain of `bandpass` at some frequencies. They and the corners are in Hz."""
    with np.errstate(divide="ignore", over="ignore"):
        below = 1 / (1 + (frequency / (high or np.inf)) ** (2 * order))
        return below / (1 + (low / frequency) ** (2 * order)) if low else below


def resample(traces: ArrayLike, dt: float, new_dt: float) -> NDArray:
    """The traces at `t = n * new_dt`, up to their last sample, without aliasing or delay.

    Frequencies up to 0.8 of the lower Nyquist frequency are kept, and those above it removed.

    Args:
        traces: Indexed (trace, time).
        dt: Their sampling interval, in seconds.
        new_dt: The interval wanted, in seconds. The ratio of the two may be anything.

    Returns:
        The traces on the new time axis.

    Example:
        >>> fw.processing.resample(wavelet, 0.002, 0.004).shape
        (100,)
    """
    samples = checked_traces(traces)
    check_positive(dt=dt, new_dt=new_dt)
    if math.isclose(dt, new_dt, rel_tol=1e-12):
        return samples
    matrix = _resampling_matrix(samples.shape[-1], dt, new_dt)
    return np.ascontiguousarray((matrix @ samples.T).T)


def _resampling_matrix(nt: int, dt: float, new_dt: float) -> Any:
    """The sparse matrix that takes `nt` samples to the new ones.

    An old sample that lies `lag` old intervals from a new one has the Kaiser-windowed weight

        sinc(cutoff * lag / stretch) * I0(β * sqrt(1 - (lag / radius)²))

    where `stretch` widens the sinc for a coarser interval. Each row is scaled to a sum of one.
    """
    from scipy.sparse import csr_array
    from scipy.special import i0

    stretch = max(new_dt / dt, 1.0)
    radius = math.ceil(_RADIUS * stretch)
    count = sample_count((nt - 1) * dt, new_dt)
    if count * 2 * radius > _MOST_WEIGHTS:
        raise OptionError(
            f"Resampling {nt} samples from {dt:g} s to {new_dt:g} s is too large a change. Check "
            "that both intervals are in seconds."
        )
    places = np.arange(count)[:, None] * (new_dt / dt)
    columns = np.floor(places).astype(int) + np.arange(1 - radius, radius + 1)
    lags = columns - places
    weights = np.sinc(_CUTOFF * lags / stretch) * i0(_BETA * np.sqrt(1 - (lags / radius) ** 2))
    weights /= weights.sum(axis=1, keepdims=True)
    # Mirrored at its ends, a trace has no step there to ring.
    period = max(2 * nt - 2, 1)
    columns = np.minimum(columns % period, -columns % period)
    starts = np.arange(count + 1) * 2 * radius
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, nt))


def sample_count(duration: float, dt: float) -> int:
    """The number of samples from `t = 0` to `duration`, both included."""
    return math.floor(duration / dt + 1e-6) + 1
