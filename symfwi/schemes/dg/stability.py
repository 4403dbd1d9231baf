"""The longest stable time step on a mesh."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.integrators.integrator import Integrator
from symfwi.discrete.stability import StabilityProblem, check_stiffness, damped_outline, rounded_up
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.reference import element

# By dimension and degree: the spectral radius over that of a 1D mesh whose elements have the same
# surface for their volume. It is the most that varied meshes, media and walls show, and an eighth.
_GAINS = {1: [1.12] * 6, 2: [0.8, 0.73, 0.69, 0.67, 0.67, 0.67]}
# The penalty flux overrates the speeds of a system that has several.
_PENALTY_GAIN = 1.3


def mesh_step(
    integrator: Integrator,
    plain: Sequence[tuple[str, str, sp.Expr]],
    sponge: sp.Expr,
    penalty: bool,
    problem: StabilityProblem,
) -> float:
    """The step for a system whose terms without a derivative are `plain`: row, column, coefficient.

    The spectrum is taken to have the outline of an upwind mesh in 1D, at a size that the element
    with the most surface for its volume sets.
    """
    grid: ElementGrid = problem.grid
    ndim, speeds = grid.mesh.ndim, _speeds(problem)
    reach = (
        np.max([speeds, *speeds[grid.neighbours]], axis=0) * ndim * grid.steepness.sum(axis=0) / 2
    )
    reach *= np.take(_GAINS[ndim], grid.degrees - 1) * (_PENALTY_GAIN if penalty else 1)
    sizes = [rounded_up(reach[zone].max(), 16) for zone in grid.zones]
    outline = np.concatenate(
        [s * _outline(int(grid.degrees[z.start])) for s, z in zip(sizes, grid.zones)]
    )

    largest = problem.largest

    own = max((largest(c) for row, column, c in plain if row == column), default=0.0)
    check_stiffness(own, float(np.abs(outline).max()))
    loops = sum(
        largest(a * b) for f, g, a in plain for h, k, b in plain if f != g and (f, g) == (k, h)
    )
    swing = math.sqrt(rounded_up(loops, 2))
    outline = np.r_[outline, outline + 1j * swing] if swing else outline
    return problem.fit(
        integrator.longest_step(damped_outline(outline, own, largest(sponge)), problem.duration)
    )


def _speeds(problem: StabilityProblem) -> NDArray:
    """The speed that sets the step in each element, in m/s."""
    if problem.pinned:
        return np.full(problem.grid.shape, problem.speed)
    speeds = problem.medium.speeds
    along_axes = np.max(speeds.along, axis=0)[problem.grid.order]
    return along_axes * speeds.fastest / along_axes.max()


@cache
def _outline(degree: int) -> NDArray:
    """The eigenvalues of upwind advection at unit speed on elements of unit length."""
    line = element(1, degree, "nodal")
    inflow, outflow = line.trace(1, degree), line.trace(0, degree)
    within = -line.slopes[0] - line.lift(1, degree) @ inflow
    shifts = np.exp(2j * np.pi * np.arange(16) / 16)[:, None, None]
    found = np.linalg.eigvals(within + shifts * (line.lift(1, degree) @ outflow)).ravel()
    return np.minimum(found.real, 0)[found.imag >= 0] + 1j * found.imag[found.imag >= 0]
