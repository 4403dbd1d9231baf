"""Whether a grid is fine enough for a survey's wavelets."""

from __future__ import annotations

import warnings

from symfwi.data.survey import Survey
from symfwi.discrete.grid import PointsPerWavelength
from symfwi.errors import ResolutionWarning
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.paths import worst_path

# The relative L2 error of a far trace from which on a user should know.
_LARGE = 0.2


def warn_if_coarse(discrete: DiscreteModel, survey: Survey, time: str) -> None:
    """Warn, with what would do, if waves would disperse on the grid or in a scheme in time."""
    complaint = _too_few_points(discrete) or _too_long_a_path(discrete, survey, time)
    if complaint:
        warnings.warn(complaint, ResolutionWarning, stacklevel=4)


def points_per_wavelength(discrete: DiscreteModel) -> PointsPerWavelength:
    """How finely the grid samples the top of the wavelets' band."""
    # Silent wavelets have no band, and any grid is fine enough for them.
    frequency = discrete.highest_frequency or 1e-300
    return discrete.grid.points_per_wavelength(discrete.averaged, frequency)


def _too_few_points(discrete: DiscreteModel) -> str | None:
    points = points_per_wavelength(discrete)
    if points.found >= points.needed:
        return None
    guided = points.speed < discrete.averaged.speeds.slowest * (1 - 1e-6)
    wave = "surface wave" if guided else "wave"
    return (
        f"Expect numerical dispersion. A {wave} of {points.speed:.4g} m/s and "
        f"{discrete.highest_frequency:.3g} Hz has {points.found:.1f} points per wavelength, and "
        f"{discrete.grid.advice(points)}, or a lower frequency."
    )


def _too_long_a_path(discrete: DiscreteModel, survey: Survey, time: str) -> str | None:
    # A mesh has no stencils to predict from, and initial fields have no paths.
    fired = [index for index, shot in enumerate(survey) if shot.sources]
    if not discrete.grid.radius or not fired:
        return None
    path = worst_path(discrete, survey[fired], time)
    if path.total < _LARGE:
        return None
    grid = discrete.grid
    if path.in_space > path.in_time:
        cause = f"order {2 * grid.radius} slows it on cells of {max(grid.spacing):.3g} m"
        cause += " (numerical dispersion)"
        cure = "a higher order or smaller cells"
    else:
        cause = f"{time}'s time steps of {discrete.dt:.3g} s are too long for it"
        cure = "a shorter survey.dt, which bounds the time step"
    return (
        f"A wave that runs {path.length:.4g} m, or {path.wavelengths:.0f} wavelengths, will be "
        f"about {min(path.total, 1):.0%} off, since {cause}. Use {cure}, or let "
        "Solver(system, accuracy=0.01) choose the scheme."
    )
