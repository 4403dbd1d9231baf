"""A first model, whose speed depends on depth alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares, nnls

from symfwi.io.picks.picks import Picks
from symfwi.starting.robust import by_offset

# The farthest picks' apparent slowness is at least this fraction of their time over their offset.
_FLATTEST = 0.2
# Below the deepest ray, the speed gains this fraction down to the model's foot, so that rays may
# turn.
_GAIN = 0.15
# The speeds are found at this many depths, and blurred over this fraction of each.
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


def speed_across(picks: Picks, z: NDArray) -> NDArray:
    """The speeds at some z, linear in z, that best explain the times of waves that cross a model.

    In a gradient g, the time over a distance r between the speeds v₁ and v₂ is

        t = (2 / g) arsinh(g r / (2 sqrt(v₁ v₂)))
    """
    levels = [z.min(), z.max()]
    mean = np.median(picks.offsets / picks.times)

    def misses(logarithms: NDArray) -> NDArray:
        speeds = mean * np.exp(logarithms)
        ends = [np.interp(end[:, -1], levels, speeds) for end in (picks.sources, picks.receivers)]
        straight = picks.offsets / np.sqrt(ends[0] * ends[1])
        bend = straight * abs(speeds[1] - speeds[0]) / (levels[1] - levels[0]) / 2 + 1e-12
        return np.log(straight * np.arcsinh(bend) / bend / picks.times)

    fit = least_squares(misses, np.zeros(2), bounds=(-2, 2), loss="soft_l1", f_scale=0.02)
    return np.interp(z, levels, mean * np.exp(fit.x))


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
