"""The matrices of the reference interval and triangle, in either basis.

Points are given by their fractions λ of the vertices: their barycentric coordinates. Face f lies
opposite vertex f, and runs from vertex f + 1 to vertex f + 2. Elements and faces are of unit size.
The matrices are built as by Hesthaven and Warburton (2008), through an orthonormal basis.
"""

from __future__ import annotations

import itertools
import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.extras import optional


class ReferenceElement:
    """The polynomials of a degree on a simplex. In no dimensions that is one number.

    Attributes:
        size: The number of basis functions φ.
        nodes: The points at which the nodal ones are 1 in turn, indexed [node, vertex].
    """

    def __init__(self, ndim: int, degree: int, basis: str) -> None:
        self.ndim = ndim
        self.degree = degree
        self.basis = basis
        self.size = math.comb(degree + ndim, ndim)
        if ndim == 0:
            self.nodes = np.ones((1, 1))
            self._modes = np.ones((1, 1))
            return
        modepy = optional("modepy", "mesh")
        simplex = modepy.Simplex(ndim)
        space = modepy.PN(ndim, degree)
        self._orthonormal = modepy.orthonormal_basis_for_space(space, simplex)
        shares = (modepy.edge_clustered_nodes_for_space(space, simplex).T + 1) / 2
        self.nodes = np.column_stack([1 - shares.sum(axis=1), shares])
        at_nodes = np.eye(self.size) if basis == "nodal" else self._bernstein(self.nodes)
        # Each basis function in orthonormal ones.
        self._modes = np.linalg.solve(self._vandermonde(self.nodes), at_nodes)

    def values(self, shares: NDArray) -> NDArray:
        """Each basis function at some points, indexed [point, function]."""
        if self.ndim == 0:
            return np.ones((len(shares), 1))
        return self._vandermonde(shares) @ self._modes

    @cached_property
    def mass(self) -> NDArray:
        """The mass matrix, `Mᵢⱼ = ∫ φᵢ φⱼ`."""
        over_volume = math.factorial(self.ndim) / 2**self.ndim
        return self._modes.T @ self._modes * over_volume

    @cached_property
    def derivatives(self) -> NDArray:
        """The matrices of `∂/∂λₖ` for each vertex k but the first, whose share makes up for it."""
        points = _biunit(self.nodes)
        gradients = np.array([gradient(points) for gradient in self._orthonormal.gradients])
        by_share = 2 * gradients.reshape(self.size, self.ndim, -1).transpose(1, 2, 0)
        return _clean(np.linalg.solve(self.values(self.nodes), by_share @ self._modes))

    def derivative(self, vertex: int) -> NDArray:
        """The one of the `derivatives` that belongs to a vertex."""
        return self.derivatives[vertex - 1]

    def trace(self, face: int, degree: int) -> NDArray:
        """The matrix E from the element to a face, whose polynomials may be of a higher degree."""
        side = reference_element(self.ndim - 1, degree, self.basis)
        shares = np.roll(np.column_stack([np.zeros(side.size), side.nodes]), face, axis=1)
        return _clean(np.linalg.solve(side.values(side.nodes), self.values(shares)))

    def lift(self, face: int, degree: int) -> NDArray:
        """From a face to the polynomial with the same integrals against φ: `M⁻¹ Eᵀ M_face`."""
        side = reference_element(self.ndim - 1, degree, self.basis)
        return _clean(np.linalg.solve(self.mass, self.trace(face, degree).T @ side.mass))

    def _vandermonde(self, shares: NDArray) -> NDArray:
        points = _biunit(shares)
        return np.transpose([function(points) for function in self._orthonormal.functions])

    def _bernstein(self, shares: NDArray) -> NDArray:
        """The polynomials `n! Π λₖ^αₖ / αₖ!` at some points, for all powers α that sum to n."""
        powers = []
        counts = []
        for others in itertools.product(range(self.degree + 1), repeat=self.ndim):
            if sum(others) <= self.degree:
                alpha = (self.degree - sum(others), *reversed(others))
                powers.append(alpha)
                counts.append(math.factorial(self.degree) / math.prod(map(math.factorial, alpha)))
        return np.prod(shares[:, None] ** np.array(powers), axis=-1) * counts


reference_element = cache(ReferenceElement)


def _biunit(shares: NDArray) -> NDArray:
    """Points in modepy's coordinates, which run from -1 to 1, indexed [axis, point]."""
    return 2 * shares[:, 1:].T - 1


def _clean(matrix: NDArray) -> NDArray:
    """Without round-off, so that zeros cost a kernel nothing and equal weights are shared."""
    is_whole = np.abs(matrix - matrix.round()) < 1e-11
    sizes = np.abs(np.where(is_whole, matrix.round(), matrix))
    distinct = np.unique(sizes)
    distinct = distinct[np.r_[True, np.diff(distinct) > 1e-12]]
    return np.sign(matrix) * distinct[np.searchsorted(distinct, sizes, "right") - 1]
