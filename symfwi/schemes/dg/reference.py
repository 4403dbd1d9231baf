"""The matrices of the reference interval and triangle, in either basis.

Points are given by their shares of the vertices. Boundary f lies opposite vertex f, and runs from
vertex f + 1 to vertex f + 2. Masses are for elements and faces of unit size.
"""

from __future__ import annotations

import itertools
import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.extras import optional


class Element:
    """The polynomials of a degree on a simplex. In no dimensions that is one number."""

    def __init__(self, ndim: int, degree: int, basis: str) -> None:
        self.ndim, self.degree, self.basis = ndim, degree, basis
        self.size = math.comb(degree + ndim, ndim)
        if ndim == 0:
            self.nodes, self._modes = np.ones((1, 1)), np.ones((1, 1))
            return
        modepy = optional("modepy", "mesh")
        shape, space = modepy.Simplex(ndim), modepy.PN(ndim, degree)
        self._orthonormal = modepy.orthonormal_basis_for_space(space, shape)
        shares = (modepy.edge_clustered_nodes_for_space(space, shape).T + 1) / 2
        self.nodes = np.column_stack([1 - shares.sum(axis=1), shares])
        at_nodes = np.eye(self.size) if basis == "nodal" else self._bernstein(self.nodes)
        # Each basis function in orthonormal ones.
        self._modes = np.linalg.solve(self._vandermonde(self.nodes), at_nodes)

    def values(self, shares: NDArray) -> NDArray:
        """Each basis function at some points, indexed [point, function]."""
        return self._vandermonde(shares) @ self._modes if self.ndim else np.ones((len(shares), 1))

    @cached_property
    def mass(self) -> NDArray:
        return self._modes.T @ self._modes * (math.factorial(self.ndim) / 2**self.ndim)

    @cached_property
    def slopes(self) -> NDArray:
        """The derivative by the share of each vertex but the first, which makes up for it."""
        points = 2 * self.nodes[:, 1:].T - 1
        gradients = np.array([gradient(points) for gradient in self._orthonormal.gradients])
        by_share = 2 * gradients.reshape(self.size, self.ndim, -1).transpose(1, 2, 0)
        return _clean(np.linalg.solve(self.values(self.nodes), by_share @ self._modes))

    def trace(self, face: int, degree: int) -> NDArray:
        """From the element to a face, whose polynomials may be of a higher degree."""
        side = element(self.ndim - 1, degree, self.basis)
        shares = np.roll(np.column_stack([np.zeros(side.size), side.nodes]), face, axis=1)
        return _clean(np.linalg.solve(side.values(side.nodes), self.values(shares)))

    def lift(self, face: int, degree: int) -> NDArray:
        """From a face to the polynomial that has the same integrals against the element's."""
        side = element(self.ndim - 1, degree, self.basis)
        return _clean(np.linalg.solve(self.mass, self.trace(face, degree).T @ side.mass))

    def _vandermonde(self, shares: NDArray) -> NDArray:
        points = 2 * shares[:, 1:].T - 1
        return np.transpose([function(points) for function in self._orthonormal.functions])

    def _bernstein(self, shares: NDArray) -> NDArray:
        rises = itertools.product(range(self.degree + 1), repeat=self.ndim)
        powers = [(self.degree - sum(k), *k[::-1]) for k in rises if sum(k) <= self.degree]
        counts = [math.factorial(self.degree) / math.prod(map(math.factorial, k)) for k in powers]
        return np.prod(shares[:, None] ** np.array(powers), axis=-1) * counts


element = cache(Element)


def _clean(matrix: NDArray) -> NDArray:
    """Without round-off, so that zeros cost a kernel nothing and equal weights are shared."""
    sizes = np.abs(np.where(np.abs(matrix - matrix.round()) < 1e-11, matrix.round(), matrix))
    distinct = np.unique(sizes)
    distinct = distinct[np.r_[True, np.diff(distinct) > 1e-12]]
    return np.sign(matrix) * distinct[np.searchsorted(distinct, sizes, "right") - 1]
