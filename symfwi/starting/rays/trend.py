"""A first model, whose speed depends on depth alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from symfwi.io.picks.picks import Picks
from symfwi.starting.robust import by_offset

# The farthest picks' apparent slowness is at least this share of their time over their offset.
_FLATTEST = 0.2
# Below the deepest ray, the speed gains this share down to the model's foot, so that rays may turn.
_GAIN = 0.15
# The speeds are found at this many depths, and blurred over this share of each.
_LEVELS = 300
_BLUR = 0.15


def speed_with_depth(picks: Picks, depths: NDArray) -> NDArray:
    """The speeds at depths below the ground that explain the mean curve of time against offset.

    A ray whose apparent slowness is p = dt/dx at the offset X turns where the slowness is p, at

        z(p) = (1 / π) ∫₀ˣ arcosh(p(x) / p) dx        (Herglotz, 1907; Wiechert, 1910)
    """
    widths, slopes = _concave_curve(picks)
    slownesses = np.geomspace(slopes[0], slopes[-1], 200)
    turning = np.arccosh(np.maximum(slopes / slownesses[:, None], 1)) @ widths / np.pi
    levels = np.geomspace(1e-3, 1, _LEVELS) * depths.max()
    below = np.maximum(levels - turning[-1], 0) / depths.max()
    speeds = (1 + _GAIN * below) / np.interp(levels, turning, slownesses)
    # Each knee of the curve leaves a step, which the picks do not resolve.
    blurred = gaussian_filter1d(
        np.log(speeds), _BLUR / np.log(levels[1] / levels[0]), mode="nearest"
    )
    return np.exp(np.interp(depths, levels, blurred))


def _concave_curve(picks: Picks) -> tuple[NDArray, NDArray]:
    """The widths in m and the slopes in s/m of a broken line from the origin through the picks.

    It is a sum of ramps min(x, knee) with no negative weight, so its slope never grows.
    """
    knees, means = by_offset(picks.offsets, picks.times / picks.offsets, np.median)
    trust = np.sqrt(by_offset(picks.offsets, picks.times, len)[1])
    least = _FLATTEST * means[-1]
    ramps = np.minimum(knees[:, None], knees) / knees[-1]
    excess = (means / least - 1) * knees / knees[-1]
    weights, _ = nnls(trust[:, None] * ramps, trust * excess, maxiter=50 * len(knees))
    return np.diff(knees, prepend=0), least * (1 + np.cumsum(weights[::-1])[::-1])
