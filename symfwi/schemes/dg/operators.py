"""Write an element's polynomials into a Step, with one value for each of their coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.step import Neighbour, Role, Term, Update
from symfwi.schemes.dg.grid import Beyond, Slope
from symfwi.schemes.dg.reference import Element, element
from symfwi.symbolic.characteristics import Slope as FieldSlope

# The coefficients of a polynomial on an element or on a face, each as the term that reads it.
Polynomial = tuple[Term, ...]
# A sum of polynomials that is not yet a value: for each coefficient, its terms.
Sum = list[list[Term]]


class Elements:
    """Collects the updates of a Step on elements whose zones have some degrees."""

    def __init__(self, ndim: int, degrees: Sequence[int], basis: str, graph: Coefficients) -> None:
        self.ndim, self.graph, self.degree = ndim, graph, max(degrees)
        self.faces = range(ndim + 1)
        zones = range(len(degrees)) if len(degrees) > 1 else [None]
        self.zones = {zone: element(ndim, n, basis) for zone, n in zip(zones, degrees)}
        self.size = max(own.size for own in self.zones.values())
        self.updates: list[Update] = []
        # What makes a state's derivative along an axis, with the share of the flux in it.
        self.slopes: dict[FieldSlope, Callable[[], Polynomial]] = {}
        self._known: dict[object, Polynomial] = {}

    def parts(self, state: str) -> tuple[str, ...]:
        return tuple(f"{state} @{node}" for node in range(self.size))

    def state(self, state: str) -> Polynomial:
        """A state, as the stage finds it."""
        return tuple(Term(part, lag=1) for part in self.parts(state))

    def define(self, label: str, *sums: Sum, role: Role = Role.LOCAL) -> Polynomial:
        """Add some sums up into values of their own."""
        first = len(self.updates)
        self.updates += [
            Update(f"{label} #{first + k}", tuple(terms), role)
            for k, terms in enumerate(added(*sums))
        ]
        return tuple(Term(update.target) for update in self.updates[first:])

    def times(self, coefficient: sp.Expr | float, polynomial: Polynomial) -> Sum:
        if coefficient == 0:
            return [[] for _ in polynomial]
        weight, factors = self.graph.scale(sp.sympify(coefficient))
        return [[term.then(*factors, weight=weight)] for term in polynomial]

    def mixed(self, label: str, parts: Iterable[tuple[sp.Expr, Polynomial]]) -> Polynomial:
        """A combination of polynomials with coefficients."""
        return self.define(label, *(self.times(*part) for part in parts))

    def applied(self, matrix: Callable[[Element], NDArray], polynomial: Polynomial) -> Sum:
        """A polynomial under each zone's own reference matrix."""
        matrices = {zone: matrix(own) for zone, own in self.zones.items()}
        return [
            [
                Term(term.source, (), term.weight * float(weight), term.lag, zone=zone)
                for zone, own in matrices.items()
                for term, weight in zip(polynomial, own[row] if row < len(own) else ())
                if weight
            ]
            for row in range(max(map(len, matrices.values())))
        ]

    def slope(self, polynomial: Polynomial, axis: int) -> list[Sum]:
        """The derivative within each element."""
        sums = []
        for k in range(self.ndim):
            if (key := (polynomial, k)) not in self._known:
                by_share = self.applied(lambda own, k=k: own.slopes[k], polynomial)  # type: ignore[misc]
                self._known[key] = self.define(f"d{k} {polynomial[0].source}", by_share)
            sums.append(self.times(self.graph.given(Slope(k + 1, axis)), self._known[key]))
        return sums

    def divergence(self, traction: Mapping[FieldSlope, sp.Expr]) -> list[Sum]:
        """A sum of derivatives of states, with one reference matrix for all of them."""
        sums = []
        for k in range(self.ndim):
            parts = (
                (number * self.graph.given(Slope(k + 1, axis)), self.state(field))
                for (field, axis), number in traction.items()
            )
            sums.append(self.applied(lambda own, k=k: own.slopes[k], self.mixed("flow", parts)))  # type: ignore[misc]
        return sums

    def trace(self, state: str, face: int) -> Polynomial:
        if (key := (state, face)) not in self._known:
            on_face = self.applied(lambda own: own.trace(face, self.degree), self.state(state))
            self._known[key] = self.define(f"{state} on {face}", on_face)
        return self._known[key]

    def lifted(self, face: int, label: str, parts: Iterable[tuple[sp.Expr, Polynomial]]) -> Sum:
        """The element's share of a combination of polynomials on a face."""
        return self.applied(lambda own: own.lift(face, self.degree), self.mixed(label, parts))

    def exchanged(
        self, label: str, sums: Sequence[Sum]
    ) -> tuple[list[Polynomial], list[Polynomial]]:
        """A polynomial on each face, and the neighbour's there, which is zero on the boundary."""
        # A Neighbour needs each coefficient's values on all faces in a row.
        count = len(sums[0])
        sent = [self.define(label, [own[j] for own in sums]) for j in range(count)]
        # The neighbour runs along the face the other way.
        received = [
            self.define(
                f"{label} beyond",
                [
                    [there.then(Neighbour(face, k)) for k, there in enumerate(row)]
                    for face in self.faces
                ],
            )
            for row in reversed(sent)
        ]
        return list(zip(*sent)), list(zip(*received))

    def normal(self, face: int) -> list[sp.Expr]:
        if self.ndim == 1:
            return [sp.Integer(1 - 2 * face)]
        return [self.graph.given(Slope(face, axis, unit=True)) for axis in range(self.ndim)]

    def area(self, face: int, axis: int | None = None) -> sp.Expr:
        """A face's size over the element's; with an axis, times the normal's part along that."""
        return self.ndim * self.graph.given(Slope(face, axis)) * (1 if axis is None else -1)

    def beyond(self, expr: sp.Expr, face: int) -> sp.Expr:
        """An expression, with the material of the element beyond a face."""
        geometry = set(self.graph.givens.values())
        if self.graph.inputs(expr).isdisjoint(geometry):
            return self.graph.moved(expr, Beyond(face))
        material = sorted(expr.free_symbols - geometry, key=str)
        return expr.xreplace(
            {symbol: self.graph.moved(symbol, Beyond(face)) for symbol in material}
        )


def added(*sums: Sum) -> Sum:
    return [[term for terms in parts for term in terms] for parts in zip(*sums)]
