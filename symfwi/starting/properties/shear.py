"""The shear velocity below a land line, from profiles along it."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.data.model import Model
from symfwi.equations.relations import brocher_vs
from symfwi.errors import SurveyError
from symfwi.starting.rays.objective import depths_below_ground
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.starting.surface_waves.extraction import Line
from symfwi.starting.surface_waves.profiles import USUAL_RATIO, Profile, fitted_profile

# A window's length in the line's longest wavelengths, and at least in receiver intervals.
_WINDOW = (1.5, 16)
_MOST_WINDOWS = 12
# A window whose velocities differ by more than this factor from the line's has another mode.
_ALIKE = 1.6


def line_curves(line: Line, whole: DispersionCurve) -> list[DispersionCurve]:
    """The curves of the windows that agree with the whole line's curve, or else that alone."""
    length = np.ptp(np.concatenate([spread.x for spread in line.spreads]))
    interval = np.median([spread.interval for spread in line.spreads])
    window = max(_WINDOW[0] * whole.wavelengths.max(), _WINDOW[1] * interval)
    window = max(window, 2 * length / (_MOST_WINDOWS + 1))
    curves = []
    if length > 1.5 * window:
        with contextlib.suppress(SurveyError):
            curves = [_deepened(c, whole) for c in line.curves(window) if _agrees(c, whole)]
    return curves if len(curves) > 1 else [whole]


def profiles_along(curves: Sequence[DispersionCurve], vp: Model) -> list[Profile]:
    """A profile for each curve in the order of x, with the vp around it."""
    curves = sorted(curves, key=lambda curve: curve.position)
    gaps = np.diff([curve.position for curve in curves])
    window = 2 * gaps.max() if len(gaps) else np.inf
    return [fitted_profile(curve, _column(vp, curve.position, window)) for curve in curves]


def shear_velocity(profiles: list[Profile], grid: Model, vp: NDArray) -> NDArray:
    """vs in each cell, linear between the profiles.

    From a profile's depth down to twice that, it gives way to what vp suggests: the profile's last
    vp / vs, or Brocher's relation where that makes the rock stiffer.
    """
    depths = depths_below_ground(grid)
    rock = np.minimum(brocher_vs(vp, outside="clip"), vp * np.interp(vp, (1000, 1500), (0, 1)))
    positions = [profile.curve.position for profile in profiles]
    logarithm = np.zeros(grid.shape)
    for profile, share in zip(profiles, np.eye(len(profiles))):
        model = profile.model
        (levels,) = model.coordinates
        # The layers are steps of the method, and not of the ground.
        width = max(profile.curve.wavelengths.min() / 20, grid.spacing[-1] / 2) / model.spacing[0]
        slowness = ndimage.gaussian_filter1d(1 / model["vs"], width, mode="nearest")
        vs = 1 / np.interp(depths, levels, slowness)
        ratio = max(np.interp(profile.depth, levels, model["vp"] * slowness), USUAL_RATIO)
        deep = np.maximum(np.maximum(vp / ratio, rock), vs)
        beyond = np.clip(depths / profile.depth - 1, 0, 1)
        weight = np.interp(grid.cells.centres[0], positions, share)
        logarithm += weight * np.log(vs + beyond * (deep - vs))
    return np.exp(logarithm)


def _deepened(curve: DispersionCurve, whole: DispersionCurve) -> DispersionCurve:
    """A window's curve, with those long waves that only the whole line shows."""
    lower = whole.frequencies < curve.frequencies[0]
    step = curve.velocities[0] / np.interp(
        curve.frequencies[0], whole.frequencies, whole.velocities
    )
    return replace(
        curve,
        frequencies=np.r_[whole.frequencies[lower], curve.frequencies],
        velocities=np.r_[step * whole.velocities[lower], curve.velocities],
        errors=np.r_[whole.errors[lower], curve.errors],
    )


def _agrees(curve: DispersionCurve, whole: DispersionCurve) -> bool:
    """Whether a curve is beyond doubt, and lies near a third or more of the whole line's."""
    velocities = np.interp(whole.frequencies, curve.frequencies, curve.velocities, np.inf, np.inf)
    near = np.abs(np.log(velocities / whole.velocities)) < np.log(_ALIKE)
    return not curve.doubts and near.mean() >= 1 / 3


def _column(model: Model, position: float, window: float) -> Model:
    """A model's mean vp by depth below the ground, within a window along x."""
    distances = np.abs(model.cells.centres[0] - position)
    inside = ~model.air & (distances <= distances.min() + window / 2)
    rows = np.rint(depths_below_ground(model)[inside] / model.spacing[-1]).astype(int)
    counts = np.bincount(rows)
    slownesses = np.bincount(rows, 1 / model["vp"][inside])
    (filled,) = np.nonzero(counts)
    speeds = np.interp(np.arange(len(counts)), filled, counts[filled] / slownesses[filled])
    return Model({"vp": speeds}, model.spacing[-1])
