"""How a set of receivers reads the grid: through rows of a kernel's output series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.survey import Receivers
from symfwi.discrete.matrices import Entries, product
from symfwi.symbolic.terms import Term

if TYPE_CHECKING:
    from symfwi.modeling.medium import Medium

# The most rows that a channel takes for each receiver.
_MOST_ROWS = 2


@dataclass(frozen=True)
class Channel:
    """The part of a component that has one timing and one coefficient.

    Attributes:
        cells: The cell nearest to each receiver, where the coefficient is taken.
        reads: For each part of a field, the matrix from its cells to the channel's `size` rows.
        mixing: The matrix from those rows to the receivers, unless they are the same.
    """

    component: str
    offset: float
    order: int
    cells: NDArray
    coefficient: sp.Expr
    size: int
    reads: dict[str, Entries]
    mixing: sparse.csr_array | None


def channels(medium: Medium, group: Receivers) -> list[Channel]:
    """The channels of all that some receivers record."""
    cells, found = medium.points.nearest(group.positions), []
    for component, quantity in group.components.items():
        alike: dict[tuple[float, int, sp.Expr], list[Term]] = {}
        for term in medium.material.system._terms(quantity):
            coefficient = term.product.as_coeff_Mul()[1]
            key = medium.scheme.clock.offsets[term.field], term.order, coefficient
            alike.setdefault(key, []).append(term.times(1 / coefficient))
        for (offset, order, coefficient), terms in alike.items():
            rows = _rows(medium, terms, group.positions)
            found.append(Channel(component, offset, order, cells, medium.node(coefficient), *rows))
    return found


def _rows(
    medium: Medium, terms: list[Term], positions: NDArray
) -> tuple[int, dict[str, Entries], sparse.csr_array | None]:
    """Receivers that are denser than the grid cost less if a kernel only reads down its columns."""
    across, down, size = [], [], 0
    parts = [(term, part) for term in terms for part in medium.scheme.parts[term.field]]
    for term, part in parts:
        left, right = medium.points.factors(part, term.axes, positions)
        across.append(Entries(left.rows, left.columns + size, float(term.product) * left.values))
        down.append(right._replace(rows=right.rows + size))
        size += int(left.columns.max(initial=-1)) + 1
    joined = Entries.join(across)
    mixing = sparse.csr_array((joined.values, joined[:2]), shape=(len(positions), size))
    if not 0 < size <= min(_MOST_ROWS * len(positions), len(joined.rows) / 2):
        down, size, mixing = list(map(product, across, down)), len(positions), None
    reads = {
        part: Entries.join([d for (_, own), d in zip(parts, down) if own == part]).summed()
        for part in dict.fromkeys(part for _, part in parts)
    }
    return size, reads, mixing
