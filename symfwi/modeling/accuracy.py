"""From a solver with an `accuracy` to one with the scheme that meets it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Survey
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.resolve import only_absorbing, with_faces
from symfwi.discrete.grid import Grid
from symfwi.discrete.stability import rounded_down
from symfwi.errors import SurveyError
from symfwi.modeling.model.bands import TraceBand, trace_band
from symfwi.modeling.model.losses import local_rate
from symfwi.modeling.options import AnySolver, variant
from symfwi.modeling.time.dispersion import kept_share
from symfwi.schemes.protocol import AccuracyRequest
from symfwi.schemes.support import checked_faces
from symfwi.symbolic.medium import Medium

# The fraction of the accuracy that the length of the step may take.
_STEP_SHARE = 0.5
# A wave that has lost more nepers than this is gone.
_MOST_LOSS = 5.0
# How much faster a model may get before a lasting choice changes its step.
_HEADROOM = 1.15


def settled(solver: AnySolver, medium: Medium, survey: Survey, *, lasting: bool) -> AnySolver:
    """A solver with the scheme that its accuracy calls for.

    A `lasting` choice also serves the models that an inversion makes of this one. It has room for
    other speeds, and no wider cells than the model's, whose detail is yet to come.
    """
    assert solver.accuracy is not None
    if any(shot.initial for shot in survey):
        raise SurveyError(
            "accuracy= chooses the scheme for the wavelets' band, which initial fields lack. Leave "
            "it out, and give the model cells that resolve those fields."
        )
    if not any(source.wavelet.any() for shot in survey for source in shot.sources):
        raise SurveyError(
            "accuracy= chooses the scheme for the wavelets' band, but all of them are zero. Give "
            "wavelets that cover the band of interest, such as a Ricker wavelet."
        )
    faces = checked_faces(solver.system, solver.space, solver.boundaries, medium.model)
    ghosted = () if faces.surface is None else faces.surface.zero
    band = trace_band(solver.system, survey, survey.dt, ghosted)
    duration = survey.dt * survey.nt
    sources = [np.array([source.position for source in shot.sources]) for shot in survey]
    receivers = [np.vstack(list(shot.positions.values())) for shot in survey]
    request = AccuracyRequest(
        medium,
        faces,
        absorbing=only_absorbing(solver.boundaries, faces),
        accuracy=solver.accuracy,
        frequencies=band.frequencies,
        shares=band.shares,
        duration=duration,
        slowest=_slowest(medium, faces),
        longest_step=_longest_step(medium, band, duration, _STEP_SHARE * solver.accuracy),
        source_boxes=_boxes(sources),
        receiver_boxes=_boxes(receivers),
        nearest=min(map(_least_distance, sources, receivers)),
        lasting=lasting,
    )
    space, layers = solver.space.for_accuracy(request)
    least_speed = _HEADROOM * medium.speeds.fastest if lasting else solver.least_speed
    boundaries = with_faces(solver.boundaries, faces.ndim, layers)
    return variant(solver, least_speed, accuracy=None, space=space, boundaries=boundaries)


def described(grid: Grid, accuracy: float) -> str:
    """The scheme that was chosen, as a plan gives it."""
    points = grid.fitted_points
    weights = f"fitted to {points:g} points per wavelength" if points else "classical"
    cells = " x ".join(f"{h:.3g}" for h in grid.spacing)
    widths = sorted({layer.width for layer in grid.faces.layers})
    layers = f", layers of {' and '.join(map(str, widths))} cells" if widths else ""
    return (
        f"for {100 * accuracy:g} %: order {2 * grid.radius}, {weights}, cells of {cells} m{layers}"
    )


def _slowest(medium: Medium, faces: Faces) -> float:
    """The speed of the slowest wave, which under a free top may be one that runs along it."""
    guided = faces.surface is not None and faces.surface.zero.isdisjoint(medium.motion)
    return min(medium.speeds.slowest, medium.surface_speed if guided else math.inf)


def _longest_step(medium: Medium, band: TraceBand, duration: float, error: float) -> float:
    """The step in seconds at which the warp keeps the band, and damping stays within an error.

    Terms without a derivative are off by (ω dt)² / 8, and so is all that they do to a wave.
    """
    omega = 2 * np.pi * band.frequencies
    mean = float(omega @ band.shares)
    loss = min(duration * local_rate(medium, mean / medium.speeds.slowest), _MOST_LOSS)

    def predicted(step: float) -> NDArray:
        # What the warp cuts off is lost for certain, so it counts double.
        return band.error(
            np.hypot(2 - 2 * kept_share(omega * step), loss * (omega * step) ** 2 / 8)
        )

    step = rounded_down(2 / mean, 16)
    while predicted(step) > error:
        step = rounded_down(0.99 * step, 16)
    return step


def _least_distance(sources: NDArray, receivers: NDArray) -> float:
    return min(float(np.linalg.norm(receivers - source, axis=1).min()) for source in sources)


def _boxes(positions: Sequence[NDArray]) -> NDArray:
    return np.array([(points.min(axis=0), points.max(axis=0)) for points in positions])
