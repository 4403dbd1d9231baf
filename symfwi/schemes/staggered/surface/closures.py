"""One-sided rows for the top of a staggered grid, which sum by parts.

The nodes lie at z = 0, 1, 2, ... and the half points at z = 1/2, 3/2, ..., each with a weight in a
diagonal norm, N and M. With two matrices Q and K, and weights P that extrapolate from the half
points to the top node e, the operators are

    from the nodes:        d/dz = M⁻¹ Q                   interpolation = M⁻¹ K
    from the half points:  d/dz = N⁻¹ (-Qᵀ - e Pᵀ)        interpolation = N⁻¹ Kᵀ

For any Q, this is the discrete form of ∫ (u v)' dz = -u(0) v(0). A field that vanishes at the top
takes the negative transpose of its partner's derivative, which drops that term and so conserves
energy (Gao, Del Rey Fernández, Carpenter and Keyes, 2019; O'Reilly and Petersson, 2020).

Being exact for polynomials is linear in Q, K, M and N. The freedom that is left goes to short
waves, and to the integrals that set the speed of a wave which decays with depth, as at a surface.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.step import Stencil

# The rows that differ from the interior's, and how far they reach to each side.
ROWS, _REACH = 8, 5
# Derivatives are exact up to this degree, and interpolations up to one less.
_DEGREE = 3
# The half points that P reads. With more, the time step is longer and slopes are less accurate.
_EXTRAPOLATED = 5
# Wavenumbers and complex rates of decay, per cell, at which the rows should be nearly exact.
_WAVENUMBERS = np.linspace(0.2, 1.0, 5)
_DECAYS = np.outer([0.3, 0.6], np.exp([-0.6j, 0, 0.6j])).ravel()
# The weights of the integrals, and of staying near the interior's stencils, against the waves'.
# More for the integrals makes the norms swing more, and shortens the time step.
_INTEGRALS, _NEARNESS = 12.0, 0.1

# A function of depth, and its derivative.
_Function = tuple[Callable[[NDArray], NDArray], Callable[[NDArray], NDArray]]


@dataclass(frozen=True)
class Closure:
    """Q, K, P and the two norms of the formulas above, on a line that is cut off well below."""

    difference: NDArray
    interpolation: NDArray
    extrapolation: NDArray
    node_norm: NDArray
    half_norm: NDArray

    def norm(self, half: bool) -> NDArray:
        """The length, in cells, that each node or each half point stands for."""
        return self.half_norm if half else self.node_norm

    def derivative(self, from_half: bool, vanishes: bool) -> NDArray:
        """The derivative of a field, which the top may hold at zero."""
        at_top = np.zeros_like(self.difference)
        at_top[:, 0] = self.extrapolation
        if from_half:
            matrix = -self.difference.T if vanishes else -(self.difference + at_top).T
        else:
            matrix = self.difference + at_top if vanishes else self.difference
        return matrix / self.norm(not from_half)[:, None]

    def midpoint(self, from_half: bool) -> NDArray:
        """The interpolation from the half points to the nodes, or the other way."""
        matrix = self.interpolation.T if from_half else self.interpolation
        return matrix / self.norm(not from_half)[:, None]


@cache
def closure(radius: int) -> Closure:
    """The closure of the stencils that reach `radius` cells to each side."""
    design = _Design(radius)
    legendre = (np.polynomial.Legendre.basis(k, (0, ROWS)) for k in range(_DEGREE + 1))
    polynomials = [(polynomial, polynomial.deriv()) for polynomial in legendre]
    waves = [_wave(k, phase) for k in _WAVENUMBERS for phase in (0, np.pi / 2)]

    def wishes(unknowns: NDArray) -> NDArray:
        return np.concatenate(
            [
                design.errors(unknowns, waves),
                _INTEGRALS * design.integral_errors(unknowns),
                _NEARNESS * unknowns,
            ]
        )

    exact, exact_goal = _linear_system(partial(design.errors, functions=polynomials), design.count)
    near, near_goal = _linear_system(wishes, design.count)
    particular = np.linalg.lstsq(exact, exact_goal, rcond=1e-11)[0]
    free = scipy.linalg.null_space(exact, 1e-11)
    best = np.linalg.lstsq(near @ free, near_goal - near @ particular, rcond=None)[0]
    return design.closure(particular + free @ best)


@cache
def corrections(
    radius: int, derivative: bool, from_half: bool, vanishes: bool
) -> dict[int, NDArray]:
    """What the closure adds to a stencil: for each offset of a tap, its weight in the top rows."""
    rows = closure(radius)
    if derivative:
        whole, stencil = rows.derivative(from_half, vanishes), stencils.difference
    else:
        whole, stencil = rows.midpoint(from_half), stencils.midpoint
    change = whole - _interior(stencil(radius, 0, from_half), radius, len(whole))
    diagonals = {}
    for offset in range(-ROWS, 2 * ROWS):
        weights = np.r_[np.zeros(max(-offset, 0)), np.diagonal(change, offset)][:ROWS]
        if np.abs(weights).max() > 1e-13:
            diagonals[offset] = weights
    return diagonals


class _Design:
    """A closure as a function of its unknowns: what it adds to the interior's Q, K, N and M."""

    def __init__(self, radius: int) -> None:
        size = 3 * ROWS
        self._nodes = np.arange(float(size))
        self._halves = self._nodes + 0.5
        self._stencils = stencils.difference(radius, 0, False), stencils.midpoint(radius, 0, False)
        self._radius = radius
        self._plain = [_interior(stencil, radius, size) for stencil in self._stencils]
        offsets = np.arange(ROWS) - np.arange(ROWS)[:, None]
        self._band = np.nonzero((offsets > -_REACH) & (offsets <= _REACH))
        self._entries = len(self._band[0])
        self.count = 2 * (self._entries + ROWS)

    def closure(self, unknowns: NDArray) -> Closure:
        """The closure, with the P that gives the top row the smallest weights."""
        difference, interpolation, node_norm, half_norm = self._matrices(unknowns)
        powers = self._halves[:_EXTRAPOLATED] ** np.arange(_DEGREE + 1)[:, None]
        natural = -difference[:_EXTRAPOLATED, 0]
        scale = np.sqrt(half_norm[:_EXTRAPOLATED])
        missing = np.eye(_DEGREE + 1)[0] - powers @ natural
        extrapolation = np.zeros(len(half_norm))
        least = np.linalg.lstsq(powers * scale, missing, rcond=None)[0]
        extrapolation[:_EXTRAPOLATED] = natural + scale * least
        return Closure(difference, interpolation, extrapolation, node_norm, half_norm)

    def errors(self, unknowns: NDArray, functions: Sequence[_Function]) -> NDArray:
        """The errors of all four operators in the top rows, times their norms."""
        difference, interpolation, node_norm, half_norm = self._matrices(unknowns)
        nodes, halves = self._nodes, self._halves
        errors = []
        for function, slope in functions:
            at_top = function(nodes) * (nodes == 0)
            errors += [
                difference @ function(nodes) - half_norm * slope(halves),
                -difference.T @ function(halves) - at_top - node_norm * slope(nodes),
                interpolation @ slope(nodes) - half_norm * slope(halves),
                interpolation.T @ slope(halves) - node_norm * slope(nodes),
            ]
        return np.ravel([error[:ROWS] for error in errors])

    def integral_errors(self, unknowns: NDArray) -> NDArray:
        """The errors of ∫ v u dz and ∫ v u' dz, for each pair of decaying functions.

        The part that the interior's own stencils get wrong is left out: no closure can mend it.
        """
        difference, interpolation, node_norm, half_norm = self._matrices(unknowns)
        on_nodes = np.exp(-np.outer(self._nodes, _DECAYS))
        on_halves = np.exp(-np.outer(self._halves, _DECAYS))
        # By how much the plain sums over all nodes, and over all half points, miss the integrals.
        decay = _DECAYS[:, None] + _DECAYS
        node_miss = 1 / (1 - np.exp(-decay)) - 1 / decay
        half_miss = np.exp(-decay / 2) / (1 - np.exp(-decay)) - 1 / decay
        errors = [
            node_miss + on_nodes.T @ ((node_norm - 1)[:, None] * on_nodes),
            half_miss + on_halves.T @ ((half_norm - 1)[:, None] * on_halves),
        ]
        for matrix, plain, unit in zip((difference, interpolation), self._plain, (0.6, 1.0)):
            # What an endless stencil makes of each function, as a factor on it.
            factor = (plain @ on_nodes)[ROWS] / on_halves[ROWS]
            excess = (matrix @ on_nodes - factor * on_halves)[:ROWS]
            errors.append((factor * half_miss + on_halves[:ROWS].T @ excess) / unit)
        return np.ravel([np.real(errors), np.imag(errors)])

    def _matrices(self, unknowns: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        cuts = np.cumsum([self._entries, self._entries, ROWS])
        to_difference, to_interpolation, to_nodes, to_halves = np.split(unknowns, cuts)
        difference, interpolation = (plain.copy() for plain in self._plain)
        difference[self._band] += to_difference
        interpolation[self._band] += to_interpolation
        node_norm = np.where(self._nodes == 0, 0.5, 1.0)
        node_norm[:ROWS] += to_nodes
        half_norm = np.ones(len(node_norm))
        half_norm[:ROWS] += to_halves
        return difference, interpolation, node_norm, half_norm


def _interior(stencil: Stencil, radius: int, size: int) -> NDArray:
    """A stencil on a line of unit cells, with zeros beyond its ends."""
    weights = stencils.weights(radius, (1.0,))[stencil.name]
    taps = [sign * weights[k] * np.eye(size, k=offset) for offset, sign, k in stencil.taps]
    return np.sum(taps, axis=0)


def _linear_system(residuals: Callable[[NDArray], NDArray], count: int) -> tuple[NDArray, NDArray]:
    """The matrix A and the vector b for which `residuals(x)` is `A @ x - b`."""
    offset = residuals(np.zeros(count))
    return np.transpose([residuals(unit) - offset for unit in np.eye(count)]), -offset


def _wave(wavenumber: float, phase: float) -> _Function:
    return (
        lambda z: np.cos(wavenumber * z + phase) / wavenumber,
        lambda z: -np.sin(wavenumber * z + phase),
    )
