"""Write a listing as Devito's Functions and equations."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import devito
import numpy as np
import sympy as sp

from symfwi.backend.portable.listing import SAVED, SLOT, ZERO, Listing, Scatter, Statement
from symfwi.backend.portable.space import Space
from symfwi.discrete.step import Cycle, Factor, Kind, Role, Scale, Stencil, Term

Index = tuple[Any, ...]


class Equations:
    """One time step of a listing.

    Args:
        listing: The statements.
        space: The grid.
        shapes: The shapes of the arrays that depend on a shot, by name. An Operator whose arrays
            are all given to `apply` needs none.
        shared: Functions of other equations, which serve here too under the same names.

    Attributes:
        equations: The `Eq`s and `Inc`s, in order.
        functions: Their Functions and Constants, by name.
    """

    def __init__(
        self,
        listing: Listing,
        space: Space,
        shapes: Mapping[str, tuple[int, ...]] | None = None,
        shared: Mapping[str, Any] | None = None,
    ) -> None:
        self._listing = listing
        self._space = space
        self._grid = space.grid
        self._time = space.grid.time_dim
        self._shapes = shapes or {}
        self.functions: dict[str, Any] = {}
        self._declare()
        self.functions |= {name: f for name, f in (shared or {}).items() if name in self.functions}

        self._sampled = None
        if listing.saved:
            self._slot = self.functions[SLOT][self._time]
            self._sampled = devito.ConditionalDimension(
                "sampled", parent=self._time, condition=devito.Ge(self._slot, 0)
            )
        self.equations: list[devito.Eq] = []
        if ZERO in self.functions:
            # Devito finds each rank's part of a SubDomain through the grid of some Function. Where
            # `apply` is given bare arrays for all others, only this one tells it of the grid.
            self.equations.append(devito.Eq(self.functions[ZERO], 0))
        for statement in listing.statements:
            if isinstance(statement, Scatter):
                self.equations += [*self._exchange(statement), self._scatter(statement)]
            else:
                self.equations += self._assignments(statement)

    def _declare(self) -> None:
        """Make every Function. Devito allocates none until its data is used."""
        listing = self._listing
        grid = self._grid
        placement = self._space.placement(listing)
        on_grid = {"grid": grid, "space_order": placement.halo, "padding": 0}
        for name, _, depth in listing.values.values():
            if depth:
                self._add(devito.TimeFunction, name, time_order=depth, **on_grid)
            else:
                self._add(devito.Function, name, **on_grid)
        for scale, name in listing.scales.items():
            if scale.kind is Kind.MEDIUM:
                self._add(devito.Function, name, **on_grid)
            elif scale.kind is Kind.PROFILE:
                line = {"dimensions": (grid.dimensions[scale.axis],), "padding": 0}
                shape = (placement.shape[scale.axis],)
                self._add(devito.Function, name, shape=shape, space_order=placement.halo, **line)
            else:
                self._add(devito.Constant, name)
        for name in listing.weights.values():
            self._add(devito.Constant, name)
        if self._space.domain.comm is not None:
            line = {"dimensions": grid.dimensions[:1], "shape": grid.shape[:1]}
            self._add(devito.Function, ZERO, grid=grid, space_order=0, **line)

        for name in listing.cycles.values():
            self._table(name, self._time)
        for name in listing.series.values():
            self._table(name, self._time, devito.Dimension(f"{name}_column"))
        for scatter in listing.scatters:
            entry = devito.Dimension(f"e{scatter.number}")
            self._table(scatter.weights, entry)
            index = devito.Dimension(f"k{scatter.number}")
            self._table(scatter.cells, entry, index, dtype=np.int32)
        if listing.saved:
            self._table(SLOT, self._time, dtype=np.int32)
            slots = self._shapes.get(SAVED, (1,))[0]
            leading = devito.Dimension("saved_slot"), devito.Dimension("saved_value")
            self._add(
                devito.Function,
                SAVED,
                dimensions=(*leading, *grid.dimensions),
                shape=(slots, len(listing.saved), *grid.shape),
                **on_grid | {"space_order": 0},
            )

    def _add(self, kind: type, name: str, **options: Any) -> None:
        self.functions[name] = kind(name=name, **{"dtype": self._space.dtype, **options})

    def _table(self, name: str, *dimensions: Any, **options: Any) -> None:
        """An array that is not on the grid. Each rank has its own."""
        shape = self._shapes.get(name, (2 * self._listing.ndim,) * len(dimensions))
        options |= {"dimensions": dimensions, "shape": shape, "space_order": 0, "padding": 0}
        self._add(devito.Function, name, **options)

    def _assignments(self, statement: Statement) -> list[devito.Eq]:
        index = self._grid.dimensions
        places: Sequence[Any] = self._space.subdomains(statement.sweep, statement.strip)
        if statement.target == self._listing.output:
            index = self.functions[self._listing.series[statement.target]].dimensions[1:]
            places = [None]
        target = self._cell(statement.target, 0, index)
        total = self._sum(statement.terms, index) + (target if statement.adds else 0)
        return [
            devito.Eq(target, total, subdomain=subdomain, implicit_dims=self._when(statement))
            for subdomain in places
        ]

    def _scatter(self, scatter: Scatter) -> devito.Inc:
        cells = self.functions[scatter.cells]
        weights = self.functions[scatter.weights]
        (entry,) = weights.dimensions
        term = scatter.terms[0]
        to, of = (
            1 if value in self._listing.series else self._listing.ndim
            for value in (scatter.target, term.source)
        )
        indices = tuple(cells[entry, k] for k in range(to + of))
        cycles = [self._factor(f, ()) for f in term.factors if isinstance(f, Cycle)]
        return devito.Inc(
            self._cell(scatter.target, 0, indices[:to]),
            sp.Mul(*cycles, weights[entry], self._cell(term.source, term.lag, indices[to:])),
            implicit_dims=(self._when(scatter), entry),
        )

    def _exchange(self, scatter: Scatter) -> list[devito.Eq]:
        """Under MPI, an equation that has Devito refresh the halo which a scatter reads.

        Devito exchanges halos for stencils, and not for lists of cells. So one cell of the target
        first gains zero times a stencil of the source.
        """
        term = scatter.terms[0]
        domain = self._space.domain
        if domain.comm is None or {scatter.target, term.source} & self._listing.series.keys():
            return []
        index = self._grid.dimensions
        sides = [(d - 1, d + 1) if n > 1 else (d,) for d, n in zip(index, domain.topology)]
        corners = [self._cell(term.source, term.lag, cell) for cell in itertools.product(*sides)]
        target = self._cell(scatter.target, 0, index)
        total = target + self.functions[ZERO] * sp.Add(*corners)
        where = self._space.first_cell
        return [devito.Eq(target, total, subdomain=where, implicit_dims=self._when(scatter))]

    def _when(self, statement: Statement | Scatter) -> Any:
        return self._sampled if statement.sampled else self._time

    def _sum(self, terms: Sequence[Term], index: Index) -> Any:
        """Some terms in one cell. Those that share their outermost factor are added before it."""
        parts = []
        by_factor: dict[Factor, list[Term]] = {}
        for term in terms:
            if term.factors:
                inner = Term(term.source, term.factors[1:], term.weight, term.lag)
                by_factor.setdefault(term.factors[0], []).append(inner)
            else:
                parts.append(_number(term.weight) * self._cell(term.source, term.lag, index))
        for factor, inners in by_factor.items():
            weight = inners[0].weight
            inners = [inner.then(weight=1 / weight) for inner in inners]
            if isinstance(factor, Stencil):
                parts.append(sp.Mul(_number(weight), self._stencil(factor, inners, index)))
            else:
                gain = _number(weight) * self._factor(factor, index)
                parts.append(gain * self._sum(inners, index))
        return sp.Add(*parts)

    def _stencil(self, stencil: Stencil, terms: Sequence[Term], index: Index) -> Any:
        """Taps that share a weight are added before it multiplies."""
        taps: dict[str, Any] = {}
        for offset, sign, k in stencil.taps:
            moved = tuple(i + offset * (axis == stencil.axis) for axis, i in enumerate(index))
            weight = self._listing.weights.get((stencil.name, k), "")
            taps[weight] = taps.get(weight, 0) + sign * self._sum(terms, moved)
        return sp.Add(*(self.functions.get(weight, 1) * tap for weight, tap in taps.items()))

    def _factor(self, factor: Factor, index: Index) -> Any:
        if isinstance(factor, Cycle):
            return self.functions[self._listing.cycles[factor]][self._time]
        assert isinstance(factor, Scale)
        if factor.kind is Kind.HISTORY:
            return self._cell(factor.name, 0, index)
        function = self.functions[self._listing.scales[factor]]
        if factor.kind is Kind.CONSTANT:
            return function
        return function[index[factor.axis] if factor.kind is Kind.PROFILE else index]

    def _cell(self, value: str, lag: int, index: Index) -> Any:
        """A value as it was some steps ago. The present step writes `u.forward` or `u.backward`."""
        listing = self._listing
        if value in listing.series:
            assert not lag
            return self.functions[listing.series[value]][(self._time, *index)]
        if value in listing.saved:
            return self.functions[SAVED][(self._slot, listing.saved.index(value), *index)]
        name, role, depth = listing.values[value]
        assert lag <= depth or role is Role.SUM
        if depth:
            ahead = lag - 1 if listing.backward else 1 - lag
            index = (self._grid.stepping_dim + ahead, *index)
        return self.functions[name][index]


def _number(value: float) -> sp.Number:
    """A weight with all its digits."""
    whole = round(value)
    return sp.Integer(whole) if abs(value - whole) < 1e-15 * abs(value) else sp.Float(value, 17)
