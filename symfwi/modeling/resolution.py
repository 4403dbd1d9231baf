"""Whether a grid is fine enough for a survey's wavelets."""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np

from symfwi.data.survey import Survey, distinct_wavelets
from symfwi.discrete import stencils
from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.dg.options import FEWEST_POINTS
from symfwi.errors import ResolutionWarning
from symfwi.modeling.medium import Medium
from symfwi.modeling.spectrum import Spectrum

# The highest frequency that counts has this share of the power above it, and may be this slow.
_POWER_BEYOND, _SPEED_ERROR = 0.01, 0.02


def highest_frequency(survey: Survey) -> float:
    """The top of the wavelets' band, in Hz, or zero if they are all silent."""
    live = [wavelet for wavelet in distinct_wavelets(survey) if wavelet.any()]
    return Spectrum(live, survey.dt).edge(_POWER_BEYOND) if live else 0.0


class Resolution(NamedTuple):
    """The points in the shortest wave, those that it needs, and where that is worst: its speed."""

    points: float
    needed: float
    speed: float


def resolution(medium: Medium, survey: Survey) -> Resolution:
    """How finely a grid's coarsest axis, or a mesh's elements, resolve the top of the band."""
    grid, frequency = medium.grid, highest_frequency(survey) or 1e-300
    if not isinstance(grid, Cells):
        speed = medium.material.speeds.slowest
        return Resolution(
            speed / (frequency * max(grid.spacing)), points_needed(grid.radius), speed
        )
    speeds = medium.elementwise.slowest[grid.order]
    points = speeds * grid.degrees / (frequency * grid.mesh._sizes[grid.order])
    needed = np.array([0, *FEWEST_POINTS.values()])[grid.degrees]
    # A few large elements do no harm.
    k = np.argsort(points / needed)[len(points) // 50]
    return Resolution(float(points[k]), float(needed[k]), float(speeds[k]))


def points_needed(radius: int) -> float:
    """The points per wavelength at which a scheme's waves are as slow as may be."""
    phase = np.linspace(0.05, np.pi, 500)
    weights = stencils.weights(radius, (1.0,))["difference 0"]
    seen = sum(2 * w * np.sin((k + 0.5) * phase) for k, w in enumerate(weights))
    return float(2 * np.pi / phase[np.argmax(1 - seen / phase > _SPEED_ERROR) - 1])


def warn_if_coarse(medium: Medium, survey: Survey) -> None:
    """Warn, with the spacing that would do, if waves would disperse on the grid."""
    grid, (have, need, speed) = medium.grid, resolution(medium, survey)
    if have >= need:
        return
    if isinstance(grid, Cells):
        advice = (
            f"its element needs {need:.1f}. Use elements of {have / need:.2f} the size or less, a "
            "higher degree"
        )
    else:
        enough = max(grid.spacing) * have / need
        digit = 10 ** (math.floor(math.log10(enough)) - 1)
        advice = (
            f"order {2 * grid.radius} needs {need:.1f}. Use a spacing of "
            f"{digit * (enough // digit):.2g} m or less, a higher order"
        )
    warnings.warn(
        f"A wave of {speed:.4g} m/s and {highest_frequency(survey):.3g} Hz has {have:.1f} points "
        f"per wavelength, and {advice}, or a lower frequency.",
        ResolutionWarning,
        stacklevel=4,
    )
