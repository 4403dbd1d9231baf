"""How a set of receivers reads the grid: through columns of a kernel's output series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.survey import Receivers
from symfwi.discrete.discretisation import Points
from symfwi.discrete.matrices import Entries, product
from symfwi.modeling.model.coefficients import CoefficientValues
from symfwi.modeling.model.engine import Engine
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Term

# The most columns that a readout takes for each receiver.
_MOST_COLUMNS = 2
# The sets of receivers whose readouts are kept. Shots that follow each other often share them.
_KEPT = 4


@dataclass(frozen=True)
class Readout:
    """The part of a recorded component that has one timing and one coefficient.

    Attributes:
        component: The name under which it is recorded.
        offset: The fraction of a step at which its fields hold.
        order: The number of time derivatives that are taken of them.
        cells: The cell nearest to each receiver, where the coefficient is taken.
        coefficient: A number times a node of the coefficient graph.
        size: The number of columns that it takes in the output series.
        reads: For each part of a field, the matrix from its cells to those columns.
        mixing: The matrix from those columns to the receivers, unless they are the same.
    """

    component: str
    offset: float
    order: int
    cells: NDArray
    coefficient: sp.Expr
    size: int
    reads: dict[str, Entries]
    mixing: sparse.csr_array | None


class Readouts:
    """Makes the readouts of sets of receivers on one grid, and keeps the latest."""

    def __init__(
        self, system: System, engine: Engine, points: Points, coefficients: CoefficientValues
    ) -> None:
        self._system = system
        self._discretisation = engine.discretisation
        self._lock = engine.lock
        self._points = points
        self._coefficients = coefficients
        self._recent: dict[Receivers, list[Readout]] = {}

    def of(self, receivers: Receivers) -> list[Readout]:
        """The readouts of all that some receivers record."""
        with self._lock:
            if receivers not in self._recent:
                if len(self._recent) == _KEPT:
                    oldest = next(iter(self._recent))
                    del self._recent[oldest]
                self._recent[receivers] = list(self._readouts(receivers))
            return self._recent[receivers]

    def _readouts(self, receivers: Receivers) -> Iterator[Readout]:
        cells = self._points.nearest(receivers.positions)
        offsets = self._discretisation.clock.offsets
        for component, quantity in receivers.components.items():
            alike: dict[tuple[float, int, sp.Expr], list[Term]] = {}
            for term in self._system.analysis.terms(quantity):
                _, coefficient = term.product.as_coeff_Mul()
                key = offsets[term.field], term.order, coefficient
                alike.setdefault(key, []).append(term.times(1 / coefficient))
            for (offset, order, coefficient), terms in alike.items():
                node = self._coefficients.node(coefficient)
                size, reads, mixing = self._matrices(terms, receivers.positions)
                yield Readout(component, offset, order, cells, node, size, reads, mixing)

    def _matrices(
        self, terms: list[Term], positions: NDArray
    ) -> tuple[int, dict[str, Entries], sparse.csr_array | None]:
        """The `size`, `reads` and `mixing` of a readout of some terms.

        Interpolation has two factors: down the grid's lines, and then across them. Receivers that
        are denser than the grid cost less if the kernel only reads down, and `mixing` follows.
        """
        parts = []
        across = []
        down = []
        size = 0
        for term in terms:
            for part in self._discretisation.parts[term.field]:
                left, right = self._points.factors(part, term.axes, positions)
                weights = float(term.product) * left.values
                parts.append(part)
                across.append(Entries(left.rows, left.columns + size, weights))
                down.append(right._replace(rows=right.rows + size))
                size += int(left.columns.max(initial=-1)) + 1

        joined = Entries.join(across)
        if 0 < size <= min(_MOST_COLUMNS * len(positions), len(joined.rows) / 2):
            indices = joined.rows, joined.columns
            mixing = sparse.csr_array((joined.values, indices), shape=(len(positions), size))
        else:
            mixing = None
            down = list(map(product, across, down))
            size = len(positions)

        by_part: dict[str, list[Entries]] = {}
        for part, entries in zip(parts, down):
            by_part.setdefault(part, []).append(entries)
        reads = {part: Entries.join(blocks).summed() for part, blocks in by_part.items()}
        return size, reads, mixing
