"""Derive staggered operators that sum by parts, from their order conditions.

The grids are those of O'Reilly and others, as Jennings, Almquist and Dunham use them: N + 1 nodes,
and N + 2 points between and on the two ends. With diagonal norms H, the derivative to the nodes is
`Q / H`, and the one from them `(B - Q).T / H`, where B picks the two ends. Any Q sums by parts.
Being exact for polynomials is linear in Q and H, and the freedom that is left goes to short waves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import null_space

from symfwi.discrete import stencils

# The weight of the end point between the nodes. Less is more exact, but makes penalties stiffer.
_END = 0.2
# Wavenumbers, in radians per cell, at which the closure should be nearly exact.
_WAVES = (0.2, 0.4, 0.6, 0.8, 1.0)

# A function, with its derivative.
_Test = tuple[Callable[[NDArray], NDArray], Callable[[NDArray], NDArray]]


@dataclass(frozen=True)
class Operator:
    """The norms and the derivatives on a line of unit cells, each by whether it lies on nodes."""

    to_nodes: sparse.csr_array
    from_nodes: sparse.csr_array
    node_norm: NDArray
    half_norm: NDArray


def fewest_cells(order: int) -> int:
    """The cells that the closures of both ends take."""
    return 2 * order


@cache
def operator(order: int, cells: int) -> Operator:
    """The operators on a line of some cells."""
    change, node_weights, half_weights = _closure(order)
    q, nodes, halves = _interior(order, cells + 1).tolil(), np.ones(cells + 1), np.ones(cells + 2)
    q[:order, :order] += change
    q[-order:, -order:] -= change[::-1, ::-1]
    nodes[:order] = nodes[::-1][:order] = node_weights
    halves[:order] = halves[::-1][:order] = half_weights
    ends = sparse.coo_array(([-1, 1], ([0, cells], [0, cells + 1])))
    return Operator(
        sparse.csr_array(sparse.diags_array(1 / nodes) @ q),
        sparse.csr_array(sparse.diags_array(1 / halves) @ (ends - q).T),
        nodes,
        halves,
    )


@cache
def frequency_gain(order: int) -> float:
    """By how much the closures and their penalties raise the highest frequency of a line."""
    line = operator(order, 4 * order)
    roots = np.sqrt(np.outer(line.node_norm, 1 / line.half_norm))
    options = line.to_nodes.toarray() * roots, line.from_nodes.toarray() / roots.T
    interior = 2 * sum(map(abs, stencils.weights(order // 2, (1.0,))["difference 0"]))
    return float(max(np.linalg.norm(matrix, 2) for matrix in options) / interior)


def _interior(order: int, nodes: int) -> sparse.csr_array:
    """The interior stencil in all rows, without the taps that would reach an end or beyond."""
    weights = stencils.weights(order // 2, (1.0,))["difference 0"]
    taps = {
        offset: sign * w for k, w in enumerate(weights) for offset, sign in ((k + 1, 1), (-k, -1))
    }
    whole = sparse.diags_array(list(taps.values()), offsets=list(taps), shape=(nodes, nodes + 1))
    return sparse.csr_array(whole @ sparse.diags_array(np.r_[0, np.ones(nodes - 1), 0]))


@cache
def _closure(order: int) -> tuple[NDArray, NDArray, NDArray]:
    """What the low end adds to the corner of Q, and its first weights on both grids."""
    count, size = 4 * order, order * order + 2 * order - 1
    x, y = np.arange(count), np.r_[0, np.arange(count) + 0.5]
    interior = _interior(order, count).toarray()

    def unpacked(unknowns: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        corner, nodes, halves = np.split(unknowns, [order**2, order**2 + order])
        return corner.reshape(order, order), 1 + nodes, np.r_[_END, 1 + halves]

    def residuals(unknowns: NDArray, tests: Iterable[_Test]) -> NDArray:
        (corner, nodes, halves), q = unpacked(unknowns), interior.copy()
        q[:order, :order] += corner
        back = -q.T
        back[0, 0] -= 1
        parts = [
            ((matrix @ f(source))[:order] - norm * slope(target[:order]))
            for f, slope in tests
            for matrix, source, norm, target in ((q, y, nodes, x), (back, x, halves, y))
        ]
        return np.concatenate(parts)

    def system(tests: list[_Test]) -> tuple[NDArray, NDArray]:
        offset = residuals(np.zeros(size), tests)
        return np.transpose([residuals(unit, tests) - offset for unit in np.eye(size)]), -offset

    powers = (np.polynomial.Legendre.basis(k, (0, order)) for k in range(order // 2 + 1))
    exact, goal = system([(power, power.deriv()) for power in powers])
    waves = [(k, phase) for k in _WAVES for phase in (0, np.pi / 2)]
    near, wish = system([_wave(*wave) for wave in waves])
    found, free = np.linalg.lstsq(exact, goal, rcond=1e-11)[0], null_space(exact, 1e-11)
    # A slight pull towards the interior stencil settles what even the waves leave open.
    near, wish = np.vstack([near, 1e-2 * np.eye(size)]), np.r_[wish, np.zeros(size)]
    return unpacked(found + free @ np.linalg.lstsq(near @ free, wish - near @ found, rcond=None)[0])


def _wave(k: float, phase: float) -> _Test:
    return lambda s: np.cos(k * s + phase) / k, lambda s: -np.sin(k * s + phase)
