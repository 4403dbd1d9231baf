"""The lists that a kernel's sparse sweeps work through."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned import tables
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import INPUT, OUTPUT, Program, Sweep
from symfwi.discrete.matrices import Entries
from symfwi.discrete.step import Cycle, Term

# The entries of a term that has a sparse factor.
Matrices = Callable[[Term], Entries]


def sparse_lists(
    program: Program, layout: Layout, matrix: Matrices, dtype: np.dtype
) -> tuple[dict[str, NDArray], list[NDArray]]:
    """All sparse sweeps' entries, and how far along the outer axes each sweep reads.

    Entries are sorted by the row of the cell that places them in a tile.
    """
    outer = (1, 1, *layout.shape[:-1])[-2:]
    starts, cells, values, reaches, total = [], [], [], [], 0
    for sweep in program.sweeps:
        reaches.append(np.zeros(layout.grid.ndim - 1, int))
        if sweep.arenas is None:
            continue
        rows, addresses, weights = _sweep_list(program, layout, sweep, matrix, reaches[-1])
        order = np.argsort(rows, kind="stable")
        lines = np.arange(outer[0])[:, None] * outer[1] + np.arange(outer[1] + 1)
        starts.append(total + np.searchsorted(rows[order], lines))
        cells.append(addresses[:, order])
        values.append(weights[:, order])
        total += len(rows)
    return {
        tables.STARTS: np.array(starts, np.int32),
        tables.CELLS: np.ascontiguousarray(np.concatenate(cells, axis=1)),
        tables.VALUES: np.ascontiguousarray(np.concatenate(values, axis=1), dtype),
    }, reaches


def _sweep_list(
    program: Program, layout: Layout, sweep: Sweep, matrix: Matrices, reach: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """One sweep's rows, addresses [phase, entry, end] and weights [phase, entry].

    This also raises `reach`.
    """
    phases = np.arange(program.period)[:, None]
    rows, weights = [np.zeros(0, int)], [np.zeros((len(phases), 0))]
    addresses = [np.zeros((len(phases), 0, 2), np.int64)]
    for statement in sweep.statements:
        alike: dict[tuple[str, int, int | None, tuple[Cycle, ...]], list[Term]] = {}
        for term in statement.terms:
            cycles = tuple(factor for factor in term.factors if isinstance(factor, Cycle))
            alike.setdefault((term.source, term.lag, term.zone, cycles), []).append(term)
        for (source, lag, zone, cycles), terms in alike.items():
            homes = program.homes[statement.target], program.homes[source]
            entries = Entries.join([matrix(term) for term in terms]).summed()
            for end, home in enumerate(homes):
                if home.arena not in (INPUT, OUTPUT):
                    # The ranks add up their outputs, so each cell may count in only one.
                    owned = homes[0].arena == OUTPUT
                    entries = entries.where(layout.holds(entries[end], zone, owned=owned))
            if not len(entries.rows):
                continue
            ends, places, keep = [], [], np.ones(len(entries.rows), bool)
            for home, age, index in zip(homes, (0, lag), entries):
                if home.arena in (INPUT, OUTPUT):
                    ends.append(index + 0 * phases)
                    continue
                local = layout.locate(home.arena, index)
                plane = home.first + (phases - age) % home.depth
                ends.append(layout.address(home.arena, program.planes(home.arena), plane, local))
                places.append(np.array(layout.positions(index)))
                keep &= local >= 0
            gap = np.abs(places[0] - places[-1])[:-1, keep]
            np.maximum(reach, gap.max(axis=1, initial=0), out=reach)
            row = np.ravel_multi_index(tuple(places[0]), layout.shape) // layout.shape[-1]
            rows.append(row[keep])
            addresses.append(np.stack(ends, axis=-1)[:, keep])
            gains = math.prod(
                (np.take(c.values, phases, mode="wrap") for c in cycles),
                start=np.ones(phases.shape),
            )
            weights.append(gains * entries.values[keep])
    return np.concatenate(rows), np.concatenate(addresses, axis=1), np.concatenate(weights, axis=1)
