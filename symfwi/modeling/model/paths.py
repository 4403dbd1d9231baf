"""The error that a scheme's dispersion builds up along the longest paths of a survey.

The paths are straight, and their waves plane. A wave whose speed is off by a fraction ε for a time
t is turned by a phase ω t ε, to which the cells along its path and the time step both add.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot, Survey
from symfwi.discrete import stencils
from symfwi.discrete.fitting import stencil_error
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.modeling.model.bands import trace_band
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.time.dispersion import kept_share, leapfrog_frequency
from symfwi.symbolic.numeric import evaluate

# The receivers that are looked at, and the pieces of the path to each.
_PATHS, _PIECES = 6, 12
_PHASES = np.linspace(0, np.pi, 129)


class PathError(NamedTuple):
    """The relative L2 error of a direct wave.

    Attributes:
        total: All of it.
        in_space: What the cells alone would leave.
        in_time: What the time step alone would leave.
        length: That of its path, in metres.
        wavelengths: The same, in wavelengths at the mean frequency.
    """

    total: float
    in_space: float
    in_time: float
    length: float
    wavelengths: float


def worst_path(discrete: DiscreteModel, survey: Survey, time: str) -> PathError:
    """The worst of the direct waves that the shot with the longest offset records."""
    shot = max(survey, key=lambda shot: _offsets(shot)[1].max())
    offsets, lengths = _offsets(shot)
    wanted = lengths.max() * np.arange(1, _PATHS + 1) / _PATHS
    chosen = np.unique(np.abs(lengths[:, None] - wanted).argmin(axis=0))
    offsets, lengths = offsets[chosen], lengths[chosen]

    # Arrays are indexed [slow or fast wave, path, piece, frequency].
    along = (np.arange(_PIECES)[:, None] + 0.5) / _PIECES
    speeds = _speeds(discrete, shot.sources[0].position + offsets[:, None] * along)
    times = lengths[:, None] / _PIECES / speeds
    travel = times.sum(axis=-1, keepdims=True)
    band = trace_band(discrete.system, [shot], survey.dt)
    omega = 2 * np.pi * band.frequencies

    directions = offsets / np.maximum(lengths, 1e-300)[:, None]
    slowing = _speed_errors(discrete, omega / speeds[..., None], directions)
    by_cells = np.exp(1j * omega * np.sum(times[..., None] * slowing, axis=-2))
    by_steps = _step_factors(discrete, time, omega * discrete.dt, travel / discrete.dt)
    errors = band.error(np.array([by_cells * by_steps, by_cells, by_steps]) - 1)

    # A wave is recorded if the wavelet's peak is.
    peak = np.abs(shot.sources[0].wavelet).argmax()
    errors *= travel[..., 0] < (survey.nt - peak) * survey.dt
    wave, path = np.unravel_index(errors[0].argmax(), errors[0].shape)
    cycles = travel[wave, path, 0] * (band.frequencies @ band.shares) / band.shares.sum()
    return PathError(*map(float, [*errors[:, wave, path], lengths[path], cycles]))


def _offsets(shot: Shot) -> tuple[NDArray, NDArray]:
    """The vectors from a shot's first source to its receivers, and their lengths."""
    offsets = np.vstack([group.positions for group in shot.receivers]) - shot.sources[0].position
    return offsets, np.linalg.norm(offsets, axis=1)


def _speeds(discrete: DiscreteModel, positions: NDArray) -> NDArray:
    """The speeds of the slowest and of the fastest wave, indexed like some positions."""
    medium = discrete.medium
    model = medium.model
    cells = model.cells.nearest(positions.reshape(-1, model.ndim))
    values = medium.in_cells(cells)
    squares = medium.system.analysis.waves.distinct_squares
    speeds = np.sqrt([np.abs(evaluate(square, values)) + 0 * cells[0] for square in squares])
    extremes = [
        np.where(speeds > 0, speeds, np.inf).min(axis=0, initial=np.inf),
        speeds.max(axis=0),
    ]
    bounded = np.clip(extremes, medium.speeds.slowest, medium.speeds.fastest)
    return bounded.reshape(2, *positions.shape[:-1])


def _speed_errors(discrete: DiscreteModel, wavenumbers: NDArray, directions: NDArray) -> NDArray:
    """The relative error of the speed: that along each axis, times its squared direction cosine."""
    grid = discrete.grid
    compact = stencils.curvature(grid.radius, 0) in discrete.discretisation.step.factors()
    kind = "curvature" if compact else "difference"
    table = stencil_error(kind, grid.radius, grid.fitted_points, _PHASES)
    total = np.zeros(wavenumbers.shape)
    for cosine, spacing in zip(np.abs(directions.T)[..., None, None], grid.spacing):
        total += cosine**2 * np.interp(wavenumbers * cosine * spacing, _PHASES, table)
    return total


def _step_factors(discrete: DiscreteModel, time: str, turn: NDArray, steps: NDArray) -> NDArray:
    """The factor on a wave that turns by some radians in each of some steps."""
    if discrete.engine.warped:
        return kept_share(turn) * np.ones_like(steps)
    if time in INTEGRATORS:
        exact = np.exp(1j * turn)
        factors = INTEGRATORS[time].multipliers(1j * turn) / exact[:, None]
        physical = np.take_along_axis(factors, np.abs(factors - 1).argmin(axis=1)[:, None], 1)[:, 0]
        # What the grid cannot carry may lie outside the stable region.
        return (physical / np.maximum(np.abs(physical), 1)) ** steps
    return np.exp(1j * steps * (leapfrog_frequency(turn) - turn))
