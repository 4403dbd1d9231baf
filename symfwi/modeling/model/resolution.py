"""Whether a grid is fine enough for a survey's wavelets."""

from __future__ import annotations

import warnings

from symfwi.data.survey import Survey, distinct_wavelets
from symfwi.discrete.grid import PointsPerWavelength
from symfwi.errors import ResolutionWarning
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.spectrum import Spectrum

# The highest frequency that counts has this share of the power above it.
_POWER_BEYOND = 0.01


def highest_frequency(survey: Survey) -> float:
    """The top of the wavelets' band, in Hz, or zero if they are all silent."""
    live = [wavelet for wavelet in distinct_wavelets(survey) if wavelet.any()]
    return Spectrum(live, survey.dt).edge(_POWER_BEYOND) if live else 0.0


def points_per_wavelength(discrete: DiscreteModel, survey: Survey) -> PointsPerWavelength:
    """How finely the grid samples the top of the wavelets' band."""
    frequency = highest_frequency(survey) or 1e-300
    return discrete.grid.points_per_wavelength(discrete.averaged, frequency)


def warn_if_coarse(discrete: DiscreteModel, survey: Survey) -> None:
    """Warn, with the spacing that would do, if waves would disperse on the grid."""
    points = points_per_wavelength(discrete, survey)
    if points.found < points.needed:
        warnings.warn(
            f"A wave of {points.speed:.4g} m/s and {highest_frequency(survey):.3g} Hz has "
            f"{points.found:.1f} points per wavelength, and {discrete.grid.advice(points)}, or a "
            "lower frequency.",
            ResolutionWarning,
            stacklevel=4,
        )
