"""The speeds between two holes, together with the time at which each shot was fired.

Rays across a section hardly tell one side from the other, nor a late shot from slow ground at its
source. So the ground is taken to lie in beds, and most shots to be on time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.model import Model
from symfwi.io import Picks
from symfwi.starting.rays.noise import pick_errors
from symfwi.starting.rays.tracing import interpolation, ray_lengths
from symfwi.starting.robust import scatter

# The unknowns have this many columns, and at most this many rows.
_COLUMNS = 9
_MOST_ROWS = 120
# Beds are taken to be this many times longer than thick.
_FLATNESS = 10.0
# The prior's weight falls through these values, with a Gauss-Newton step for each.
_WEIGHTS = (3000, 1000, 300, 100, 100, 100, 100, 100)
# A change of the slowness by more than this fraction in a wavelength is an edge, and is not
# smoothed.
_EDGE = 0.1
# Shots that are on time scatter by this fraction of a period.
_JITTER = 0.01
# A residual of this many errors has half the say.
_OUTLYING = 2.0
# A shot whose picks are off by this fraction of a period would count as outliers, and never move.
# So it is shifted outright, before this step.
_STRANDED = 0.2
_RESCUE = 5
# The most by which one step changes the logarithm of a slowness.
_LONGEST_STEP = 0.5


class Section(NamedTuple):
    """What the first breaks say. Times are in seconds.

    Attributes:
        speeds: On the grid, in m/s.
        shifts: How much later than the others each shot was fired, by its index in the picks.
        zero: When the usual shot was fired.
        zero_error: The standard deviation of that.
        residuals: Each pick less its modelled time.
        cost: What was minimised, by which two fits of the same times compare.
    """

    speeds: NDArray
    shifts: NDArray
    zero: float
    zero_error: float
    residuals: NDArray
    cost: float


def fit_section(picks: Picks, grid: Model, period: float, *, free_zero: bool = False) -> Section:
    """Fit t = ∫ exp(u) ds + shift + zero, by iteratively reweighted least squares.

    The residuals and the shifts have Cauchy's distribution, so a few of each may be large. The
    gradient of u has Laplace's, which allows an edge such as the water table.
    """
    assert picks.traces is not None
    errors = pick_errors(picks)
    zero = _intercept(picks) if free_zero else 0.0
    usual = float(np.median((picks.times - zero) / picks.offsets))
    wavelength = period / usual
    to_grid, slopes, area = _unknowns(grid, wavelength)
    shots = np.eye(picks.traces[:, 0].max() + 1)[picks.traces[:, 0]]
    clocks = period * np.c_[shots, np.full(len(shots), float(free_zero))]
    u = np.zeros(to_grid.shape[1])
    lates = np.r_[np.zeros(shots.shape[1]), zero / period]

    def traced() -> tuple[NDArray, sparse.csr_array, NDArray]:
        slowness = usual * np.exp(to_grid @ u)
        lengths = ray_lengths(grid, slowness.reshape(grid.shape), picks.sources, picks.receivers)
        return slowness, lengths, picks.times - lengths @ slowness - clocks @ lates

    for turn, weight in enumerate(_WEIGHTS):
        slowness, lengths, residuals = traced()
        if turn == _RESCUE:
            stranded = _stranded(residuals / period, picks.traces[:, 0])
            lates[:-1] += stranded
            residuals -= period * shots @ stranded
        jacobian = np.c_[(lengths @ sparse.diags_array(slowness) @ to_grid).toarray(), clocks]
        misses = residuals / errors
        trust = 1 / (errors**2 * (1 + (misses / (_OUTLYING * max(scatter(misses), 1))) ** 2))
        stiffness = weight * area / np.hypot(1, slopes @ u / _EDGE)
        prior = np.diag(np.r_[0 * u, 2 / (_JITTER**2 + lates[:-1] ** 2), 1e-6])
        prior[: len(u), : len(u)] = (slopes.T @ sparse.diags_array(stiffness) @ slopes).toarray()
        normal = jacobian.T @ (trust[:, None] * jacobian) + prior
        step = np.linalg.solve(normal, jacobian.T @ (trust * residuals) - prior @ np.r_[u, lates])
        step /= max(np.abs(step[: len(u)]).max() / _LONGEST_STEP, 1)
        u += step[: len(u)]
        lates += step[len(u) :]
    slowness, _, residuals = traced()
    speeds = 1 / slowness.reshape(grid.shape)
    error = period * np.sqrt(np.linalg.solve(normal, np.eye(len(normal))[-1])[-1])
    of_picks = _OUTLYING**2 / 2 * np.log1p((residuals / errors / _OUTLYING) ** 2).sum()
    of_beds = weight * area * _EDGE**2 * np.hypot(1, slopes @ u / _EDGE).sum()
    cost = of_picks + of_beds + np.log1p((lates[:-1] / _JITTER) ** 2).sum()
    return Section(speeds, period * lates[:-1], period * lates[-1], error, residuals, cost)


def _stranded(residuals: NDArray, shots: NDArray) -> NDArray:
    """For each shot, the median of its residuals in periods if that is large, and else zero."""
    medians = np.zeros(shots.max() + 1)
    for shot in np.unique(shots):
        medians[shot] = np.median(residuals[shots == shot])
    return np.where(np.abs(medians) > _STRANDED, medians, 0.0)


def _intercept(picks: Picks) -> float:
    """Where the line of time against distance meets zero distance, if the picks show a slope."""
    slope, intercept = np.polyfit(picks.offsets, picks.times, 1)
    return float(min(intercept, 0.9 * picks.times.min())) if slope > 0 else 0.0


def _unknowns(grid: Model, wavelength: float) -> tuple[sparse.csr_array, sparse.csr_array, float]:
    """The matrices from the unknowns to the grid and to their slopes, and the area of each.

    Lengths count in wavelengths.
    """
    sizes = (np.array(grid.shape) - 1) * grid.spacing / wavelength
    shape = np.array([_COLUMNS, min(round(8 * sizes[1]) + 2, _MOST_ROWS)])
    steps = sizes / (shape - 1)
    places = np.indices(grid.shape).reshape(2, -1).T * (shape - 1) / (np.array(grid.shape) - 1)
    same = [sparse.eye_array(count) for count in shape]
    along, down = (np.diff(np.eye(count), axis=0) / step for count, step in zip(shape, steps))
    slopes = sparse.vstack([_FLATNESS * sparse.kron(along, same[1]), sparse.kron(same[0], down)])
    return interpolation(places, shape.tolist()), sparse.csr_array(slopes), float(steps.prod())
