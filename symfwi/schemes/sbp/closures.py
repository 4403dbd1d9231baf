"""Derive staggered operators that sum by parts, from their order conditions.

The grids are those of O'Reilly and others (2016), as Jennings, Almquist and Dunham use them. A
block of N cells has N + 1 nodes, and N + 2 half points: the cells' centres and the two ends. With
diagonal norms H₊ and H₋ on these, the derivatives to the nodes and from them are

    D₊ = H₊⁻¹ Q,    D₋ = H₋⁻¹ (B - Q)ᵀ,    where    uᵀ B v = u(high) v(high) - u(low) v(low)

Whatever Q is, they sum by parts, as integrals do (Jennings and others, equation 28):

    H₊ D₊ + (H₋ D₋)ᵀ = B

Q is the usual staggered stencil, but for a corner at each end: the closure. Being exact for
polynomials is linear in Q and H, and the freedom that is left goes to short waves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import null_space

from symfwi.discrete import stencils

# The weight of the half point on an end. Less is more exact, but makes penalties stiffer.
_END_WEIGHT = 0.2
# Wavenumbers, in radians per cell, at which the closure should be nearly exact.
_WAVENUMBERS = (0.2, 0.4, 0.6, 0.8, 1.0)


@dataclass(frozen=True)
class DerivativePair:
    """The derivatives D₊ and D₋ on a block of unit cells, and the diagonals of H₊ and H₋."""

    to_nodes: sparse.csr_array
    from_nodes: sparse.csr_array
    node_norm: NDArray
    half_norm: NDArray


class _Closure(NamedTuple):
    """What the low end adds to the corner of Q, and the first weights of H₊ and H₋."""

    corner: NDArray
    node_weights: NDArray
    half_weights: NDArray


class _TestFunction(NamedTuple):
    """A function of the position in cells, which a closure should differentiate."""

    value: Callable[[NDArray], NDArray]
    derivative: Callable[[NDArray], NDArray]


@cache
def derivative_pair(order: int, cells: int) -> DerivativePair:
    """The operators on a block of some cells. The high end mirrors the low one."""
    closure = _closure(order)
    q = _interior(order, cells + 1).tolil()
    q[:order, :order] += closure.corner
    q[-order:, -order:] -= closure.corner[::-1, ::-1]
    node_norm = _norm(closure.node_weights, cells + 1)
    half_norm = _norm(closure.half_weights, cells + 2)
    b = sparse.coo_array(([-1, 1], ([0, cells], [0, cells + 1])))
    return DerivativePair(
        to_nodes=sparse.csr_array(sparse.diags_array(1 / node_norm) @ q),
        from_nodes=sparse.csr_array(sparse.diags_array(1 / half_norm) @ (b - q).T),
        node_norm=node_norm,
        half_norm=half_norm,
    )


def fewest_cells(order: int) -> int:
    """The cells that the closures of both ends take."""
    return 2 * order


@cache
def frequency_gain(order: int) -> float:
    """By how much the closures and their penalties raise the highest frequency of a block.

    That is the larger of `‖H₊^½ D₊ H₋^-½‖` and `‖H₋^½ D₋ H₊^-½‖`, over the same norm of the
    interior stencil, which is `2 Σ |wₖ|` for its weights wₖ.
    """
    pair = derivative_pair(order, 4 * order)
    roots = np.sqrt(np.outer(pair.node_norm, 1 / pair.half_norm))
    to_nodes = np.linalg.norm(pair.to_nodes.toarray() * roots, 2)
    from_nodes = np.linalg.norm(pair.from_nodes.toarray() / roots.T, 2)
    interior = 2 * sum(map(abs, _interior_weights(order)))
    return float(max(float(to_nodes), float(from_nodes)) / interior)


def _norm(end_weights: NDArray, size: int) -> NDArray:
    norm = np.ones(size)
    norm[: len(end_weights)] = end_weights
    norm[-len(end_weights) :] = end_weights[::-1]
    return norm


def _interior_weights(order: int) -> tuple[float, ...]:
    return stencils.weights(order // 2, (1.0,))["difference 0"]


def _interior(order: int, nodes: int) -> sparse.csr_array:
    """The interior stencil in all rows, without the taps that would reach an end or beyond."""
    taps = {}
    for k, weight in enumerate(_interior_weights(order)):
        taps[k + 1] = weight
        taps[-k] = -weight
    whole = sparse.diags_array(list(taps.values()), offsets=list(taps), shape=(nodes, nodes + 1))
    without_ends = sparse.diags_array(np.r_[0, np.ones(nodes - 1), 0])
    return sparse.csr_array(whole @ without_ends)


@cache
def _closure(order: int) -> _Closure:
    """The closure that is exact up to degree `order / 2`, and of those the best for short waves."""
    polynomials = [_polynomial(degree, order) for degree in range(order // 2 + 1)]
    exact_matrix, exact_goal = _conditions(order, polynomials)
    particular = np.linalg.lstsq(exact_matrix, exact_goal, rcond=1e-11)[0]
    freedom = null_space(exact_matrix, 1e-11)

    waves = []
    for wavenumber in _WAVENUMBERS:
        waves += [_wave(wavenumber, 0), _wave(wavenumber, np.pi / 2)]
    wave_matrix, wave_goal = _conditions(order, waves)
    # A slight pull towards the interior stencil settles what even the waves leave open.
    wave_matrix = np.vstack([wave_matrix, 1e-2 * np.eye(len(particular))])
    wave_goal = np.r_[wave_goal, np.zeros(len(particular))]
    remainder = wave_goal - wave_matrix @ particular
    best = np.linalg.lstsq(wave_matrix @ freedom, remainder, rcond=None)[0]
    return _unpacked(order, particular + freedom @ best)


def _conditions(order: int, tests: Sequence[_TestFunction]) -> tuple[NDArray, NDArray]:
    """The A and b for which `A @ unknowns = b` says that a closure is exact for some functions."""
    count = order**2 + 2 * order - 1
    interior = _interior(order, 4 * order).toarray()

    def residuals(unknowns: NDArray) -> NDArray:
        return _residuals(_unpacked(order, unknowns), interior, tests)

    offset = residuals(np.zeros(count))
    return np.transpose([residuals(unit) - offset for unit in np.eye(count)]), -offset


def _unpacked(order: int, unknowns: NDArray) -> _Closure:
    """The closure whose corner and weights differ by the unknowns from the interior's."""
    corner, nodes, halves = np.split(unknowns, [order**2, order**2 + order])
    return _Closure(corner.reshape(order, order), 1 + nodes, np.r_[_END_WEIGHT, 1 + halves])


def _residuals(closure: _Closure, interior: NDArray, tests: Sequence[_TestFunction]) -> NDArray:
    """`H (D f - df/dx)` in the rows of a closure, for both derivatives of each function f."""
    order = len(closure.corner)
    nodes = np.arange(len(interior))
    halves = np.r_[0, nodes + 0.5]
    to_nodes = interior.copy()
    to_nodes[:order, :order] += closure.corner
    from_nodes = -to_nodes.T
    from_nodes[0, 0] -= 1

    residuals = []
    for test in tests:
        exact = closure.node_weights * test.derivative(nodes[:order])
        residuals.append((to_nodes @ test.value(halves))[:order] - exact)
        exact = closure.half_weights * test.derivative(halves[:order])
        residuals.append((from_nodes @ test.value(nodes))[:order] - exact)
    return np.concatenate(residuals)


def _polynomial(degree: int, order: int) -> _TestFunction:
    legendre = np.polynomial.Legendre.basis(degree, (0, order))
    return _TestFunction(legendre, legendre.deriv())


def _wave(k: float, phase: float) -> _TestFunction:
    return _TestFunction(lambda x: np.cos(k * x + phase) / k, lambda x: -np.sin(k * x + phase))
