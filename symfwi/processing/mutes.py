"""Blank traces outside a window of time and offset."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_positive
from symfwi.errors import OptionError
from symfwi.processing.checks import check_positive, checked_offsets, checked_traces, pair


def mute(
    traces: ArrayLike,
    dt: float,
    offsets: ArrayLike,
    *,
    top: tuple[float, float] | None = None,
    bottom: tuple[float, float] | None = None,
    near: float | None = None,
    far: float | None = None,
    taper: float | None = None,
) -> NDArray:
    """Keep the samples between two lines `t = time + |offset| / speed`, and fade out the rest.

    Args:
        traces: Indexed (trace, time).
        dt: The sampling interval, in seconds.
        offsets: The distance from the source to each receiver, in metres.
        top: `(time, speed)` in s and m/s. What comes earlier is muted. `inf` gives a flat line.
        bottom: Likewise; what comes later is muted.
        near: Traces at a smaller offset than this, in metres, become zero.
        far: Traces at a larger offset become zero.
        taper: The length in seconds of the cosine ramp outside each line; ten samples by default.
    """
    samples = checked_traces(traces)
    distances = checked_offsets(offsets, samples)
    check_positive(dt=dt)
    for name, value in (("near", near), ("far", far), ("taper", taper)):
        if value is not None and value != 0:
            check_positive(**{name: value})
    if near is not None and far is not None and near > far:
        raise OptionError(f"near={near!r} lies beyond far={far!r}, which leaves no trace.")
    ramp = 10 * dt if taper is None else taper
    times = dt * np.arange(samples.shape[-1])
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
