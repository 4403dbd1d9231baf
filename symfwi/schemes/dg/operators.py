"""Write an element's polynomials into a Step, with one value for each of their coefficients.

All of an element's geometry lies in the gradients ∇λₖ of its vertices' shares. With d dimensions,

    ∂u/∂x = Σ ∂λₖ/∂x · ∂u/∂λₖ,    n_f = -∇λ_f / |∇λ_f|,    |f| / |K| = d |∇λ_f|

Here n_f is the outward normal of the face opposite vertex f, |f| its size and |K| the element's.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.step import Neighbour, Role, Term, Update
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.reference import ReferenceElement, reference_element
from symfwi.symbolic.structure.characteristics import Slope

# The coefficients of a polynomial on an element or on a face, each as the term that reads it.
Polynomial = tuple[Term, ...]
# A polynomial that has no values of its own yet: for each coefficient, the terms that sum to it.
PolynomialTerms = list[list[Term]]
# Polynomials, each with its factor in their sum.
Combination = list[tuple[sp.Expr, Polynomial]]


class BothSides(NamedTuple):
    """A polynomial on a face, and the neighbour's there, which is zero on the boundary."""

    here: Polynomial
    beyond: Polynomial


class ElementOperators:
    """Collects the updates of a Step on elements whose zones have some degrees.

    Attributes:
        faces: The numbers of an element's faces.
        zones: The reference element of each zone. A single zone has no number.
        degree: The highest degree, which is that of all polynomials on faces.
        size: The most coefficients that an element has.
        with_flux: What makes a state's derivative along an axis, with the flux's fraction in it.
    """

    def __init__(self, ndim: int, degrees: Sequence[int], basis: str, graph: Coefficients) -> None:
        self.ndim = ndim
        self.graph = graph
        self.faces = range(ndim + 1)
        numbers = range(len(degrees)) if len(degrees) > 1 else [None]
        self.zones = {
            zone: reference_element(ndim, degree, basis) for zone, degree in zip(numbers, degrees)
        }
        self.degree = max(degrees)
        self.size = max(reference.size for reference in self.zones.values())
        self.updates: list[Update] = []
        self.with_flux: dict[Slope, Callable[[], Polynomial]] = {}
        self._by_share: dict[tuple[Polynomial, int], Polynomial] = {}
        self._traces: dict[tuple[str, int], Polynomial] = {}

    def parts(self, state: str) -> tuple[str, ...]:
        """The names of the values that hold a state."""
        return tuple(f"{state} @{node}" for node in range(self.size))

    def zones_with(self, node: int) -> tuple[int | None, ...]:
        """The zones whose degree is high enough to have a node."""
        return tuple(zone for zone, reference in self.zones.items() if node < reference.size)

    def state(self, state: str) -> Polynomial:
        """A state, as the stage finds it."""
        return tuple(Term(part, lag=1) for part in self.parts(state))

    def define(self, label: str, *summands: PolynomialTerms, role: Role = Role.LOCAL) -> Polynomial:
        """Add some polynomials up into values of their own."""
        values = []
        for terms in added(*summands):
            name = f"{label} #{len(self.updates)}"
            self.updates.append(Update(name, tuple(terms), role))
            values.append(Term(name))
        return tuple(values)

    def times(self, factor: sp.Expr | float, polynomial: Polynomial) -> PolynomialTerms:
        """A polynomial times something that is constant within each element."""
        if factor == 0:
            return [[] for _ in polynomial]
        weight, scales = self.graph.scale(sp.sympify(factor))
        return [[term.then(*scales, weight=weight)] for term in polynomial]

    def combine(self, label: str, combination: Iterable[tuple[sp.Expr, Polynomial]]) -> Polynomial:
        """Sum polynomials with their factors into values of their own."""
        summands = [self.times(factor, polynomial) for factor, polynomial in combination]
        return self.define(label, *summands)

    def applied(
        self, matrix_of: Callable[[ReferenceElement], NDArray], polynomial: Polynomial
    ) -> PolynomialTerms:
        """A polynomial under each zone's own reference matrix."""
        matrices = {zone: matrix_of(reference) for zone, reference in self.zones.items()}
        result: PolynomialTerms = [[] for _ in range(max(map(len, matrices.values())))]
        for zone, matrix in matrices.items():
            for terms, row in zip(result, matrix):
                terms += [
                    Term(term.source, (), term.weight * float(entry), term.lag, zone=zone)
                    for term, entry in zip(polynomial, row)
                    if entry
                ]
        return result

    def derivative(self, polynomial: Polynomial, axis: int) -> list[PolynomialTerms]:
        """The summands of the derivative within each element, `Σ ∂λₖ/∂x · ∂u/∂λₖ`."""
        summands = []
        for vertex in range(1, self.ndim + 1):
            if (polynomial, vertex) not in self._by_share:
                label = f"d{vertex - 1} {polynomial[0].source}"
                by_share = self._share_derivative(polynomial, vertex)
                self._by_share[polynomial, vertex] = self.define(label, by_share)
            metric = self.graph.given(_ShareGradient(vertex, axis))
            summands.append(self.times(metric, self._by_share[polynomial, vertex]))
        return summands

    def divergence(self, traction: Mapping[Slope, sp.Expr]) -> list[PolynomialTerms]:
        """The summands of a sum of derivatives of states, as `Σ ∂/∂λₖ (∇λₖ · T)`.

        In that order, one reference matrix serves all the states.
        """
        summands = []
        for vertex in range(1, self.ndim + 1):
            flow = [
                (number * self.graph.given(_ShareGradient(vertex, axis)), self.state(field))
                for (field, axis), number in traction.items()
            ]
            summands.append(self._share_derivative(self.combine("flow", flow), vertex))
        return summands

    def trace(self, state: str, face: int) -> Polynomial:
        """A state on one of its element's faces."""
        if (state, face) not in self._traces:
            matrix_of = partial(ReferenceElement.trace, face=face, degree=self.degree)
            on_face = self.applied(matrix_of, self.state(state))
            self._traces[state, face] = self.define(f"{state} on {face}", on_face)
        return self._traces[state, face]

    def lifted(self, face: int, label: str, combination: Combination) -> PolynomialTerms:
        """The element's fraction of a combination of polynomials on a face."""
        matrix_of = partial(ReferenceElement.lift, face=face, degree=self.degree)
        return self.applied(matrix_of, self.combine(label, combination))

    def exchanged(self, label: str, on_faces: Sequence[PolynomialTerms]) -> list[BothSides]:
        """For each face, a polynomial on it and the one that the neighbour has there."""
        # A Neighbour needs each coefficient's values on all faces in a row. So what is sent and
        # received is indexed [coefficient][face].
        sent = [self.define(label, list(by_face)) for by_face in zip(*on_faces)]
        received = []
        # The neighbour runs along the face the other way.
        for by_face in reversed(sent):
            reads = [_from_neighbour(by_face, face) for face in self.faces]
            received.append(self.define(f"{label} beyond", reads))
        return [BothSides(here, beyond) for here, beyond in zip(zip(*sent), zip(*received))]

    def normal(self, face: int) -> list[sp.Expr]:
        """The components of a face's outward normal."""
        if self.ndim == 1:
            return [sp.S.One if face == 0 else sp.S.NegativeOne]
        return [self.graph.given(_Normal(face, axis)) for axis in range(self.ndim)]

    def area(self, face: int) -> sp.Expr:
        """A face's size over the element's."""
        return self.ndim * self.graph.given(_InverseHeight(face))

    def directed_area(self, face: int, axis: int) -> sp.Expr:
        """The `area` of a face, times its outward normal's component along an axis."""
        return -self.ndim * self.graph.given(_ShareGradient(face, axis))

    def beyond(self, expr: sp.Expr, face: int) -> sp.Expr:
        """An expression, with the material of the element beyond a face."""
        neighbours = _NeighbourTable(face)
        geometry = set(self.graph.givens.values())
        if self.graph.inputs(expr).isdisjoint(geometry):
            return self.graph.moved(expr, neighbours)
        material = sorted(expr.free_symbols - geometry, key=str)
        return expr.xreplace({symbol: self.graph.moved(symbol, neighbours) for symbol in material})

    def _share_derivative(self, polynomial: Polynomial, vertex: int) -> PolynomialTerms:
        return self.applied(lambda reference: reference.derivative(vertex), polynomial)


def added(*summands: PolynomialTerms) -> PolynomialTerms:
    """The sum of some polynomials, coefficient by coefficient."""
    return [list(itertools.chain(*by_summand)) for by_summand in zip(*summands)]


def _from_neighbour(by_face: Sequence[Term], face: int) -> list[Term]:
    """The terms that read a value beyond a face, whichever of its own faces the neighbour has."""
    return [value.then(Neighbour(face, other)) for other, value in enumerate(by_face)]


@dataclass(frozen=True)
class _ShareGradient:
    """A component of the gradient ∇λ of a vertex's fraction, in the grid's unit of length."""

    vertex: int
    axis: int

    def values(self, grid: ElementGrid) -> NDArray:
        return grid.share_gradients[self.vertex, self.axis] * grid.length


@dataclass(frozen=True)
class _InverseHeight:
    """One over the element's height above a face, in the grid's unit of length."""

    face: int

    def values(self, grid: ElementGrid) -> NDArray:
        return grid.inverse_heights[self.face] * grid.length


@dataclass(frozen=True)
class _Normal:
    """A component of a face's outward normal."""

    face: int
    axis: int

    def values(self, grid: ElementGrid) -> NDArray:
        return grid.normals[self.face, self.axis]


@dataclass(frozen=True)
class _NeighbourTable:
    """The cell beyond a face, or on the boundary the cell itself."""

    face: int

    def values(self, grid: ElementGrid) -> NDArray:
        return grid.neighbours[self.face]
