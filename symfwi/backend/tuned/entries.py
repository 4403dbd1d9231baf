"""The lists that a kernel's sparse traversals work through.

An entry adds a weight times one cell to another. Values rotate through planes and weights through
cycles, so an entry has its addresses and its weight once for each phase.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import (
    INPUT,
    OUTPUT,
    Home,
    Program,
    Statement,
    cycles_of,
)
from symfwi.discrete.matrices import Entries
from symfwi.discrete.step import Term

# The entries of a term that has a sparse factor.
Matrices = Callable[[Term], Entries]


class EntryList(NamedTuple):
    cells: NDArray  # [entry]: in a whole plane, the target's cell or else the source's
    addresses: NDArray  # [phase, entry, target or source]
    weights: NDArray  # [phase, entry]
    reach: NDArray  # [outer axis]: the greatest distance between a target and its source


def sparse_lists(
    program: Program, layout: Layout, matrix: Matrices, dtype: np.dtype
) -> tuple[dict[str, NDArray], list[NDArray]]:
    """All sparse traversals' entries, and how far along the outer axes each traversal reads.

    Entries are sorted by the row of the cell that places them in a tile.
    """
    # The rows' numbers, with two outer axes in any dimension and one more row to end each line.
    lines, rows_per_line = (1, 1, *layout.shape[:-1])[-2:]
    row_numbers = np.arange(lines)[:, None] * rows_per_line + np.arange(rows_per_line + 1)

    starts = []
    addresses = []
    weights = []
    reaches = []
    total = 0
    for traversal in program.traversals:
        if not traversal.sparse:
            reaches.append(np.zeros(layout.grid.ndim - 1, int))
            continue
        listed = entry_list(program, layout, traversal.statements, matrix)
        rows = listed.cells // layout.shape[-1]
        order = np.argsort(rows, kind="stable")
        starts.append(total + np.searchsorted(rows[order], row_numbers))
        addresses.append(listed.addresses[:, order])
        weights.append(listed.weights[:, order])
        reaches.append(listed.reach)
        total += len(order)
    arrays = {
        tables.STARTS: np.array(starts, np.int32),
        tables.CELLS: np.ascontiguousarray(np.concatenate(addresses, axis=1)),
        tables.VALUES: np.ascontiguousarray(np.concatenate(weights, axis=1), dtype),
    }
    return arrays, reaches


def entry_list(
    program: Program, layout: Layout, statements: Iterable[Statement], matrix: Matrices
) -> EntryList:
    """The entries of some sparse statements."""
    empty = EntryList(
        cells=np.zeros(0, int),
        addresses=np.zeros((program.period, 0, 2), np.int64),
        weights=np.zeros((program.period, 0)),
        reach=np.zeros(layout.grid.ndim - 1, int),
    )
    lists = [empty]
    for statement in statements:
        target = program.homes[statement.target]
        for terms in _summable_terms(statement):
            term = terms[0]
            entries = Entries.join([matrix(alike) for alike in terms]).summed()
            entries = _held(entries, layout, (target, program.homes[term.source]), term.zone)
            if len(entries.rows):
                lists.append(_addressed(entries, program, layout, target, term))
    return EntryList(
        cells=np.concatenate([listed.cells for listed in lists]),
        addresses=np.concatenate([listed.addresses for listed in lists], axis=1),
        weights=np.concatenate([listed.weights for listed in lists], axis=1),
        reach=np.max([listed.reach for listed in lists], axis=0),
    )


def _summable_terms(statement: Statement) -> Iterator[list[Term]]:
    """Groups of terms that differ only in their matrices, which can therefore be added."""
    groups: dict[tuple, list[Term]] = {}
    for term in statement.terms:
        groups.setdefault((term.source, term.lag, term.zone, cycles_of(term)), []).append(term)
    yield from groups.values()


def _held(entries: Entries, layout: Layout, homes: tuple[Home, Home], zone: int | None) -> Entries:
    """The entries whose target and source both lie in this rank's arrays, and in a zone."""
    # The ranks add up their outputs, so each cell may count in only one.
    owned = homes[0].arena == OUTPUT
    for end, home in enumerate(homes):
        if home.arena not in (INPUT, OUTPUT):
            entries = entries.where(layout.holds(entries[end], zone, owned=owned))
    return entries


def _addressed(
    entries: Entries, program: Program, layout: Layout, target: Home, term: Term
) -> EntryList:
    """A matrix's entries as a kernel needs them. `term` has their source, lag and cycles."""
    phases = np.arange(program.period)[:, None]
    homes = (target, program.homes[term.source])
    addresses = []
    positions = []
    keep = np.ones(len(entries.rows), bool)
    for home, lag, cells in zip(homes, (0, term.lag), entries):
        if home.arena in (INPUT, OUTPUT):
            addresses.append(cells + np.zeros_like(phases))
            continue
        in_plane = layout.locate(home.arena, cells)
        plane = home.first + (phases - lag) % home.depth
        addresses.append(layout.address(home.arena, program.planes(home.arena), plane, in_plane))
        positions.append(np.array(layout.positions(cells)))
        keep &= in_plane >= 0

    gains = np.ones(phases.shape)
    for cycle in cycles_of(term):
        gains = gains * np.take(cycle.values, phases, mode="wrap")
    distances = np.abs(positions[0] - positions[-1])[:-1, keep]
    return EntryList(
        cells=np.ravel_multi_index(tuple(positions[0]), layout.shape)[keep],
        addresses=np.stack(addresses, axis=-1)[:, keep],
        weights=gains * entries.values[keep],
        reach=distances.max(axis=1, initial=0),
    )
