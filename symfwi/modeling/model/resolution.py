"""Whether a grid is fine enough for a survey's wavelets."""

from __future__ import annotations

import warnings

from symfwi.discrete.grid import PointsPerWavelength
from symfwi.errors import ResolutionWarning
from symfwi.modeling.model.discrete_model import DiscreteModel


def warn_if_coarse(discrete: DiscreteModel) -> None:
    """Warn, with the spacing that would do, if waves would disperse on the grid."""
    points = points_per_wavelength(discrete)
    if points.found < points.needed:
        guided = points.speed < discrete.averaged.speeds.slowest * (1 - 1e-6)
        wave = "surface wave" if guided else "wave"
        warnings.warn(
            f"A {wave} of {points.speed:.4g} m/s and {discrete.highest_frequency:.3g} Hz has "
            f"{points.found:.1f} points per wavelength, and {discrete.grid.advice(points)}, or a "
            "lower frequency.",
            ResolutionWarning,
            stacklevel=4,
        )


def points_per_wavelength(discrete: DiscreteModel) -> PointsPerWavelength:
    """How finely the grid samples the top of the wavelets' band."""
    # Silent wavelets have no band, and any grid is fine enough for them.
    frequency = discrete.highest_frequency or 1e-300
    return discrete.grid.points_per_wavelength(discrete.averaged, frequency)
