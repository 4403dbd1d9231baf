"""Whether a grid is fine enough for a survey's wavelets."""

from __future__ import annotations

import math
import warnings

import numpy as np

from symfwi.data.survey import Survey
from symfwi.discrete import stencils
from symfwi.errors import ResolutionWarning
from symfwi.modeling.material import Material
from symfwi.modeling.spectrum import Spectrum

# The highest frequency that counts has this share of the power above it, and may be this slow.
_POWER_BEYOND, _SPEED_ERROR = 0.01, 0.02


def highest_frequency(survey: Survey) -> float:
    """The top of the wavelets' band, in Hz, or zero if they are all silent."""
    wavelets = {s.wavelet.tobytes(): s.wavelet for shot in survey for s in shot.sources}
    live = [wavelet for wavelet in wavelets.values() if wavelet.any()]
    return Spectrum(live, survey.dt).edge(_POWER_BEYOND) if live else 0.0


def points_per_wavelength(material: Material, survey: Survey) -> float:
    """The cells in the slowest wave at the top of the band, along the coarsest axis."""
    frequency = highest_frequency(survey)
    return (
        material.speeds.slowest / (frequency * max(material.grid.spacing))
        if frequency
        else math.inf
    )


def points_needed(radius: int) -> float:
    """The points per wavelength at which a scheme's waves are as slow as may be."""
    phase = np.linspace(0.05, np.pi, 500)
    weights = stencils.weights(radius, (1.0,))["difference 0"]
    seen = sum(2 * w * np.sin((k + 0.5) * phase) for k, w in enumerate(weights))
    return float(2 * np.pi / phase[np.argmax(1 - seen / phase > _SPEED_ERROR) - 1])


def warn_if_coarse(material: Material, survey: Survey) -> None:
    """Warn, with the spacing that would do, if waves would disperse on the grid."""
    have, need = points_per_wavelength(material, survey), points_needed(material.grid.radius)
    if have < need:
        enough = max(material.grid.spacing) * have / need
        digit = 10 ** (math.floor(math.log10(enough)) - 1)
        warnings.warn(
            f"A wave of {material.speeds.slowest:.4g} m/s and {highest_frequency(survey):.3g} "
            f"Hz has {have:.1f} points per wavelength, and order {2 * material.grid.radius} needs "
            f"{need:.1f}. Use a spacing of {digit * (enough // digit):.2g} m or less, "
            "a higher order, or a lower frequency.",
            ResolutionWarning,
            stacklevel=4,
        )
