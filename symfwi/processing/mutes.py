"""Blank traces outside a window of time and offset."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_positive
from symfwi.data.mute import Mute, listed_mutes
from symfwi.errors import OptionError
from symfwi.processing.checks import check_positive, checked_offsets, checked_traces, pair

# The usual taper, in samples.
TAPER = 10


def mute(
    traces: ArrayLike,
    dt: float,
    offsets: ArrayLike,
    mutes: Sequence[Mute] | Mute = (),
    *,
    offset: tuple[float | None, float | None] | None = None,
    top: tuple[float, float] | None = None,
    bottom: tuple[float, float] | None = None,
    near: float | None = None,
    far: float | None = None,
    taper: float | None = None,
) -> NDArray:
    """Zero the samples beyond some lines in time and offset, and the traces beyond some offsets.

    Args:
        traces: Indexed (trace, time).
        dt: The sampling interval, in seconds.
        offsets: The distance from the source to each receiver, in metres.
        mutes: One `Mute` or several.
        offset: The (least, most) offset to keep, in metres. None leaves an end open.
        top: The older form of a top mute: `(delay, speed)`, in s and m/s.
        bottom: The older form of a bottom mute, likewise.
        near: The older form of the least offset, in metres.
        far: The older form of the most, in metres.
        taper: The seconds over which `top` and `bottom` fade out on their muted side.

    Returns:
        The muted traces.

    Example:
        >>> top = fw.Mute(speed=100, delay=0.05, taper=0)
        >>> fw.processing.mute(np.ones((2, 4)), 0.1, [0, 10], top).tolist()
        [[0.0, 1.0, 1.0, 1.0], [0.0, 0.0, 1.0, 1.0]]
    """
    samples = checked_traces(traces)
    distances = checked_offsets(offsets, samples)
    check_positive(dt=dt)
    if offset is not None:
        if near is not None or far is not None:
            raise OptionError("offset= says the same as near= and far=. Remove those two.")
        near, far = pair("offset", offset, "the least and the most, in metres")
        far = None if far == np.inf else far
    for name, value in (("near", near), ("far", far), ("taper", taper)):
        if value is not None and value != 0:
            check_positive(**{name: value})
    if near is not None and far is not None and near > far:
        raise OptionError(f"The least offset, {near!r}, lies beyond the most, {far!r}. Swap them.")
    times = dt * np.arange(samples.shape[-1])
    for each in listed_mutes(mutes):
        samples *= each.gains(distances[..., 0], times, TAPER * dt)
    # The older form keeps its own arithmetic, since a restart compares digests of the muted data.
    ramp = TAPER * dt if taper is None else taper
    for name, line, sign in (("top", top, 1), ("bottom", bottom, -1)):
        if line is None:
            continue
        time, speed = pair(name, line, "a time in s and a speed in m/s")
        if not (is_positive(speed) or speed == np.inf):
            raise OptionError(f"The speed in {name}={line!r} must be positive, or inf.")
        intercept = finite_array(time, f"The time of {name}", OptionError)
        # How far each sample lies on the side of the line that is kept, in seconds.
        inside = sign * (times - intercept - distances / speed)
        share = np.clip(1 + inside / ramp, 0, 1) if ramp else inside >= -1e-6 * dt
        samples *= 0.5 - 0.5 * np.cos(np.pi * share)
    farthest = np.inf if far is None else far
    kept = (distances >= (near or 0)) & (distances <= farthest)
    return samples * kept
