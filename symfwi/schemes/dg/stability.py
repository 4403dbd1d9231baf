"""The longest stable time step on a mesh.

The spectrum is taken to have the outline of an upwind mesh in 1D, which scales with c / h for the
speed c and the length h of its elements. An element K counts as one with the same surface for its
volume, `h = 2 |K| / |∂K|`, and the worst element of each degree sets the scale.
"""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.integrators.integrator import Integrator
from symfwi.discrete.stability import StabilityProblem, check_stiffness, damped_outline, rounded_up
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.reference import reference_element
from symfwi.symbolic.rates import Rates

# By dimension and degree: the spectral radius over that of a 1D mesh whose elements have the same
# surface for their volume. It is the most that varied meshes, media and walls show, and an eighth.
_GAINS = {1: [1.12] * 6, 2: [0.8, 0.73, 0.69, 0.67, 0.67, 0.67]}
# The penalty flux overrates the speeds of a system that has several.
_PENALTY_GAIN = 1.3


def mesh_step(
    integrator: Integrator,
    rates: Rates,
    sponge: sp.Expr,
    problem: StabilityProblem,
    *,
    penalty_flux: bool,
) -> float:
    """The step for a system, in seconds. `sponge` is the damping that sponges add to it.

    Terms without a derivative move the outline of the waves. Those of a state on itself damp it,
    and those by which two states drive each other make it swing faster.
    """
    outline = _wave_outline(problem, penalty_flux)
    couplings = _couplings(rates)
    dampings = [problem.largest(term.coefficient) for term in couplings if term.row == term.column]
    damping = max(dampings, default=0.0)
    check_stiffness(damping, float(np.abs(outline).max()))

    squared_frequencies = [
        problem.largest(there.coefficient * back.coefficient)
        for there, back in itertools.product(couplings, repeat=2)
        if there.row != there.column and (there.row, there.column) == (back.column, back.row)
    ]
    swing = math.sqrt(rounded_up(sum(squared_frequencies), 2))
    if swing:
        outline = np.r_[outline, outline + 1j * swing]
    damped = damped_outline(outline, damping, problem.largest(sponge))
    return problem.fit(integrator.longest_step(damped, problem.duration))


class _Coupling(NamedTuple):
    """A term without a derivative: `d row / dt += coefficient · column`."""

    row: str
    column: str
    coefficient: sp.Expr


def _couplings(rates: Rates) -> list[_Coupling]:
    couplings = []
    for state, terms in rates.terms.items():
        couplings += [_Coupling(state, term.field, term.product) for term in terms if not term.axes]
    return couplings


def _wave_outline(problem: StabilityProblem, penalty_flux: bool) -> NDArray:
    """An outline of the eigenvalues of the derivative terms, in 1/s."""
    grid: ElementGrid = problem.grid
    ndim = grid.mesh.ndim
    speeds = _speeds(problem)
    fastest_nearby = np.max([speeds, *speeds[grid.neighbours]], axis=0)
    scales = fastest_nearby * ndim * grid.inverse_heights.sum(axis=0) / 2
    gains = np.take(_GAINS[ndim], grid.degrees - 1)
    scales *= gains * _PENALTY_GAIN if penalty_flux else gains
    by_zone = []
    for zone in grid.zones:
        degree = int(grid.degrees[zone.start])
        by_zone.append(rounded_up(scales[zone].max(), 16) * _advection_spectrum(degree))
    return np.concatenate(by_zone)


def _speeds(problem: StabilityProblem) -> NDArray:
    """The speed that sets the step in each element, in m/s."""
    if problem.pinned:
        return np.full(problem.grid.shape, problem.speed)
    along_axes = np.max(problem.medium.fastest_along(), axis=0)[problem.grid.order]
    return along_axes * problem.medium.speeds.fastest / along_axes.max()


@cache
def _advection_spectrum(degree: int) -> NDArray:
    """The eigenvalues of upwind advection at unit speed on elements of unit length.

    For a wave whose phase shifts by θ from one element to the next, they are those of

        -D + L_in (exp(iθ) E_out - E_in)

    with the derivative D, the traces E on the faces of inflow and outflow, and the lift L. Only
    the upper half of the plane is kept.
    """
    interval = reference_element(1, degree, "nodal")
    inflow = interval.trace(1, degree)
    outflow = interval.trace(0, degree)
    lift = interval.lift(1, degree)
    within = -interval.derivative(1) - lift @ inflow
    shifts = np.exp(2j * np.pi * np.arange(16) / 16)[:, None, None]
    eigenvalues = np.linalg.eigvals(within + shifts * (lift @ outflow)).ravel()
    upper = eigenvalues[eigenvalues.imag >= 0]
    return np.minimum(upper.real, 0) + 1j * upper.imag
